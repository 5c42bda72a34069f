"""V(Z): the noise of every condition, with or without replicates."""

from collections.abc import Sequence

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, run_blocks
from pkf._core.kinetics import MIN_POINTS
from pkf._core.moments import Course, Courses, Fit, Moments
from pkf._core.noise._constants import ROUNDING
from pkf._core.noise._moderate import Noise, moderate
from pkf._core.noise._unreplicated import noise_from_series


def estimate_noise(
    moments: Moments,
    courses: Courses,
    df: Floats | None = None,
    *,
    point_effects: bool = False,
    tied_below: float = -np.inf,
    n_jobs: int | None = None,
) -> list[Noise]:
    """Moderate the variances of each condition.

    `df` replaces n - 1 where batches have used some of it up. With `point_effects`, a point that
    is noisy in most genes, as one with a poor sample is, is expected to be so in every gene.
    """

    def own_noise(course: Course) -> Noise:
        alike = [np.ones(course.times.size, bool)] if point_effects else []
        return moderate(moments, df, course.points, alike, tied_below)

    noises = run_blocks(own_noise, courses, n_jobs)
    if any(noise.unreplicated.any() for noise in noises):
        lent_level, lent_df = _pool_conditions(noises)
        for noise, (points, times) in zip(noises, courses, strict=True):
            genes = np.flatnonzero(noise.unreplicated)
            mean, found = moments.mean[genes, points], np.array([lent_level, lent_df] * 2)[:, genes]
            alone = found[0] == 0
            found[:, alone] = noise_from_series(mean[alone], times)
            _assume_level(noise, genes, mean, found)
    return noises


def joint_noise(
    moments: Moments,
    df: Floats | None,
    apart: Sequence[Noise],
    members: list[Bools],
    tied_below: float,
) -> Noise:
    """Moderate the points of several conditions together, as one linear model would.

    `apart` is their noise when taken one by one, which a gene with no replicates falls back on.
    `members` marks each condition's points, since one may be noisier than another in all genes.
    """
    noise = moderate(moments, df, slice(0, members[0].size), members, tied_below)
    genes = np.flatnonzero(noise.unreplicated)
    found = [*_pool_conditions(apart), *_pool_conditions([each.from_outside() for each in apart])]
    _assume_level(noise, genes, moments.mean[genes], np.array(found)[:, genes])
    return noise


def data_variance(fit: Fit, courses: Courses, noises: Sequence[Noise], moderated: bool) -> Floats:
    """The filter's C for every (gene, point): NaN also in a series with too few points."""
    moments = fit.moments
    var = np.hstack([noise.var for noise in noises])
    if not moderated:
        np.copyto(var, moments.var, where=moments.var > (ROUNDING * moments.mean) ** 2)
    if fit.weight is not None:
        var *= moments.n / np.where(fit.weight > 0, fit.weight, 1)
    for points, times in courses:
        if times.size < MIN_POINTS or not moments.n[:, points].all():
            var[np.count_nonzero(moments.n[:, points], axis=1) < MIN_POINTS, points] = np.nan
    return var


def _pool_conditions(noises: Sequence[Noise]) -> tuple[Floats, Floats]:
    """Each gene's level over the conditions that have one, and the most df among them."""
    levels = np.nan_to_num([noise.level for noise in noises])
    dfs = np.where(levels > 0, [noise.level_df for noise in noises], 0.0)
    total = dfs.sum(axis=0)
    return (levels * dfs).sum(axis=0) / np.where(total > 0, total, 1), dfs.max(axis=0)


def _assume_level(noise: Noise, genes: Ints, mean: Floats, found: Floats) -> None:
    """Give these genes, in place, the four rows of `noise_from_series` at all their points."""
    level, noise.level_df[genes], noise.outside_level[genes], noise.outside_df[genes] = found
    noise.level[genes], noise.shape[genes] = level, 1.0
    noise.var[genes] = np.where(np.isnan(mean), np.nan, level[:, None])
