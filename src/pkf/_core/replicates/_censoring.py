"""Values that are missing because they are too low to detect."""

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.moments import Fit, gene_means, pooled_variance
from pkf._core.noise import MIN_VALUES, moderated
from pkf._core.replicates._constants import (
    GENES_PER_BIN,
    MOST_BINS,
    MOST_RANKED,
    RANK_SES,
    RANK_SHORTFALL,
)


def fill_absences(fit: Fit, expected: Ints, limit: float) -> Fit:
    """Give a point with none of its `expected` replicates a value just under the detection limit.

    If one value goes missing by chance with probability c, then all n do with p = c^n. The point's
    weight puts it z standard errors from the gene's mean, where z has that two-sided p-value.
    A point with some replicates stays as it is:
    if nothing changes, detection cuts off the same share of the noise at every time.
    """
    n, mean, _ = fit.moments
    seen = np.asarray(n.any(axis=1))
    usual = gene_means(mean)
    var = moderated(*pooled_variance(fit), usual)[0]
    var = np.where(var > 0, var, gene_means((mean - usual[:, None]) ** 2))
    value = np.fmin(np.fmin.reduce(mean, axis=1), limit) - np.sqrt(var)
    chance = np.ones(usual.size)
    chance[seen] = _chance_of_missing(n[seen], expected, usual[seen])
    z = special.ndtri_exp(expected * np.log(chance)[:, None] - np.log(2))
    weight = z**2 * (var / np.maximum(usual - value, 1e-150) ** 2)[:, None]
    absent = (n == 0) & seen[:, None]
    return Fit(
        fit.moments._replace(n=n + absent, mean=np.where(absent, value[:, None], mean)),
        np.where(absent, np.clip(weight, 1e-3, expected), fit.precision),
        fit.df,
    )


def _chance_of_missing(n: Ints, expected: Ints, usual: Floats) -> Floats:
    """Each gene's c: the rate in its own partly seen points, or in genes at its level if higher."""
    lacking = np.maximum(expected - n, 0)
    overall = lacking.sum(axis=1) / expected.sum()
    partial = row_sums(lacking, n > 0) / ((n > 0) @ expected)
    chance = partial.copy()
    n_bins = int(np.clip(usual.size // GENES_PER_BIN, 1, MOST_BINS))
    for genes in np.array_split(np.argsort(usual, kind="stable"), n_bins):
        # Genes that really vanish must not count, and single replicates are never partly seen.
        few = np.mean(np.minimum(overall[genes], np.median(overall[genes]) + 1 / expected.sum()))
        alike = max(np.median(overall[genes]), partial[genes].mean(), few * (expected.min() == 1))
        chance[genes] = np.maximum(partial[genes], alike)
    return np.clip(chance, 0.5 / (usual.size * expected.sum()), 1)


def follows_intensity(fit: Fit, expected: Ints) -> bool:
    """Whether values are missing far more often beside low ones than beside high ones."""
    n, mean, _ = fit.moments
    seen = n > 0
    if expected.max() == 1:
        count = seen.sum(axis=1)
        levels, lacking = gene_means(mean)[count > 0], count[count > 0] < expected.size
    else:
        levels, lacking = mean[seen], (n < expected)[seen]
    if not lacking.any():
        return False
    # At random, since a stride could fall on the same point of every gene.
    draw = np.random.default_rng(0).choice
    among, ranked = (
        np.sort(each if each.size <= MOST_RANKED else draw(each, MOST_RANKED))
        for each in (levels, levels[lacking])
    )
    rank = np.searchsorted(among, ranked).mean() / among.size
    return bool(
        len(n) >= MIN_VALUES
        and 0.5 - rank > max(RANK_SHORTFALL, RANK_SES / np.sqrt(12 * lacking.sum()))
    )
