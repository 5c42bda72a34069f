"""A rate's bounds at several levels, and from two such sets, the ratio of two rates.

Bounds are log rates at the signed roots of the deviance in `LEVELS`, as a profile likelihood is
tabulated in Bates and Watts (1988). The ratio's upper bound at z is then the largest difference

    x1(z1) - x2(z2)  with  z1^2 + z2^2 = z^2,

and its p-value is that of the z at which a bound is zero. So a rate that has only one bound can
still be shown to differ from another. The two estimates are taken to be independent.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats
from pkf._core.curves._constants import LEVELS, Z_95

_ANGLES = np.linspace(0, np.pi / 2, 13)
_RADII = np.array([0, 0.5, 1, 1.5, Z_95, 2.5, 3, 3.75, 4.5, 6, 9, 14, 22, 37])
_ENDS = np.searchsorted(LEVELS, [-Z_95, 0, Z_95])


class Fitted(NamedTuple):
    """What a fit says of each series."""

    bounds: Floats
    """(series, levels): log rates. One that the data do not limit is infinite."""
    curve: Floats
    """(series, times): the fitted amounts."""
    misfit: Bools
    others: dict[str, Floats]
    """Further quantities, each as (series, 3): the lower bound, the estimate and the upper one."""

    @classmethod
    def of_none(cls, n_times: int, others: tuple[str, ...]) -> "Fitted":
        """With no series."""
        further = dict.fromkeys(others, np.empty((0, 3)))
        return cls(np.empty((0, LEVELS.size)), np.empty((0, n_times)), np.empty(0, bool), further)


def interval(bounds: Floats) -> Floats:
    """(series, 3) of the rate. With an open end, the estimate is NaN."""
    ends = bounds[:, _ENDS]
    ends[:, 1] = np.where(np.isfinite(ends).all(axis=1), ends[:, 1], np.nan)
    return np.exp(ends)


def _at(bounds: Floats, z: Floats) -> Floats:
    """(series, z): linear between the levels, and beyond the last."""
    left = np.clip(np.searchsorted(LEVELS, z) - 1, 0, LEVELS.size - 2)
    share = (z - LEVELS[left]) / np.diff(LEVELS)[left]
    with np.errstate(invalid="ignore"):
        found = bounds[:, left] * (1 - share) + bounds[:, left + 1] * share
    near = bounds[:, left + (share > 0.5)]
    on_level = np.isin(z, LEVELS)
    return np.where(on_level, near, np.where(np.isfinite(found), found, np.copysign(np.inf, z)))


def _furthest(first: Floats, second: Floats, z: float) -> Floats:
    """The bound of log(first / second) at z: an upper one if z is positive."""
    own, other = (np.round(z * x(_ANGLES), 12) for x in (np.cos, np.sin))
    gaps = _at(first, own) - _at(second, -other)
    return gaps.max(axis=1) if z >= 0 else gaps.min(axis=1)


def rate_ratio(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """From two sets of bounds: (series, 3) of the ratio, its signed z, and its p-value."""
    ends = np.column_stack([_furthest(first, second, z) for z in (-Z_95, 0, Z_95)])
    rises = ends[:, 1:2] > 0
    faster, slower = np.where(rises, first, second), np.where(rises, second, first)
    left = np.column_stack([_furthest(faster, slower, -radius) for radius in _RADII])
    last = np.clip(np.count_nonzero(left > 0, axis=1) - 1, 0, _RADII.size - 2)
    before, after = np.take_along_axis(left, last[:, None] + [0, 1], axis=1).T
    share = np.minimum(before / np.maximum(before - after, 1e-300), 1)
    z = _RADII[last] + share * np.diff(_RADII)[last]
    is_known = ~np.isnan(interval(first)[:, 1] * interval(second)[:, 1])
    ends[:, 1] = np.where(is_known, ends[:, 1], np.nan)
    return np.exp(ends), np.where(rises[:, 0], z, -z), 2 * special.ndtr(-z)
