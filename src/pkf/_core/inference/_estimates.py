"""The covariance of a course's point means, as the tests need it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, row_sums, slices
from pkf._core.inference._constants import CLEARLY_POSITIVE, TYPICAL_LOG_RANGE
from pkf._core.moments import gene_means
from pkf._core.noise import Noise


class Estimates(NamedTuple):
    """Point means of shape (genes, points), and how well they are known.

    Their covariance is `level * (diag(spread) + loadings @ loadings.T)`.
    """

    mean: Floats
    """0 at a missing point."""
    weight: Floats
    """The precision that a point's replicates and mean lead one to expect; 0 if it is missing."""
    spread: Floats
    """Close to 1 / weight, unless the point's own replicates show otherwise."""
    loadings: Floats | None
    """(genes, points, any): from fitted batches and covariates, drift, and subjects' offsets."""
    level: Floats
    """(genes,): the moderated variance of one replicate."""
    level_df: Floats
    point_df: Floats
    """The degrees of freedom of a point's own variance, the prior's included."""
    reliance: Floats
    """The share of a point's variance that comes from `level`."""
    drifts: bool = False
    """Whether the noise is correlated over time."""
    n_between: int = 0
    """How many of the last loadings come from the variance between subjects."""
    between_df: Floats | None = None
    """How well that variance is known."""

    @property
    def present(self) -> Bools:
        """Which points the gene has."""
        return self.weight > 0

    def take(self, genes: Ints) -> "Estimates":
        """Some of the genes."""
        return Estimates._make(x[genes] if isinstance(x, np.ndarray) else x for x in self)

    def at(self, points: Ints) -> "Estimates":
        """Some points: (1, any) for the same of each gene, or (genes, any)."""
        rows = np.arange(len(self.mean))[:, None]
        return Estimates._make(
            x[rows, points] if isinstance(x, np.ndarray) and x.ndim > 1 else x for x in self
        )

    def without(self, points: Bools) -> "Estimates":
        """With these (genes, points) missing."""
        kept = ~points
        return self._replace(
            mean=self.mean * kept, weight=self.weight * kept, spread=self.spread * kept
        )

    def centred(self) -> "Estimates":
        """Without the part of the loadings that all of a gene's points share."""
        return self if self.loadings is None else self._replace(loadings=self._split_loadings()[1])

    def simplified(self, offset: bool) -> "Estimates":
        """Drop the loadings if they make no difference, so that the points count as independent.

        That is so if they are zero, or with a free `offset`, the same at every point.
        """
        if self.loadings is None:
            return self
        felt = self._split_loadings()[1] * self.present[..., None] if offset else self.loadings
        negligible = np.einsum("gpb,gpb->gp", felt, felt) <= 1e-12 * self.spread
        return self._replace(loadings=None) if negligible.all() else self

    def coarsened(self, times: Floats, most: int) -> tuple["Estimates", Floats]:
        """Average runs of neighbouring points, to leave at most `most`; and their times."""
        if times.size <= most:
            return self, times
        starts = np.arange(0, times.size, -(-times.size // most))
        total = partial(np.add.reduceat, indices=starts, axis=1)
        count = np.maximum(total(1.0 * self.present), 1)
        spread = total(self.spread) / count**2
        coarse = self._replace(
            mean=total(self.mean) / count,
            weight=total(self.weight),
            spread=spread,
            loadings=None if self.loadings is None else total(self.loadings) / count[..., None],
            point_df=self.point_df[:, starts],
            reliance=self.reliance[:, starts],
        )
        return coarse, coarse_times(times, most)

    def logged(self) -> "Estimates":
        """On a log scale by the delta method, without points that are not clearly positive."""
        clear = self.present & (
            self.mean > CLEARLY_POSITIVE * np.sqrt(self.spread * self.level[:, None])
        )
        mean = np.where(clear, self.mean, 1.0)
        return self._replace(
            mean=np.log(mean),
            weight=self.weight * mean**2 * clear,
            spread=self.spread / mean**2 * clear,
            loadings=None if self.loadings is None else self.loadings * (clear / mean)[..., None],
        )

    def chi_squared(self) -> tuple[Floats, Ints]:
        """Each series' weighted sum of squares about its mean, and its degrees of freedom.

        It ignores the loadings, which can only make it too large, so it serves as a quick screen.
        """
        weight = self.present / np.where(self.present, self.spread, 1)
        centred = self.mean - (row_sums(self.mean, weight) / row_sums(weight))[:, None]
        return row_sums(centred, centred, weight) / self.level, np.count_nonzero(weight, axis=1) - 1

    def covariance(self) -> Floats:
        """(genes, points, points), in units of `level`. A missing point has a variance of 1."""
        own = np.where(self.present, self.spread, 1.0)[..., None] * np.eye(self.mean.shape[1])
        if self.loadings is None:
            return own
        return own + self.loadings @ self.loadings.transpose(0, 2, 1)

    def _split_loadings(self) -> tuple[Floats, Floats]:
        """The loadings' weighted mean over a gene's points, and each point's difference from it."""
        assert self.loadings is not None
        share = self.weight / np.maximum(row_sums(self.weight), 1e-300)[:, None]
        common = np.einsum("gp,gpb->gb", share, self.loadings)
        return common, self.loadings - common[:, None]

    def point_variances(self) -> tuple[Floats, Floats]:
        """Each mean's own variance, NaN if it is missing; and what a gene's means share."""
        spread, shared = self.spread, np.zeros(self.level.size)
        if self.loadings is not None:
            common, own = self._split_loadings()
            spread, shared = spread + np.einsum("gpb,gpb->gp", own, own), row_sums(common, common)
        return np.where(self.present, spread * self.level[:, None], np.nan), shared * self.level

    def with_between_df(self, level_matters: bool = False) -> "Estimates":
        """Lower `level_df` by the share s of the variance that is between subjects.

        1 / df = (1 - s) / level_df + s / between_df. What all points have in common counts towards
        s only if `level_matters`, as it does in a test against zero.
        """
        if self.loadings is None or self.between_df is None:
            return self
        between = (self.loadings if level_matters else self._split_loadings()[1])[
            ..., -self.n_between :
        ]
        leaning = np.einsum("gpb,gpb,gp->g", between, between, self.weight)
        leaning /= leaning + row_sums(self.spread, self.weight)
        fewer = np.minimum(self.between_df, self.level_df)
        return self._replace(level_df=1 / ((1 - leaning) / self.level_df + leaning / fewer))


def coarse_times(times: Floats, most: int) -> Floats:
    """The times of `Estimates.coarsened`."""
    starts = np.arange(0, times.size, -(-times.size // most))
    return np.add.reduceat(times, starts) / np.diff(starts, append=times.size)


def standard_errors(data: Estimates) -> Floats:
    """The standard error of each series' typical point: a geometric mean, with extremes clipped."""
    logs = np.log(np.where(data.present, data.spread, np.nan))
    centre = gene_means(logs)[:, None]
    logs = np.clip(logs, centre - TYPICAL_LOG_RANGE, centre + TYPICAL_LOG_RANGE)
    return np.sqrt(data.level * np.exp(gene_means(logs)))


def in_parts(
    blocks: Sequence[tuple[Ints, Estimates]],
    times: Floats,
    most_times: int,
    values: int,
    fewest: int = 1,
) -> tuple[list[tuple[Ints, Estimates]], Floats]:
    """Cut blocks into parts whose (times, times) matrices hold about `values`; also give the times.

    Courses of over `most_times` are averaged down, and series with under `fewest` points are left
    out.
    """
    parts, coarse = [], times
    for rows, data in blocks:
        data, coarse = data.coarsened(times, most_times)
        kept = np.flatnonzero(np.count_nonzero(data.weight, axis=1) >= fewest)
        runs = slices(kept.size, int(np.clip(values // coarse.size**2, 8, 2048)))
        parts += [(rows[kept[run]], data.take(kept[run])) for run in runs]
    return parts, coarse


def estimates(n: np.ndarray, mean: Floats, noise: Noise) -> Estimates:
    """Combine means, their replicates' total precision, and the noise."""
    present = n > 0
    level = np.nan_to_num(noise.level)
    spread = noise.var / (np.where(level > 0, level, 1)[:, None] * np.where(present, n, 1))
    point_df = noise.point_prior_df + noise.df
    return Estimates(
        np.where(present, mean, 0.0),
        n / noise.shape,
        np.where(present, spread, 0.0),
        None,
        level,
        noise.level_df,
        point_df,
        noise.point_prior_df / point_df,
    )
