"""V(Z): each point's variance, moderated at the level of the gene and then of the point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pkf.core._moments import Course, Courses, Moments
from pkf.core._shrinkage import (
    MAX_DF,
    Prior,
    df_for_log_variance,
    fit_prior,
    log_bias,
    log_moments,
    squeeze,
)
from pkf.core._threads import run_blocks
from pkf.core._trend import MIN_VALUES, fit_trend
from pkf.core._types import Bools, Floats, Ints
from pkf.core._windows import MIN_POINTS, lay_out

# A standard deviation this small a share of the mean is rounding error, not noise.
_ROUNDING = 1e-14
# Fewer genes than this say too little about a gene that has no replicates of its own.
_MIN_GENES_TO_LEND = 10
_MEDIAN_OF_CHI2 = 0.454936
# What one overlapping window is worth, in degrees of freedom, to a median of squares.
_DF_PER_WINDOW = 0.3


class Noise(NamedTuple):
    """The noise of single replicates in one condition."""

    var: Floats
    """(genes, points): the moderated variance. 0 in a constant series; NaN at a missing point."""
    shape: Floats
    """(genes, points): what a point's mean leads one to expect, relative to `level`."""
    df: Floats
    """(genes, points): the degrees of freedom of the point's own replicates."""
    level: Floats
    """(genes,): the moderated pooled variance."""
    level_df: Floats
    """(genes,): its degrees of freedom, the prior's included."""
    point_prior_df: float
    """How many degrees of freedom `level * shape` counts for at a point."""
    unreplicated: Bools
    """(genes,): whether `level` had to come from other conditions, or from the series itself."""

    def take(self, genes: Ints) -> "Noise":
        """Some of the genes."""
        return Noise(*(field[genes] if isinstance(field, np.ndarray) else field for field in self))  # type: ignore[arg-type]


class _Series(NamedTuple):
    """One condition's moments with 0 wherever there is no data, and their totals over time."""

    present: Bools
    mean: Floats
    var: Floats
    df: Floats
    centre: Floats
    signal: Floats
    """The share of the variance over time that is not noise."""
    pooled: Floats
    pooled_df: Floats
    constant: Bools


def row_sums(*factors: np.ndarray) -> Floats:
    """Sum the product of (rows, columns) arrays along each row, without a temporary."""
    return np.einsum(",".join(["ij"] * len(factors)) + "->i", *factors)


def estimate_noise(
    moments: Moments,
    courses: Courses,
    df: Floats | None = None,
    *,
    point_effects: bool = False,
    n_jobs: int | None = None,
) -> list[Noise]:
    """Moderate the variances of each condition.

    `df` replaces n - 1 where batches have used some of it up. With `point_effects`, a point that
    is noisy in most genes, as one with a poor sample is, is expected to be so in every gene.
    """

    def own_noise(course: Course) -> Noise:
        series = _summarise(moments, df, course.points)
        return _moderate(series, point_effects)

    noises = run_blocks(own_noise, courses, n_jobs)
    if any(noise.unreplicated.any() for noise in noises):
        lent = _pool_conditions(noises)
        for noise, course in zip(noises, courses, strict=True):
            _fill_unreplicated(noise, moments.mean[:, course.points], course.times, *lent)
    return noises


def joint_noise(moments: Moments, df: Floats | None, apart: Sequence[Noise]) -> Noise:
    """Moderate the points of several conditions together, as one linear model would.

    `apart` is their noise when taken one by one, which a gene with no replicates falls back on.
    """
    noise = _moderate(_summarise(moments, df, slice(None)), point_effects=True)
    genes = np.flatnonzero(noise.unreplicated)
    level, level_df = _pool_conditions(apart)
    _assume_level(noise, genes, moments.mean[genes], level[genes], level_df[genes])
    return noise


def data_variance(
    moments: Moments, courses: Courses, noises: Sequence[Noise], moderated: bool
) -> Floats:
    """The filter's C for every (gene, point): NaN also in a series with too few points."""
    result = np.empty_like(moments.mean)
    for course, noise in zip(courses, noises, strict=True):
        var = result[:, course.points]
        var[:] = noise.var
        if not moderated:
            sample, mean = moments.var[:, course.points], moments.mean[:, course.points]
            np.copyto(var, sample, where=sample > (_ROUNDING * mean) ** 2)
        n = moments.n[:, course.points]
        if not n.all():
            var[np.count_nonzero(n, axis=1) < MIN_POINTS] = np.nan
    return result


def _summarise(moments: Moments, df: Floats | None, points: slice) -> _Series:
    n = moments.n[:, points]
    present = n > 0
    mean = np.where(present, moments.mean[:, points], 0.0)
    df = np.maximum(n - 1, 0) if df is None else df[:, points]
    var = moments.var[:, points]
    var = np.where(var > (_ROUNDING * mean) ** 2, var, 0.0)

    n_points = np.maximum(np.count_nonzero(present, axis=1), 1)
    centre = row_sums(mean) / n_points
    deviation = (mean - centre[:, None]) * present
    squares = row_sums(deviation, deviation)
    pooled_df = row_sums(df)
    pooled = row_sums(var, df) / np.where(pooled_df > 0, pooled_df, 1)
    flat = squares <= n_points * (_ROUNDING * centre) ** 2
    from_noise = pooled * (n_points - 1) * n_points / np.maximum(row_sums(n), 1)
    signal = np.maximum(1 - from_noise / np.where(flat, 1.0, squares), 0)
    return _Series(present, mean, var, df, centre, signal, pooled, pooled_df, flat & (pooled == 0))


def _moderate(series: _Series, point_effects: bool) -> Noise:
    measured = series.pooled > 0
    prior = fit_prior(series.pooled[measured], series.pooled_df[measured], series.centre[measured])
    lends = prior is not None and np.count_nonzero(measured) >= _MIN_GENES_TO_LEND
    unreplicated = ~(measured | series.constant | lends)

    shape = _expected_shape(series, prior)
    level, level_df = _gene_level(series, shape, prior)
    if point_effects and np.count_nonzero(measured) >= MIN_VALUES:
        shape *= _point_effects(series, shape * level[:, None], measured)
        level, level_df = _gene_level(series, shape, prior)
    level[series.constant | unreplicated] = 0

    expected = shape * level[:, None]
    point_prior_df, scale = _point_prior(series, expected)
    var = expected
    if point_prior_df < MAX_DF:
        var = squeeze(series.var, series.df, expected * scale, point_prior_df)
        # Squeezing lowers the average. Scale it back, so that the points pool to the gene's level.
        pooled = row_sums(var / shape, series.df)
        var *= (level * series.pooled_df / np.where(pooled > 0, pooled, 1))[:, None]
        np.copyto(var, expected, where=series.df == 0)
    var[~series.present] = np.nan
    return Noise(var, shape, series.df, level, level_df, point_prior_df, unreplicated)


def _expected_shape(series: _Series, prior: Prior | None) -> Floats:
    if prior is not None and prior.trend is not None:
        # Shrinking the means first keeps a point that is low by chance from looking precise.
        centre = series.centre[:, None]
        likely = centre + (series.mean - centre) * (series.signal[:, None] * series.present)
        return np.exp(prior.trend(likely) - prior.trend(centre))
    shape = np.ones_like(series.mean)
    varies = series.var > 0
    # Too few genes for a common trend, but a long series shows one of its own.
    for gene in np.flatnonzero(np.count_nonzero(varies, axis=1) >= MIN_VALUES):
        used = varies[gene]
        log_var = np.log(series.var[gene, used]) - log_moments(series.df[gene, used])[0]
        if trend := fit_trend(series.mean[gene, used], log_var):
            heights = trend(series.mean[gene])
            shape[gene] = np.exp(heights - heights[used].mean())
    return shape


def _gene_level(series: _Series, shape: Floats, prior: Prior | None) -> tuple[Floats, Floats]:
    df = series.pooled_df.astype(np.float64)
    pooled = row_sums(series.var / shape, series.df) / np.where(df > 0, df, 1)
    if prior is None:
        return pooled, df
    level = squeeze(pooled, df, prior.scale(series.centre), prior.df)
    # As in limma: the prior cannot know more than all the genes together do.
    return level, np.minimum(df + prior.df, df[series.pooled > 0].sum())


def _point_effects(series: _Series, expected: Floats, measured: Bools) -> Floats:
    df = series.df[measured]
    ratio = series.var[measured] / expected[measured]
    total_df = df.sum(axis=0)
    known = total_df > 0
    effects = np.ones(total_df.size)
    raw = (ratio * df).sum(axis=0)[known] / total_df[known]
    raw /= np.average(raw, weights=total_df[known])
    sampling_var = 2 / total_df[known]
    true_var = max(float(np.mean((raw - 1) ** 2 - sampling_var)), 0.0)
    effects[known] = 1 + (raw - 1) * true_var / (true_var + sampling_var)
    # A few replicates can agree by luck in every gene at once, so a quiet point counts half.
    effects /= np.median(effects[known])
    return np.maximum(effects, np.sqrt(effects))


def _point_prior(series: _Series, expected: Floats) -> tuple[float, float]:
    """Prior degrees of freedom of a point's variance, and its scale relative to `expected`.

    The spread is taken within genes, where any error in a gene's level cancels.
    """
    used = series.var > 0
    counts = np.count_nonzero(used, axis=1)
    within_df = np.maximum(counts - 1, 0).sum()
    if within_df == 0:
        return MAX_DF, 1.0
    bias, sampling_var = log_moments(np.where(series.df > 0, series.df, 1))
    log_ratio = np.log(np.divide(series.var, expected, out=np.ones_like(expected), where=used))
    log_ratio -= bias
    log_ratio *= used
    sums, counts = row_sums(log_ratio), np.maximum(counts, 1)
    squares = row_sums(log_ratio, log_ratio) - sums**2 / counts
    by_sampling = row_sums(sampling_var, used) * (1 - 1 / counts)
    # A gene's say is capped, so that one with wild variances does not set the prior for all.
    squares = np.minimum(squares, 25 * counts + 5 * by_sampling)
    prior_df = df_for_log_variance(float((squares - by_sampling).sum() / within_df))
    if prior_df == MAX_DF:
        return MAX_DF, 1.0
    typical = np.average(np.clip(sums / counts, -5, 5), weights=counts * used.any(axis=1))
    return prior_df, min(float(np.exp(typical + log_bias(prior_df))), 1.0)


def _pool_conditions(noises: Sequence[Noise]) -> tuple[Floats, Floats]:
    """Each gene's level over the conditions that have one, and the most df among them."""
    levels = np.nan_to_num([noise.level for noise in noises])
    dfs = np.where(levels > 0, [noise.level_df for noise in noises], 0.0)
    total = dfs.sum(axis=0)
    return (levels * dfs).sum(axis=0) / np.where(total > 0, total, 1), dfs.max(axis=0)


def _fill_unreplicated(
    noise: Noise, mean: Floats, times: Floats, lent_level: Floats, lent_df: Floats
) -> None:
    genes = np.flatnonzero(noise.unreplicated)
    level, df = lent_level[genes], lent_df[genes]
    alone = level == 0
    level[alone], df[alone] = _noise_from_series(mean[genes[alone]], times)
    _assume_level(noise, genes, mean[genes], level, df)


def _assume_level(noise: Noise, genes: Ints, mean: Floats, level: Floats, df: Floats) -> None:
    noise.level[genes], noise.level_df[genes], noise.shape[genes] = level, df, 1.0
    noise.var[genes] = np.where(np.isnan(mean), np.nan, level[:, None])


def _noise_from_series(mean: Floats, times: Floats) -> tuple[Floats, Floats]:
    """A robust variance from how far each point lies off the line between its neighbours."""
    level, df = np.full(len(mean), np.nan), np.full(len(mean), np.nan)
    enough = np.count_nonzero(~np.isnan(mean), axis=1) >= MIN_POINTS
    if not enough.any():
        return level, df
    mean = mean[enough]
    present = ~np.isnan(mean)
    layout = lay_out(present, times)
    values, fraction = mean[present], layout.windows.fraction
    x_a, x_b = values[layout.flat_a], values[layout.flat_b]
    residual = values - x_a - (x_b - x_a) * fraction
    inner = (fraction > 0) & (fraction < 1)
    squares = np.full(mean.shape, np.nan)
    squares[present] = np.where(
        inner, residual**2 / (1 + fraction**2 + (1 - fraction) ** 2), np.nan
    )

    spread = np.nanvar(mean, axis=1)
    floor = 1e-12 * spread
    median = np.nanmedian(squares, axis=1) / _MEDIAN_OF_CHI2
    # Sparse counts leave most windows exactly straight, and the median at zero.
    var = np.maximum(np.where(median > floor, median, np.nanmean(squares, axis=1)), floor)
    own_df = np.maximum(_DF_PER_WINDOW * (np.count_nonzero(present, axis=1) - 2), 1.0)
    centre = np.nanmean(mean, axis=1)
    noisy = var > floor
    if prior := fit_prior(var[noisy], own_df[noisy], centre[noisy]):
        # These degrees of freedom are approximate, so the prior is not trusted without limit.
        prior_df = min(prior.df, 10.0)
        var = squeeze(var, own_df, prior.scale(centre), prior_df)
        own_df = own_df + prior_df
    level[enough], df[enough] = var, own_df
    return level, df
