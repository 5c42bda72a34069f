"""Empirical Bayes for one condition's variances: first each gene's level, then each point's.

The variance of a replicate of gene g at point p is expected to be level[g] * shape[g, p].

1. `level` is the gene's pooled variance, squeezed towards a trend over all genes, as by limma's
   `squeezeVar` with a covariate (Smyth 2004; Law et al. 2014).
2. `shape` follows that trend at the point's own mean, as voom's weights do, times a factor for each
   time that all genes share.
3. The point's own variance is squeezed towards level * shape, with prior degrees of freedom from
   how far points' variances differ within genes.
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.moments import Moments
from pkf._core.noise import _pooling
from pkf._core.noise._constants import (
    CAP_LOG_RATIO,
    CAP_OVER_SAMPLING,
    CAP_PER_POINT,
    EFFECT_ROUNDS,
    FAITH_IN_TREND,
    MAX_DF,
    MIN_GENES_TO_LEND,
    MIN_VALUES,
)
from pkf._core.noise._shrinkage import (
    VariancePrior,
    df_for_log_variance,
    fit_prior,
    log_bias,
    log_moments,
    squeeze,
)
from pkf._core.noise._trend import fit_trend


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
    unreplicated: Bools
    """(genes,): whether `level` had to come from other conditions, or from the series itself."""
    outside_level: Floats
    """(genes,): what is known of the level without looking at how the series' means vary."""
    outside_df: Floats
    point_prior_df: float
    """How many degrees of freedom `level * shape` counts for at a point."""

    def from_outside(self) -> "Noise":
        """With `outside_level` as the level, for a tool that fits the whole course.

        Without replicates, `level` comes partly from the course's own scatter, which such a tool
        would count a second time.
        """
        change = self.outside_level / np.where(self.level > 0, self.level, 1)
        var = self.var * change[:, None]
        return self._replace(var=var, level=self.outside_level, level_df=self.outside_df)

    def for_weights(self) -> "Noise":
        """As `from_outside`, with each point's variance shrunk once more, on a log scale.

        A test that takes the variances as known weights is misled by one that is small by chance.
        """
        noise = self.from_outside()
        reliance = self.point_prior_df / (self.point_prior_df + self.df)
        expected = self.shape * noise.level[:, None]
        ratio = noise.var / np.where(expected > 0, expected, 1)
        return noise._replace(var=expected * ratio ** (1 - reliance))

    def take(self, genes: Ints) -> "Noise":
        """Some of the genes."""
        return self._replace(**{name: getattr(self, name)[genes] for name in self._fields[:-1]})


class _Variances(NamedTuple):
    """One condition's variances, with 0 where there is none, and the totals of `summarise`."""

    var: Floats
    df: Floats
    centre: Floats
    signal: Floats
    pooled: Floats
    pooled_df: Floats


class _Within(NamedTuple):
    """The totals of `regress_within`."""

    count_used: Floats
    mean_x: Floats
    mean_y: Floats
    xx: Floats
    xy: Floats
    yy: Floats
    by_sampling: Floats


def moderate(
    moments: Moments,
    df: Floats | None,
    points: slice,
    alike: list[Bools],
    tied_below: float = -np.inf,
) -> Noise:
    """The three steps, for these `points`. A gene with nothing to go by has a level of 0.

    `alike` has a mask for each set of points that are expected to be equally noisy. Given any,
    what all genes show of a point's noise becomes part of the shape. Genes with a mean under
    `tied_below` have no say in how far points' variances differ.
    """
    df = np.maximum(moments.n[:, points] - 1, 0) if df is None else df[:, points].copy()
    var, totals = np.empty(df.shape), np.empty((4, len(df)))
    _pooling.summarise(*moments, points.start, df, var, totals)
    series = _Variances(var, df, *totals)
    measured = series.pooled > 0
    constant = (series.signal < 0) & ~measured
    prior = fit_prior(
        series.pooled[measured], series.pooled_df[measured], series.centre[measured], tied_below
    )
    lends = prior is not None and np.count_nonzero(measured) >= MIN_GENES_TO_LEND
    unreplicated = ~(measured | constant | lends)

    log_shape, typical = _expectation(series, moments.mean, points, prior)
    log_var = np.maximum(var, np.finfo(np.float64).tiny)
    np.log(log_var, out=log_var)
    within = _regress(series, log_var, log_shape)
    trust = _trust_in_trend(within)
    log_shape *= trust
    shape = np.exp(log_shape, out=log_shape)
    level, level_df = _gene_level(series, shape, typical, prior)
    caution: Floats | float = 1.0
    if alike and np.count_nonzero(measured) >= MIN_VALUES:
        plain, total_df = shape, measured @ df
        # A noisy point raises the levels, which hides part of its effect from a first round.
        for _ in range(EFFECT_ROUNDS):
            per_level = measured / np.where(measured, level, 1)
            effects = _point_effects(per_level @ (var * df / plain), total_df, alike)
            shape = plain * effects
            level, level_df = _gene_level(series, shape, typical, prior)
        within, trust = _regress(series, log_var, np.log(shape)), 1.0
        caution = _caution(effects, total_df / np.count_nonzero(measured), alike)
    level[constant | unreplicated] = 0

    prior_df, scale = _point_prior(within, trust, level, series.centre > tied_below)
    squeezed = log_var
    _pooling.squeeze_points(
        moments.n, points.start, var, df, shape, level, prior_df, scale, squeezed
    )
    squeezed *= caution
    shape *= caution
    return Noise(
        squeezed, shape, df, level, level_df, unreplicated, level.copy(), level_df.copy(), prior_df
    )


def _expectation(
    series: _Variances, mean: Floats, points: slice, prior: VariancePrior | None
) -> tuple[Floats, Floats]:
    """What the trend leads one to expect: the log of each point's shape, and each gene's level."""
    shape, log_scale = np.empty_like(series.var), 0.0 if prior is None else prior.log_scale
    if prior is not None and (trend := prior.trend) is not None:
        at_centre, floor = trend(series.centre), np.exp(trend.knots[0])
        _pooling.likely_means(
            mean, points.start, series.centre, series.signal, trend.origin, floor, shape
        )
        trend.at_positions(np.log(shape, out=shape))
        shape -= at_centre[:, None]
        return shape, np.exp(at_centre + log_scale)
    shape[:] = 0
    varies = series.var > 0
    # Too few genes for a common trend, but a long series shows one of its own.
    for gene in np.flatnonzero(np.count_nonzero(varies, axis=1) >= MIN_VALUES):
        used, own = varies[gene], mean[gene, points]
        bias, _, kind = log_moments(series.df[gene, used])
        if own_trend := fit_trend(own[used], np.log(series.var[gene, used]) - bias[kind]):
            heights = own_trend(np.where(np.isnan(own), series.centre[gene], own))
            shape[gene] = heights - heights[used].mean()
    return shape, np.full(len(shape), np.exp(log_scale))


def _regress(series: _Variances, log_var: Floats, log_shape: Floats) -> _Within:
    totals = np.empty((len(_Within._fields), len(log_var)))
    _pooling.regress_within(
        series.var, series.df, series.pooled, log_var, log_shape, *log_moments(series.df), totals
    )
    return _Within(*totals)


def _trust_in_trend(within: _Within) -> float:
    """How far variances within genes follow the trend that was seen between them, from 0 to 1.

    For counts they do. For centred values or log ratios, whose means say little, they do not.
    """
    slope = (within.xy.sum() + FAITH_IN_TREND) / (within.xx.sum() + FAITH_IN_TREND)
    return float(np.clip(slope, 0, 1))


def _gene_level(
    series: _Variances, shape: Floats, typical: Floats, prior: VariancePrior | None
) -> tuple[Floats, Floats]:
    """Each gene's moderated variance at a shape of 1, and its degrees of freedom."""
    df, pooled = series.pooled_df, np.empty(len(shape))
    _pooling.pool_relative(series.var, series.df, shape, pooled)
    pooled /= np.where(df > 0, df, 1)
    if prior is None:
        return pooled, df.copy()
    # As in limma: the prior cannot know more than all the genes together do.
    level_df = np.minimum(df + prior.df, df[series.pooled > 0].sum())
    return squeeze(pooled, df, typical, prior.df), level_df


def _point_effects(squares: Floats, total_df: Floats, alike: list[Bools]) -> Floats:
    """Each point's factor on the variance: its mean ratio to the expected one, over all genes.

    The factors are shrunk towards 1 by the share of their variance that sampling explains.
    """
    known = total_df > 0
    raw = squares[known] / total_df[known]
    raw /= np.average(raw, weights=total_df[known])
    sampling_var = 2 / total_df[known]
    true_var = max(float(np.mean((raw - 1) ** 2 - sampling_var)), 0.0)
    shrunk = 1 + (raw - 1) * true_var / (true_var + sampling_var)
    effects = np.ones(total_df.size)
    effects[known] = shrunk
    for points in alike:
        if (points & known).any():
            effects[points & ~known] = np.median(effects[points & known])
    return effects


def _caution(effects: Floats, df: Floats, alike: list[Bools]) -> Floats:
    """A factor that moves each quiet point towards the median one, on a log scale.

    A few replicates can agree by luck in every gene at once. So it moves by 1 / df of the way, and
    by half at most.
    """
    factor = np.ones(effects.size)
    for points in alike:
        quieter = np.maximum(np.median(effects[points]) / effects[points], 1)
        factor[points] = quieter ** (1 / np.maximum(df[points], 2))
    return factor


def _point_prior(
    within: _Within, trust: float, level: Floats, counted: Bools
) -> tuple[float, float]:
    """Prior degrees of freedom of a point's variance, and its scale relative to the expected one.

    The spread is taken within genes, where any error in a gene's level cancels.
    """
    used = (within.count_used > 0) & counted
    count, mean_x, mean_y, xx, xy, yy, by_sampling = (row[used] for row in within)
    mean, squares = mean_y - trust * mean_x, yy - 2 * trust * xy + trust**2 * xx
    if (within_df := (count - 1).sum()) == 0:
        return MAX_DF, 1.0
    # Capped, so that one gene with wild variances does not set the prior for all.
    squares = np.minimum(squares, CAP_PER_POINT * count + CAP_OVER_SAMPLING * by_sampling)
    prior_df = df_for_log_variance(float((squares - by_sampling).sum() / within_df))
    typical = np.average(
        np.clip(mean - np.log(level[used]), -CAP_LOG_RATIO, CAP_LOG_RATIO), weights=count
    )
    return prior_df, min(float(np.exp(typical + log_bias(prior_df))), 1.0)
