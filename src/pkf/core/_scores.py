"""Summaries of Q relative to the data's variance."""

import numpy as np

from pkf.core._moments import Courses
from pkf.core._types import Floats


def q_ratio(Q: Floats, data_var: Floats) -> Floats:
    """Q / V(Z); NaN for a constant series."""
    return Q / np.where(data_var > 0, data_var, np.nan)


def mean_over_time(values: Floats, courses: Courses) -> Floats:
    """(genes, conditions): the mean over the points that are not NaN."""
    starts = [course.points.start for course in courses]
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, starts, axis=1, dtype=np.int64)
    totals = np.add.reduceat(np.where(known, values, 0.0), starts, axis=1)
    return totals / np.where(counts > 0, counts, np.nan)


def centred(values: Floats, courses: Courses) -> Floats:
    """Each series less its mean over time."""
    lengths = [course.times.size for course in courses]
    return values - np.repeat(mean_over_time(values, courses), lengths, axis=1)


def gene_scores(Q: Floats, data_var: Floats, courses: Courses) -> Floats:
    """(genes, conditions): the mean over time of ln(Q / V(Z))."""
    return mean_over_time(np.log(np.maximum(q_ratio(Q, data_var), 1e-300)), courses)
