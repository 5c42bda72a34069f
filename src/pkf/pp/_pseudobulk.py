"""From cells to samples."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._design import (
    as_key_list,
    check_anndata,
    column,
    combine,
    distinct_strings,
    drop_unlabelled,
    in_memory,
    large_enough,
    read_labels,
)
from pkf._docs import documented
from pkf._measure import choose_matrix, reduce_matrix, refuse_infinite
from pkf._messages import check_choice, warn


@documented
def pseudobulk(
    adata: AnnData,
    sample_key: str | Sequence[str],
    time_key: str | None = None,
    condition_key: str | Sequence[str] | None = None,
    *,
    func: Literal["sum", "mean"] = "sum",
    layer: str | None = None,
    min_cells: int | None = None,
    n_jobs: int | None = None,
) -> AnnData:
    """Sum or average the cells of each sample, in one pass over any kind of matrix.

    Parameters
    ----------
    adata
        Cells by genes.
    sample_key
        The column, or columns, of `obs` with biological samples.
    time_key, condition_key
        Columns that also divide the samples. Give them if a label such as a donor recurs at
        several times, or to keep cell types apart.
    func
        `"sum"` for raw counts, to go on to :func:`normalize`; `"mean"` for normalised values.
        Both pass over NaN.
    $layer
    min_cells
        Leave out samples with fewer cells. By default 10, or half the median sample's cells if
        that is fewer. If the median is under 10, as with technical replicates, all are kept.
    $n_jobs

    Returns
    -------
    A row for each combination of labels that has cells. `obs` has `n_cells` and every column that
    is constant within the rows.

    Examples
    --------
    >>> obs = {"donor": ["a", "a", "b", "b"], "sex": ["f", "f", "m", "m"], "size": [1, 2, 3, 4]}
    >>> cells = AnnData(np.ones((4, 3)), obs=obs)
    >>> pkf.pp.pseudobulk(cells, "donor").obs
      donor sex  n_cells
    a     a   f        2
    b     b   m        2
    """
    check_anndata(adata)
    check_choice("func", func, ["sum", "mean"])
    matrix = choose_matrix(adata, layer)
    given = {"condition_key": condition_key, "time_key": time_key}
    keys = {name: as_key_list(value, name) for name, value in given.items() if value is not None}
    keys["sample_key"] = as_key_list(sample_key, "sample_key")
    labels = {
        key: read_labels(column(adata, "obs", key, argument))
        for argument, columns in keys.items()
        for key in columns
    }
    codes = {key: label.codes for key, label in labels.items()}
    warnings: list[str] = []
    if func == "sum" and "log1p" in adata.uns and layer is None:
        warnings.append(
            "adata.uns['log1p'] shows that X holds logs, whose sums mostly count the cells. Pass "
            "the layer with raw counts, or func='mean'."
        )
    drop_unlabelled(codes, warnings)
    kept = large_enough(combine(*codes.values())[0], min_cells, warnings)
    for message in warnings:
        warn(message)
    sample, levels = combine(*(np.where(kept, each, -1) for each in codes.values()))
    moments = reduce_matrix(matrix, sample, levels[0].size, n_jobs).moments
    refuse_infinite(moments, adata.var_names)

    obs = _constant_columns(in_memory(adata.obs)[kept], sample[kept])
    if "time" in adata.obs.columns and "time" not in obs:
        warn("Some samples span several values of obs['time']. Pass time_key to keep those apart.")
    words = (
        label.names[level].map(str) for label, level in zip(labels.values(), levels, strict=True)
    )
    obs.index = distinct_strings(map("_".join, zip(*words, strict=True)))
    obs["n_cells"] = np.bincount(sample[kept])
    values = _sums(moments.mean, moments.n) if func == "sum" else moments.mean
    uns = {"log1p": dict(adata.uns["log1p"])} if "log1p" in adata.uns and layer is None else None
    return AnnData(
        np.ascontiguousarray(values.T), obs=obs, var=in_memory(adata.var).copy(), uns=uns
    )


def _sums(mean: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Counts add up to whole numbers, which mean * n can miss in its last digits."""
    sums = mean * n
    whole = np.round(sums)
    return np.where(np.abs(sums - whole) <= 1e-12 * np.abs(whole), whole, sums)


def _constant_columns(obs: pd.DataFrame, sample: np.ndarray) -> pd.DataFrame:
    first = np.unique(sample, return_index=True)[1]
    constant = []
    for place in range(obs.shape[1]):
        try:
            codes = pd.factorize(obs.iloc[:, place])[0]
        except TypeError:
            continue  # Lists and the like are no labels.
        if np.array_equal(codes, codes[first][sample]):
            constant.append(place)
    return obs.iloc[first, constant].copy()
