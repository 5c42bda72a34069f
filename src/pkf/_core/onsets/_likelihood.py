"""The marginal likelihood of each curve, summed into a histogram of the onset.

Up to a curve's horizon, the course is y = a + d g + noise, with Student's tails. The level a has a
flat prior. The size d has the moment prior d^2 N(0, tau^2) / tau^2 (Johnson and Rossell 2010),
which vanishes at 0, so that a change too small to see does not count as the first. With the
weighted and centred sums A = g'g + 1 / tau^2 and m = g'y / A, and n points, that leaves

    (m^2 + 1 / A) / (tau^3 sqrt(A)) (1 + (y'y - A m^2) / df)^-((df + n - 1) / 2).

Beyond the horizon, the course is a random walk. So whatever a gene does later, it can be followed.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, Ints, inlined, inverse_power, kernel, row_sums
from pkf._core.inference import Estimates, standard_errors
from pkf._core.onsets._constants import LEAST_SIZE, MISFIT, SIZE_SHARE, STEP_SHARES, TAIL_DF
from pkf._core.onsets._curves import Curves


class Standardised(NamedTuple):
    """(series, times) in units of each series' typical standard error; 0 at a missing point."""

    y: Floats
    weight: Floats
    size_var: Floats
    """(series,): tau^2."""
    log_rest: Floats
    """For each horizon, the log of all factors of the likelihood that its curves share."""


def standardise(data: Estimates) -> Standardised:
    """Scale the series, and work out the random walk's density and the normalising constants."""
    present, unit = data.present, standard_errors(data)[:, None]
    count = np.cumsum(present, axis=1)
    y = (data.mean - row_sums(data.mean, present)[:, None] / count[:, -1:]) * present / unit
    span = np.ptp(y, axis=1, keepdims=True)
    var = np.where(present, data.point_variances()[0], 1) / unit**2 + (MISFIT * span) ** 2
    weight = present / var

    places = np.arange(y.shape[1])
    before = np.maximum.accumulate(present * places, axis=1)[:, :-1]
    step = y[:, 1:] - np.take_along_axis(y, before, axis=1)
    noise = var[:, 1:] + np.take_along_axis(var, before, axis=1)
    spreads = (noise + (share * span) ** 2 for share in STEP_SHARES)
    density = sum(np.exp(-0.5 * step**2 / x) / np.sqrt(2 * np.pi * x) for x in spreads)
    log_step = np.log(density / len(STEP_SHARES)) * present[:, 1:]

    student = special.gammaln((TAIL_DF + places) / 2) - places / 2 * np.log(np.pi * TAIL_DF)
    total = np.maximum(np.cumsum(weight, axis=1), 1e-300)
    log_rest = student[count - 1] - np.cumsum(np.log(var) * present, axis=1) / 2 - np.log(total) / 2
    log_rest[:, 1:] -= np.cumsum(log_step, axis=1)
    size = np.maximum(SIZE_SHARE * span[:, 0], LEAST_SIZE)
    log_rest = np.where(count > 1, log_rest, -1e30)
    return Standardised._make(map(np.ascontiguousarray, (y, weight, size**2, log_rest)))


def histograms(data: Standardised, curves: Curves, rows: Bools, mass: np.ndarray) -> None:
    """Add to these rows of `mass` (series, 2, bins) the posterior of a change up, and down."""
    sums: Any = np.empty((5, curves.bin.size), np.float32)
    _histograms(data, curves, np.flatnonzero(rows), sums, np.empty(data.y.shape[1]), mass)


@inlined
def _add_point(g: Floats, w: Any, wy: Any, wg: Floats, wgg: Floats, wgy: Floats) -> None:
    for j in range(g.size):
        wg[j] += w * g[j]
        wgg[j] += w * g[j] * g[j]
        wgy[j] += wy * g[j]


@inlined
def _weigh(sums: Floats, first: int, stop: int, moments: tuple[Any, ...], power: float) -> float:
    """Turn the sums of some curves into their likelihoods, signed as their sizes are.

    They are relative to the best fit among them, whose log is returned.
    """
    per_total, centre, squares, ridge = moments
    wg, wgg, wgy = sums[0, first:stop], sums[1, first:stop], sums[2, first:stop]
    left, likelihood = sums[3, first:stop], sums[4, first:stop]
    for j in range(left.size):
        per_A = np.float32(1) / (max(wgg[j] - wg[j] * wg[j] * per_total, np.float32(0)) + ridge)
        pull = wgy[j] - wg[j] * centre
        size = pull * per_A
        left[j] = max(squares - pull * size, np.float32(TAIL_DF))
        likelihood[j] = np.copysign((size * size + per_A) * np.sqrt(per_A), size)
    least = squares
    for j in range(left.size):
        least = min(least, left[j])
    per_least = np.float32(1) / least
    for j in range(left.size):
        likelihood[j] *= inverse_power(left[j] * per_least, np.float32(power))
    return -power * np.log(least / TAIL_DF)


@kernel
def _histograms(
    data: Standardised, curves: Curves, rows: Ints, sums: Floats, scale: Floats, mass: Floats
) -> None:
    """Go through the times once. Each adds to the curves that reach it, and finishes some."""
    single, edges = np.float32, curves.edges
    for row in rows:
        for j in range(sums.shape[1]):
            sums[0, j] = sums[1, j] = sums[2, j] = 0
        total = first = second = count = 0.0
        top = -np.inf
        for t in range(scale.size):
            w, y, start = data.weight[row, t], data.y[row, t], edges[t]
            total, first, second = total + w, first + w * y, second + w * y * y
            count += w > 0
            g = curves.values[t, start:]
            _add_point(
                g, single(w), single(w * y), sums[0, start:], sums[1, start:], sums[2, start:]
            )
            per_total = 1 / max(total, 1e-30)
            squares = TAIL_DF + second - first * first * per_total
            ridge = 1 / data.size_var[row]
            moments = single(per_total), single(first * per_total), single(squares), single(ridge)
            best = _weigh(sums, start, edges[t + 1], moments, (TAIL_DF + count - 1) / 2)
            scale[t] = best + data.log_rest[row, t] if edges[t + 1] > start else -np.inf
            top = max(top, scale[t])
        for t in range(scale.size):
            share = single(np.exp(max(scale[t] - top, -60.0)))
            for j in range(edges[t], edges[t + 1]):
                mass[row, np.uint32(sums[4, j] < 0), curves.bin[j]] += share * abs(sums[4, j])
