"""Summaries of Q relative to the data's variance."""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.moments import Courses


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


def profiles(by: str, mean: Floats, Q: Floats, data_var: Floats, courses: Courses) -> Floats:
    """(genes, points): the centred mean, or sqrt(Q / V(Z)), at a root mean square of 1."""
    values = centred(mean, courses) if by == "mean" else np.sqrt(q_ratio(Q, data_var))
    values[data_var == 0] = 0
    known = np.maximum(np.count_nonzero(~np.isnan(values), axis=1), 1)
    size = np.sqrt(np.nansum(values**2, axis=1) / known)
    return values / np.where(size > 0, size, 1)[:, None]
