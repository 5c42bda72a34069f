"""The plain difference at each time, and its test against a threshold."""

import numpy as np

from pkf._core.compiled import Floats, Ints, run_blocks
from pkf._core.inference import Estimates, adjust_pvalues, t_tail


def contrasts(data: Estimates, origin: Ints | None) -> tuple[Floats, Floats]:
    """Each point's departure and its standard error: from zero, or from the points `origin`.

    `origin` is (series, 1), or (series, points). A point has no departure from itself.
    """
    change, var, loadings, known = data.mean, data.spread, data.loadings, data.present
    if origin is not None:
        at = np.arange(len(change))[:, None], origin
        change, var = change - change[at], var + var[at]
        loadings = None if loadings is None else loadings - loadings[at]
        known = known & known[at] & (np.arange(var.shape[1]) != origin)
    if loadings is not None:
        var = var + np.einsum("gtk,gtk->gt", loadings, loadings)
    return np.where(known, change, np.nan), np.where(
        known, np.sqrt(var * data.level[:, None]), np.nan
    )


def contrast_pvalues(
    change: Floats, se: Floats, df: Floats, threshold: float, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """(series, times) p-values, and those adjusted over the series at each time."""
    pval, adjusted = np.empty((2, *change.shape))

    def test(time: int) -> None:
        pval[:, time] = threshold_pvalues(change[:, time], se[:, time], df, threshold)
        adjusted[:, time] = adjust_pvalues(pval[:, time])

    run_blocks(test, range(change.shape[1]), n_jobs)
    return pval, adjusted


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
