"""A replicate's variance is that between samples, plus one of sampling its cells or its reads.

With tau^2 between samples and sigma^2 from sampling at the typical size, a replicate of relative
size n has the variance tau^2 + sigma^2 / n. This is the random-effects model of meta-analysis, and
tau^2 comes from the method of moments (DerSimonian and Laird 1986).
"""

import numpy as np
from scipy import special

from pkf._core.compiled import Floats
from pkf._core.moments import Readings, Solution, Strata, fit_sources, gene_means, pooled_variance
from pkf._core.noise import moderated
from pkf._core.replicates._constants import (
    CLEARLY_MOVING,
    MOST_SUMMED,
    RATIO_POWERS,
    SKEW_POWER,
    SLIGHTLY_SHALLOW,
    TABLE_MEANS,
    UNKNOWN_RATIO,
)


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
    ratio = np.where(df > 0, ratio / np.average(relative, weights=share), UNKNOWN_RATIO)
    power = np.clip(np.log2(np.maximum(ratio, 1e-9)), *RATIO_POWERS)
    return 2 ** (np.round(2 * power) / 2)


def _poisson_logs(depth: Floats) -> tuple[Floats, Floats]:
    """(means, depths): the mean and variance of log2(count / depth + 1) for Poisson counts."""
    mean, rate = (
        TABLE_MEANS[:, None],
        np.minimum(TABLE_MEANS[:, None] * depth, MOST_SUMMED)[..., None],
    )
    counts = np.arange(3 * MOST_SUMMED)
    chance = np.exp(special.xlogy(counts, rate) - rate - special.gammaln(counts + 1))
    logs = np.log2(counts / depth[:, None] + 1)
    first, second = (chance * logs).sum(axis=2), (chance * logs**2).sum(axis=2)
    var = mean / depth / ((mean + 1) * np.log(2)) ** 2
    large = mean * depth > MOST_SUMMED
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
    # The slope of the variance in 1 / depth is sigma^2 on the log scale.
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
    signal = np.maximum(1 - CLEARLY_MOVING * noise / np.where(spread > 0, spread, np.inf), 0)
    likely = centre[:, None] + signal[:, None] * (mean - centre[:, None])
    for source, column in enumerate(bias.T):
        mean[:, source] -= np.interp(likely[:, source], usual, column) * (spread > 0)
    depth = strata.totals(strata.size[None]) / np.bincount(strata.source)
    deep = SLIGHTLY_SHALLOW * np.percentile(depth, 75)
    shortfall = (ratio[:, None] + 1 / deep) / (ratio[:, None] + 1 / np.minimum(depth, deep))
    fit.precision[:] *= shortfall**SKEW_POWER
    return solution
