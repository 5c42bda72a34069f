"""A weighted sum of courses, such as a difference, where their times need not agree.

The sum is taken at the times of the course that has the fewest within the span that all share.
Other courses are interpolated there by local cubics. Every step is linear in the means, y = A x, so
the covariance follows as A Cov(x) A', plus a variance for the error of interpolation.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.inference._constants import (
    INTERPOLATION_ERROR,
    LARGEST_LEBESGUE,
    PINNED_VARIANCE,
    ROUGHNESS_NOISE_MARGIN,
)
from pkf._core.inference._estimates import Estimates


class Term(NamedTuple):
    """One course of a weighted sum."""

    weight: float
    columns: Ints
    """Its points, as columns of the estimates. Courses that share a baseline share its column."""
    times: Floats


class Alignment(NamedTuple):
    """The matrix A, in two parts: points that enter one time each, and those that enter several."""

    times: Floats
    pinned: Bools
    """The times at which all terms cancel, because they are the same replicates."""
    columns: Ints
    """(terms that have all the times, times)."""
    weights: Floats
    """On those columns. Terms that share a column have their net weight on the first."""
    curve_columns: Ints
    """The points of the other terms."""
    curve: Floats
    """(times, those points): the weights that interpolate them."""
    leading: Term
    """The course whose times these are."""
    interpolated: list[Term]


def align(terms: Sequence[Term], interpolate: bool = True) -> Alignment:
    """Choose the times and work out A. Without `interpolate`, take the times that all have."""
    low, high = max(x.times[0] for x in terms), min(x.times[-1] for x in terms)
    inside = [x.times[(x.times >= low) & (x.times <= high)] for x in terms]
    leading = int(np.argmin([each.size for each in inside]))
    times = inside[leading] if interpolate else reduce(np.intersect1d, inside)
    sampled = [x for x in terms if np.isin(times, x.times).all()]
    others = [x for x in terms if not np.isin(times, x.times).all()]

    columns = np.array([x.columns[np.searchsorted(x.times, times)] for x in sampled])
    nominal = np.array([[x.weight] for x in sampled])
    same = columns[:, None] == columns
    weights = (same * nominal).sum(axis=1) * (same.argmax(axis=1) == np.arange(len(same))[:, None])
    curve_columns = np.unique(np.concatenate([np.empty(0, int), *(x.columns for x in others)]))
    curve = np.zeros((times.size, curve_columns.size))
    for x in others:
        curve[:, np.searchsorted(curve_columns, x.columns)] += x.weight * _local_cubic(
            x.times, times
        )
    # A shared baseline can be in both parts, and must be in one for its error to count once.
    term, time = np.nonzero(np.isin(columns, curve_columns))
    np.add.at(
        curve, (time, np.searchsorted(curve_columns, columns[term, time])), weights[term, time]
    )
    weights[term, time] = 0
    pinned = ~(weights.any(axis=0) | curve.any(axis=1))
    weights[:, pinned] = nominal * np.sqrt(PINNED_VARIANCE)
    return Alignment(times, pinned, columns, weights, curve_columns, curve, terms[leading], others)


def weighted_sum(data: Estimates, how: Alignment) -> Estimates:
    """The sum at each time. It is missing where any point that enters it is."""
    at, weights, free = how.columns, how.weights, ~how.pinned
    present = data.present[:, at].all(axis=1)
    mean = (data.mean[:, at] * weights).sum(axis=1)
    spread = (data.spread[:, at] * weights**2).sum(axis=1)
    expected = (weights**2 / np.where(data.present, data.weight, 1)[:, at]).sum(axis=1)
    loadings: Any = None
    if data.loadings is not None:
        loadings = np.einsum("gktb,kt->gtb", data.loadings[:, at], weights)
    if how.interpolated:
        theirs = how.curve_columns
        present &= ~data.present[:, theirs] @ (how.curve != 0).T == 0
        mean += data.mean[:, theirs] @ how.curve.T
        spread += _interpolation_variance(data, how)
        shared = how.curve * np.sqrt(data.spread[:, None, theirs])
        expected = spread + (shared**2).sum(axis=2)
        fitted = [] if data.loadings is None else [how.curve @ data.loadings[:, theirs] + loadings]
        loadings = np.concatenate([shared, *fitted], axis=2)
    return data._replace(
        mean=mean * (present & free),
        weight=present / np.where(present, expected, 1),
        spread=spread * present,
        loadings=None if loadings is None else loadings * (present & free)[..., None],
        point_df=data.point_df[:, at].min(axis=1),
        reliance=data.reliance[:, at].mean(axis=1),
    )


def _local_cubic(known: Floats, wanted: Floats) -> Floats:
    """(wanted, known): Lagrange's weights through two times on each side, or else through one."""
    weights = np.zeros((wanted.size, known.size))
    for row, time in zip(weights, wanted, strict=True):
        after = int(np.clip(np.searchsorted(known, time), 1, known.size - 1))
        for reach in (2, 1):
            near = np.arange(max(after - reach, 0), min(after + reach, known.size))
            shares = [
                np.prod([(time - known[j]) / (known[i] - known[j]) for j in near if j != i])
                for i in near
            ]
            if np.abs(shares).sum() < LARGEST_LEBESGUE:
                break
        row[near] = shares
    return weights


def _leave_one_out_error(data: Estimates, course: Term) -> Floats:
    """The squared error, beyond noise, with which the other times predict each time."""
    _, columns, times = course
    misses = np.eye(times.size)[1:-1]
    for place, row in enumerate(misses, 1):
        others = np.arange(times.size) != place
        row[others] = -_local_cubic(times[others], times[[place]])[0]
    seen = ~data.present[:, columns] @ (misses != 0).T == 0
    squares = (data.mean[:, columns] @ misses.T) ** 2 / data.level[:, None]
    by_noise = ROUGHNESS_NOISE_MARGIN * data.spread[:, columns] @ misses.T**2
    return np.pad(np.maximum(squares - by_noise, 0) * seen, ((0, 0), (1, 1)), mode="edge")


def _interpolation_variance(data: Estimates, how: Alignment) -> Floats:
    """(genes, times): from the largest leave-one-out error near each time, in either course."""
    own = _leave_one_out_error(data, how.leading)[:, np.isin(how.leading.times, how.times)]
    total = np.zeros_like(own)
    for term in how.interpolated:
        errors, after = _leave_one_out_error(data, term), np.searchsorted(term.times, how.times)
        worst = np.max([own, errors[:, after], errors[:, np.maximum(after - 1, 0)]], axis=0)
        total += INTERPOLATION_ERROR * term.weight**2 * worst * ~np.isin(how.times, term.times)
    return total
