"""The filter's options and its run, as `tl.filter` and `filter_array` share them."""

from pkf._filtering._array import FilterResult, filter_array, read_series
from pkf._filtering._filter_moments import noise_variance, run
from pkf._filtering._options import BUILT_IN, MAX_ITERATIONS, Options, built_in_model

__all__ = [
    "BUILT_IN",
    "MAX_ITERATIONS",
    "FilterResult",
    "Options",
    "built_in_model",
    "filter_array",
    "noise_variance",
    "read_series",
    "run",
]
