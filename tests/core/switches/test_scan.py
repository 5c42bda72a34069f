from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pkf._core.compiled._functions import inverse_power
from pkf._core.switches._grid import make_grid
from pkf._core.switches._peaks import false_discovery_rates
from pkf._core.switches._scan import N_KINDS, Jobs, QuadraticForms, scan
from support import compiled


@given(st.floats(1, 1e12), st.floats(0.5, 400))
def test_inverse_power(x, power):
    x, power = np.float32(x), np.float32(power)
    assert compiled(inverse_power)(x, power) == pytest.approx(
        float(x) ** -float(power), rel=3e-4, abs=1e-18
    )


@pytest.mark.parametrize("fixed", [[], [3], [0, 8]])
def test_the_scan_equals_a_sum_of_student_densities(fixed):
    rng, df, size_var = np.random.default_rng(len(fixed)), 7.0, np.array([4.0, 30.0])
    times = np.cumsum(rng.uniform(0.3, 2, 7))
    grid, values = make_grid(times, (0, np.inf)), rng.normal(0, 2, 7) + 4 * (times > 3)
    root = rng.normal(size=(7, 7))
    noise = root @ root.T / 7 + np.eye(7) + 1e6
    precision = np.linalg.inv(noise)
    series = QuadraticForms(
        np.c_[precision, precision @ values][None],
        np.array([values @ precision @ values + df]),
        np.array([(df + 7) / 2]),
        size_var[None],
    )
    held = np.isin(np.arange(12), fixed)[None]
    n_rates = len(grid.keep)
    jobs = Jobs(np.arange(1), held, ~held, np.ones((1, n_rates), bool), np.ones((1, N_KINDS)))
    found = scan(series, grid, jobs, np.zeros((n_rates, 2)), True)

    free, half = np.flatnonzero(~held[0]), np.ptp(times) / 2
    additions = [((), 0), *(((c,), 0) for c in free)]
    additions += [
        (pair, rho)
        for pair in combinations(free, 2)
        if pair[1] - pair[0] >= 2
        for rho in (0, -0.97)
    ]
    logs = np.full((n_rates, 2, N_KINDS), -np.inf)
    for place, rate in enumerate(
        np.maximum(-np.log(grid.keep[:, 0]) / np.diff(grid.cells)[0], 1e-9)
    ):
        curves = np.expm1(-rate * np.maximum(times[:, None] - grid.cells, 0)) / np.expm1(
            -rate * half
        )
        for size, var in enumerate(size_var):
            for cells, rho in additions:
                prior = np.eye(len(fixed) + len(cells))
                if rho:
                    prior[-1, -2] = prior[-2, -1] = rho
                basis = curves[:, [*fixed, *cells]]
                density = stats.multivariate_t.logpdf(
                    values, shape=noise + var * basis @ prior @ basis.T, df=df
                )
                kind = len(cells) and 2 * len(cells) - (cells[0] == 0) + 2 * bool(rho)
                logs[place, size, kind] = np.logaddexp(logs[place, size, kind], density)
    np.testing.assert_allclose(found.posterior()[0], special.softmax(logs), rtol=2e-3, atol=1e-9)


def test_a_lists_rate_is_its_mean_error():
    rates = false_discovery_rates(np.array([0.5, 1, 0.9, 0.9]))
    np.testing.assert_allclose(rates, [0.7 / 4, 0, 0.2 / 3, 0.2 / 3])
