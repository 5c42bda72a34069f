"""Reduce a matrix piece by piece, so that one on disk is never loaded whole."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, slices
from pkf._core.moments import Moments, empty_moments, merge_into, reduce_block
from pkf._measure._depth import depth_ratio
from pkf._messages import progress_bar

VALUES_PER_PIECE = 2**23


class Reduced(NamedTuple):
    """What one pass over a matrix finds."""

    moments: Moments
    depth_ratio: float


class Part(NamedTuple):
    """The moments of just those groups that some rows touch."""

    groups: Ints
    moments: Moments
    depth_ratio: float


def unmasked(matrix: Any) -> Any:
    """With NaN for masked values."""
    if isinstance(matrix, np.ma.MaskedArray):
        return np.ma.filled(matrix.astype(np.float64), np.nan)
    return matrix


def read_piece(matrix: Any, rows: slice, genes: slice | Ints = slice(None)) -> Any:
    """Part of a matrix that may be on disk, or an error that names the file."""
    try:
        return matrix[rows, genes]
    except (RuntimeError, OSError, ValueError, EOFError) as error:
        stored = getattr(matrix, "group", matrix)
        name = getattr(stored, "store_path", None) or getattr(
            getattr(stored, "file", None), "filename", "the matrix"
        )
        raise OSError(
            f"Could not read {name}: {error}. It seems damaged, so copy or write it again."
        ) from error


def reduce_piece(piece: Any, groups: Ints, weights: Floats | None, n_jobs: int | None = 1) -> Part:
    """Reduce one in-memory piece; `groups` are those of its rows."""
    piece = unmasked(piece)
    touched = np.unique(groups[groups >= 0])
    local = np.where(groups >= 0, np.searchsorted(touched, groups), -1)
    moments = reduce_block(piece, local, touched.size, n_jobs, weights)
    return Part(touched, moments, depth_ratio(piece, groups))


def merge_parts(parts: Sequence[Part]) -> Part:
    """Merge parts that cover the same genes."""
    touched = np.unique(np.concatenate([part.groups for part in parts]))
    moments = empty_moments(len(n := parts[0].moments.n), touched.size, n.dtype.kind == "f")
    for part in parts:
        merge_into(moments, part.moments, np.searchsorted(touched, part.groups))
    return Part(touched, moments, max(part.depth_ratio for part in parts))


def add_part(total: Reduced, genes: slice, part: Part) -> Reduced:
    """Merge a part into the rows `genes` of the total."""
    merge_into(total.moments.of_genes(genes), part.moments, part.groups)
    return Reduced(total.moments, max(total.depth_ratio, part.depth_ratio))


def stream(
    matrix: Any, groups: Ints, n_groups: int, weights: Floats | None, n_jobs: int | None
) -> Reduced:
    """Read the matrix along the axis that it is stored by."""
    n_rows, n_genes = matrix.shape
    layout = getattr(matrix, "format", "dense")
    if layout == "csc":
        pieces = [(slice(None), genes) for genes in even_runs(matrix)]
    else:
        runs = even_runs(matrix) if layout == "csr" else _dense_runs(matrix)
        pieces = [(rows, slice(None)) for rows in runs if (groups[rows] >= 0).any()]
    total = Reduced(empty_moments(n_genes, n_groups, weights is not None), 1.0)
    with progress_bar(len(pieces), f"Reading {n_rows:,} observations", "chunk") as bar:
        for rows, genes in pieces:
            own = None if weights is None else weights[rows]
            total = add_part(
                total,
                genes,
                reduce_piece(read_piece(matrix, rows, genes), groups[rows], own, n_jobs),
            )
            bar.update()
    return total


def _dense_runs(matrix: Any) -> list[slice]:
    rows = max(VALUES_PER_PIECE // matrix.shape[1], 1)
    stored = (getattr(matrix, "chunks", None) or (1,))[0]
    # Whole stored chunks are decompressed once, unless they are too tall to hold.
    if stored <= 8 * rows:
        rows = max(rows // stored, 1) * stored
    return slices(matrix.shape[0], rows)


def even_runs(matrix: Any) -> list[slice]:
    """Cut a sparse matrix's major axis into runs with about as many stored values each."""
    indptr = np.asarray(matrix.group["indptr"][:] if hasattr(matrix, "group") else matrix.indptr)
    cuts = np.searchsorted(indptr, np.arange(0, indptr[-1], VALUES_PER_PIECE))
    edges = np.unique(np.concatenate([[0], cuts, [indptr.size - 1]])).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]
