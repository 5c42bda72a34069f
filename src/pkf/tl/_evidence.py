"""What the tools that count noise have in common."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pkf._core.compiled import Bools, Ints, run_blocks, slices
from pkf._core.inference import Estimates, estimates
from pkf._core.kinetics import MIN_POINTS
from pkf._core.moments import Course, offset_loadings
from pkf._core.noise import Noise, estimate_noise
from pkf._messages import Message, Option, Step, listing, warn
from pkf._store import REASONS, Result

_VALUES_PER_BLOCK = 2**15
# More replicates than this at a typical point, of more than one feature, are taken for cells.
_MOST_BULK_REPLICATES = 20


class Evidence:
    """A stored result's point means, with their noise estimated for inference."""

    def __init__(self, result: Result, n_jobs: int | None, point_effects: bool = True) -> None:
        self.result, self.n_jobs = result, n_jobs
        self.moments, self.df, self.strata = result.moments, result.df, result.strata
        self._strata_n = None if self.strata is None else result.array("batch_n")
        estimate = partial(estimate_noise, self.moments, result.courses, self.df, n_jobs=n_jobs)
        self.noises = result.remembered(
            f"noise, {point_effects=}", partial(estimate, point_effects=point_effects)
        )
        self.reasons = self._reasons()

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
        many = self.result.points["n"].median() >= _MOST_BULK_REPLICATES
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

    def map_genes(
        self, work: Callable[[Ints, Estimates], None], points: Ints, noise: Noise, usable: Bools
    ) -> None:
        """Call `work(rows, estimates)` on blocks of the usable genes, in parallel."""
        genes = np.flatnonzero(usable)
        size = _VALUES_PER_BLOCK // points.size
        if self.strata is not None:
            size = min(size, self.strata.blocks(usable.size)[0].stop)

        def block(run: slice) -> None:
            rows = genes[run]
            loadings = None
            if self.strata is not None and self._strata_n is not None:
                loadings = offset_loadings(self._strata_n[rows], self.strata)
                loadings = loadings[:, self.result.source[points]]
            n, mean, _ = self.moments.of_genes(rows).of_groups(points)
            work(rows, estimates(n, mean, noise.take(rows), loadings))

        run_blocks(block, slices(genes.size, size), self.n_jobs)

    def map_series(self, work: Callable[[Ints, Estimates, int, Course], None]) -> None:
        """Call `work(rows, estimates, condition, course)` on every series that can be tested."""
        for i, course in enumerate(self.result.courses):

            def in_course(rows: Ints, data: Estimates, i: int = i, course: Course = course) -> None:
                work(rows, data, i, course)

            self.map_genes(in_course, np.r_[course.points], self.noises[i], self.reasons[:, i] == 0)
