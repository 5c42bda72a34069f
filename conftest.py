"""Set-up that the tests and the docstring examples share."""

import gc
import os

# Test processes run side by side, and BLAS's idle threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib as mpl
import numpy as np
import pytest
from anndata import AnnData
from hypothesis import HealthCheck, settings
from matplotlib import pyplot as plt

import pkf

mpl.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' many objects live on, so look for garbage less often."""
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(autouse=True)
def _clean_slate(doctest_namespace, tmp_path, monkeypatch):
    doctest_namespace.update(pkf=pkf, np=np, AnnData=AnnData)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
