"""Empirical Bayes for variances, after Smyth (2004), Stat Appl Genet Mol Biol 3: article 3.

True variances are s0^2 d0 / chi-squared(d0). A sample variance s^2 on d degrees of freedom then has
the posterior (d0 s0^2 + d s^2) / (d0 + d), and d0 follows from
Var(log s^2) = trigamma(d / 2) + trigamma(d0 / 2).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, Ints
from pkf._core.noise._constants import FEWEST_UNTIED, LEAST_DF, MAX_DF, NEAR_USUAL_DF, TIED_DIP
from pkf._core.noise._trend import Trend, clip_outliers, fit_trend


class VariancePrior(NamedTuple):
    """A scaled inverse chi-squared distribution of true variances."""

    df: float
    log_scale: float
    trend: Trend | None

    def scale(self, mean: Floats) -> Floats:
        """The variance that a mean leads one to expect."""
        if self.trend is None:
            return np.full(mean.shape, np.exp(self.log_scale))
        return np.exp(self.trend(mean) + self.log_scale)


def log_moments(df: Floats) -> tuple[Floats, Floats, Ints]:
    """Tables of the mean and variance of log(chi-squared / df), and each df's place in them.

    The entries for a df of 0 are finite, and meaningless.
    """
    most = int(df.max(initial=0))
    kind: np.ndarray = df if df.dtype.kind == "i" else df.astype(np.int32)
    if most <= df.size and (kind is df or np.array_equal(kind, df)):
        distinct = np.arange(most + 1.0)
    else:
        distinct, places = np.unique(df, return_inverse=True)
        kind = places.reshape(df.shape).astype(np.int32)
    half = np.where(distinct > 0, distinct, 1) / 2
    return special.digamma(half) - np.log(half), special.zeta(2, half), kind


def df_for_log_variance(log_variance: float) -> float:
    """The degrees of freedom at which log(chi-squared) has this variance, by Newton's method."""
    if log_variance <= 2 / MAX_DF:
        return MAX_DF
    half = 0.5 + 1 / log_variance
    for _ in range(100):
        trigamma = special.zeta(2, half)
        step = trigamma * (trigamma / log_variance - 1) / (2 * special.zeta(3, half))
        half += step
        if abs(step) < 1e-12 * half:
            break
    return float(2 * half)


def log_bias(df: float) -> float:
    """The mean of log(chi-squared / df)."""
    return float(special.digamma(df / 2) - np.log(df / 2))


def fit_prior(
    var: Floats, df: Floats, mean: Floats | None = None, tied_below: float = -np.inf
) -> VariancePrior | None:
    """Match the moments of the log of positive sample variances; None if there are under two.

    With `mean`, and enough values, the scale follows a trend. Means under `tied_below` then have no
    say in the degrees of freedom, if there are enough others.
    """
    if (telling := df > LEAST_DF).any() and not telling.all():
        var, df, mean = var[telling], df[telling], None if mean is None else mean[telling]
    if var.size < 2:
        return None
    biases, sampling_vars, kind = log_moments(df)
    bias, sampling_var = biases.take(kind), sampling_vars.take(kind)
    log_var = np.log(var) - bias
    trend = None if mean is None else fit_trend(mean, log_var)
    fitted = 1
    if trend is not None and mean is not None:
        if (tied := mean <= tied_below).any():
            log_var[tied] = np.maximum(log_var[tied], trend(mean[tied]) - TIED_DIP)
            trend = fit_trend(mean, log_var) or trend
        log_var, fitted = log_var - trend(mean), trend.knots.size - 1
    residuals = clip_outliers(log_var)
    counted = (df % 1 == 0).all() | (df >= NEAR_USUAL_DF * np.percentile(df, 75))
    if mean is not None and np.count_nonzero(counted & (mean > tied_below)) >= FEWEST_UNTIED:
        counted &= mean > tied_below
    prior_df = df_for_log_variance(
        residuals[counted].var(ddof=fitted) - sampling_var[counted].mean()
    )
    if prior_df == MAX_DF:
        # All share one variance, whose best estimate is the pooled one.
        log_scale = np.log(np.average(np.exp(residuals + bias), weights=df))
    else:
        log_scale = residuals.mean() + log_bias(prior_df)
    return VariancePrior(prior_df, float(log_scale), trend)


def squeeze(var: Floats, df: Floats, scale: Floats, prior_df: float) -> Floats:
    """The posterior variance; `var` must be finite even where `df` is 0."""
    return (df * var + prior_df * scale) / (df + prior_df)


def moderated(var: Floats, df: Floats, mean: Floats | None = None) -> tuple[Floats, Floats]:
    """Each variance shrunk towards the others, and its degrees of freedom after that."""
    used = (var > 0) & (df > 0)
    prior = fit_prior(var[used], df[used], None if mean is None else mean[used])
    if prior is None:
        return var, df
    scale = prior.scale(var if mean is None else mean)
    return squeeze(var, df, scale, prior.df), np.minimum(df + prior.df, df[used].sum())
