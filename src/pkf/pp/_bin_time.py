"""From a continuous time to points."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import _store
from pkf._core.kinetics import MIN_POINTS
from pkf._design import MAX_TIMES, check_anndata, column, parse_times
from pkf._messages import check_choice, check_count, warn


def bin_time(
    adata: AnnData,
    time_key: str,
    n_bins: int = 10,
    *,
    by: Literal["count", "width"] = "count",
    key_added: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Turn pseudotime, or any continuous time, into points that the filter can use.

    Parameters
    ----------
    adata
        Cells by genes.
    time_key
        The column of `obs` with the continuous time. Cells where it is missing or infinite, as
        scanpy marks those it cannot reach, get no bin.
    n_bins
        How many bins to form. Ties and empty stretches can leave fewer.
    by
        Whether bins hold an equal `"count"` of cells, or have an equal `"width"`.
    key_added
        The column of `obs` to write; by default `f"{time_key}_bin"`.
    copy
        Return a copy with the column, and leave `adata` as it is.

    Returns
    -------
    Nothing, or the copy. The new column holds the mean time of each cell's bin.

    Examples
    --------
    >>> cells = AnnData(np.ones((6, 1)), obs={"pseudotime": [0.0, 1, 2, 3, 10, 20]})
    >>> pkf.pp.bin_time(cells, "pseudotime", 3)
    >>> cells.obs["pseudotime_bin"].tolist()
    [0.5, 0.5, 2.5, 2.5, 15.0, 15.0]
    """
    check_anndata(adata)
    check_count("n_bins", n_bins, MIN_POINTS, MAX_TIMES)
    check_choice("by", by, ["count", "width"])
    if key_added is not None and (not isinstance(key_added, str) or "/" in key_added):
        raise ValueError(f"key_added must be a name with no slash in it, not {key_added!r}.")
    labels = column(adata, "obs", time_key, "time_key")
    if labels.dtype.kind == "f":
        labels = labels.mask(labels.abs() == np.inf)
    times = pd.Series(parse_times(labels, time_key).values)
    if times.nunique() < MIN_POINTS:
        raise ValueError(
            f"{time_key!r} has {times.nunique()} distinct times; a course needs three."
        )
    shares = np.arange(1, n_bins) / n_bins
    if by == "count":
        edges = times.quantile(shares).to_numpy()
    else:
        edges = times.min() + shares * (times.max() - times.min())
    binned = times.groupby(np.searchsorted(edges, times)).transform("mean").where(times.notna())
    if binned.nunique() < n_bins:
        warn(f"Ties or gaps in {time_key!r} leave {binned.nunique()} bins, not {n_bins}.")
    if unplaced := int(times.isna().sum()):
        warn(f"{unplaced} observations have no finite {time_key!r}, and are in no bin.")

    adata = _store.detach(adata) if copy else adata
    _store.make_writable(adata, "obs")
    adata.obs[key_added or f"{time_key}_bin"] = binned.to_numpy()
    return adata if copy else None
