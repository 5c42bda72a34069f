import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reference
from pkf._core.compiled._functions import decay, logarithm
from pkf._core.kinetics._truncnorm import truncated_moments
from support import compiled

decay, logarithm, truncated_moments = map(compiled, (decay, logarithm, truncated_moments))


def exact(low, high):
    with mpmath.workdps(150):
        sign = 1 if low + high >= 0 else -1
        a, b = sorted([sign * mpmath.mpf(low), sign * mpmath.mpf(high)])
        mass = (mpmath.erfc(a / mpmath.sqrt(2)) - mpmath.erfc(b / mpmath.sqrt(2))) / 2
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        var = 1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2
        return float(sign * mean), float(var)


STARTS = [-1e6, -50, -9, -3, -0.5, -0.1, -1e-5, 0, 1e-5, 0.3, 1, 4, 7.9, 30, 1e3, 1e6, 1e9]
WIDTHS = [1e-6, 1e-3, 0.04, 0.15, 0.199, 0.21, 1, 5, 60, 1e4, 3e6]


@pytest.mark.parametrize("low", STARTS)
def test_kernel_and_reference_match_arbitrary_precision(low):
    for width in WIDTHS:
        mean, var = exact(low, high := low + width)
        by_numpy = reference.truncated_moments(*np.array([[0.0], [1.0], [low], [high]]))
        for got, rtol in ((truncated_moments(0.0, 1.0, high, float(low)), 1e-9), (by_numpy, 1e-7)):
            np.testing.assert_allclose(got[0], mean, rtol=1e-14, atol=rtol * np.sqrt(var))
            np.testing.assert_allclose(got[1], var, rtol=rtol)


def test_an_empty_interval_is_its_one_value():
    assert truncated_moments(3.0, 2.0, 7.0, 7.0) == (7.0, 0.0)


@given(*[st.floats(-1e12, 1e12)] * 3, st.floats(1e-24, 1e24))
def test_moments_obey_their_bounds(centre, one, other, var):
    mean, spread = truncated_moments(centre, var, one, other)
    slack = 1e-12 * max(abs(one), abs(other))
    assert min(one, other) - slack <= mean <= max(one, other) + slack
    assert 0 <= spread <= min(var, (one - other) ** 2 / 12) * (1 + 1e-9) + 1e-300


def test_polynomial_exp():
    x = np.linspace(0, 99.9, 2000)
    np.testing.assert_allclose([decay(value) for value in x], np.exp(-x), rtol=2e-14)
    assert decay(np.inf) == 0


def test_logarithm():
    x = np.append(np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 1001))
    np.testing.assert_allclose([logarithm(value) for value in x], np.log(x), rtol=1e-14, atol=1e-17)
    assert np.isnan(logarithm(np.nan))
