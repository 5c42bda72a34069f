"""The series that `switches` and `responses` look at: each course, or its gap to a reference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.inference import Estimates, align, aligned_differences
from pkf._core.noise import Noise
from pkf._messages import warn
from pkf._store import REASONS
from pkf.tl._evidence import Evidence

_MASKED, _TOO_FEW, _CONSTANT, _UNMATCHED = (
    REASONS.index(name) for name in ("masked", "too_few_points", "constant", "too_few_common_times")
)


class SeriesSet(NamedTuple):
    """One condition's series."""

    condition: int
    times: Floats
    blocks: list[tuple[Ints, Estimates]]
    """Genes' rows, with their estimates."""
    reasons: Ints
    """For each gene, the code of why it is left out, or of "ok"."""
    pinned: Bools
    """The times at which a gap is zero because the replicates are the same."""
    replicated: bool
    """Whether the noise of most genes is known from replicates."""


def pair_reasons(evidence: Evidence, one: int, other: int, unmatched: Bools) -> Ints:
    """Why each gene's courses in two conditions cannot be compared, or the code of "ok"."""
    own = evidence.reasons[:, [one, other]]
    cases = {
        _MASKED: (own == _MASKED).any(axis=1),
        _TOO_FEW: (own == _TOO_FEW).any(axis=1),
        _UNMATCHED: unmatched,
        _CONSTANT: (own == _CONSTANT).all(axis=1),
    }
    return np.select(list(cases.values()), list(cases), 0).astype(np.int8)


def whole_courses(
    evidence: Evidence, base: int | None, logged: bool = False
) -> Iterator[SeriesSet]:
    """Each condition's; with a `base`, each other condition's gap to it."""
    for condition in range(len(evidence.result.courses)):
        if base is None:
            yield _own_course(evidence, condition, logged)
        elif condition != base:
            yield _gap(evidence, condition, base, logged)


def _own_course(evidence: Evidence, condition: int, logged: bool) -> SeriesSet:
    points, times = evidence.result.courses[condition]
    noise, reasons = (
        evidence.whole_course(evidence.noises[condition]),
        evidence.reasons[:, condition],
    )

    def keep(rows: Ints, data: Estimates) -> tuple[Ints, Estimates]:
        data = data.with_between_df()
        return rows, data.logged() if logged else data

    blocks = evidence.map_genes(keep, np.r_[points], noise, reasons == 0)
    return SeriesSet(
        condition, times, blocks, reasons, np.zeros(times.size, bool), _replicated(noise, reasons)
    )


def _gap(evidence: Evidence, condition: int, base: int, logged: bool) -> SeriesSet:
    result = evidence.result
    points, noise = evidence.joint(condition, base)
    place = np.zeros(result.source.max() + 1, int)
    place[result.source[points]] = np.arange(points.size)
    (one, one_times), (two, two_times) = result.courses[condition], result.courses[base]
    how = align(place[result.source[one]], one_times, place[result.source[two]], two_times)
    if too_few := how.times.size < 2:
        warn(
            f"{str(result.conditions[condition])!r} and the reference share too little of their "
            "span of times, so they are not compared."
        )
    reasons = pair_reasons(evidence, condition, base, np.full(len(noise.level), too_few))

    def subtract(rows: Ints, data: Estimates) -> tuple[Ints, Estimates]:
        gaps = aligned_differences(data.logged() if logged else data, how)
        reasons[rows[np.count_nonzero(gaps.weight, axis=1) < 2]] = _UNMATCHED
        matched = np.flatnonzero(reasons[rows] == 0)
        return rows[matched], gaps.take(matched)

    blocks = evidence.map_genes(subtract, points, evidence.whole_course(noise), reasons == 0)
    return SeriesSet(condition, how.times, blocks, reasons, how.pinned, _replicated(noise, reasons))


def _replicated(noise: Noise, reasons: Ints) -> bool:
    return bool(2 * np.count_nonzero(noise.unreplicated[reasons == 0]) <= np.sum(reasons == 0))
