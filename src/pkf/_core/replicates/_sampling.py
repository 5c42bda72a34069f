"""A replicate's variance is that between samples, plus one of sampling its cells or its reads."""

import numpy as np
from scipy import special

from pkf._core.compiled import Floats
from pkf._core.moments import Readings, Solution, Strata, fit_sources, gene_means, pooled_variance
from pkf._core.noise import moderated

# Ratios go in steps of sqrt(2) between these powers of 2, so that genes share their weights.
_RATIO_POWERS = (-8, 14)
# The ratio where no replicates show it: cautious about small samples.
_UNKNOWN_RATIO = 0.25
_MEANS = np.append(0, np.geomspace(0.01, 1e5, 48))
_MOST_SUMMED = 30
# Zeros give a shallow point a long lower tail. A fifth of the depth costs up to a third more
# variance.
_FOR_SKEW = 0.25
_SLIGHTLY_SHALLOW = 0.7
# A course must vary this many times more than its noise for its points to get their own bias.
_CLEARLY_MOVING = 3.0


def between_ratio(data: Readings, strata: Strata, sampling_var: Floats, guess: float) -> Floats:
    """Each gene's variance between samples, over `sampling_var`, that at the typical size.

    It matches the moments of a fit with the weights that a ratio of `guess` gives.
    """
    relative = (guess + 1) / (guess + 1 / strata.size)
    first = fit_sources(data, strata._replace(quality=strata.quality * relative))
    pooled, df = pooled_variance(first.fit)
    usable = sampling_var > 0
    total, df = moderated(
        pooled / np.where(usable, sampling_var, np.inf), df * usable, gene_means(data.mean)
    )
    share = first.stratum_df.sum(axis=0) + 1e-9
    ratio = total - np.average(relative / strata.size, weights=share)
    ratio = np.where(df > 0, ratio / np.average(relative, weights=share), _UNKNOWN_RATIO)
    power = np.clip(np.log2(np.maximum(ratio, 1e-9)), *_RATIO_POWERS)
    return 2 ** (np.round(2 * power) / 2)


def _poisson_logs(depth: Floats) -> tuple[Floats, Floats]:
    """(means, depths): the mean and variance of log2(count / depth + 1)."""
    mean, rate = _MEANS[:, None], np.minimum(_MEANS[:, None] * depth, _MOST_SUMMED)[..., None]
    counts = np.arange(3 * _MOST_SUMMED)
    chance = np.exp(special.xlogy(counts, rate) - rate - special.gammaln(counts + 1))
    logs = np.log2(counts / depth[:, None] + 1)
    first, second = (chance * logs).sum(axis=2), (chance * logs**2).sum(axis=2)
    var = mean / depth / ((mean + 1) * np.log(2)) ** 2
    large = mean * depth > _MOST_SUMMED
    return (
        np.where(large, np.log2(mean + 1) - var * np.log(2) / 2, first),
        np.where(large, var, second - first**2),
    )


def fit_counts(values: Floats, strata: Strata, logged: bool) -> Solution:
    """Fit normalised counts, whose depths are `strata.size`.

    A shallow sample is noisier, and the log of a low count is also too low on average.
    """
    data, centre = Readings.of_replicates(values, strata), gene_means(values)
    if not logged:
        return fit_sources(data, strata, between_ratio(data, strata, centre, 1.0))
    expected, var = _poisson_logs(np.append(strata.size, 1.0))
    usual = expected[:, -1]
    shallowness = 1 / strata.size - np.mean(1 / strata.size)
    slope = var[:, :-1] @ shallowness / (shallowness @ shallowness)
    ratio = between_ratio(data, strata, np.interp(centre, usual, slope), 1.0)
    solution = fit_sources(data, strata, ratio)

    fit, mean = solution.fit, solution.fit.moments.mean
    precision = strata.precision(np.ones(1))
    bias = strata.totals((expected[:, :-1] - usual[:, None]) * precision) / strata.totals(precision)
    # Shrinking keeps the correction from following a point's own noise.
    spread = gene_means((mean - centre[:, None]) ** 2)
    noise = pooled_variance(fit)[0] * gene_means(
        1 / np.where(fit.precision > 0, fit.precision, np.nan)
    )
    signal = np.maximum(1 - _CLEARLY_MOVING * noise / np.where(spread > 0, spread, np.inf), 0)
    likely = centre[:, None] + signal[:, None] * (mean - centre[:, None])
    for source, column in enumerate(bias.T):
        mean[:, source] -= np.interp(likely[:, source], usual, column) * (spread > 0)
    depth = strata.totals(strata.size[None]) / np.bincount(strata.source)
    deep = _SLIGHTLY_SHALLOW * np.percentile(depth, 75)
    shortfall = (ratio[:, None] + 1 / deep) / (ratio[:, None] + 1 / np.minimum(depth, deep))
    fit.precision[:] *= shortfall**_FOR_SKEW
    return solution
