"""The sufficient statistics that every part of pkf works from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints

LARGEST_VALUE = 1e100


class Moments(NamedTuple):
    """Statistics of the finite replicates; each is C-contiguous, of shape (genes, groups)."""

    n: Ints
    """How many replicates there are, as int32."""
    mean: Floats
    """Their mean: NaN where there is none, and exactly their value where all are equal."""
    var: Floats
    """Their variance (ddof = 1): NaN with fewer than two, and exactly 0 where all are equal."""

    def of_genes(self, genes: slice | Ints) -> "Moments":
        """Some rows: views, for a slice."""
        return Moments(self.n[genes], self.mean[genes], self.var[genes])

    def of_groups(self, groups: Ints) -> "Moments":
        """Some columns."""
        return Moments._make(array.take(groups, axis=1) for array in self)


class Course(NamedTuple):
    """One condition: which columns of the moments are its points, and their increasing times."""

    points: slice
    times: Floats


Courses = Sequence[Course]


def out_of_range(moments: Moments) -> Bools:
    """The genes that had an infinite value, or one too large to square safely."""
    if (
        max(moments.mean.max(), -moments.mean.min()) <= LARGEST_VALUE
        and moments.var.max() <= LARGEST_VALUE**2
    ):
        return np.zeros(len(moments.n), bool)
    usable = np.abs(moments.mean) <= LARGEST_VALUE
    usable |= moments.n == 0
    usable &= ~(moments.var > LARGEST_VALUE**2)
    return np.asarray(~usable.all(axis=1))
