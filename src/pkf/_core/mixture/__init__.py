"""Mixture weights that make many series most likely: the empirical Bayes prior of three tools.

With L[i, k] the likelihood of series i under component k, EM (Dempster, Laird and Rubin 1977)
repeats

    counts[k] = sum over i of w[k] L[i, k] / (L[i] @ w),    w = (counts + pseudo) / their sum.

The pseudo-counts are a Dirichlet prior, which keeps any component from vanishing.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pkf._core.compiled import Floats

__all__ = ["fit_weights", "with_pseudocounts"]


def with_pseudocounts(counts: Floats, usual: Floats, n_series: float) -> Floats:
    """Weights from counts, as if `n_series` more series had the `usual` weights."""
    total = counts + n_series * usual
    return total / total.sum()


def fit_weights(
    tables: Sequence[tuple[slice, Floats]],
    start: Floats,
    to_weights: Callable[[Floats], Floats],
    n_iterations: int,
) -> Floats:
    """The weights after so many steps of EM. `to_weights` is the M step, given the counts.

    Each table has the (series, components) likelihoods of some series under a run of the
    components. Under the others, theirs are 0.
    """
    weights = start
    for _ in range(n_iterations):
        counts = np.zeros_like(weights)
        for run, table in tables:
            per_total = 1 / (table @ weights[run].astype(table.dtype))
            counts[run] += weights[run] * (per_total @ table)
        weights = to_weights(counts)
    return weights
