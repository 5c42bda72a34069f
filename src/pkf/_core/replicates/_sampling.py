"""A replicate's variance is that between samples, plus one of sampling its cells.

With tau^2 between samples and sigma^2 from sampling at the typical size, a replicate of relative
size n has the variance tau^2 + sigma^2 / n. This is the random-effects model of meta-analysis, and
tau^2 comes from the method of moments (DerSimonian and Laird 1986).
"""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.moments import Readings, Strata, fit_sources, gene_means, pooled_variance
from pkf._core.noise import moderated
from pkf._core.replicates._constants import GUESSED_RATIO, RATIO_POWERS, UNKNOWN_RATIO


def between_ratio(data: Readings, strata: Strata, sampling_var: Floats) -> Floats:
    """Each gene's variance between samples, over `sampling_var`, that at the typical size.

    It matches the moments of a fit with the weights that a guess gives.
    """
    relative = (GUESSED_RATIO + 1) / (GUESSED_RATIO + 1 / strata.size)
    first = fit_sources(data, strata._replace(quality=strata.quality * relative))
    pooled, df = pooled_variance(first.fit)
    usable = sampling_var > 0
    total, df = moderated(
        pooled / np.where(usable, sampling_var, np.inf), df * usable, gene_means(data.mean)
    )
    share = first.stratum_df.sum(axis=0) + 1e-9
    ratio = total - np.average(relative / strata.size, weights=share)
    ratio = np.where(df > 0, ratio / np.average(relative, weights=share), UNKNOWN_RATIO)
    return in_steps(ratio, RATIO_POWERS)


def in_steps(values: Floats, powers: tuple[int, int]) -> Floats:
    """In steps of sqrt(2) between these powers of 2, so that many genes share their weights."""
    return 2 ** (np.round(2 * np.clip(np.log2(np.maximum(values, 1e-9)), *powers)) / 2)
