"""Values that are missing because they are too low to detect."""

from typing import Any, NamedTuple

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


class Runs(NamedTuple):
    """The batches, any of which may lack a feature altogether, as a plex does."""

    strata: Any
    n: np.ndarray
    """(genes, strata): the values that there are."""
    point_source: Ints


def fill_absences(fit: Fit, expected: Ints, limit: float, runs: Runs | None = None) -> Fit:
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
    log_chance = np.log(chance)[:, None]
    count = expected if runs is None else _telling_absences(runs, log_chance, usual)
    z = special.ndtri_exp(count * log_chance - np.log(2))
    weight = z**2 * (var / np.maximum(usual - value, 1e-150) ** 2)[:, None]
    absent = (n == 0) & seen[:, None] & (count > 0)
    return Fit(
        fit.moments._replace(n=n + absent, mean=np.where(absent, value[:, None], mean)),
        np.where(absent, np.clip(weight, 1e-3, expected), fit.precision),
        fit.df,
    )


def _alike(usual: Floats) -> list[Ints]:
    """Bins of genes with about the same level."""
    n_bins = int(np.clip(usual.size // GENES_PER_BIN, 1, MOST_BINS))
    return np.array_split(np.argsort(usual, kind="stable"), n_bins)


def _telling_absences(runs: Runs, log_chance: Floats, usual: Floats) -> Floats:
    """(genes, points): how many independent absences a point with no value is worth.

    A batch that lacks a gene which other batches have at the same point has just missed it, and
    says nothing. Any other batch that lacks it is one event, as likely as such misses are.
    """
    strata, present = runs.strata, runs.n > 0
    source_seen = strata.totals(1.0 * present) > 0
    worth = np.tile(strata.share, (len(present), 1))
    for batch in strata.groupings if strata.n_batches else ():
        by_batch = strata._replace(source=batch)
        lacking, could_show = (
            by_batch.totals(1.0 * present) == 0,
            by_batch.totals(1.0 * source_seen[:, strata.source]) > 0,
        )
        missed, log_rate = lacking & could_show, np.empty((len(present), 1))
        for genes in _alike(usual):
            log_rate[genes] = np.log(
                max(missed[genes].sum(), 1e-300) / max(could_show[genes].sum(), 1)
            )
        each = log_rate / np.minimum(log_chance, -1e-9) / np.bincount(batch)[batch]
        worth = np.where(lacking[:, batch], np.minimum(worth, each * ~missed[:, batch]), worth)
    return (strata.totals(worth) * ~source_seen)[:, runs.point_source]


def _chance_of_missing(n: Ints, expected: Ints, usual: Floats) -> Floats:
    """Each gene's c: the rate in its own partly seen points, or in genes at its level if higher."""
    lacking = np.maximum(expected - n, 0)
    overall = lacking.sum(axis=1) / expected.sum()
    partial = row_sums(lacking, n > 0) / ((n > 0) @ expected)
    chance = partial.copy()
    for genes in _alike(usual):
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
