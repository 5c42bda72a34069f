"""What three consecutive points say about the rates of the model.

Under dx/dt = k_exp - k_deg x, the middle point lies phi of the way from one anchor to the other:
phi = (1 - exp(-k_deg elapsed)) / (1 - exp(-k_deg span)). So a posterior of phi is one of k_deg.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, Ints
from pkf._core.inference._constants import FIRM_CONFIDENCE
from pkf._core.inference._significance import t_quantile
from pkf._core.inference._triples import Triples, miss_weights
from pkf._core.kinetics import relaxed_fraction

# Results hold places in this tuple, so it may only grow at its end.
FLAGS = ("identified", "too_flat", "too_slow", "too_fast", "misfit", "not_positive")
IDENTIFIED, TOO_FLAT, TOO_SLOW, TOO_FAST, MISFIT, NOT_POSITIVE = range(len(FLAGS))


class Rates(NamedTuple):
    """Arrays of shape (3, windows) hold the estimate and the two ends of its interval."""

    rate: Floats
    expression: Floats | None
    flag: Ints


def relaxation_rates(triples: Triples, rate_range: tuple[float, float], level: float) -> Rates:
    """The posterior of k_deg and k_exp under the Jeffreys prior, with all three points noisy.

    phi = (x - x_a) / (x_b - x_a) is taken as normal by the delta method, widened to Student's t,
    and cut to what the range of rates can reach.
    """
    from scipy.stats import truncnorm

    x_a, x, x_b = triples.mean
    elapsed, span = triples.windows.elapsed, triples.windows.span
    slow, fast = (relaxed_fraction(rate, elapsed, span) for rate in rate_range)
    rise = (-1.0, 0.0, 1.0)
    change_sd = np.sqrt(triples.covariance(rise, rise))
    change = np.copysign(np.maximum(np.abs(x_b - x_a), 1e-3 * change_sd), x_b - x_a)
    seen = (x - x_a) / change
    nearest = np.clip(seen, slow, fast)
    weights = miss_weights(nearest)
    sd, df = np.sqrt(triples.covariance(weights, weights)) / np.abs(change), triples.df(weights)

    firm, upper = t_quantile(df, FIRM_CONFIDENCE), (1 + level) / 2
    above_slow, above_fast = (triples.off_curve(phi) * np.sign(change) for phi in (slow, fast))
    cases = {
        MISFIT: (np.maximum(above_slow, above_fast) < -firm)
        | (np.minimum(above_slow, above_fast) > firm),
        TOO_FLAT: (np.abs(change) < firm * change_sd)
        | ((above_slow < firm) & (above_fast > -firm)),
        TOO_SLOW: above_slow < firm,
        TOO_FAST: above_fast > -firm,
    }
    flag = np.select(list(cases.values()), list(cases), IDENTIFIED).astype(np.int8)

    t, z = t_quantile(df, upper), special.ndtri(upper)
    # Far outside the range, only the side matters, and truncnorm would lose its precision.
    scale = sd * t / z
    seen = np.clip(seen, slow - 30 * scale, fast + 30 * scale)
    bounds = (slow - seen) / scale, (np.maximum(fast, slow + 1e-12 * scale) - seen) / scale
    quantiles = np.array([0.5, 1 - upper, upper])[:, None]
    phi = np.clip(seen + scale * truncnorm.ppf(quantiles, *bounds), slow, fast)
    rate = np.clip(_foldings(phi, elapsed / span) / span, *rate_range)
    return Rates(rate, _expression_rate(triples, rate, phi, t), flag)


def _foldings(phi: Floats, fraction: Floats) -> Floats:
    """Solve (1 - exp(-u fraction)) / (1 - exp(-u)) = phi for u, by Newton's method."""
    target = np.log(np.clip(1 - phi, 1e-15, (1 - fraction) * (1 - 1e-9)))
    # log(1 - phi) is concave in u and at most -u fraction, so from here the steps never overshoot.
    u = -target / fraction
    for _ in range(60):
        rest, whole = -np.expm1(-u * (1 - fraction)), -np.expm1(-u)
        miss = np.log(rest / whole) - u * fraction - target
        slope = (1 - fraction) * (1 - rest) / rest - (1 - whole) / whole - fraction
        step = miss / np.minimum(slope, -fraction / 2)
        u = np.maximum(u - step, 1e-9)
        if np.all(np.abs(step) < 1e-7 * (u + 1)):
            break
    return u


def _expression_rate(triples: Triples, rate: Floats, phi: Floats, t: Floats) -> Floats:
    """k_exp along the quantiles of k_deg, widened by what is left of the anchors' noise."""
    x_a, x, x_b = triples.mean
    foldings = np.maximum(rate * triples.windows.span, 1e-12)
    by_b = foldings / -np.expm1(-foldings) / triples.windows.span
    by_a = -by_b * np.exp(-foldings)
    values, variances = np.empty_like(rate), np.empty_like(rate)
    for i in range(len(rate)):
        linear, curve = (by_a[i], 0.0, by_b[i]), miss_weights(phi[i])
        # Given k_deg, the three points must lie on its curve, which corrects the anchors.
        shared = triples.covariance(linear, curve)
        pull = shared / triples.covariance(curve, curve)
        values[i] = by_a[i] * x_a + by_b[i] * x_b - pull * (x - x_a - phi[i] * (x_b - x_a))
        variances[i] = np.maximum(triples.covariance(linear, linear) - pull * shared, 0)
    own = t * np.sqrt(variances[0])
    below = np.hypot(values[0] - values.min(axis=0), own)
    above = np.hypot(values.max(axis=0) - values[0], own)
    return np.array([values[0], values[0] - below, values[0] + above])


def growth_rates(triples: Triples, misfit: Floats, level: float) -> Rates:
    """The net rate between the anchors, ln(x_b / x_a) / (t_b - t_a), by the delta method.

    `misfit` is each window's t statistic against one exponential.
    """
    x_a, _, x_b = triples.mean
    span = triples.windows.span
    positive = (x_a > 0) & (x_b > 0)
    x_a, x_b = np.where(positive, x_a, 1.0), np.where(positive, x_b, 1.0)
    weights = (-1 / x_a, 0.0, 1 / x_b)
    log_sd, df = np.sqrt(triples.covariance(weights, weights)), triples.df(weights)
    firm = t_quantile(df, FIRM_CONFIDENCE)
    cases = {NOT_POSITIVE: ~positive | (firm * log_sd > 1), MISFIT: np.abs(misfit) > firm}
    flag = np.select(list(cases.values()), list(cases), IDENTIFIED).astype(np.int8)
    reach = t_quantile(df, (1 + level) / 2) * log_sd * np.array([0, -1, 1])[:, None]
    return Rates(np.where(positive, (np.log(x_b / x_a) + reach) / span, np.nan), None, flag)
