"""The moderated F test, Student's quantiles and the false discovery rate."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, row_sums
from pkf._core.inference._estimates import Estimates

_TABLE_END, _FEWEST_FOR_TABLE = 4.0, 5000


def t_quantile(df: Floats, level: float) -> Floats:
    """The quantile of Student's t. It is interpolated in 1 / df, since SciPy's is slow for many."""
    inverse = np.linspace(1e-9, 1, 400)
    return np.exp(np.interp(1 / df, inverse, np.log(special.stdtrit(1 / inverse, level))))


@lru_cache(16)
def _log_tail(df: float) -> Any:
    """A spline in asinh(t), good to about 1e-9."""
    from scipy.interpolate import CubicSpline

    knots = np.linspace(-_TABLE_END, _TABLE_END, 4001)
    return CubicSpline(knots, np.log(special.stdtr(df, -np.sinh(knots))))


def t_tail(df: Floats, t: Floats) -> Floats:
    """P(T > t). Most genes share one df, and for those a spline is ten times as fast as SciPy."""
    usual, position = np.nanmax(df, initial=1), np.arcsinh(t)
    common = (df == usual) & (np.abs(position) < _TABLE_END)
    if np.count_nonzero(common) < _FEWEST_FOR_TABLE:
        return special.stdtr(df, -t)
    tail = np.exp(_log_tail(usual)(np.where(common, position, 0)))
    tail[~common] = special.stdtr(df[~common], -t[~common])
    return tail


def f_test(data: Estimates, squares: Floats, basis: Floats, df: Floats) -> tuple[Floats, Floats]:
    """F and p for a weighted sum of squared residuals about a fit.

    `basis` (genes, points, k) is orthonormal and spans the fit after scaling by sqrt(weight), and
    `df` is the residual degrees of freedom. With even noise and no batches this is the moderated
    F test. Otherwise both degrees of freedom are reduced to match the first two moments, as in
    Box (1954) and Brown and Forsythe (1974): with M the residual projection and C the covariance,
    F = squares / tr(MC), on tr(MC)^2 / tr(MCMC) degrees of freedom.
    """
    if data.drifts:
        return _generalised_f_test(data, basis, df)
    scaled = data.spread * data.weight
    leverage = np.einsum("gpk,gpk->gp", basis, basis)
    inner = (basis * scaled[..., None]).transpose(0, 2, 1) @ basis
    first = row_sums(scaled, 1 - leverage)
    second = row_sums(scaled, scaled, 1 - 2 * leverage) + np.einsum("gkl,gkl->g", inner, inner)
    # A point's true variance is inverse chi-squared, which adds to the variance of the sum.
    # Student's t has an excess kurtosis of 6 / (df - 4); half of that is wanted, kept finite at low
    # df.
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
    """The same by generalised least squares. Under strong correlation, two moments are too few."""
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
