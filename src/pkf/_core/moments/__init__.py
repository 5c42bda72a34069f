"""Counts, means and variances of groups of rows, and the fit of the points' means."""

from pkf._core.moments._fit import (
    Fit,
    Readings,
    Solution,
    fit_sources,
    gene_means,
    in_constant_courses,
    keep_constant,
    pooled_variance,
)
from pkf._core.moments._moments import LARGEST_VALUE, Course, Courses, Moments, out_of_range
from pkf._core.moments._nuisance import Nuisance, OffsetSquares, between_batches
from pkf._core.moments._reduce import empty_moments, is_compilable, merge_into, reduce_block
from pkf._core.moments._strata import Strata

__all__ = [
    "LARGEST_VALUE",
    "Course",
    "Courses",
    "Fit",
    "Moments",
    "Nuisance",
    "OffsetSquares",
    "Readings",
    "Solution",
    "Strata",
    "between_batches",
    "empty_moments",
    "fit_sources",
    "gene_means",
    "in_constant_courses",
    "is_compilable",
    "keep_constant",
    "merge_into",
    "out_of_range",
    "pooled_variance",
    "reduce_block",
]
