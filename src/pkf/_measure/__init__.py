"""From any container of a matrix to the moments of every gene and point, in one pass."""

from pkf._measure._matrix import choose_matrix, is_dask, is_in_memory, read_columns, reduce_matrix
from pkf._measure._points import Handling, Measured, measure, replicate_names
from pkf._measure._replicates import read_groups, refuse_infinite

__all__ = [
    "Handling",
    "Measured",
    "choose_matrix",
    "is_dask",
    "is_in_memory",
    "measure",
    "read_columns",
    "read_groups",
    "reduce_matrix",
    "refuse_infinite",
    "replicate_names",
]
