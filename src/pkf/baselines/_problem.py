"""The state-space problem that every baseline solves, so that they differ in method alone."""

import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf._core.kinetics import MAX_FOLDINGS
from pkf._core.moments import Course, Fit
from pkf._design import ONLY_CONDITION
from pkf._filtering import noise_variance, read_series
from pkf._messages import warn

Transition = Callable[[float, float, float], float]


class Estimate(NamedTuple):
    """What a baseline returns: arrays of shape (series, time), NaN where there are no data.

    Examples
    --------
    >>> mean, var = pkf.baselines.adaptive_kf(np.arange(8.0).reshape(1, 4, 2), [0, 1, 2, 3])
    >>> mean.shape
    (1, 4)
    """

    mean: Floats
    """The estimated path."""
    var: Floats
    """Its variance."""


class Problem(NamedTuple):
    """One series, at the times that it has. The state starts at N(z[0], noise[0])."""

    times: Floats
    z: Floats
    noise: Floats
    Q: float
    transition: Transition | None

    def step(self, x: float, to: int, path: Floats | None = None) -> float:
        """Move the state `x` from point `to - 1` to point `to`.

        Birth-death grows it at the rate that the data, or else `path`, had over the two points
        before `to`, as the PKF does for a last point. It stands still until there is such a rate.
        """
        if self.transition is not None:
            return float(self.transition(x, self.times[to - 1], self.times[to]))
        if to < 2:
            return x
        gaps = (self.times[to] - self.times[to - 1]) / (self.times[to - 1] - self.times[to - 2])
        earlier, later = (self.z if path is None else path)[to - 2 : to]
        if earlier > 0 and later > 0:
            return float(x * np.exp(min(gaps * np.log(later / earlier), MAX_FOLDINGS)))
        return float(x + gaps * (later - earlier))


def solve_each(
    solve: Callable[[Problem], tuple[Floats, Floats]],
    values: ArrayLike,
    time: ArrayLike,
    Q: float,
    transition: Transition | None,
) -> Estimate:
    """Check the input, and apply a method to every series."""
    if not (isinstance(Q, numbers.Real) and 0 < Q < np.inf):
        raise ValueError(f"Q is a variance, so it must be a positive number, not {Q!r}.")
    if transition is not None and not callable(transition):
        raise TypeError(f"transition must be a function (x, t_from, t_to), not {transition!r}.")
    moments, times, given_order = read_series(values, time)
    courses = [Course(slice(0, times.size), times)]
    noise, warnings = noise_variance(Fit(moments), courses, [ONLY_CONDITION], "sample", None)
    for message in warnings:
        warn(message)
    var = np.where(noise == 0, 0.0, np.nan)
    mean = moments.mean + var
    for series in np.flatnonzero((noise > 0).any(axis=1)):
        has = noise[series] > 0
        problem = Problem(times[has], moments.mean[series, has], noise[series, has], Q, transition)
        mean[series, has], var[series, has] = solve(problem)
    return Estimate(mean[:, given_order], var[:, given_order])
