"""Moments of groups of rows, in one pass over a dense or sparse block, and their merging.

Sums are taken from the first value that a group has for a gene, so nothing cancels however large
the mean is, and equal values give a variance of exactly zero.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pkf._core.compiled import Floats, Ints, aligned_zeros, inlined, kernel, run_blocks, slices
from pkf._core.moments._moments import Moments

_GENES_PER_BLOCK = 4096
_GENES_PER_TILE = 264
# The slots of a running total.
_COUNT, _ORIGIN, _SUM, _SQUARES = range(4)


def empty_moments(n_genes: int, n_groups: int, weighted: bool = False) -> Moments:
    """The moments of no data."""
    shape = (n_genes, n_groups)
    return Moments(
        np.zeros(shape, float if weighted else np.int32),
        np.full(shape, np.nan),
        np.full(shape, np.nan),
    )


def is_compilable(dtype: np.dtype) -> bool:
    """Whether the kernels can read values of this type as they are."""
    return dtype.isnative and (dtype.kind in "iu" or dtype in (np.float32, np.float64))


def reduce_block(
    block: Any, groups: Ints, n_groups: int, n_jobs: int | None = 1, weights: Floats | None = None
) -> Moments:
    """Reduce an (observations, genes) block. NaN is passed over, as is a row of group -1.

    With `weights`, a row counts as that many copies of itself, and `n` is a float.
    """
    if not is_compilable(block.dtype):
        block = block.astype(np.float64)
    shape = (block.shape[1], n_groups)
    out = Moments(
        np.empty(shape, np.int32 if weights is None else float), np.empty(shape), np.empty(shape)
    )
    groups = groups.astype(np.int64, copy=False)
    rows = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[rows], np.arange(n_groups + 1))
    if not sparse.issparse(block):
        _reduce_dense(np.asarray(block), rows, starts, weights, out, n_jobs)
    elif not _reduce_sparse(block, groups, rows, starts, weights, out, n_jobs):
        canonical = block.tocoo(copy=True).tocsr()
        _reduce_sparse(canonical, groups, rows, starts, weights, out, n_jobs)
    return out


def _reduce_dense(
    block: np.ndarray,
    rows: Ints,
    starts: Ints,
    weights: Floats | None,
    out: Moments,
    n_jobs: int | None,
) -> None:
    def work(genes: slice) -> None:
        totals = np.empty((4, _GENES_PER_TILE))
        _dense_genes(block, weights, rows, starts, genes.start, genes.stop, totals, *out)

    run_blocks(work, slices(block.shape[1], _GENES_PER_BLOCK), n_jobs)


def _reduce_sparse(
    block: Any,
    groups: Ints,
    rows: Ints,
    starts: Ints,
    weights: Floats | None,
    out: Moments,
    n_jobs: int | None,
) -> bool:
    """Return False for another format, or on meeting an entry stored twice."""
    if block.format not in ("csr", "csc"):
        return False
    n_genes, n_groups = out.n.shape
    sizes = np.bincount(groups + 1, weights, n_groups + 1)[1:].astype(float)
    arrays = (block.data, block.indices, block.indptr, weights)

    def by_group(group: int) -> bool:
        totals, seen = aligned_zeros(n_genes, 4), np.zeros((n_genes, 2))
        members = rows[starts[group] : starts[group + 1]]
        return _csr_group(*arrays, members, group, sizes[group], totals, seen, *out)

    def by_gene(genes: slice) -> bool:
        scratch = np.zeros((n_groups, 4)), np.zeros(n_groups), np.zeros(groups.size, np.int32)
        return _csc_genes(*arrays, groups, sizes, genes.start, genes.stop, *scratch, *out)

    if block.format == "csr":
        return all(run_blocks(by_group, range(n_groups), n_jobs))
    return all(run_blocks(by_gene, slices(n_genes, _GENES_PER_TILE), n_jobs))


@inlined
def _add(totals: Floats, slot: np.uint64, value: float, copies: float) -> None:
    origin = value if totals[slot, _COUNT] == 0 else totals[slot, _ORIGIN]
    step = value - origin
    totals[slot, _COUNT] += copies
    totals[slot, _ORIGIN] = origin
    totals[slot, _SUM] += copies * step
    totals[slot, _SQUARES] += copies * step * step


@inlined
def _finish(
    count: float, origin: float, total: float, squares: float, zeros: float
) -> tuple[float, float, float]:
    """n, mean and variance of the values in a running total and of `zeros` unstored zeros."""
    n = count + zeros
    shift = total / max(count, 1.0)
    stored_mean = origin + shift
    squares = max(squares - total * shift, 0.0) + stored_mean * stored_mean * (count * zeros / n)
    return n, stored_mean * (count / n), squares / (n - 1) if n > 1 else np.nan


@kernel
def _dense_genes(
    block: np.ndarray,
    weights: Floats | None,
    rows: Ints,
    starts: Ints,
    start: int,
    stop: int,
    totals: Floats,
    n: Ints,
    mean: Floats,
    var: Floats,
) -> None:
    """Fill in the moments of these genes, a tile at a time. `starts` parts `rows` into groups."""
    for first in range(start, stop, _GENES_PER_TILE):
        width = min(_GENES_PER_TILE, stop - first)
        for group in range(starts.size - 1):
            for slot in range(4):
                for j in range(width):
                    totals[slot, j] = 0.0
            for member in range(starts[group], starts[group + 1]):
                row = rows[member]
                copies = 1.0 if weights is None else weights[row]
                for j in range(width):
                    value = np.float64(block[row, np.uint64(first + j)])
                    known = value == value
                    origin = value if known & (totals[_COUNT, j] == 0) else totals[_ORIGIN, j]
                    step = value - origin if known else 0.0
                    totals[_COUNT, j] += copies if known else 0.0
                    totals[_ORIGIN, j] = origin
                    totals[_SUM, j] += copies * step
                    totals[_SQUARES, j] += copies * step * step
            # The divisions vectorise here, which they would not amid the strided stores below.
            for j in range(width):
                totals[0, j], totals[1, j], totals[2, j] = _finish(
                    totals[_COUNT, j], totals[_ORIGIN, j], totals[_SUM, j], totals[_SQUARES, j], 0.0
                )
            for j in range(width):
                gene = np.uint64(first + j)
                n[gene, group], mean[gene, group], var[gene, group] = (
                    totals[0, j],
                    totals[1, j],
                    totals[2, j],
                )


@kernel
def _csr_group(
    data: np.ndarray,
    indices: Ints,
    indptr: Ints,
    weights: Floats | None,
    rows: Ints,
    group: int,
    size: float,
    totals: Floats,
    seen: Floats,
    n: Ints,
    mean: Floats,
    var: Floats,
) -> bool:
    """`seen` holds, for each gene, the last unsorted row that stored it, and its count of NaN."""
    for member in range(rows.size):
        # Unsigned indices spare numba's check for negative ones.
        start, stop = np.uint64(indptr[rows[member]]), np.uint64(indptr[rows[member] + 1])
        genes, values = indices[start:stop], data[start:stop]
        copies = 1.0 if weights is None else weights[rows[member]]
        descents = 0
        for i in range(genes.size - 1):
            descents += genes[i] >= genes[i + 1]
        for i in range(genes.size if descents else 0):
            if seen[genes[i], 0] == member + 1:
                return False
            seen[genes[i], 0] = member + 1
        for i in range(genes.size):
            gene, value = np.uint64(genes[i]), np.float64(values[i])
            if value == value:
                _add(totals, gene, value, copies)
            else:
                seen[gene, 1] += copies
    for j in range(len(totals)):
        zeros = size - totals[j, _COUNT] - seen[j, 1]
        n[j, group], mean[j, group], var[j, group] = _finish(
            totals[j, _COUNT], totals[j, _ORIGIN], totals[j, _SUM], totals[j, _SQUARES], zeros
        )
    return True


@kernel
def _csc_genes(
    data: np.ndarray,
    indices: Ints,
    indptr: Ints,
    weights: Floats | None,
    groups: Ints,
    sizes: Floats,
    first: int,
    last: int,
    totals: Floats,
    stored: Floats,
    last_gene: Ints,
    n: Ints,
    mean: Floats,
    var: Floats,
) -> bool:
    """Fill in the moments of these genes, column by column. False if an entry is stored twice."""
    for gene in range(first, last):
        for entry in range(indptr[gene], indptr[gene + 1]):
            row = np.uint64(indices[np.uint64(entry)])
            value = np.float64(data[np.uint64(entry)])
            if last_gene[row] == gene + 1:
                return False
            last_gene[row] = gene + 1
            if groups[row] >= 0:
                group = np.uint64(groups[row])
                copies = 1.0 if weights is None else weights[row]
                stored[group] += copies
                if value == value:
                    _add(totals, group, value, copies)
        for j in range(sizes.size):
            zeros = sizes[j] - stored[j]
            n[gene, j], mean[gene, j], var[gene, j] = _finish(
                totals[j, _COUNT], totals[j, _ORIGIN], totals[j, _SUM], totals[j, _SQUARES], zeros
            )
            stored[j] = 0
            for slot in range(4):
                totals[j, slot] = 0.0
    return True


def merge_into(total: Moments, part: Moments, columns: Ints) -> None:
    """Add `part`, whose groups are `columns` of `total`, to `total` in place.

    This is the pairwise update of Chan, Golub and LeVeque (1979). Columns may repeat.
    """
    _merge(*total, *part, columns.astype(np.int64, copy=False))


@kernel
def _merge(
    n: Ints, mean: Floats, var: Floats, n_b: Ints, mean_b: Floats, var_b: Floats, columns: Ints
) -> None:
    for gene in range(n.shape[0]):
        for j in range(columns.size):
            column = columns[j]
            a, b = np.float64(n[gene, column]), np.float64(n_b[gene, j])
            if a == 0:
                mean[gene, column], var[gene, column] = mean_b[gene, j], var_b[gene, j]
            elif b > 0:
                step = mean_b[gene, j] - mean[gene, column]
                squares = step * step * (a * b / (a + b))
                squares += (a - 1) * var[gene, column] if a > 1 else 0.0
                squares += (b - 1) * var_b[gene, j] if b > 1 else 0.0
                mean[gene, column] += step * (b / (a + b))
                var[gene, column] = squares / (a + b - 1)
            n[gene, column] += n_b[gene, j]
