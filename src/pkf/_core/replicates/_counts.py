"""Normalised counts: what counting at each sample's depth does to their mean and variance.

A gene with mean m and dispersion phi has, in a sample of depth d, the variance

    V(m, d) + phi S(m)^2,

where V is that of Poisson counts after the same transformation, and S the slope of their mean in
log m. Without logs, this is the negative binomial's m / d + phi m^2. The dispersion comes from the
method of moments, moderated over genes. It only sets the samples' relative weights.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, Ints, row_sums
from pkf._core.moments import (
    Fit,
    Moments,
    Nuisance,
    Readings,
    Solution,
    Strata,
    fit_sources,
    gene_means,
    pooled_variance,
)
from pkf._core.noise import moderated
from pkf._core.replicates._constants import (
    BLUNTED,
    CLEARLY_MOVING,
    DISPERSION_POWERS,
    FEWEST_COUNTED,
    FEWEST_COUNTS,
    FEWEST_DROPOUTS,
    MOST_SUMMED,
    SLIGHTLY_SHALLOW,
    TABLE_MEANS,
    USUAL_DISPERSION,
    WELL_COUNTED,
)
from pkf._core.replicates._sampling import in_steps


def _poisson_logs(depth: Floats, has_zeros: bool) -> tuple[Floats, Floats]:
    """(means, depths): the mean and variance of log2(count / depth + 1) for Poisson counts.

    Without `has_zeros`, zeros were made missing, and these are of the other counts.
    """
    mean = TABLE_MEANS[:, None]
    rate = np.minimum(mean * depth, MOST_SUMMED)[..., None]
    counts = np.arange(not has_zeros, 3 * MOST_SUMMED)
    chance = special.softmax(counts * np.log(rate) - special.gammaln(counts + 1), axis=2)
    logs = np.log2(counts / depth[:, None] + 1)
    first, second = (chance * logs).sum(axis=2), (chance * logs**2).sum(axis=2)
    var = mean / depth / ((mean + 1) * np.log(2)) ** 2
    large = mean * depth > MOST_SUMMED
    return (
        np.where(large, np.log2(mean + 1) - var * np.log(2) / 2, first),
        np.where(large, var, second - first**2),
    )


class _Counting(NamedTuple):
    """A row for each of `TABLE_MEANS`; and a column for each stratum, then one for a depth of 1."""

    mean: Floats
    var: Floats
    """V."""
    slope: Floats
    """S."""
    place: Floats
    """(genes,): where among the rows each gene's level lies. Deep samples have most say in it."""

    @classmethod
    def of(cls, values: Floats, depth: Floats, logged: bool) -> "_Counting":
        """For the depths of these values."""
        depth, has_zeros = np.append(depth, 1.0), (values == 0).any() or not np.isnan(values).any()
        mean, var = np.outer(TABLE_MEANS, depth**0), TABLE_MEANS[:, None] / depth
        mean, var = _poisson_logs(depth, bool(has_zeros)) if logged else (mean, var)
        slope: Any = np.gradient(mean, np.log(TABLE_MEANS), axis=0)
        size = depth[:-1]
        level = np.nan_to_num(values) @ size / np.maximum(~np.isnan(values) @ size, 1e-300)
        return cls(
            mean,
            var,
            slope,
            np.interp(level, mean[:, :-1] @ size / size.sum(), np.arange(len(mean))),
        )

    @property
    def rows(self) -> Ints:
        """The nearest to each gene's level."""
        return self.place.round().astype(int)

    def precision(self, rows: Ints, dispersion: Floats) -> Floats:
        """(genes, strata), relative to that at a depth of 1.

        A sample too shallow to follow the gene at all has nearly constant logs, and no precision.
        """
        var = self.var[rows] + (dispersion * self.slope[rows, -1] ** 2)[:, None]
        follows = np.clip(self.slope / self.slope[:, -1:] / BLUNTED, 1e-3, 1) ** 2
        return (var[:, -1:] / var * follows[rows])[:, :-1]


def count_precision(values: Floats, strata: Strata, logged: bool) -> Floats:
    """(genes, strata): the precision of counts whose depths are `strata.size`."""
    precision = np.empty(values.shape)
    for rows, _, own in strata.by_group():
        precision[:, rows] = _group_precision(values[:, rows], own, logged)
    return precision


def _group_precision(values: Floats, strata: Strata, logged: bool) -> Floats:
    table = _Counting.of(values, strata.size, logged)
    rows = table.rows
    guess = table.precision(rows, np.full(rows.size, USUAL_DISPERSION))
    first = fit_sources(Readings.of_replicates(values, strata), strata, guess)
    pooled, df = pooled_variance(first.fit)
    share = first.stratum_df * guess / np.maximum(df, 1e-9)[:, None]
    by_counting = row_sums(share, table.var[rows, :-1])
    per_dispersion = row_sums(share) * table.slope[rows, -1] ** 2
    unit = np.maximum(by_counting + USUAL_DISPERSION * per_dispersion, 1e-300)
    total = moderated(pooled / unit, df, gene_means(values))[0] * unit
    dispersion = np.where(
        df > 0, (total - by_counting) / np.maximum(per_dispersion, 1e-300), USUAL_DISPERSION
    )
    return table.precision(rows, in_steps(dispersion, DISPERSION_POWERS))


def fit_counts(
    values: Floats, strata: Strata, logged: bool
) -> tuple[Fit, Nuisance | None, Floats | None]:
    """Fit normalised counts, group by group, and give the first three parts of a `Solution`.

    A shallow sample is noisier, and the log of a low count is too low.
    """
    if strata.group is None:
        return _fit_group(values, strata, logged, _group_precision(values, strata, logged))[:3]
    precision, shape = (
        count_precision(values, strata, logged),
        (len(values), strata.source.max() + 1),
    )
    n, (mean, var, weight, df) = np.empty(shape, np.int32), np.empty((4, *shape))
    n_slopes = strata.covariates.shape[1]
    effects = np.zeros((len(values), strata.n_batches + strata.n_groups * n_slopes))
    for rows, sources, own in strata.by_group():
        fit, _, own_effects, *_ = _fit_group(values[:, rows], own, logged, precision[:, rows])
        wholes: tuple[np.ndarray, ...] = n, mean, var, weight, df
        for whole, part in zip(wholes, (*fit.moments, *fit[1:]), strict=True):
            whole[:, sources] = part
        if own_effects is not None:
            effects[:, strata.take(rows).columns(strata.n_batches)] = own_effects
    nuisance = (
        Nuisance(strata, Readings.of_replicates(values, strata).n, precision)
        if strata.has_nuisance
        else None
    )
    return Fit(Moments(n, mean, var), weight, df), nuisance, effects


def _fit_group(values: Floats, strata: Strata, logged: bool, precision: Floats) -> Solution:
    solution = fit_sources(Readings.of_replicates(values, strata), strata, precision)
    if logged:
        table = _Counting.of(values, strata.size, logged)
        _remove_bias(solution.fit, solution.stratum_weight, strata, table)
        _allow_for_skew(solution.fit, values, strata, table)
    return solution


def _remove_bias(fit: Fit, stratum_weight: Floats, strata: Strata, table: _Counting) -> None:
    """Move each mean to where it would be at a depth of 1."""
    (_, mean, _), weight, usual = fit.moments, fit.precision, table.mean[:, -1]
    centre = np.interp(table.place, np.arange(usual.size), usual)[:, None]
    varies = np.fmax.reduce(mean, axis=1, keepdims=True) > np.fmin.reduce(
        mean, axis=1, keepdims=True
    )

    def bias(level: Floats) -> Floats:
        of_strata = [
            np.interp(level[:, source], usual, table.mean[:, stratum] - usual)
            for stratum, source in enumerate(strata.source)
        ]
        return strata.totals(np.transpose(of_strata) * stratum_weight) / np.maximum(weight, 1e-300)

    # Only a course that clearly moves has a level of its own at each point. In any other, that
    # would follow the noise.
    moves = np.nan_to_num(mean - bias(np.broadcast_to(centre, mean.shape)) - centre)
    spread = row_sums(moves, moves, weight) / np.maximum(np.count_nonzero(weight, axis=1) - 1, 1)
    signal = 1 - CLEARLY_MOVING * pooled_variance(fit)[0] / np.maximum(spread, 1e-300)
    mean -= bias(centre + np.maximum(signal, 0)[:, None] * moves) * varies


def _allow_for_skew(fit: Fit, values: Floats, strata: Strata, table: _Counting) -> None:
    """Lower the precision of shallow points, whose logs have longer tails than normal ones.

    Counting noise is raised until a point is no more standard errors from the gene's mean than the
    Poisson tail of its counts says.
    """
    depth = strata.totals(strata.size[None])[0] / np.bincount(strata.source)
    shallow = np.flatnonzero(depth < SLIGHTLY_SHALLOW * np.percentile(depth, 75))
    if not shallow.size:
        return
    seen, rows = ~np.isnan(values), table.rows
    exposure = strata.totals(seen * strata.size)
    counts = strata.totals(np.nan_to_num(np.exp2(values) - 1) * strata.size)
    rate = row_sums(counts) / np.maximum(row_sums(exposure), 1e-300)
    count, expected = counts[:, shallow].round(), rate[:, None] * exposure[:, shallow]
    tail = np.where(
        count < expected, special.pdtr(count, expected), special.gammainc(count, expected)
    )
    # Far out, the tail underflows and the deviance is as good.
    z_squared = np.fmin(
        special.ndtri(np.minimum(tail, 0.5)) ** 2, 2 * special.kl_div(count, expected)
    )
    weight, mean = fit.precision, np.nan_to_num(fit.moments.mean)
    centre = row_sums(mean, weight) / np.maximum(row_sums(weight), 1e-300)
    var = 1 / np.maximum(strata.totals(seen / table.var[rows, :-1])[:, shallow], 1e-300)
    needed = (mean[:, shallow] - centre[:, None]) ** 2 / (z_squared + 1)
    at_one = (table.var[rows, -1] + USUAL_DISPERSION * table.slope[rows, -1] ** 2)[:, None]
    weight[:, shallow] /= 1 + weight[:, shallow] * np.maximum(needed - var, 0) / at_one


def is_expressed(values: Floats, depth: Floats, strata: Strata, logged: bool) -> Bools:
    """(genes, groups): whether a gene has enough counts, in enough samples, to be worth testing."""
    found = []
    for rows, _, _ in strata.by_group():
        counts = (
            np.nan_to_num(np.exp2(values[:, rows]) - 1 if logged else values[:, rows]) * depth[rows]
        )
        found.append(
            (counts.sum(axis=1) > FEWEST_COUNTS - 0.5)
            & ((counts > 0).sum(axis=1) >= FEWEST_COUNTED)
        )
    return np.transpose(found)


def dropout_share(counts: Floats, depth: Floats, strata: Strata) -> float:
    """The share of zeros among (genes, strata) counts that the other replicates put well above 0.

    It is 0 if they are too few to tell.
    """
    known, counts = ~np.isnan(counts), np.nan_to_num(counts)
    others, exposure = (strata.totals(x)[:, strata.source] - x for x in (counts, known * depth))
    high = counts[known & (others * depth > WELL_COUNTED * exposure) & (exposure > 1e-9)]
    return float(np.mean(high < 0.5)) if np.count_nonzero(high < 0.5) >= FEWEST_DROPOUTS else 0.0
