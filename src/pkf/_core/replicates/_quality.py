"""How noisy each sample is in all genes. After Ritchie et al. (2006), BMC Bioinformatics 7: 261."""

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.moments import Readings, Solution, Strata, fit_sources, pooled_variance
from pkf._core.noise import MIN_VALUES
from pkf._core.replicates._constants import (
    OVER_BEST,
    OVER_MEDIAN,
    PRIOR_GENES,
    QUALITY_ITERATIONS,
    QUALITY_TOLERANCE,
)


def _excess(
    data: Readings, strata: Strata, ratio: Floats | None
) -> tuple[Solution, Floats, Floats]:
    """A fit; each sample's squared residuals, in units of each gene's variance; and their df."""
    solution = fit_sources(data, strata, ratio)
    pooled, df = pooled_variance(solution.fit)
    used = (pooled > 0) & (df >= 2)
    squares = (solution.stratum_weight * solution.residuals**2)[used] / pooled[used, None]
    return solution, squares.sum(axis=0), np.maximum(solution.stratum_df[used], 0).sum(axis=0)


def relative_noise(data: Readings, strata: Strata, ratio: Floats | None, exact: bool) -> Floats:
    """Each sample's variance over the median one's, by restricted maximum likelihood.

    Unless `exact`, one step is enough if it shows no sample near standing out.
    """
    var = np.ones(strata.source.size)
    for step in range(QUALITY_ITERATIONS):
        solution, squares, df = _excess(data, strata._replace(quality=1 / var), ratio)
        change = (squares + PRIOR_GENES / var) / (df + PRIOR_GENES)
        var, before = var * change / np.median(var * change), var
        if np.abs(var / before - 1).max() < QUALITY_TOLERANCE or not (
            step or exact or var.max() > OVER_MEDIAN / 2
        ):
            break
    return _split_pairs(var, solution, strata) if var.max() > OVER_MEDIAN / 2 else var


def _split_pairs(var: Floats, solution: Solution, strata: Strata) -> Floats:
    """Divide a noisy pair's variance between its two replicates, which show only the sum.

    Cov(x1 - x2, x1 + x2) = Var(x1) - Var(x2), as in the Pitman-Morgan test. The sum is taken about
    the mean of the neighbouring times, which removes most of the signal.
    """
    mean = solution.fit.moments.mean
    padded = np.pad(mean, ((0, 0), (1, 1)), mode="reflect")
    bump = np.nan_to_num(mean - (padded[:, :-2] + padded[:, 2:]) / 2)
    spread = np.median(bump**2, axis=1) + pooled_variance(solution.fit)[0]
    for source in np.flatnonzero(np.bincount(strata.source) == 2):
        pair = np.flatnonzero(strata.source == source)
        total, (one, other) = var[pair].sum(), solution.residuals[:, pair].T
        used = (one != 0) & (other != 0) & (spread > 0)
        if total > OVER_MEDIAN and np.count_nonzero(used) >= MIN_VALUES:
            gap, both = (one - other)[used], (one + other + 2 * bump[:, source])[used]
            lean = np.sum(gap * both / spread[used]) / np.sum(gap**2 / spread[used])
            first = np.clip(total * (1 + lean) / 2, 1, total - 1)
            var[pair] = first, total - first
    return var


def stand_out(var: Floats, source: Ints) -> Bools:
    """Which replicates are far noisier than the median one, and than the best at their own point.

    The second rule spares the replicates of a time that is noisy as a whole.
    """
    best = np.full(source.max() + 1, np.inf)
    np.minimum.at(best, source, var)
    return (var > OVER_MEDIAN) & (var > OVER_BEST * best[source])
