"""From moments to a filtered path: the steps that `tl.filter` and `filter_array` share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.filter import Path, Settings, run_filter
from pkf._core.moments import Courses, Fit
from pkf._core.noise import Noise, data_variance, estimate_noise
from pkf._filtering._options import GuardedModel
from pkf._messages import listing, progress_bar


class Run(NamedTuple):
    """A finished run."""

    path: Path
    data_var: Floats
    warnings: list[str]


def run(
    fit: Fit,
    courses: Courses,
    conditions: Sequence[object],
    settings: Settings,
    variance: str,
    n_jobs: int | None,
) -> Run:
    """Estimate the noise, and filter."""
    with progress_bar(fit.moments.mean.size * settings.n_iter, "Filtering", "step") as bar:
        data_var, warnings = noise_variance(fit, courses, conditions, variance, n_jobs)
        path = run_filter(fit.moments.mean, data_var, courses, settings, n_jobs, bar.update)
    if isinstance(settings.model, GuardedModel):
        warnings += settings.model.warnings()
    return Run(path, data_var, warnings)


def noise_variance(
    fit: Fit,
    courses: Courses,
    conditions: Sequence[object],
    variance: str,
    n_jobs: int | None,
) -> tuple[Floats, list[str]]:
    """V(Z) at every (gene, point), and a warning if some series have no replicates."""
    noises = estimate_noise(fit.moments, courses, fit.df, n_jobs=n_jobs)
    data_var = data_variance(fit, courses, noises, moderated=variance == "moderated")
    return data_var, _replicate_warnings(noises, data_var, courses, conditions)


def _replicate_warnings(
    noises: Sequence[Noise], data_var: Floats, courses: Courses, conditions: Sequence[object]
) -> list[str]:
    counts = [
        np.count_nonzero((data_var[noise.unreplicated, course.points] > 0).any(axis=1))
        for noise, course in zip(noises, courses, strict=True)
    ]
    if not any(counts):
        return []
    lacking = [name for name, count in zip(conditions, counts, strict=True) if count]
    where = f" of {listing(lacking)}" if len(conditions) > 1 else ""
    lender = "the gene's replicates in other conditions, or else " if len(conditions) > 1 else ""
    return [
        f"There are no replicates (or only identical ones) in {sum(counts):,} series{where}. Their "
        f"noise is estimated from {lender}the series itself, so Q / V(Z) is approximate."
    ]
