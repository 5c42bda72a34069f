"""A stored result's point means, their noise, and the covariance that follows from the design."""

from collections.abc import Callable, Sequence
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
from pkf._core.moments import gene_means
from pkf._core.noise import TIED_BELOW, Noise, estimate_noise, joint_noise
from pkf._core.replicates import MOST_DRIFTING_TIMES, above_relative_resolution, above_resolution
from pkf._messages import Message, Option, Step, listing, progress_bar, warn
from pkf._store import REASONS, Result, read_log_measurements, read_measurements

Done = TypeVar("Done")

_VALUES_PER_BLOCK = 2**15


class Evidence:
    """What the replicates say about every gene at every point. Tools share the work behind it.

    A time at which most genes are noisy counts for less in all of them.

    A gene needs three points in a condition; or with a lower `fewest`, all of a shorter one's.

    With `logged`, estimates are of the natural logs. They come from the logs of the replicates
    where there are batches, such as wells, which differ by a factor. Otherwise it is by the delta
    method.
    """

    def __init__(
        self, result: Result, n_jobs: int | None, logged: bool = False, fewest: int = MIN_POINTS
    ) -> None:
        self.result, self.n_jobs = result, n_jobs
        self._groups = result.groups.repeat([course.times.size for course in result.courses])
        with progress_bar(None, "Estimating the noise"):
            of_logs = logged and result.remembered("logs", partial(read_log_measurements, result))
            self._fitted_logs, self._takes_logs = bool(of_logs), logged and not of_logs
            measurements = of_logs or result.remembered("fit", partial(read_measurements, result))
            self.fit, self._nuisance, self._effects, self.drift = measurements
            self.moments = self.fit.moments
            self._tied_below = TIED_BELOW.get(result.note("counts"), -np.inf)
            self._kind = f"noise, logs={self._fitted_logs}"
            self.noises, self.between = result.remembered(self._kind, self._estimate_noise)
        self.reasons = self._reasons(fewest)

    def _estimate_noise(self) -> tuple[list[Noise], dict[int, Between | None]]:
        """Each condition's noise, and in each group, the genes' variance between subjects."""
        courses, source = self.result.courses, self.result.source
        noises = estimate_noise(
            self.moments,
            courses,
            self.fit.df,
            point_effects=True,
            tied_below=self._tied_below,
            n_jobs=self.n_jobs,
        )
        noises = [self._rounded(noise, c.points) for noise, c in zip(noises, courses, strict=True)]
        if self._nuisance is None or self._effects is None:
            return noises, {}
        level = np.empty((len(self._effects), source.max() + 1))
        for noise, course in zip(noises, courses, strict=True):
            level[:, source[course.points]] = np.nan_to_num(noise.level)[:, None]
        between = {}
        for group in np.unique(self.result.groups):
            points = self._groups == group
            offsets = self._nuisance.offset_squares(self._effects, level, source[points])
            between[group] = between_variance(offsets, gene_means(self.moments.mean[:, points]))
        return noises, between

    def _rounded(self, noise: Noise, points: slice | Ints) -> Noise:
        """The noise at these points, raised to the step that the readings were rounded to."""
        if not (step := self.result.note("resolution")):
            return noise
        if self._fitted_logs:
            return above_relative_resolution(noise, step / np.exp(self.moments.mean[:, points]))
        return above_resolution(
            noise, self.moments.mean[:, points], self.fit.precision[:, points], step
        )

    def noise_of(self, conditions: Sequence[int]) -> tuple[Ints, Noise]:
        """The points of some conditions, with a shared baseline's just once, and their noise.

        Each gene has one variance for all of them, as it would in one linear model.
        """
        own = [np.r_[self.result.courses[i].points] for i in conditions]
        if len(own) == 1:
            return own[0], self.noises[conditions[0]]
        points = np.concatenate(own)
        points = points[np.unique(self.result.source[points], return_index=True)[1]]

        def estimate() -> Noise:
            fit, apart = self.fit.of_groups(points), [self.noises[i] for i in conditions]
            members = [np.isin(points, each) for each in own]
            noise = joint_noise(fit.moments, fit.df, apart, members, self._tied_below)
            return self._rounded(noise, points)

        return points, self.result.remembered(f"noise of {conditions}, {self._kind}", estimate)

    def _reasons(self, fewest: int) -> Ints:
        """(genes, conditions): the place in `REASONS` of why a course cannot be tested, or 0."""
        counts = [
            np.count_nonzero(self.moments.n[:, c.points], axis=1) for c in self.result.courses
        ]
        needed = np.clip([course.times.size for course in self.result.courses], fewest, MIN_POINTS)
        level, expressed = (
            np.array([noise.level for noise in self.noises]).T,
            self.result.optional("expressed"),
        )
        cases = {
            "masked": (self.result.column("status") == "masked").to_numpy()[:, None],
            "not_expressed": False if expressed is None else ~expressed,
            "too_few_points": (needed > np.array(counts).T) | np.isnan(level),
            "constant": level == 0,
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
                "approximate: noise that drifts, or that whole samples share, cannot be told from "
                "a response."
            )
        if (
            self.result.are_cells
            and self.result.adata.n_vars > 1
            and self.result.keys.sample_key is None
        ):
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
        """Correlate the noise over time within each condition, whose subjects are its own."""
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
        self, work: Callable[[Ints, Estimates], Done], points: Ints, noise: Noise, usable: Bools
    ) -> list[Done]:
        """Call `work(rows, estimates at the points)` on blocks of the usable genes, in parallel."""
        genes, sources = np.flatnonzero(usable), self.result.source[points]
        n_loadings = 0 if self._nuisance is None else self._nuisance.n_columns(sources)
        n_loadings += 0 if self.drift is None else points.size
        size = _VALUES_PER_BLOCK // points.size // max(n_loadings // 32, 1)

        def block(run: slice) -> Done:
            rows = genes[run]
            weight, mean = (
                x[rows[:, None], points] for x in (self.fit.precision, self.moments.mean)
            )
            data = estimates(weight, mean, noise.take(rows))
            if self.drift is not None:
                data = self._with_drift(data, rows, points)
            if self._nuisance is not None:
                between = self.between.get(self._groups[points[0]])
                between = between and Between._make(each[rows] for each in between)
                data = with_nuisance(data, self._nuisance.loadings(rows, sources), between)
            return work(rows, data.logged() if self._takes_logs else data)

        return run_blocks(block, slices(genes.size, size), self.n_jobs)
