"""The difference of two courses, at the same times or through their curves."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.inference._compare import differences
from pkf._core.inference._estimates import Estimates

# A shared baseline's difference is zero, with this share of a usual point's variance.
_EXACT = 1e-4
# A curve may miss by this share of the square by which leaving a time out misses.
_DOUBT = 0.5


class Alignment(NamedTuple):
    """Where two courses are compared: at the times of the one with fewer, in their common span."""

    times: Floats
    own: Ints
    """The columns of the course whose times these are."""
    own_times: Floats
    other: Ints
    other_times: Floats
    sign: int
    """1 if the first course is the one whose times these are, and else -1."""

    @property
    def pinned(self) -> Bools:
        """The times at which both courses are the same replicates."""
        return np.isin(self.own[np.isin(self.own_times, self.times)], self.other)


def align(one: Ints, one_times: Floats, two: Ints, two_times: Floats) -> Alignment:
    """Each course is given as its columns of the estimates, and its times."""
    low, high = max(one_times[0], two_times[0]), min(one_times[-1], two_times[-1])
    inside = [times[(times >= low) & (times <= high)] for times in (one_times, two_times)]
    if inside[0].size <= inside[1].size:
        return Alignment(inside[0], one, one_times, two, two_times, 1)
    return Alignment(inside[1], two, two_times, one, one_times, -1)


def _local_cubic(known: Floats, wanted: Floats) -> Floats:
    """(wanted, known): the polynomial through two times on each side, or a line if that is wild."""
    weights = np.zeros((wanted.size, known.size))
    for row, time in zip(weights, wanted, strict=True):
        after = int(np.clip(np.searchsorted(known, time), 1, known.size - 1))
        for reach in (2, 1):
            near = np.arange(max(after - reach, 0), min(after + reach, known.size))
            shares = [
                np.prod([(time - known[j]) / (known[i] - known[j]) for j in near if j != i])
                for i in near
            ]
            if np.abs(shares).sum() < 1.8:
                break
        row[near] = shares
    return weights


def _roughness(data: Estimates, columns: Ints, times: Floats) -> Floats:
    """By how much more than noise each point misses the curve of the others, squared."""
    misses = np.eye(times.size)[1:-1]
    for place, row in enumerate(misses, 1):
        others = np.arange(times.size) != place
        row[others] = -_local_cubic(times[others], times[[place]])[0]
    seen = ~data.present[:, columns] @ (misses != 0).T == 0
    excess = (data.mean[:, columns] @ misses.T) ** 2 / data.level[:, None]
    excess = np.maximum(excess - 2 * data.spread[:, columns] @ misses.T**2, 0) * seen
    return np.pad(excess, ((0, 0), (1, 1)), mode="edge")


def aligned_differences(data: Estimates, how: Alignment) -> Estimates:
    """The first course less the second."""
    chosen = np.isin(how.own_times, how.times)
    own, place = how.own[chosen], np.searchsorted(how.other_times, how.times)
    if np.isin(how.times, how.other_times).all():
        gaps = differences(data, own, how.other[place])
    else:
        curve = _local_cubic(how.other_times, how.times)
        present = data.present[:, own] & (~data.present[:, how.other] @ (curve != 0).T == 0)
        theirs = _roughness(data, how.other, how.other_times)
        rough = np.maximum(theirs[:, place], theirs[:, np.maximum(place - 1, 0)])
        rough = np.maximum(rough, _roughness(data, how.own, how.own_times)[:, chosen])
        spread = data.spread[:, own] + _DOUBT * rough * ~np.isin(how.times, how.other_times)
        loadings = curve * np.sqrt(data.spread[:, None, how.other])
        total = spread + (loadings**2).sum(axis=2)
        if data.loadings is not None:
            fitted = data.loadings[:, own] - curve @ data.loadings[:, how.other]
            loadings = np.concatenate([loadings, fitted], axis=2)
        gaps = data._replace(
            mean=(data.mean[:, own] - data.mean[:, how.other] @ curve.T) * present,
            weight=present / np.where(present, total, 1),
            spread=spread * present,
            loadings=loadings * present[..., None],
            point_df=data.point_df[:, own],
            reliance=data.reliance[:, own],
        )
    exact = np.where(how.pinned, _EXACT, 1.0)
    return gaps._replace(
        mean=how.sign * gaps.mean,
        weight=gaps.weight / exact,
        spread=gaps.spread * exact,
        loadings=None if gaps.loadings is None else gaps.loadings * ~how.pinned[:, None],
    )
