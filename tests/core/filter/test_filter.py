import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pkf
import reference
from pkf._core.compiled import _jit
from pkf._core.filter import _update
from pkf._core.kinetics import _curves
from support import MODELS, PAPER, STORED

INDEPENDENT = json.loads((STORED / "independent_results.json").read_text())
TIMES = np.array([0, 1, 2, 4, 8, 12, 24.0])


def series(seed=0, n=30):
    rng = np.random.default_rng(seed)
    return rng.normal(20, 3, (n, TIMES.size, 1)) + rng.normal(size=(n, TIMES.size, 3))


def check(values, times, model="constant_regulation", rtol=1e-6, ours=None, **options):
    got = pkf.filter_array(
        values, times, model=model, variance="sample", **(options if ours is None else ours)
    )
    Z, C = values.mean(axis=2), values.var(axis=2, ddof=1)
    expected = reference.pathspace_filter(Z, C, times, getattr(reference, model), **options)
    np.testing.assert_allclose(got.mean, expected[0], rtol=rtol, atol=rtol * np.abs(Z).max() * 1e-3)
    np.testing.assert_allclose(got.var, expected[1], rtol=rtol)
    np.testing.assert_allclose(got.Q, expected[2], rtol=rtol)


@pytest.mark.parametrize("model", MODELS)
def test_matches_an_independent_calculation(model):
    result = pkf.filter_array(INDEPENDENT["values"], INDEPENDENT["time"], model=model, **PAPER)
    for field, expected in INDEPENDENT[model].items():
        np.testing.assert_allclose(getattr(result, field), expected, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q_init", ["residual", "variance"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_matches_numpy_at_any_scale(model, q_init, scale):
    check((series(n=200) - 16) * scale, TIMES, model, q_init=q_init)


@given(
    seed=st.integers(0, 2**32 - 1),
    n_times=st.integers(3, 12),
    noise=st.sampled_from([1e-6, 1e-3, 1, 100]),
    unevenness=st.sampled_from([0, 1, 4]),
    q_init=st.sampled_from(["residual", "variance"]),
)
def test_matches_numpy_on_ties_far_tails_and_uneven_times(seed, n_times, noise, unevenness, q_init):
    rng = np.random.default_rng(seed)
    times = np.cumsum(10 ** rng.uniform(0, unevenness, n_times))
    tied_means = rng.integers(0, 3, (8, n_times, 1)).astype(float)
    spread = noise * rng.integers(1, 4, (8, n_times, 1)) * np.array([-1.0, 1.0])
    check(tied_means + spread, times, rtol=1e-5, q_init=q_init)


@pytest.mark.parametrize("model", MODELS)
def test_two_stage_is_the_appendix(model):
    check(series(), TIMES, model, ours={"architecture": "two_stage"}, two_stage=True)


def test_losses():
    def with_var(model_mean, data_mean, model_var):
        return np.abs(model_mean - data_mean) + 2 * model_var

    check(series(), TIMES, ours={"loss": "expected"}, loss=lambda M, V, Z: (M - Z) ** 2 + V)
    check(series(), TIMES, ours={"loss": lambda m, z: abs(m - z)}, loss=lambda M, V, Z: abs(M - Z))
    check(series(), TIMES, ours={"loss": with_var}, loss=lambda M, V, Z: abs(M - Z) + 2 * V)


@pytest.mark.parametrize("loss", [lambda m, z: m - z, lambda m, z: m * np.nan, lambda m, z: m[:2]])
def test_a_loss_that_is_no_variance_is_refused(loss):
    with pytest.raises(ValueError, match="loss"):
        pkf.filter_array(series(), TIMES, loss=loss)


@pytest.mark.parametrize("model", MODELS)
def test_windows_run_over_the_times_that_a_series_has(model):
    values = series(n=100)
    values[np.random.default_rng(1).random(values.shape[:2]) < 0.4] = np.nan
    result = pkf.filter_array(values, TIMES, model=model, variance="sample")
    has = ~np.isnan(values[..., 0])
    assert (has.sum(axis=1) < 3).any()
    np.testing.assert_array_equal(np.isnan(result.Q), ~has | (has.sum(axis=1) < 3)[:, None])
    for row in np.flatnonzero(has.sum(axis=1) >= 3):
        own = values[row, has[row]][None]
        moments = own.mean(axis=2), own.var(axis=2, ddof=1)
        expected = reference.pathspace_filter(*moments, TIMES[has[row]], getattr(reference, model))
        np.testing.assert_allclose(
            np.array(result)[:, row, has[row]], np.vstack(expected), rtol=1e-6
        )


def test_the_fast_path_equals_the_general_one():
    values = series(n=5000)
    values[np.random.default_rng(1).random(values.shape) < 0.4] = np.nan
    values[:3] = 7
    fast = pkf.filter_array(values, TIMES)
    general = pkf.filter_array(values, TIMES, loss=lambda m, z: (m - z) ** 2)
    np.testing.assert_allclose(fast, general, rtol=1e-10)


def test_tol_stops_each_series_by_itself():
    values, options = series(n=6), {"variance": "sample"}
    stopped = pkf.filter_array(values, TIMES, tol=0.01, n_iter=200, **options)
    runs = np.array([pkf.filter_array(values, TIMES, n_iter=n, **options) for n in range(1, 201)])
    C = values.var(axis=2, ddof=1)
    quiet = np.abs(np.diff(runs[:, 0], axis=0)) <= 0.01 * np.sqrt(C)
    quiet &= np.abs(np.diff(runs[:, 2], axis=0)) <= 0.01 * (runs[:-1, 2] + C)
    last = quiet.all(axis=2).argmax(axis=0) + 1
    assert len(set(last)) > 1
    np.testing.assert_allclose(stopped.Q, runs[last, 2, np.arange(6)], rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_an_exact_fit_survives_thousands_of_iterations(model):
    values = np.full((1, 7, 2), 5.0) + np.array([-1, 1])
    result = pkf.filter_array(values, TIMES, model=model, n_iter=5000)
    np.testing.assert_allclose(result.mean, 5)
    assert np.isfinite(result).all()


@pytest.mark.parametrize("q_init", ["residual", "variance"])
def test_growth_over_very_uneven_gaps_stays_finite(q_init):
    values = np.array([1e-3, 1, 1e3, 5.0])[None, :, None] * np.array([0.99, 1.01])
    result = pkf.filter_array(values, [0, 1e-3, 2e-3, 1e6], model="birth_death", q_init=q_init)
    assert np.isfinite(result).all()


def test_times_come_back_in_the_order_given():
    order = np.array([3, 0, 6, 1, 5, 2, 4])
    shuffled = pkf.filter_array(series()[:, order], TIMES[order])
    np.testing.assert_allclose(shuffled.Q, pkf.filter_array(series(), TIMES).Q[:, order])


@pytest.mark.parametrize(
    ("values", "time", "message"),
    [
        (np.ones((3, 4)), range(4), r"values\[\.\.\., None\]"),
        (np.ones((1, 4, 2)), range(5), "4 times"),
        (np.ones((1, 4, 2)), [0, 1, 1, 2], "repeated"),
        (np.ones((1, 4, 2)), [0, 1, np.nan, 2], "missing"),
        (np.ones((1, 2, 2)), [0, 1], "three times"),
        (np.full((1, 3, 2), np.inf), range(3), "infinite"),
        ([[[1, 2], [3], [4, 5]]], range(3), "Pad"),
    ],
)
def test_bad_arrays(values, time, message):
    with pytest.raises(ValueError, match=message):
        pkf.filter_array(values, time)


@pytest.mark.parametrize(
    ("kernel", "flags"), [(_curves.predict_relaxation, []), (_update.update, [numba.boolean])]
)
def test_the_inner_loops_are_vectorised(kernel, flags):
    compiled = numba.njit((*[numba.float64[::1]] * 8, *flags), **_jit._OPTIONS)(kernel.py_func)
    code = compiled.inspect_llvm(compiled.signatures[0])
    assert re.search(r"fdiv [a-z ]*<\d+ x double>", code)
    assert not re.search(r"call [a-z ]*double @(llvm\.)?(exp|log|erf|pow)", code)


def test_a_generic_cpu_with_nowhere_to_cache(tmp_path):
    """Files stand where the cache folders would be, which stops even root from writing there."""
    shutil.copytree(
        Path(pkf.__file__).parent, tmp_path / "pkf", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [path.parent for path in tmp_path.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    np.save("values.npy", series())
    code = f"""
import numpy as np, pkf
assert pkf.__file__.startswith({str(tmp_path)!r})
np.save("result.npy", pkf.filter_array(np.load("values.npy"), {TIMES.tolist()}))
"""
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    environment = (
        os.environ
        | blocked
        | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path)}
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling") == 1
    assert not list(tmp_path.rglob("*.nbi"))
    np.testing.assert_allclose(np.load("result.npy"), pkf.filter_array(series(), TIMES), rtol=1e-8)
