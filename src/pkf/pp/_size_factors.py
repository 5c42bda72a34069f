"""Size factors by the median of ratios (Anders and Huber 2010), also where counts are missing.

log count[s, g] = log factor[s] + level[g] + noise is fitted by turns: each gene's level as a mean
over samples, and each sample's factor as a median over genes.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from pkf._core.compiled import Floats
from pkf._core.replicates import FEWEST_GENES
from pkf._measure import looks_like_counts
from pkf._messages import logger

# docs/contributing.md explains the labels. The benchmark of all that are Chosen is `error_rates`.
# Chosen. The genes that every sample has are enough if they are so many, or this share of those
# that half of the samples have. Otherwise a few shallow samples would pick them for all.
ENOUGH_GENES, ENOUGH_SHARE = 200, 0.25
# Chosen. A sample uses a gene's count only if it should be at least this, where few are zero.
LEAST_EXPECTED = 5
# Chosen. The stable genes are this share of those with a value in most samples, as found in turn.
STABLE_SHARES = (0.5, 0.5, 0.4, 0.4, 0.3, 0.3, 0.3)
# Numerical.
ROUNDS = 5


def median_of_ratios(counts: Any, stable: bool = False) -> Floats:
    """From (samples, genes) counts. With `stable`, only from the genes that vary least.

    A sample with no counts gets NaN.
    """
    used = np.asarray((counts > 0).sum(axis=1)).ravel() > 0
    factors, counts = np.full(used.size, np.nan), counts if used.all() else counts[used]
    if not used.any():
        return factors
    n_seen = np.asarray((counts > 0).sum(axis=0)).ravel()
    everywhere, common = n_seen == counts.shape[0], n_seen >= counts.shape[0] / 2
    enough = max(min(ENOUGH_GENES, ENOUGH_SHARE * common.sum()), min(10, n_seen.size / 2))
    if everywhere.sum() >= enough and not stable:
        logs = np.log(dense(counts[:, everywhere]), order="C")
        logs -= logs.mean(axis=0)
        factors[used] = np.exp(np.median(logs, axis=1, overwrite_input=True))
        return factors
    counts = dense(counts[:, n_seen > 0])
    # The median of no values is NaN, which is what the steps below expect.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        log_factors = _with_gaps(counts, stable)
    factors[used] = np.exp(log_factors - log_factors.mean())
    return factors


def _with_gaps(counts: Floats, stable: bool) -> Floats:
    """Log factors, for which each sample uses the genes that it is deep enough for."""
    totals, level = _from_totals(counts)
    is_usable = level * np.exp(totals)[:, None] >= LEAST_EXPECTED
    is_usable |= ~(counts == 0).any(axis=0) & (not looks_like_counts(counts))
    logs = np.log(np.where(is_usable & (counts > 0), counts, np.nan))
    has_enough = (~np.isnan(logs)).sum(axis=1) >= min(FEWEST_GENES, counts.shape[1] / 2)
    if has_enough.sum() < 2:
        logger.info("Too few genes are well counted, so size factors come from totals.")
        return totals
    logs, found = logs[has_enough], np.zeros(has_enough.sum())
    for _ in range(ROUNDS):
        found = _medians(logs, found)
    logs = logs[:, np.mean(~np.isnan(logs), axis=0) > 0.5]
    for share in STABLE_SHARES if stable and logs.size else ():
        spread = np.nanvar(logs - found[:, None], axis=0, ddof=1)
        found = _medians(logs[:, spread <= np.quantile(spread, share)], found)
    # The two methods can differ by the kind of sample, so go by the one that is nearest in depth.
    order = np.argsort(totals[has_enough])
    totals += np.interp(totals, totals[has_enough][order], (found - totals[has_enough])[order])
    totals[has_enough] = found
    return totals


def _medians(logs: Floats, log_factors: Floats) -> Floats:
    """One turn. A sample with none of these genes keeps its factor."""
    found = np.nanmedian(logs - np.nanmean(logs - log_factors[:, None], axis=0), axis=1)
    return np.where(np.isnan(found), log_factors, found)


def _from_totals(counts: Floats) -> tuple[Floats, Floats]:
    """Log factors from weighted totals, and each gene's mean count at a factor of 1."""
    log_factors, known, counts = np.zeros(len(counts)), ~np.isnan(counts), np.nan_to_num(counts)
    for _ in range(ROUNDS):
        # The root keeps a few abundant genes from deciding.
        root = np.sqrt(counts.sum(axis=0) / (np.exp(log_factors) @ known))
        log_factors = np.log(counts @ (1 / root) / (known @ root))
    return log_factors, root**2


def dense(counts: Any) -> Floats:
    """As an array of doubles."""
    return np.asarray(counts.toarray() if sparse.issparse(counts) else counts, np.float64)
