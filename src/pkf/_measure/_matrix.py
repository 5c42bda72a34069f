"""Reduce any container of an (observations, genes) matrix to moments, in one pass."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import is_compilable, reduce_block
from pkf._measure._depth import depth_ratio
from pkf._measure._pass import Reduced, even_runs, stream
from pkf._messages import Message, Option, suggestion


def choose_matrix(adata: AnnData, layer: str | None) -> Any:
    """X or a layer, checked to hold real numbers."""
    layers = [name for name in adata.layers if name is not None]
    if layer is not None and layer not in layers:
        raise KeyError(
            Message(Option("layer", layer), f" is not in adata.layers. {suggestion(layer, layers)}")
        )
    matrix = adata.X if layer is None else adata.layers[layer]
    if matrix is None:
        raise ValueError(f"adata.X is None, so pass a layer. {suggestion('layer', layers)}")
    if 0 in adata.shape:
        raise ValueError(f"adata is empty: {adata.n_obs} observations and {adata.n_vars} genes.")
    if matrix.dtype.kind not in "iufb":
        raise TypeError(
            f"The values are of type {matrix.dtype}, not real numbers. Convert them, for example "
            "with adata.X = adata.X.astype(float)."
        )
    if isinstance(matrix, np.ma.MaskedArray):
        return np.ma.filled(matrix.astype(np.float64), np.nan)
    return matrix


def is_dask(matrix: Any) -> bool:
    """Whether this is a dask array, without importing dask."""
    return hasattr(matrix, "__dask_graph__")


def is_in_memory(matrix: Any) -> bool:
    """Whether this is a NumPy or SciPy matrix."""
    return isinstance(matrix, np.ndarray) or sparse.issparse(matrix)


def reduce_matrix(
    matrix: Any,
    groups: Ints,
    n_groups: int,
    n_jobs: int | None = None,
    weights: Floats | None = None,
) -> Reduced:
    """The moments of each group of rows. Rows of group -1 are left out."""
    if is_dask(matrix):
        from pkf._measure._dask import reduce_dask

        return reduce_dask(matrix, groups, n_groups, weights, n_jobs)
    if is_in_memory(matrix) and is_compilable(matrix.dtype):
        return Reduced(
            reduce_block(matrix, groups, n_groups, n_jobs, weights), depth_ratio(matrix, groups)
        )
    return stream(matrix, groups, n_groups, weights, n_jobs)


def read_columns(matrix: Any, columns: Ints) -> Any:
    """Some genes, in increasing order, as a matrix in memory."""
    if getattr(matrix, "format", None) == "csr" and not is_in_memory(matrix):
        # anndata would load all of it to pick columns.
        return sparse.vstack([matrix[rows][:, columns] for rows in even_runs(matrix)], "csr")
    block = matrix[:, columns]
    return block.compute() if is_dask(block) else block
