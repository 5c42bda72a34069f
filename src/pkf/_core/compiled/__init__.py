"""What all numerics stand on: compiling, threads, array types and small helpers."""

from pkf._core.compiled._arrays import aligned_zeros, row_sums, spread_columns
from pkf._core.compiled._functions import decay, inverse_power, logarithm, polynomial
from pkf._core.compiled._jit import awaits_caching, inlined, kernel, summing
from pkf._core.compiled._threads import check_stopped, run_blocks, serial_blas, slices, thread_count
from pkf._core.compiled._types import Bools, Floats, Ints

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "aligned_zeros",
    "awaits_caching",
    "check_stopped",
    "decay",
    "inlined",
    "inverse_power",
    "kernel",
    "logarithm",
    "polynomial",
    "row_sums",
    "run_blocks",
    "serial_blas",
    "slices",
    "spread_columns",
    "summing",
    "thread_count",
]
