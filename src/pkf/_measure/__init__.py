"""From any container of a matrix to the moments of every gene and point, in one pass."""

from pkf._measure._matrix import choose_matrix, is_dask, is_in_memory, reduce_matrix
from pkf._measure._points import measure, refuse_infinite

__all__ = [
    "choose_matrix",
    "is_dask",
    "is_in_memory",
    "measure",
    "reduce_matrix",
    "refuse_infinite",
]
