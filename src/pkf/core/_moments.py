"""The sufficient statistics that every part of pkf works from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pkf.core._types import Floats, Ints


class Moments(NamedTuple):
    """Statistics of the finite replicates; each is C-contiguous, of shape (genes, groups)."""

    n: Ints
    """How many replicates there are, as int32."""
    mean: Floats
    """Their mean: NaN where there is none, and exactly their value where all are equal."""
    var: Floats
    """Their variance (ddof = 1): NaN with fewer than two, and exactly 0 where all are equal."""


class Course(NamedTuple):
    """One condition: which columns of the moments are its points, and their increasing times."""

    points: slice
    times: Floats


Courses = Sequence[Course]


def replicate_moments(values: Floats) -> Moments:
    """Reduce a (genes, groups, replicates) array in which NaN marks a missing value."""
    present = ~np.isnan(values)
    n = present.sum(axis=2, dtype=np.int32)
    # Measuring from one of the values keeps equal replicates exact.
    origin = np.fmax.reduce(values, axis=2)
    shifted = np.where(present, values - origin[..., None], 0.0)
    offset = shifted.sum(axis=2) / np.maximum(n, 1)
    squares = (np.where(present, shifted - offset[..., None], 0.0) ** 2).sum(axis=2)
    var = np.where(n > 1, squares / np.maximum(n - 1, 1), np.nan)
    return Moments(*map(np.ascontiguousarray, (n, origin + offset, var)))
