"""How noisy each sample is in all genes. After Ritchie et al. (2006), BMC Bioinformatics 7: 261."""

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.moments import Readings, Solution, Strata, fit_sources, pooled_variance
from pkf._core.noise import MIN_VALUES

# Every sample counts as typical in this many more genes.
_PRIOR_GENES = 10.0
_ITERATIONS = 50
# A sample stands out with this many times the typical variance.
_FAR = 4.0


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
    for step in range(_ITERATIONS):
        solution, squares, df = _excess(data, strata._replace(quality=1 / var), ratio)
        change = (squares + _PRIOR_GENES / var) / (df + _PRIOR_GENES)
        var, before = var * change / np.median(var * change), var
        if np.abs(var / before - 1).max() < 0.005 or not (step or exact or var.max() > _FAR / 2):
            break
    return _split_pairs(var, solution, strata) if var.max() > _FAR / 2 else var


def _split_pairs(var: Floats, solution: Solution, strata: Strata) -> Floats:
    """Two replicates show only the sum of their variances. The times beside them tell which is off.

    Whatever the signal, the covariance of their difference with their sum is the difference of
    their variances.
    """
    mean = solution.fit.moments.mean
    padded = np.pad(mean, ((0, 0), (1, 1)), mode="reflect")
    bump = np.nan_to_num(mean - (padded[:, :-2] + padded[:, 2:]) / 2)
    spread = np.median(bump**2, axis=1) + pooled_variance(solution.fit)[0]
    for source in np.flatnonzero(np.bincount(strata.source) == 2):
        pair = np.flatnonzero(strata.source == source)
        total, (one, other) = var[pair].sum(), solution.residuals[:, pair].T
        used = (one != 0) & (other != 0) & (spread > 0)
        if total > _FAR and np.count_nonzero(used) >= MIN_VALUES:
            gap, both = (one - other)[used], (one + other + 2 * bump[:, source])[used]
            lean = np.sum(gap * both / spread[used]) / np.sum(gap**2 / spread[used])
            first = np.clip(total * (1 + lean) / 2, 1, total - 1)
            var[pair] = first, total - first
    return var


def stand_out(var: Floats, source: Ints) -> Bools:
    """Far noisier than is typical, and than the best at their point: some times are just noisy."""
    best = np.full(source.max() + 1, np.inf)
    np.minimum.at(best, source, var)
    return (var > _FAR) & (var > 0.75 * _FAR * best[source])
