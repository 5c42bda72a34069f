"""The filter on plain arrays."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats, Ints
from pkf._core.kinetics import MIN_POINTS, Model
from pkf._core.moments import Course, Fit, Moments, reduce_block
from pkf._design import MAX_TIMES, ONLY_CONDITION, parse_times
from pkf._filtering._filter_moments import run
from pkf._filtering._options import Options
from pkf._measure import refuse_infinite
from pkf._messages import warn


class FilterResult(NamedTuple):
    """What :func:`filter_array` returns: arrays of shape (series, time).

    Examples
    --------
    >>> mean, var, Q = pkf.filter_array(np.arange(8.0).reshape(1, 4, 2), [0, 1, 2, 3])
    >>> Q.shape
    (1, 4)
    """

    mean: Floats
    """The filtered path."""
    var: Floats
    """The filter's variance. It shrinks with every iteration, and is not an error bar."""
    Q: Floats
    """The process uncertainty."""


class ReducedArray(NamedTuple):
    """An array of replicates, reduced and put in order of time."""

    moments: Moments
    times: Floats
    given_order: Ints
    """The column of `moments` for each time, in the order that the user gave them."""


def read_series(values: ArrayLike, time: ArrayLike, n_jobs: int | None = None) -> ReducedArray:
    """Check a (series, time, replicate) array and its times, and reduce it."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        array = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "values must be a rectangular array of real numbers. Pad unequal replicates with NaN."
        ) from error
    if array.ndim != 3 or array.size == 0:
        raise ValueError(
            f"values must have shape (series, time, replicate), not {array.shape}. For one series "
            "use values[None], and without replicates values[..., None]."
        )
    n_series, n_times, n_replicates = array.shape
    if np.ndim(time) != 1 or np.size(time) != n_times:
        raise ValueError(
            f"values has {n_times} times on its second axis, but time has shape {np.shape(time)}."
        )
    times = parse_times(time).values
    if np.isnan(times).any():
        raise ValueError("time has missing entries. Drop them, and their columns of values.")
    grid, given_order = np.unique(times, return_inverse=True)
    if grid.size < n_times:
        raise ValueError("time has repeated entries. Put replicates along the last axis of values.")
    if not MIN_POINTS <= n_times <= MAX_TIMES:
        raise ValueError(f"Need at least three times, and at most {MAX_TIMES:,}; got {n_times:,}.")
    groups = np.repeat(given_order, n_replicates)
    moments = reduce_block(array.reshape(n_series, -1).T, groups, n_times, n_jobs)
    refuse_infinite(moments, pd.RangeIndex(n_series), "series")
    return ReducedArray(moments, grid, given_order)


def filter_array(
    values: ArrayLike,
    time: ArrayLike,
    *,
    model: Literal["constant_regulation", "birth_death"] | Model = "constant_regulation",
    variance: Literal["moderated", "sample"] = "moderated",
    q_init: Literal["residual", "variance"] = "residual",
    loss: Literal["squared", "expected"] | Callable[..., Any] = "squared",
    architecture: Literal["single_stage", "two_stage"] = "single_stage",
    n_iter: int = 10,
    tol: float | None = None,
    n_jobs: int | None = None,
) -> FilterResult:
    """Run the Pathspace Kalman Filter on a plain array.

    The options are those of :func:`pkf.tl.filter`. With `variance="moderated"` the series inform
    each other's noise, as the genes of one condition do.

    Parameters
    ----------
    values
        Shape (series, time, replicate). NaN marks a missing value.
    time
        The distinct times of the second axis, as numbers or labels, in any order.

    Returns
    -------
    The path, its variance and Q, with times in the order given. A series is NaN at its missing
    points, and throughout if it has fewer than three.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pulse = np.array([10, 10, 10, 20, 10, 10, 10.0])
    >>> values = pulse[None, :, None] + rng.normal(size=(1, 7, 3))
    >>> result = pkf.filter_array(values, time=range(7))
    >>> int(result.Q.argmax())
    3
    """
    settings = Options(model, variance, q_init, loss, architecture, n_iter, tol).settings()
    moments, times, given_order = read_series(values, time, n_jobs)
    courses = [Course(slice(0, times.size), times)]
    result = run(Fit(moments), courses, [ONLY_CONDITION], settings, variance, n_jobs)
    for message in result.warnings:
        warn(message)
    return FilterResult(*(array.take(given_order, axis=1) for array in result.path))
