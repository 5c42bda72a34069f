import math

import numpy as np
import pytest
from scipy import integrate, stats

import pkf
import reference
from pkf._core.kinetics._integrate import has_diverged
from pkf._core.kinetics._integrate import integrate as our_integrate
from pkf.models import ODE, ClosedForm, ConstantRegulation, Linear
from support import experiment, filtered, real_table

TIMES = np.array([0, 2, 4, 8, 12, 24.0])
RNG = np.random.default_rng(0)
VALUES = (
    50
    - 40 * np.exp(-0.2 * TIMES)[:, None]
    + RNG.normal(0, 2, (3, 6, 1))
    + RNG.normal(size=(3, 6, 3))
)


def run(model, **options):
    return np.array(pkf.filter_array(VALUES, TIMES, model=model, variance="sample", **options))


def relaxation(t, t_a, x_a, t_b, x_b, k):
    return x_a + (x_b - x_a) * np.expm1(-k * (t - t_a)) / np.expm1(-k * (t_b - t_a))


def logistic(t, t_a, x_a, t_b, x_b, r):
    phi = np.expm1(-r * (t - t_a)) / np.expm1(-r * (t_b - t_a))
    return 1 / ((1 - phi) / x_a + phi / x_b)


def test_the_scan_equals_brute_force():
    rates, prior = np.array([0.5, 0.01, 0.1, 1.0]), np.array([1, 2, 3, 0.0])

    def brute_force(F, C, times):
        a, b = reference.anchors(times.size)
        x = relaxation(times, times[a], F[:, a], times[b], F[:, b], rates[:, None, None])
        cost = ((x - F) ** 2 / (2 * C))[:3]
        weight = prior[:3, None, None] * np.exp(cost.min(axis=0) - cost)
        mean = np.average(x[:3], axis=0, weights=weight)
        return mean, np.average((x[:3] - mean) ** 2, axis=0, weights=weight)

    expected = reference.pathspace_filter(VALUES.mean(2), VALUES.var(2, ddof=1), TIMES, brute_force)
    np.testing.assert_allclose(run(ConstantRegulation(rates, prior)), expected, rtol=1e-9)
    np.testing.assert_allclose(run(ClosedForm(relaxation, rates, prior)), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("low", "high", "exact_range"), [(1e-6, 30, None), (0.05, 0.4, (0.05, 0.4))]
)
def test_a_fine_jeffreys_scan_agrees_with_the_exact_way(low, high, exact_range):
    scan = ConstantRegulation(np.geomspace(low, high, 20_000), "jeffreys")
    np.testing.assert_allclose(
        run(scan), run(ConstantRegulation(rate_range=exact_range)), rtol=1e-3
    )


def test_a_known_rate_is_the_same_either_way():
    np.testing.assert_allclose(
        run(ConstantRegulation(rate_range=(0.2, 0.2))), run(ConstantRegulation([0.2]))
    )


def test_the_constant_regulation_ode_agrees_with_the_built_in_model():
    priors = {"k_exp": stats.uniform(-1e3, 2e3), "k_deg": stats.loguniform(0.02, 1)}
    ode = ODE(lambda t, x, k_exp, k_deg: k_exp - k_deg * x, priors, n_samples=1024, n_steps=1)
    scan = ConstantRegulation(np.geomspace(0.02, 1, 5000))
    np.testing.assert_allclose(run(ode)[0], run(scan)[0], rtol=5e-4)
    np.testing.assert_allclose(run(ode), run(scan), rtol=0.05)


def test_a_one_parameter_ode_is_birth_and_death():
    ode = ODE(lambda t, x, k: k * x, {"k": stats.uniform(-5, 10)})
    np.testing.assert_allclose(run(ode), run("birth_death"), rtol=1e-6)


def test_a_nonlinear_ode_agrees_with_its_closed_form_and_is_seeded():
    def model(seed):
        priors = {"crowding": stats.uniform(-1, 2), "r": stats.loguniform(0.05, 0.5)}
        return ODE(
            lambda t, x, crowding, r: x * (r - crowding * x), priors, n_samples=128, seed=seed
        )

    first = run(model(0), n_iter=2)
    closed = run(ClosedForm(logistic, np.geomspace(0.05, 0.5, 2000)), n_iter=2)
    np.testing.assert_allclose(first[0], closed[0], rtol=2e-3)
    np.testing.assert_array_equal(first, run(model(0), n_iter=2))
    assert not np.array_equal(first, run(model(1), n_iter=2))


def test_the_integrator_matches_scipy_and_isolates_a_blow_up():
    def rhs(t, x):
        return np.sin(t) + 0.3 * x**2

    with np.errstate(all="ignore"):
        ours = our_integrate(rhs, np.zeros(2), np.full(2, 2.0), np.array([0.1, 50]), 32)
    exact = integrate.solve_ivp(rhs, (0, 2), [0.1], rtol=1e-10, atol=1e-12).y[0, -1]
    assert ours[0] == pytest.approx(exact, rel=1e-4)
    assert has_diverged(ours).tolist() == [False, True]


def test_an_accurate_linear_model_is_unbiased_and_beats_the_mean():
    slope, intercept, truth = np.array([0.5, 1.2, 0.9, -1, 0.8]), np.arange(5.0), [10.0]
    for a, b in zip(slope, intercept, strict=True):
        truth.append(a * truth[-1] + b)
    values = np.array(truth)[:, None] + np.random.default_rng(0).normal(size=(3000, 6, 4))
    values[::2, 2] = np.nan
    error = pkf.filter_array(values, TIMES, model=Linear(slope, intercept)).mean - truth
    np.testing.assert_allclose(np.nanmean(error, axis=0), 0, atol=0.04)
    assert np.nanmean(error**2) < 0.7 / 4


def test_logistic_growth_fits_real_curves_better_than_exponential():
    adata = real_table("bacterial_growth")
    adata = adata[adata.obs["conc"] < 0.1].copy()
    exponential = filtered(adata, model="birth_death").varm["pkf_Q"].mean()
    curved = (
        filtered(adata, model=ClosedForm(logistic, np.geomspace(0.05, 3, 60))).varm["pkf_Q"].mean()
    )
    assert curved < 0.7 * exponential


def test_a_window_that_a_model_cannot_predict_is_reported_and_spoils_no_other():
    def only_small(t, t_a, x_a, t_b, x_b, k):
        return np.nan if x_a > 100 else x_a + (x_b - x_a) * (t - t_a) / (t_b - t_a)

    adata, model = experiment(), ClosedForm(only_small, [1.0])
    expected = filtered(adata.copy(), model=model, variance="sample").varm["pkf_Q"]
    adata.X[:, 0] += 1000
    with pytest.warns(UserWarning, match="no finite prediction in 12 of 144 windows"):
        filtered(adata, model=model, variance="sample")
    np.testing.assert_allclose(adata.varm["pkf_Q"], expected, rtol=1e-6)
    adata.X += 1000
    with pytest.raises(ValueError, match="144 of 144"):
        filtered(adata, model=model)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ConstantRegulation([-1, 1]), "negative"),
        (lambda: ConstantRegulation([]), "one or more"),
        (lambda: ConstantRegulation([1, 2], [1]), "each of the 2"),
        (lambda: ConstantRegulation([1, 2], "flat"), "jeffreys"),
        (lambda: ConstantRegulation(prior=[1]), "pass rates"),
        (lambda: ConstantRegulation([1], rate_range=(0, 1)), "not both"),
        (lambda: ConstantRegulation(rate_range=(2, 1)), "lowest"),
        (lambda: Linear(0), "zero"),
        (lambda: run(Linear([1, 2])), "1 or 5"),
        (lambda: ClosedForm(lambda t, k: t, [1]), "six numbers"),
        (lambda: ODE(lambda t, x, k: math.exp(x), {"k": stats.norm()}), "NumPy"),
        (lambda: ODE(lambda t, x, r: x, {"k": stats.norm()}), "as in priors"),
        (lambda: ODE(lambda t, x, k: x, {"k": (0, 1)}), "distribution"),
        (lambda: run(ConstantRegulation), "is a class"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_half_lives_far_below_the_spacing_do_not_blow_up_the_first_point():
    values = np.random.default_rng(0).normal(size=(500, 5, 3))
    fast = pkf.filter_array(
        values, np.arange(5) * 24, model=ConstantRegulation(rate_range=(0.7, 4))
    )
    assert np.median(fast.Q[:, 0]) < 3
