"""Reduce any container of an (observations, genes) matrix to moments, in one pass."""

from itertools import pairwise
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import is_compilable, reduce_block
from pkf._measure._depth import depth_ratio
from pkf._measure._pass import Reduced, even_runs, read_piece, stream, unmasked
from pkf._messages import Message, Option, suggestion

_VALUES_PER_CHUNK = 2**21


def choose_matrix(adata: AnnData, layer: str | None) -> Any:
    """X or a layer, checked to hold real numbers."""
    layers = [name for name in adata.layers if name is not None]
    if layer is not None and layer not in layers:
        raise KeyError(
            Message(
                Option("layer", layer),
                f" is not in adata.layers. {suggestion(layer, layers)}"
                + " For adata.raw, pass adata.raw.to_adata()." * (layer == "raw"),
            )
        )
    matrix = main_matrix(adata) if layer is None else adata.layers[layer]
    if matrix is None:
        raise ValueError(f"adata.X is None, so pass a layer. {suggestion('layer', layers)}")
    if 0 in adata.shape:
        raise ValueError(f"adata is empty: {adata.n_obs} observations and {adata.n_vars} genes.")
    if matrix.dtype.kind not in "iufb":
        raise TypeError(
            f"The values are of type {matrix.dtype}, not real numbers. Convert them, for example "
            "with adata.X = adata.X.astype(float)."
        )
    return unmasked(matrix)


def main_matrix(adata: AnnData, raw: bool = False) -> Any:
    """X, or that of `raw`. For a view of a backed file, which anndata would load, a lazy one."""
    name, owner = ("raw/X", adata.raw) if raw else ("X", adata)
    if not (adata.isbacked and adata.is_view):
        return owner.X
    if not adata.file.is_open:
        adata.file.open()
    if name not in adata.file or "encoding-type" not in (stored := adata.file[name]).attrs:
        return owner.X
    from anndata.experimental import read_elem_lazy

    kind, is_dense = stored.attrs["encoding-type"], hasattr(stored, "shape")
    shape, size = (
        (stored.shape, stored.size) if is_dense else (stored.attrs["shape"], stored["data"].size)
    )
    by_columns = kind == "csc_matrix"
    length = int(shape[int(by_columns)])
    step = int(np.clip(_VALUES_PER_CHUNK * length // max(size, 1), 1, length))
    lazy = read_elem_lazy(stored, chunks=(-1, step) if by_columns else (step, -1))
    # anndata has no public way to ask which rows and columns a view has.
    rows, columns = (
        np.arange(n)[index]
        for n, index in zip(shape, (adata._oidx, slice(None) if raw else adata._vidx), strict=True)
    )
    return _pick(_pick(lazy, rows, 0), columns, 1)


def _pick(lazy: Any, chosen: Ints, axis: int) -> Any:
    """Unlike dask's own indexing, this does not gather chunks, which holds many at once."""
    if np.array_equal(chosen, np.arange(lazy.shape[axis])):
        return lazy
    if (np.diff(chosen) < 0).any() and lazy.numblocks[axis] > 1:
        return lazy[:, chosen] if axis else lazy[chosen]
    edges = np.cumsum((0, *lazy.chunks[axis]))
    own = [chosen[(chosen >= start) & (chosen < stop)] - start for start, stop in pairwise(edges)]

    def pick(block: Any, block_id: tuple[int, int]) -> Any:
        return block[:, own[block_id[1]]] if axis else block[own[block_id[0]]]

    chunks = list(lazy.chunks)
    chunks[axis] = tuple(map(len, own))
    return lazy.map_blocks(pick, chunks=tuple(chunks), meta=lazy._meta)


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
    if is_dask(matrix):
        return unmasked(_pick(matrix, columns, 1).compute())
    if getattr(matrix, "format", None) == "csr" and not is_in_memory(matrix):
        # anndata would load all of it to pick columns.
        return sparse.vstack(
            [read_piece(matrix, rows)[:, columns] for rows in even_runs(matrix)], "csr"
        )
    return read_piece(matrix, slice(None), columns)
