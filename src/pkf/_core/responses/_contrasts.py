"""The plain difference at each time, and its test against a threshold."""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.inference import Estimates, t_tail


def contrasts(data: Estimates, offset: bool) -> tuple[Floats, Floats]:
    """Each point's departure, with `offset` from the first one, and its standard error."""
    rows, first = np.arange(len(data.mean)), data.present.argmax(axis=1)
    change = data.mean - offset * data.mean[rows, first][:, None]
    var = data.spread + offset * data.spread[rows, first][:, None]
    if data.loadings is not None:
        apart = data.loadings - offset * data.loadings[rows, first][:, None]
        var = var + np.einsum("gtk,gtk->gt", apart, apart)
    known = data.present & ~(offset & (np.arange(var.shape[1]) == first[:, None]))
    return np.where(known, change, np.nan), np.where(
        known, np.sqrt(var * data.level[:, None]), np.nan
    )


def threshold_pvalues(change: Floats, se: Floats, df: Floats, threshold: float) -> Floats:
    """The null is a true change of at most `threshold` (McCarthy and Smyth 2009)."""
    beyond = t_tail(df, (np.abs(change) - threshold) / se)
    return beyond + (t_tail(df, (np.abs(change) + threshold) / se) if threshold else beyond)


def any_time(pvalues: Floats) -> Floats:
    """Simes's p-value that a row has no real effect; NaN is passed over."""
    count = np.count_nonzero(~np.isnan(pvalues), axis=1)[:, None]
    return np.fmin.reduce(
        np.sort(pvalues, axis=1) * count / np.arange(1, pvalues.shape[1] + 1), axis=1
    )
