"""Families of growth curves, and their fit by Levenberg-Marquardt for many series at once.

Each gives ln N(t) from the log of the start, the log of the rise A = ln(capacity / start), the log
of a rate m, and a lag L. Time runs from 0 to 1. The first two are in the form of Zwietering et al.
(1990), in which m is the greatest slope:

    logistic   ln N = ln N0 + A / (1 + exp(4 m (L - t) / A + 2))
    Gompertz   ln N = ln N0 + A exp(-exp(e m (L - t) / A + 1))

The third is that of Baranyi and Roberts (1994): d ln N / dt = r a(t) (1 - (N / K)^b), where a rises
as a logistic at L. With b = 1 and a sharp rise, it is Verhulst's logistic after a lag, the fourth.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats
from pkf._core.curves._amounts import Amounts
from pkf._core.curves._constants import (
    BRAKING,
    GROWTH_PRIOR_SD,
    LAG_WIDTH,
    MOST_STEPS,
    SETTLED,
    VERHULST,
)

_STEP = 1e-6


def _logistic(t: Floats, rise: Floats, rate: Floats, lag: Floats) -> Floats:
    return rise * special.expit(4 * rate * (t - lag) / rise - 2)


def _gompertz(t: Floats, rise: Floats, rate: Floats, lag: Floats) -> Floats:
    return rise * np.exp(-np.exp(np.minimum(np.e * rate * (lag - t) / rise + 1, 5)))


def _baranyi(
    t: Floats, rise: Floats, rate: Floats, lag: Floats, log_width: Floats, log_braking: Floats
) -> Floats:
    """`rate` is r (1 - (N0 / K)^b), the slope that it would start with but for the lag."""
    width, b = np.exp(log_width) / rate, np.exp(log_braking)
    active = width * (np.logaddexp(0, (t - lag) / width) - np.logaddexp(0, -lag / width))
    room = -np.expm1(-b * rise)
    return rise - np.logaddexp(0, np.log(room) + b * (rise - rate / room * active)) / b


class Family(NamedTuple):
    """A curve, and the log-normal priors of its parameters beyond the first four."""

    shape: Callable[..., Floats]
    extras: tuple[tuple[float, float], ...] = ()

    def log_size(self, parameters: Floats, t: Floats) -> Floats:
        """(series, times) of ln N, from (series, parameters)."""
        start, log_rise, log_rate, *rest = parameters.T[..., None]
        return start + self.shape(t, np.exp(log_rise), np.exp(log_rate), *rest)

    def size(self, parameters: Floats, t: Floats) -> Floats:
        """N itself."""
        return np.exp(np.minimum(self.log_size(parameters, t), 50))

    def prior(self, guess: Floats) -> tuple[Floats, Floats]:
        """The means and standard deviations, given a guess of the first four."""
        extra = np.tile(np.log([centre for centre, _ in self.extras]), (len(guess), 1))
        sds = np.array([*GROWTH_PRIOR_SD, *(sd for _, sd in self.extras)])
        return np.hstack([guess, extra]), sds


FAMILIES = (
    Family(_logistic),
    Family(_gompertz),
    Family(_baranyi, (LAG_WIDTH, BRAKING)),
    Family(_baranyi, VERHULST),
)


def with_slopes(function: Callable[[Floats], Floats], at: Floats) -> tuple[Floats, Floats]:
    """A function's (series, any) values, and its (series, any, parameters) derivatives."""
    value = function(at)
    steps = [function(at + _STEP * each) - value for each in np.eye(at.shape[1])]
    return value, np.stack(steps, axis=2) / _STEP


class Optimum(NamedTuple):
    """The mode of a posterior, with Laplace's approximation about it."""

    parameters: Floats
    covariance: Floats
    squares: Floats
    """Chi-squared, with the prior's part."""
    deviance: Floats
    """-2 log of the marginal likelihood, but for the determinant of the noise."""
    curve: Floats
    """As `Amounts.seen_as` gives it."""
    slopes: Floats
    """Of the curve, in each parameter per standard deviation of its prior."""


def optimise(
    family: Family, t: Floats, data: Amounts, whitener: Floats, guess: Floats, start: Floats | None
) -> Optimum:
    """Least squares on the amounts. The priors keep every step finite, and only gains are kept."""
    centre, sds = family.prior(guess)
    identity, y = np.eye(sds.size), data.mean

    def curve(rows: np.ndarray | slice, z: Floats) -> Floats:
        return (
            data._replace(loadings=None).take(rows).seen_as(family.size(centre[rows] + sds * z, t))
        )

    def cost(rows: np.ndarray | slice, z: Floats) -> Floats:
        residual = whitener[rows] @ (y[rows] - curve(rows, z))[..., None]
        return np.square(residual).sum(axis=(1, 2)) + np.square(z).sum(axis=1)

    z = np.zeros_like(centre) if start is None else (start - centre) / sds
    rows, squares, damping = np.arange(len(y)), cost(slice(None), z), np.full(len(y), 0.01)
    for _ in range(MOST_STEPS):
        fitted, slopes = with_slopes(partial(curve, rows), z[rows])
        slopes = whitener[rows] @ slopes
        pull = slopes.mT @ (whitener[rows] @ (y[rows] - fitted)[..., None]) - z[rows, :, None]
        gram = (slopes.mT @ slopes + identity) * (1 + damping[rows, None, None] * identity)
        step = np.linalg.solve(gram, pull)[..., 0]
        tried = np.clip(
            z[rows] + step / np.maximum(2 * np.abs(step).max(1, keepdims=True), 1), -6, 6
        )
        gain = squares[rows] - cost(rows, tried)
        better = gain > 0
        z[rows[better]], squares[rows[better]] = tried[better], (squares[rows] - gain)[better]
        is_settled = np.where(
            better, (gain < SETTLED) & (damping[rows] < 1e-4), damping[rows] > 1e3
        )
        damping[rows] = np.maximum(damping[rows] * np.where(better, 0.2, 6), 1e-10)
        if not (rows := rows[~is_settled]).size:
            break
    fitted, slopes = with_slopes(partial(curve, slice(None)), z)
    gram = (white := whitener @ slopes).mT @ white + identity
    covariance, deviance = np.linalg.inv(gram) * np.outer(sds, sds), np.linalg.slogdet(gram)[1]
    return Optimum(centre + sds * z, covariance, squares, squares + deviance, fitted, slopes)
