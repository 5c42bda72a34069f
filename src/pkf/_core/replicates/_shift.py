"""Whether the genes that do not change all seem to, as they do after a poor normalisation.

Unchanged genes are the densest cluster of courses. Its centre is found as a trimmed mean is: take
the genes nearest to it, move it to their mean, and repeat. After a good normalisation it is flat.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, row_sums
from pkf._core.replicates._constants import FOLLOWERS, FOLLOWS, SHIFT_ROUNDS, SHIFT_SDS


class Shift(NamedTuple):
    """The course that the densest cluster of genes shares."""

    size: float
    """Its range, or its largest distance from zero."""
    followers: float
    """The share of genes that it explains."""
    excess: float
    """How many standard deviations it adds to a typical gene's chi-squared, beyond its error."""

    @property
    def matters(self) -> bool:
        """Whether it is enough to raise the false discovery rate."""
        return self.followers >= FOLLOWERS and self.excess > SHIFT_SDS

    @property
    def is_loose(self) -> bool:
        """Whether too few genes keep together to show where no change lies."""
        return self.followers < (FOLLOWERS if self.excess > SHIFT_SDS else FOLLOWERS / 2)


def common_shift(mean: Floats, var: Floats, offset: bool) -> Shift:
    """From (genes, times) means and their variances. With `offset`, a constant is no shift."""
    weight, df = 1 / var, mean.shape[1] - offset
    shift = np.median(mean - offset * mean.mean(axis=1, keepdims=True), axis=0)

    def centred(values: Floats) -> Floats:
        return values - offset * (row_sums(values, weight) / row_sums(weight))[:, None]

    limit = special.chdtri(df, 1 - FOLLOWS)
    for _ in range(SHIFT_ROUNDS):
        misses = centred(mean - shift)
        squares = row_sums(misses, misses, weight)
        near = squares <= max(limit, np.quantile(squares, FOLLOWERS))
        shift = shift + near @ (misses * weight) / (near @ weight)
    felt = centred(np.broadcast_to(shift, mean.shape))
    # Trimming leaves the centre with about three times the variance of a plain mean.
    excess = (
        np.median(row_sums(felt, felt, weight)[near]) - 3 * (df + 3 * np.sqrt(2 * df)) / near.sum()
    )
    size = np.ptp(shift) if offset else np.abs(shift).max()
    return Shift(float(size), float(np.mean(squares <= limit)), float(excess / np.sqrt(2 * df)))
