import sys

import numpy as np
import pytest

import pkf
from experiments import population_truth
from pkf.baselines import adaptive_kf, ipls, unscented_kf, unscented_rts

ALL = [adaptive_kf, unscented_kf, unscented_rts, ipls]
TIMES = np.array([0, 1, 3, 4, 7, 8.0])
VALUES = np.random.default_rng(0).normal(5, 2, (1, 6, 4))


def linear(x, start, stop):
    return 0.8 ** (stop - start) * x + start


def exact_posterior(n_points, Q):
    """Solve for the first points of the path all at once."""
    z, noise = VALUES[0, :n_points].mean(axis=1), VALUES[0, :n_points].var(axis=1, ddof=1)
    steps = np.eye(n_points)[1:] - 0.8 ** np.diff(TIMES[:n_points])[:, None] * np.eye(n_points)[:-1]
    covariance = np.linalg.inv(np.diag(1 / noise) + steps.T @ steps / Q)
    return covariance @ (z / noise + steps.T @ TIMES[: n_points - 1] / Q), np.diag(covariance)


@pytest.mark.parametrize("Q", [0.1, 10])
@pytest.mark.parametrize("method", [adaptive_kf, unscented_kf])
def test_filters_equal_the_kalman_filter_on_a_linear_system(method, Q):
    expected = [np.array(exact_posterior(n, Q))[:, -1] for n in range(1, 7)]
    np.testing.assert_allclose(
        np.vstack(method(VALUES, TIMES, Q=Q, transition=linear)).T, expected, rtol=1e-7
    )


@pytest.mark.parametrize("Q", [0.1, 10])
@pytest.mark.parametrize("method", [unscented_rts, ipls])
def test_smoothers_equal_the_rts_smoother_on_a_linear_system(method, Q):
    np.testing.assert_allclose(
        np.vstack(method(VALUES, TIMES, Q=Q, transition=linear)), exact_posterior(6, Q), rtol=1e-7
    )


def test_one_pass_of_ipls_is_the_unscented_smoother_on_a_nonlinear_system():
    options = {"Q": 0.5, "transition": lambda x, start, stop: 5 + 2 * np.sin(x / 2)}
    expected = unscented_rts(VALUES, TIMES, **options)
    np.testing.assert_allclose(ipls(VALUES, TIMES, n_iter=1, **options), expected, rtol=1e-8)
    assert not np.allclose(ipls(VALUES, TIMES, n_iter=5, **options), expected, rtol=1e-4)


@pytest.mark.parametrize("method", ALL)
def test_birth_and_death_is_followed_between_the_changes(method):
    truth = population_truth(pkf.datasets.population())
    values = truth[None, :, None] + np.array([-1.0, 1.0])
    np.testing.assert_allclose(
        method(values, np.arange(41) / 2).mean[0, 20:23], truth[20:23], atol=0.3
    )


@pytest.mark.parametrize("method", ALL)
def test_gaps_and_constants(method):
    values = np.concatenate([VALUES, np.full_like(VALUES, 3)])
    values[0, 2] = np.nan
    mean, var = method(values, TIMES)
    np.testing.assert_allclose(
        np.delete(mean[0], 2), method(np.delete(VALUES, 2, 1), np.delete(TIMES, 2)).mean[0]
    )
    assert np.isnan(mean[0, 2])
    assert (mean[1] == 3).all()
    assert (var[1] == 0).all()
    with pytest.raises(ValueError, match="Q is a variance"):
        method(values, TIMES, Q=0)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "filterpy.kalman", None)
    with pytest.raises(ImportError, match=r"pkf\[baselines\]"):
        unscented_kf(VALUES, TIMES)
