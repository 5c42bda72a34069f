"""The points' means by weighted least squares, with batches and covariates taken out."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, row_sums
from pkf._core.moments._moments import Courses, Moments
from pkf._core.moments._nuisance import Nuisance
from pkf._core.moments._strata import Strata


class Readings(NamedTuple):
    """What was measured in each stratum. Arrays are (genes, strata)."""

    n: np.ndarray
    """How many replicates it counts for."""
    mean: Floats
    squares: Floats | float = 0.0
    """The sum of squares about the mean."""

    @classmethod
    def of_replicates(cls, values: Floats, strata: Strata) -> "Readings":
        """For strata that are single replicates."""
        n = ~np.isnan(values) * strata.share
        if strata.sample is not None:
            n /= np.maximum(strata.over_samples(n), 1e-300)
        return cls(n, values)


class Fit(NamedTuple):
    """Each gene's result at each source or point. A mean's variance is `var / precision`."""

    moments: Moments
    """`var` is that of a replicate whose precision is 1."""
    weight: Floats | None = None
    """The replicates' total precision, where it is not their number."""
    df: Floats | None = None
    """The degrees of freedom of `var`, where they are not n - 1."""

    @property
    def precision(self) -> np.ndarray:
        """The replicates' total precision."""
        return self.moments.n if self.weight is None else self.weight

    def of_groups(self, groups: Ints) -> "Fit":
        """Some columns."""
        if np.array_equal(groups, np.arange(self.moments.n.shape[1])):
            return self
        weight, df = (None if each is None else each.take(groups, axis=1) for each in self[1:])
        return Fit(self.moments.of_groups(groups), weight, df)

    def erase(self, where: Bools) -> None:
        """Make some genes, or some of their points, missing."""
        n, mean, var = self.moments
        n[where], mean[where], var[where] = 0, np.nan, np.nan
        for array in self[1:]:
            if array is not None:
                array[where] = 0


class Solution(NamedTuple):
    """A fit at the sources, and what it left."""

    fit: Fit
    nuisance: Nuisance | None
    effects: Floats | None
    """(genes, batches + covariates). Offsets sum to zero over batches that share sources."""
    residuals: Floats
    """(genes, strata); 0 where there is no value."""
    stratum_weight: Floats
    stratum_df: Floats


def fit_sources(data: Readings, strata: Strata, between_ratio: Floats | None = None) -> Solution:
    """Fit value = source + batch + covariates for each gene."""
    precision = strata.precision(between_ratio)
    weight, present = data.n * precision, data.n > 0
    total = strata.totals(weight)
    per_total = 1 / np.where(total > 0, total, np.inf)
    # Counting from a value of the source keeps the variance of equal values exactly zero.
    origin = np.nan_to_num(data.mean[:, np.unique(strata.source, return_index=True)[1]])
    mean, residuals = origin, np.where(present, data.mean - origin[:, strata.source], 0.0)

    def centre() -> None:
        nonlocal mean, residuals
        step = strata.totals(weight * residuals) * per_total
        mean, residuals = mean + step, (residuals - step[:, strata.source]) * present

    centre()
    stratum_df = data.n - weight * per_total[:, strata.source]
    nuisance = effects = None
    if strata.has_nuisance:
        nuisance = Nuisance(strata, data.n, between_ratio)
        effects = nuisance.effects(weight * residuals)
        residuals -= strata.shifts(effects)
        centre()
        stratum_df -= nuisance.leverage()
    if strata.sample is not None:
        # The parts of a sample link its batches, and only whole samples show the noise.
        residuals = strata.over_samples(data.n * residuals) * present
    df = np.ascontiguousarray(strata.totals(stratum_df)).round(10)
    df[df < 1e-6] = 0
    squares = strata.totals(weight * residuals**2 + precision * data.squares)
    moments = Moments(
        np.ceil(strata.totals(data.n) - 1e-6).astype(np.int32, order="C"),
        np.ascontiguousarray(np.where(total > 0, mean, np.nan)),
        np.ascontiguousarray(squares / np.where(df > 0, df, np.nan)),
    )
    fit = Fit(moments, np.ascontiguousarray(total), df)
    return Solution(fit, nuisance, effects, residuals, weight, stratum_df)


def in_constant_courses(data: Readings, strata: Strata, source: Ints, courses: Courses) -> Bools:
    """(genes, strata): those of any course whose values are all the same, such as all 0."""
    constant, varies = (
        np.zeros(data.mean.shape, bool),
        np.broadcast_to(data.squares, data.mean.shape) > 0,
    )
    for points, _ in courses:
        own = np.isin(strata.source, source[points])
        low, high = (extreme.reduce(data.mean[:, own], axis=1) for extreme in (np.fmin, np.fmax))
        constant[np.ix_((low == high) & ~varies[:, own].any(axis=1), own)] = True
    return constant & (data.n > 0)


def keep_constant(fit: Fit, data: Readings, strata: Strata, source: Ints, courses: Courses) -> Fit:
    """The fit at the points, in which no constant course moves with the offsets of its batches."""
    gene, stratum = np.nonzero(in_constant_courses(data, strata, source, courses))
    fit.moments.mean[gene, strata.source[stratum]] = data.mean[gene, stratum]
    fit.moments.var[gene, strata.source[stratum]] *= 0
    return fit.of_groups(source)


def pooled_variance(fit: Fit) -> tuple[Floats, Floats]:
    """Each gene's variance over all its points, or 0, and its degrees of freedom."""
    df = np.maximum(fit.moments.n - 1.0, 0) if fit.df is None else fit.df
    total = df.sum(axis=1)
    return row_sums(np.nan_to_num(fit.moments.var), df) / np.where(total > 0, total, 1), total


def gene_means(mean: Floats) -> Floats:
    """The mean of each row's values that are not NaN, or 0."""
    return np.nansum(mean, axis=1) / np.maximum(np.count_nonzero(~np.isnan(mean), axis=1), 1)
