"""The smoothed path."""

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats, Ints
from pkf._core.smoother import NORMAL_95, Observed, Prior, evaluate
from pkf._design import MAX_TIMES, Genes, select_genes
from pkf._docs import documented
from pkf._store import Entry, Result
from pkf.get._tidy import point_labels, tidy


@documented
def smoothed(
    adata: AnnData,
    genes: Genes | None = None,
    times: ArrayLike | None = None,
    *,
    gene_symbols: str | None = None,
    key: str = "pkf",
) -> pd.DataFrame:
    """The posterior of :func:`pkf.tl.smooth`, at the sampled times or at any others.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.smooth`.
    $genes
    times
        Numbers, in the unit of the other getters' `time`. By default each condition's own times.
        Outside those, the variance grows quickly and is only a rough guide.
    $gene_symbols
    $key

    Returns
    -------
    A row per gene, condition and time, with `mean`, `var` and the 95% interval `lower` to `upper`.
    Where a gene is below detection, `mean` is only a bound, and `lower` lies far under it.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.smooth(adata)
    >>> pkf.get.smoothed(adata, times=[2.25, 7.25])["mean"].round().tolist()
    [100.0, 125.0]
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    labels, at = point_labels(result), None if times is None else _read_times(times)
    if at is not None:
        conditions = np.asarray(result.conditions)
        labels = {"condition": np.repeat(conditions, at.size), "time": np.tile(at, conditions.size)}
    return tidy(chosen, labels, smoothed_arrays(result, chosen.rows, at))


def smoothed_arrays(result: Result, rows: Ints, at: Floats | None = None) -> dict[str, Floats]:
    """(genes, points) for each of the table's columns."""
    stored = result.tool("smooth")
    if at is None:
        mean, var = stored["mean"][rows], stored["var"][rows]
    else:
        paths = (_at_times(result, rows, i, at) for i in range(len(result.courses)))
        mean, var = map(np.hstack, zip(*paths, strict=True))
    reach = NORMAL_95 * np.sqrt(var)
    lower = mean - reach
    limits = stored.get("limits")
    limit, highest = result.detectable_range() if limits is None else limits[rows].T[..., None]
    if not np.isnan(limit).all():
        absence = _absence(result, rows, at)
        mean = np.where(absence > 0.999, np.fmin(mean, limit), mean)
        # It may be as far under the limit as other genes are over it.
        lower = mean - reach - absence * np.nan_to_num(highest - limit)
    return {"mean": mean, "var": var, "lower": lower, "upper": mean + reach}


def _read_times(times: ArrayLike) -> Floats:
    at = np.atleast_1d(times)
    if at.dtype.kind not in "iuf" or at.ndim > 1 or not np.isfinite(at).all():
        raise ValueError(
            "times must be a flat list of finite numbers, in the unit of the time column of "
            "pkf.get.trajectories."
        )
    if at.size > MAX_TIMES:
        raise ValueError(f"times has {at.size:,} entries, and the limit is {MAX_TIMES:,}.")
    return at.astype(np.float64)


def _at_times(result: Result, rows: Ints, condition: int, times: Floats) -> tuple[Floats, Floats]:
    """Smooth one condition's series again, each under its stored prior: the mean and variance."""
    stored = result.tool("smooth")
    priors, names = stored.settings.get("priors", Entry()), stored.get("prior")
    # Formats 1 and 2 name a prior after its condition, and leave out one that no gene needs.
    usual = condition if str(condition) in priors else -1
    names = np.full(rows.size, usual) if names is None else names[rows, condition]
    points, sampled = result.courses[condition]
    # Format 1 smoothed the filter's own means, and had no shared variance.
    shared = stored.get("shared")
    mean = (result.array("data_mean") if shared is None else stored["data"])[rows, points]
    noise = stored["noise"][rows, points]
    df, widening = stored["df"][rows, condition], stored["widening"][rows, condition]
    data, (mean, var) = Observed(sampled, mean, noise, df), np.empty((2, rows.size, times.size))
    for name in np.unique(names):
        own, prior = np.flatnonzero(names == name), None
        if name >= 0:
            prior = Prior(**priors[str(name)])
        mean[own], var[own] = evaluate(data.take(own), prior, widening[own], times)
    return mean, var if shared is None else var + shared[rows, condition, None]


def _absence(result: Result, rows: Ints, times: Floats | None) -> Floats:
    """1 where a gene was below detection, 0 where it was not, and in between likewise."""
    from scipy.interpolate import make_interp_spline

    absent = result.undetected[rows].astype(float)
    if times is None:
        return absent
    return np.hstack(
        [
            make_interp_spline(sampled, absent[:, points], 1, axis=1)(
                np.clip(times, *sampled[[0, -1]])
            )
            for points, sampled in result.courses
        ]
    )
