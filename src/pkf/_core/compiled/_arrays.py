"""Small array helpers."""

import numpy as np

from pkf._core.compiled._jit import kernel
from pkf._core.compiled._types import Floats, Ints

_CACHE_LINE = 64
_GENES_PER_TILE = 512


def aligned_zeros(rows: int, columns: int) -> Floats:
    """Scratch space that starts on a cache line, which NumPy's need not."""
    memory = np.zeros(rows * columns + _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + rows * columns].reshape(rows, columns)


def row_sums(*factors: np.ndarray) -> Floats:
    """Sum the product of (rows, columns) arrays along each row, without a temporary."""
    return np.einsum(",".join(["ij"] * len(factors)) + "->i", *factors)


@kernel
def spread_columns(table: Floats, columns: Ints, start: int, stop: int, out: Floats) -> None:
    """`out[i, g] = table[g, columns[i]]` for g from start to stop; NaN for a column of -1."""
    for first in range(start, stop, _GENES_PER_TILE):
        width = min(_GENES_PER_TILE, stop - first)
        for i in range(columns.size):
            column, known = np.uint64(max(columns[i], 0)), columns[i] >= 0
            for j in range(width):
                gene = np.uint64(first + j)
                out[i, gene] = table[gene, column] if known else np.nan
