"""The covariance of a course's point means, as the tests need it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, Ints, row_sums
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
    """(genes, points, batches)."""
    level: Floats
    level_df: Floats
    point_df: Floats
    """The degrees of freedom of a point's own variance, the prior's included."""
    reliance: Floats
    """The share of a point's variance that comes from `level`."""

    @property
    def present(self) -> Bools:
        """Which points the gene has."""
        return self.weight > 0

    def point_variances(self) -> Floats:
        """The variance of each mean, less what all of a gene's points share; NaN if missing."""
        spread = self.spread
        if self.loadings is not None:
            share = self.weight / row_sums(self.weight)[:, None]
            own = self.loadings - np.einsum("gp,gpb->gb", share, self.loadings)[:, None]
            spread = spread + np.einsum("gpb,gpb->gp", own, own)
        return np.where(self.present, spread * self.level[:, None], np.nan)


def estimates(n: Ints, mean: Floats, noise: Noise, loadings: Floats | None) -> Estimates:
    """Combine a condition's moments with its noise. A constant gene gets a level of 0."""
    present = n > 0
    level = np.nan_to_num(noise.level)
    spread = noise.var / (np.where(level > 0, level, 1)[:, None] * np.maximum(n, 1))
    point_df = noise.point_prior_df + noise.df
    return Estimates(
        np.where(present, mean, 0.0),
        n / noise.shape,
        np.where(present, spread, 0.0),
        loadings,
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
