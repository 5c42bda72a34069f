"""Counts, means and variances of groups of rows, and the fit of the points' means."""

from pkf._core.moments._batches import (
    Strata,
    link_sources,
    offset_loadings,
    remove_offsets,
    unlinked_points,
)
from pkf._core.moments._moments import LARGEST_VALUE, Course, Courses, Moments, out_of_range
from pkf._core.moments._reduce import empty_moments, is_compilable, merge_into, reduce_block

__all__ = [
    "LARGEST_VALUE",
    "Course",
    "Courses",
    "Moments",
    "Strata",
    "empty_moments",
    "is_compilable",
    "link_sources",
    "merge_into",
    "offset_loadings",
    "out_of_range",
    "reduce_block",
    "remove_offsets",
    "unlinked_points",
]
