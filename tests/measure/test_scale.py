import warnings

import numpy as np
import pytest

import pkf
from experiments import make

TIME = np.arange(32) // 2


def kinds():
    rng = np.random.default_rng(0)
    level, noise = rng.lognormal(4, 2, 60), rng.lognormal(0, 0.2, (32, 60))
    counts, logs = rng.poisson(level * noise) * 1.0, 22 + np.log2(noise)
    yield "counts", counts, None
    yield (
        "counts, one row partly read",
        np.where(np.outer(np.arange(32) == 31, level > 9), np.nan, counts),
        None,
    )
    yield "counts, one run empty", np.where(np.arange(32)[:, None] == 3, np.nan, counts), None
    yield "wells that grow", rng.poisson(100 * 1.3 ** TIME[:, None] * np.ones(60)) * 1.0, None
    yield "logs", logs, None
    yield "FPKM", level * noise, "not logged"
    yield "intensities", np.round(1e6 * level * noise), "not logged"
    yield "zeros", np.where(rng.random(logs.shape) < 0.01, 0, logs), "exactly 0"


@pytest.mark.parametrize(("name", "values", "expected"), list(kinds()), ids=lambda x: str(x)[:20])
def test_a_wrong_scale_gets_one_warning(name, values, expected):
    with warnings.catch_warnings(record=True, action="always") as caught:
        pkf.tl.filter(make(values, TIME), "time")
    assert [expected in str(each.message) for each in caught] == [True] * bool(expected), name
