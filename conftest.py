"""Set-up that the tests and the docstring examples share."""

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


@pytest.fixture(autouse=True)
def _clean_slate(doctest_namespace, tmp_path, monkeypatch):
    doctest_namespace.update(pkf=pkf, np=np, AnnData=AnnData)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
