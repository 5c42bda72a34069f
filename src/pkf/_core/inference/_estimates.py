"""The covariance of a course's point means, as the tests need it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, Ints, row_sums, slices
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

    def simplified(self, offset: bool) -> "Estimates":
        """Without loadings that are zero, or that a free `offset` absorbs, as balanced ones are."""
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
        return coarse, np.add.reduceat(times, starts) / np.diff(starts, append=times.size)

    def logged(self) -> "Estimates":
        """On a log scale, without the points that are not clearly above zero."""
        clear = self.present & (self.mean > 3 * np.sqrt(self.spread * self.level[:, None]))
        mean = np.where(clear, self.mean, 1.0)
        return self._replace(
            mean=np.log(mean),
            weight=self.weight * mean**2 * clear,
            spread=self.spread / mean**2 * clear,
            loadings=None if self.loadings is None else self.loadings * (clear / mean)[..., None],
        )

    def covariance(self) -> Floats:
        """(genes, points, points), in units of `level`. A missing point has a variance of 1."""
        own = np.where(self.present, self.spread, 1.0)[..., None] * np.eye(self.mean.shape[1])
        if self.loadings is None:
            return own
        return own + self.loadings @ self.loadings.transpose(0, 2, 1)

    def _split_loadings(self) -> tuple[Floats, Floats]:
        """What all of a gene's points share, and what is left at each."""
        assert self.loadings is not None
        share = self.weight / row_sums(self.weight)[:, None]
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
        """Lower `level_df` as far as a test leans on the variance between subjects."""
        if self.loadings is None or self.between_df is None:
            return self
        between = (self.loadings if level_matters else self._split_loadings()[1])[
            ..., -self.n_between :
        ]
        leaning = np.einsum("gpb,gpb,gp->g", between, between, self.weight)
        leaning /= leaning + row_sums(self.spread, self.weight)
        fewer = np.minimum(self.between_df, self.level_df)
        return self._replace(level_df=1 / ((1 - leaning) / self.level_df + leaning / fewer))


def standard_errors(data: Estimates) -> Floats:
    """Of each series' typical point."""
    logs = np.log(np.where(data.present, data.spread, np.nan))
    centre = gene_means(logs)[:, None]
    # A point that is exact, or all but unknown, must not set the scale.
    return np.sqrt(data.level * np.exp(gene_means(np.clip(logs, centre - 2, centre + 2))))


def in_parts(
    blocks: Sequence[tuple[Ints, Estimates]],
    times: Floats,
    most_times: int,
    values: int,
    fewest: int = 1,
) -> tuple[list[tuple[Ints, Estimates]], Floats]:
    """Cut blocks into parts whose square matrices hold about so many values; and give the times.

    Long courses are averaged down, and series with under `fewest` points are left out.
    """
    parts, coarse = [], times
    for rows, data in blocks:
        data, coarse = data.coarsened(times, most_times)
        kept = np.flatnonzero(np.count_nonzero(data.weight, axis=1) >= fewest)
        runs = slices(kept.size, int(np.clip(values // coarse.size**2, 8, 2048)))
        parts += [(rows[kept[run]], data.take(kept[run])) for run in runs]
    return parts, coarse


def t_quantile(df: Floats, level: float) -> Floats:
    """It is smooth in 1 / df, so a small table serves a million."""
    inverse = np.linspace(1e-9, 1, 400)
    return np.exp(np.interp(1 / df, inverse, np.log(special.stdtrit(1 / inverse, level))))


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


def f_test(data: Estimates, squares: Floats, basis: Floats, df: Floats) -> tuple[Floats, Floats]:
    """F and p for a weighted sum of squared residuals about a fit.

    `basis` (genes, points, k) is orthonormal and spans the fit after scaling by sqrt(weight), and
    `df` is the residual degrees of freedom. With even noise and no batches this is the moderated
    F test. Otherwise both degrees of freedom are reduced to match the first two moments, as in
    Box (1954) and Brown and Forsythe (1974).
    """
    if data.drifts:
        return _generalised_f_test(data, basis, df)
    scaled = data.spread * data.weight
    leverage = np.einsum("gpk,gpk->gp", basis, basis)
    inner = (basis * scaled[..., None]).transpose(0, 2, 1) @ basis
    first = row_sums(scaled, 1 - leverage)
    second = row_sums(scaled, scaled, 1 - 2 * leverage) + np.einsum("gkl,gkl->g", inner, inner)
    # A point's true variance is only known so well, which makes the sum's tail heavier.
    doubt = 3 * data.reliance / np.maximum(data.point_df - 3, 1)
    second += row_sums((scaled * (1 - leverage)) ** 2, doubt)
    if data.loadings is not None:
        extra = data.loadings * np.sqrt(data.weight)[..., None]
        extra -= basis @ (basis.transpose(0, 2, 1) @ extra)
        first += np.einsum("gpb,gpb->g", extra, extra)
        second += 2 * np.einsum("gpb,gpb,gp->g", extra, extra, scaled)
        second += ((extra.transpose(0, 2, 1) @ extra) ** 2).sum(axis=(1, 2))
    with np.errstate(all="ignore"):
        n_points = np.count_nonzero(data.weight, axis=1)
        evenness = row_sums(scaled) ** 2 / (n_points * row_sums(scaled, scaled))
        statistic = squares / (first * data.level)
        df = np.clip(first**2 / second, 1, df)
    return statistic, special.fdtrc(df, np.maximum(data.level_df * evenness, 1), statistic)


def _generalised_f_test(data: Estimates, basis: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Matching moments leaves the tail too light under strong correlation, so undo that first."""
    root, fitted = np.sqrt(data.weight), basis @ basis.transpose(0, 2, 1)
    rest = np.eye(root.shape[1]) - fitted
    residual = rest @ (data.mean * root)[..., None]
    root = np.where(data.present, root, 1)
    covariance = rest @ (data.covariance() * root[:, None] * root[..., None]) @ rest + fitted
    squares = (residual * np.linalg.solve(covariance, residual)).sum(axis=(1, 2))
    with np.errstate(all="ignore"):
        statistic = squares / (df * data.level)
    return statistic, special.fdtrc(df, data.level_df, statistic)


def orthonormal(columns: list[Floats], weight: Floats) -> Floats:
    """(genes, points, k): Gram-Schmidt on weighted columns; a dependent one becomes zero."""
    root = np.sqrt(weight)
    done: list[Floats] = []
    for column in columns:
        vector = column * root
        size = row_sums(vector, vector)
        for earlier in done:
            vector -= earlier * row_sums(vector, earlier)[:, None]
        left = row_sums(vector, vector)
        usable = left > 1e-20 * size
        done.append(vector * (usable / np.sqrt(np.where(usable, left, 1)))[:, None])
    return np.stack(done, axis=2)


def adjust_pvalues(pvalues: Floats) -> Floats:
    """Benjamini-Hochberg over all the entries that are not NaN."""
    known = ~np.isnan(pvalues)
    values = pvalues[known]
    order = np.argsort(values)[::-1]
    values[order] = np.minimum.accumulate(values[order] * order.size / np.arange(order.size, 0, -1))
    adjusted = np.full(pvalues.shape, np.nan)
    adjusted[known] = values
    return adjusted
