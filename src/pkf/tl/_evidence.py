"""What the tools that count noise have in common."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from pkf._core.compiled import Bools, Ints, run_blocks, slices
from pkf._core.inference import (
    Between,
    Estimates,
    between_variance,
    estimates,
    with_drift,
    with_nuisance,
)
from pkf._core.kinetics import MIN_POINTS
from pkf._core.moments import Course
from pkf._core.noise import Noise, estimate_noise, joint_noise
from pkf._core.replicates import MOST_DRIFTING_TIMES, above_resolution
from pkf._design import MOST_BULK_REPLICATES
from pkf._messages import Message, Option, Step, listing, progress_bar, warn
from pkf._store import REASONS, Result, read_measurements

_Done = TypeVar("_Done")

_VALUES_PER_BLOCK = 2**15
# Low counts often tie, which would pass for points that differ widely in their noise.
_TIED_BELOW = {"log2": 5.0, "linear": 31.0}


class Evidence:
    """A stored result's point means, with their covariance. It is worked out once for all tools.

    A `lenient` one discounts a point only if it is far noisier than the others.
    """

    def __init__(self, result: Result, n_jobs: int | None, lenient: bool = False) -> None:
        self.result, self.n_jobs, self.lenient = result, n_jobs, lenient
        with progress_bar(None, "Estimating the noise"):
            measurements = result.remembered("fit", partial(read_measurements, result))
            self.fit, self._nuisance, self._effects, self.drift = measurements
            self.moments = self.fit.moments
            self._tied_below = _TIED_BELOW.get(result.note("counts"), -np.inf)
            self.noises, self.between = result.remembered(
                f"noise, {lenient=}", self._estimate_noise
            )
        self.reasons = self._reasons()

    def _estimate_noise(self) -> tuple[list[Noise], Between | None]:
        courses, source = self.result.courses, self.result.source
        noises = estimate_noise(
            self.moments,
            courses,
            self.fit.df,
            point_effects=True,
            lenient=self.lenient,
            tied_below=self._tied_below,
            n_jobs=self.n_jobs,
        )
        noises = [self.resolved(noise, c.points) for noise, c in zip(noises, courses, strict=True)]
        if self._nuisance is None or self._effects is None:
            return noises, None
        level = np.empty((len(self._effects), source.max() + 1))
        for noise, course in zip(noises, courses, strict=True):
            level[:, source[course.points]] = np.nan_to_num(noise.level)[:, None]
        return noises, between_variance(self._nuisance, self._effects, level)

    def resolved(self, noise: Noise, points: slice | Ints) -> Noise:
        """The noise at these points, raised to the data's resolution."""
        if not (step := self.result.note("resolution")):
            return noise
        return above_resolution(
            noise, self.moments.mean[:, points], self.fit.precision[:, points], step
        )

    def whole_course(self, noise: Noise) -> Noise:
        """The noise for a tool that fits the course itself, and so must not count it twice."""
        noise = noise.from_outside()
        return noise.steadied() if self.lenient else noise

    def joint(self, one: int, other: int) -> tuple[Ints, Noise]:
        """The points of two conditions, with a baseline's just once, and their common noise."""
        first, second = self.result.courses[one].points, self.result.courses[other].points
        points: Ints = np.r_[first, second]
        points = points[np.unique(self.result.source[points], return_index=True)[1]]

        def estimate() -> Noise:
            fit, apart = self.fit.of_groups(points), [self.noises[one], self.noises[other]]
            noise = joint_noise(
                fit.moments,
                fit.df,
                apart,
                np.isin(points, np.r_[first]),
                self._tied_below,
                self.lenient,
            )
            return self.resolved(noise, points)

        return points, self.result.remembered(
            f"noise of {one} and {other}, {self.lenient}", estimate
        )

    def _reasons(self) -> Ints:
        """(genes, conditions): the code of why a series cannot be tested, or of "ok"."""
        counts = [
            np.count_nonzero(self.moments.n[:, c.points], axis=1) for c in self.result.courses
        ]
        cases = {
            "masked": (self.result.column("status") == "masked").to_numpy()[:, None],
            "too_few_points": np.array(counts).T < MIN_POINTS,
            "constant": np.array([noise.level == 0 for noise in self.noises]).T,
        }
        codes = [REASONS.index(name) for name in cases]
        return np.select(list(cases.values()), codes, 0).astype(np.int8)

    def warn_if_approximate(self, subject: str) -> None:
        """Say where `subject`, such as "p-values", deserve less trust than they claim."""
        lacking = [
            name
            for i, name in enumerate(self.result.conditions)
            if (self.noises[i].unreplicated & (self.reasons[:, i] == 0)).any()
        ]
        if lacking:
            warn(
                f"Series of {listing(lacking)} have no replicates, so their {subject} are "
                "approximate."
            )
        many = self.result.points["n"].median() >= MOST_BULK_REPLICATES
        if many and self.result.adata.n_vars > 1 and self.result.keys.sample_key is None:
            warn(
                Message(
                    f"These {subject} treat cells as independent replicates, which overstates "
                    "the evidence if they come from a few samples. Pass ",
                    Option("sample_key"),
                    Step(" to pkf.tl.filter", ""),
                    ".",
                )
            )

    def _with_drift(self, data: Estimates, genes: Ints, points: Ints) -> Estimates:
        """Subjects drift in each condition by themselves."""
        assert self.drift is not None
        assert self._nuisance is not None
        independent, blocks = np.ones_like(data.mean), []
        for own_points, times in self.result.courses:
            place = points - own_points.start
            own = (place >= 0) & (place < times.size)
            if own.any() and times.size <= MOST_DRIFTING_TIMES:
                weight, pattern = self._nuisance.visits(genes, self.result.source[own_points])
                share, loadings = self.drift.split(times, weight)
                independent[:, own] = share[pattern]
                blocks.append((loadings[:, place * own] * own[:, None])[pattern])
        return with_drift(data, independent, np.concatenate(blocks, axis=2)) if blocks else data

    def map_genes(
        self, work: Callable[[Ints, Estimates], _Done], points: Ints, noise: Noise, usable: Bools
    ) -> list[_Done]:
        """Call `work(rows, estimates)` on blocks of the usable genes, in parallel."""
        genes, sources = np.flatnonzero(usable), self.result.source[points]
        n_loadings = 0 if self._nuisance is None else self._nuisance.n_columns(sources)
        n_loadings += 0 if self.drift is None else points.size
        size = _VALUES_PER_BLOCK // points.size // max(n_loadings // 32, 1)

        def block(run: slice) -> _Done:
            rows = genes[run]
            weight, mean = (
                x[rows[:, None], points] for x in (self.fit.precision, self.moments.mean)
            )
            data = estimates(weight, mean, noise.take(rows))
            if self.drift is not None:
                data = self._with_drift(data, rows, points)
            if self._nuisance is not None:
                between = self.between and Between._make(each[rows] for each in self.between)
                data = with_nuisance(data, *self._nuisance.loadings(rows, sources), between)
            return work(rows, data)

        return run_blocks(block, slices(genes.size, size), self.n_jobs)

    def map_series(
        self,
        work: Callable[[Ints, Estimates, int, Course], None],
        doing: str,
        whole_course: bool = False,
    ) -> None:
        """Call `work(rows, estimates, condition, course)` on every series that can be tested.

        A tool that fits the `whole_course` gets a noise that does not already count the course.
        """

        def in_course(i: int, rows: Ints, data: Estimates) -> None:
            work(rows, data.with_between_df(), i, self.result.courses[i])
            bar.update(rows.size)

        with progress_bar(int(np.sum(self.reasons == 0)), doing, "series") as bar:
            for i, course in enumerate(self.result.courses):
                noise = self.noises[i].from_outside() if whole_course else self.noises[i]
                usable = self.reasons[:, i] == 0
                self.map_genes(partial(in_course, i), np.r_[course.points], noise, usable)
