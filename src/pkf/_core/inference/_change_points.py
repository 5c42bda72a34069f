"""Does a window's middle point lie on any curve of the model through its anchors?

The statistic is t = (x - x_a - phi (x_b - x_a)) / its standard error, at the allowed phi that makes
|t| least. phi is the share of the way between the anchors that a relaxation has gone.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats
from pkf._core.inference._triples import Triples, miss_weights
from pkf._core.kinetics import fraction_limits, predict_growth


class Misfit(NamedTuple):
    """How far each window's point lies from the nearest curve of the model."""

    t: Floats
    df: Floats
    correlation: Floats
    """Between the residuals at the two ends of the range of rates; 1 if there is one curve."""


def relaxation_misfit(triples: Triples, rate_range: tuple[float, float]) -> Misfit:
    """The misfit at the rate that fits best."""
    limits: Floats = np.empty((2, triples.gene.size))
    fraction_limits(*triples.windows, *rate_range, limits)
    slow, fast = triples.off_curve(limits[0]), triples.off_curve(limits[1])
    # |t| has no minimum between two rates unless it crosses zero there.
    slow_is_best = np.abs(slow) < np.abs(fast)
    t = np.where(slow * fast <= 0, 0.0, np.where(slow_is_best, slow, fast))
    phi = np.where(slow_is_best, limits[0], limits[1])
    one, other = map(miss_weights, limits)
    sizes = triples.covariance(one, one) * triples.covariance(other, other)
    correlation = np.minimum(triples.covariance(one, other) / np.sqrt(sizes), 1)
    return Misfit(t, triples.df(miss_weights(phi)), correlation)


def growth_misfit(triples: Triples) -> Misfit:
    """The misfit to the exponential through the anchors, by the delta method."""
    x_a, x, x_b = triples.mean
    fraction = triples.windows.fraction
    predicted = predict_growth(fraction, x_a, x_b)
    positive = (x_a > 0) & (x_b > 0)
    by_a, by_b = (np.divide(predicted, end, np.ones_like(x), where=positive) for end in (x_a, x_b))
    weights = ((fraction - 1) * by_a, 1.0, -fraction * by_b)
    t = (x - predicted) / np.sqrt(triples.covariance(weights, weights))
    return Misfit(t, triples.df(weights), np.ones_like(t))


def peak_pvalues(triples: Triples, misfit: Misfit, reach: int) -> Floats:
    """P-values where |t| beats the gene's windows within `reach` on both sides, and else 1."""
    size = np.abs(misfit.t)
    peak = size > 0
    for apart in range(1, reach + 1):
        other_gene = triples.gene[apart:] != triples.gene[:-apart]
        # Rounding must not decide between two windows that are equally disturbed.
        rises = size[apart:] > size[:-apart] * (1 + 1e-9)
        peak[apart:] &= rises | other_gene
        peak[:-apart] &= ~rises | other_gene
    pvalues = np.ones_like(size)
    pvalues[peak] = _pvalues(size[peak], misfit.df[peak], misfit.correlation[peak])
    return pvalues


def _pvalues(t: Floats, df: Floats, correlation: Floats) -> Floats:
    """The chance of a misfit this large under the least favourable null.

    A steep gene at one end of the range of rates can stray on one side only. A flat gene can stray
    on either, but must clear both ends; `clears_both` bounds the chance of that, given one end.
    """
    gap = np.sqrt((1 - correlation) / (1 + correlation) * (df + 1) / (df + t * t))
    clears_both = 2 * special.stdtr(df + 1, -t * gap)
    return special.stdtr(df, -t) * np.maximum(1, 2 * clears_both)
