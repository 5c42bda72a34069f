"""From a contrast to what a tool fits: its courses side by side, or their weighted sum."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.inference import Alignment, Estimates, Term, align, weighted_sum
from pkf._core.moments import Course
from pkf._core.noise import Noise
from pkf._design import Comparison, Contrast
from pkf._evidence._fit import Done, Evidence
from pkf._messages import Message, Option, listing, logger, progress_bar, warn
from pkf._store import REASONS

_MASKED, _UNEXPRESSED, _TOO_FEW, _CONSTANT, _UNMATCHED = map(
    REASONS.index, ("masked", "not_expressed", "too_few_points", "constant", "too_few_common_times")
)
# Turns the noise into the form that a tool needs, such as `Noise.from_outside`.
Adjust = Callable[[Noise], Noise]


class JointCourses(NamedTuple):
    """The courses of a contrast's conditions side by side, with their joint covariance."""

    evidence: Evidence
    points: Ints
    noise: Noise
    terms: list[Term]
    """For each condition, its weight, its columns of the estimates, and their times."""
    reasons: Ints
    """For each gene, the place in `REASONS` of why it is left out, or 0."""

    @property
    def replicated(self) -> bool:
        """Whether the noise of most genes is known from replicates."""
        usable = self.reasons == 0
        return bool(2 * np.count_nonzero(self.noise.unreplicated[usable]) <= usable.sum())

    def map(self, work: Callable[[Ints, Estimates], Done]) -> list[Done]:
        """Call `work(rows, estimates)` on blocks of the genes that are not left out."""
        return self.evidence.map_genes(work, self.points, self.noise, self.reasons == 0)


def joint_courses(
    evidence: Evidence, contrast: Contrast, adjust: Adjust | None = None
) -> JointCourses:
    """A gene is left out if it has too few points in any condition, or is constant in all."""
    result, conditions = evidence.result, list(contrast.weights)
    points, noise = evidence.noise_of(conditions)
    column = np.zeros(result.source.max() + 1, int)
    column[result.source[points]] = np.arange(points.size)
    terms = [
        Term(weight, column[result.source[result.courses[i].points]], result.courses[i].times)
        for i, weight in contrast.weights.items()
    ]
    own = evidence.reasons[:, conditions]
    cases = {
        _MASKED: (own == _MASKED).any(axis=1),
        _UNEXPRESSED: (own == _UNEXPRESSED).any(axis=1),
        _TOO_FEW: (own == _TOO_FEW).any(axis=1),
        _CONSTANT: (own == _CONSTANT).all(axis=1),
    }
    reasons = np.select(list(cases.values()), list(cases), 0).astype(np.int8)
    return JointCourses(evidence, points, adjust(noise) if adjust else noise, terms, reasons)


class ContrastSeries(NamedTuple):
    """One series for each gene: the weighted sum of a contrast's courses, at common times."""

    contrast: Contrast
    courses: JointCourses
    alignment: Alignment

    @property
    def times(self) -> Floats:
        """Those of the series."""
        return self.alignment.times

    @property
    def pinned(self) -> Bools:
        """The times at which a difference is exactly zero, since its courses share a baseline."""
        return self.alignment.pinned

    @property
    def reasons(self) -> Ints:
        """As for the courses. `map` adds the genes that it finds to have too few common times."""
        return self.courses.reasons

    def map(self, work: Callable[[Ints, Estimates], Done]) -> list[Done]:
        """Call `work(rows, estimates of their series)` on blocks of genes, in parallel."""

        def one_course(rows: Ints, data: Estimates) -> Done:
            return work(rows, data.with_between_df())

        def several(rows: Ints, data: Estimates) -> Done:
            data = weighted_sum(data, self.alignment)
            self.reasons[rows[np.count_nonzero(data.weight, axis=1) < 2]] = _UNMATCHED
            matched = np.flatnonzero(self.reasons[rows] == 0)
            return work(rows[matched], data.take(matched))

        return self.courses.map(several if self.courses.terms[1:] else one_course)

    def added(self, values: np.ndarray, sign: int) -> Floats:
        """(genes, times): values at the courses' points, summed by their weights of this sign."""
        how = self.alignment
        weights, curve = (np.maximum(sign * x, 0) for x in (how.weights, how.curve))
        total = (values[:, how.columns] * weights).sum(axis=1) + values[
            :, how.curve_columns
        ] @ curve.T
        return total * ~how.pinned

    def may_be(self, origin: Ints | None) -> tuple[Bools, Bools]:
        """(genes, times): where undetected levels leave a change free to be lower, and higher.

        `origin` is as in `contrasts`.
        """
        undetected = self.courses.evidence.result.undetected[:, self.courses.points]
        # An interpolated time rests on its two neighbours, and hardly on others.
        lower, higher = (self.added(undetected, sign) > 0.2 for sign in (1, -1))
        if origin is None:
            return lower, higher
        at = np.arange(len(lower))[:, None], origin
        return lower | higher[at], higher | lower[at]

    def blocks(self) -> list[tuple[Ints, Estimates]]:
        """All the blocks at once, for a method that learns from the genes together."""
        return self.map(lambda rows, data: (rows, data))


def contrast_series(
    evidence: Evidence,
    contrast: Contrast,
    adjust: Adjust | None = None,
    *,
    interpolate: bool = True,
) -> ContrastSeries:
    """Without `interpolate`, only at the times that all its conditions were sampled at."""
    courses = joint_courses(evidence, contrast, adjust)
    how = align(courses.terms, interpolate)
    name = repr(str(evidence.result.conditions[contrast.condition]))
    if how.times.size < 2:
        courses.reasons[np.isin(courses.reasons, (0, _CONSTANT))] = _UNMATCHED
        warn(
            f"{name} and the reference share too little of their span of times, so they are not "
            "compared."
            if interpolate
            else f"{name} has fewer than two times in common with the reference, so its p-values "
            "are NaN. Put the conditions on the same times, for example with pkf.pp.bin_time."
        )
    elif not interpolate and (left := sum(x.times.size - how.times.size for x in courses.terms)):
        logger.info(
            f"Comparing {name} with the reference at their {how.times.size} common times; "
            f"{left} times of just one of them are left out."
        )
    return ContrastSeries(contrast, courses, how)


def warn_of_unmatched(comparison: Comparison) -> None:
    """Name the conditions that it leaves out."""
    if comparison.unmatched:
        warn(f"Skipped {listing(comparison.unmatched)}, for lack of a partner to compare with.")


def each_series(
    evidence: Evidence, comparison: Comparison, doing: str, **how: Any
) -> Iterator[tuple[ContrastSeries, Callable[[int], object]]]:
    """Each contrast's series, with a function to tell a progress bar of so many finished genes."""
    warn_of_unmatched(comparison)
    groups = evidence.result.groups
    if across := [
        x.name
        for x in comparison.contrasts
        if x.weights.keys() != {x.condition}
        and np.bincount(groups[list(x.weights)], list(x.weights.values())).any()
    ]:
        warn(
            Message(
                f"The groups of {evidence.result.keys.groupby!r} were normalised apart, so a "
                f"difference in level means nothing in {listing(across, 3)}. Compare within them, "
                "by a level of another factor in ",
                Option("reference"),
                ".",
            )
        )
    with progress_bar(len(evidence.reasons) * len(comparison.contrasts), doing, "series") as bar:
        for contrast in comparison.contrasts:
            series = contrast_series(evidence, contrast, **how)
            bar.update(np.count_nonzero(series.reasons))
            yield series, bar.update


def map_courses(
    evidence: Evidence,
    work: Callable[[Ints, Estimates, int, Course], None],
    doing: str,
    adjust: Adjust | None = None,
) -> None:
    """Call `work(rows, estimates, condition, course)` on every plain course that can be tested."""

    def block(condition: int, done: Callable[[int], object], rows: Ints, data: Estimates) -> None:
        work(rows, data, condition, evidence.result.courses[condition])
        done(rows.size)

    for series, done in each_series(evidence, evidence.result.comparison(), doing, adjust=adjust):
        series.map(partial(block, series.contrast.condition, done))
