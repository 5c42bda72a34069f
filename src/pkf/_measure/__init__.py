"""From any container of a matrix to the moments of every gene and point, in one pass."""

from pkf._measure._depth import looks_like_counts
from pkf._measure._matrix import (
    choose_matrix,
    is_dask,
    is_in_memory,
    main_matrix,
    read_columns,
    reduce_matrix,
)
from pkf._measure._memory import free_memory
from pkf._measure._pass import read_piece
from pkf._measure._points import Handling, Measured, measure, replicate_names
from pkf._measure._replicates import read_groups, refuse_infinite
from pkf._measure._scale import NORMALIZED, known_scale, looks_like_logs, may_be_logs, normalised_by

__all__ = [
    "NORMALIZED",
    "Handling",
    "Measured",
    "choose_matrix",
    "free_memory",
    "is_dask",
    "is_in_memory",
    "known_scale",
    "looks_like_counts",
    "looks_like_logs",
    "main_matrix",
    "may_be_logs",
    "measure",
    "normalised_by",
    "read_columns",
    "read_groups",
    "read_piece",
    "reduce_matrix",
    "refuse_infinite",
    "replicate_names",
]
