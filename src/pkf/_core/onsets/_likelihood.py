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
from pkf._core.onsets._constants import (
    LEAST_SIZE,
    MISFIT,
    NEGLIGIBLE_LOG,
    SIZE_SHARE,
    STEP_SHARES,
    TAIL_DF,
    USUAL_TIMES,
)
from pkf._core.onsets._curves import Curves


class Standardised(NamedTuple):
    """(series, times) in units of each series' typical standard error; 0 at a missing point."""

    y: Floats
    weight: Floats
    unseen: Floats
    """The misfit's share of each variance, summed up to each time. It is added to y'y, or else a
    precise course would shrink the uncertain scale until the misfit counted for nothing."""
    size_var: Floats
    """(series,): tau^2."""
    log_rest: Floats
    """For each horizon, the log of all factors of the likelihood that its curves share."""


def standardise(data: Estimates) -> Standardised:
    """Scale the series, and work out the random walk's density and the normalising constants."""
    present, unit = data.present, standard_errors(data)[:, None]
    count = np.cumsum(present, axis=1)
    y = (data.mean - row_sums(data.mean, present)[:, None] / count[:, -1:]) * present / unit
    span, crowding = np.ptp(y, axis=1, keepdims=True), max(y.shape[1] / USUAL_TIMES, 1)
    misfit = crowding * (MISFIT * span) ** 2
    var = np.where(present, data.point_variances()[0], 1) / unit**2 + misfit
    weight = present / var

    places = np.arange(y.shape[1])
    before = np.maximum.accumulate(present * places, axis=1)[:, :-1]
    step = y[:, 1:] - np.take_along_axis(y, before, axis=1)
    noise = var[:, 1:] + np.take_along_axis(var, before, axis=1)
    reach = span / crowding
    spreads = (noise + (share * reach) ** 2 for share in STEP_SHARES)
    density = sum(np.exp(-0.5 * step**2 / x) / np.sqrt(2 * np.pi * x) for x in spreads)
    log_step = np.log(density / len(STEP_SHARES)) * present[:, 1:]

    student = special.gammaln((TAIL_DF + places) / 2) - places / 2 * np.log(np.pi * TAIL_DF)
    total = np.maximum(np.cumsum(weight, axis=1), 1e-300)
    log_rest = student[count - 1] - np.cumsum(np.log(var) * present, axis=1) / 2 - np.log(total) / 2
    log_rest[:, 1:] -= np.cumsum(log_step, axis=1)
    unseen = np.cumsum(misfit * weight, axis=1)
    log_rest += unseen / 2
    size = np.maximum(SIZE_SHARE * span[:, 0], LEAST_SIZE)
    log_rest = np.where(count > 1, log_rest, -1e30)
    return Standardised._make(map(np.ascontiguousarray, (y, weight, unseen, size**2, log_rest)))


def histograms(data: Standardised, curves: Curves, rows: Bools, mass: np.ndarray) -> None:
    """Add to these rows of `mass` (series, 2, bins) the posterior of a change up, and down."""
    sums: Any = np.empty((5, curves.bin.size), np.float32)
    _histograms(data, curves, np.flatnonzero(rows), sums, np.empty((3, data.y.shape[1])), mass)


@inlined
def _add_point(g: Floats, w: Any, wy: Any, wg: Floats, wgg: Floats, wgy: Floats) -> None:
    for j in range(g.size):
        wg[j] += w * g[j]
        wgg[j] += w * g[j] * g[j]
        wgy[j] += wy * g[j]


@inlined
def _fit(sums: Floats, run: slice, moments: tuple[Any, ...]) -> float:
    """Fit some curves, and return the least of what they leave.

    Row 3 of `sums` gets what each leaves, and row 4 the factor before that, signed as its size is.
    """
    per_total, centre, squares, ridge = moments
    wg, wgg, wgy, left, factor = (
        sums[0, run],
        sums[1, run],
        sums[2, run],
        sums[3, run],
        sums[4, run],
    )
    for j in range(left.size):
        per_A = np.float32(1) / (max(wgg[j] - wg[j] * wg[j] * per_total, np.float32(0)) + ridge)
        pull = wgy[j] - wg[j] * centre
        size = pull * per_A
        left[j] = max(squares - pull * size, np.float32(TAIL_DF))
        factor[j] = np.copysign((size * size + per_A) * np.sqrt(per_A), size)
    least = squares
    for j in range(left.size):
        least = min(least, left[j])
    return least


@inlined
def _power(left: Floats, per_least: Any, power: Any) -> None:
    for j in range(left.size):
        left[j] = inverse_power(left[j] * per_least, power)


@kernel
def _histograms(
    data: Standardised, curves: Curves, rows: Ints, sums: Floats, groups: Floats, mass: Floats
) -> None:
    """Go through the times once. Each adds to the curves that reach it, and finishes some."""
    single, edges = np.float32, curves.edges
    least, power, scale = groups[0], groups[1], groups[2]
    for row in rows:
        for j in range(sums.shape[1]):
            sums[0, j] = sums[1, j] = sums[2, j] = 0
        total = first = second = count = 0.0
        top, ridge = -np.inf, single(1 / data.size_var[row])
        for t in range(scale.size):
            w, y, on = data.weight[row, t], data.y[row, t], edges[t]
            total, first, second = total + w, first + w * y, second + w * y * y
            count += w > 0
            g = curves.values[t, on:]
            _add_point(g, single(w), single(w * y), sums[0, on:], sums[1, on:], sums[2, on:])
            per_total = 1 / max(total, 1e-30)
            squares = TAIL_DF + data.unseen[row, t] + second - first * first * per_total
            moments = single(per_total), single(first * per_total), single(squares), ridge
            least[t] = _fit(sums, slice(on, edges[t + 1]), moments)
            power[t] = (TAIL_DF + count - 1) / 2
            scale[t] = data.log_rest[row, t] - power[t] * np.log(least[t] / TAIL_DF)
            top = max(top, scale[t] if edges[t + 1] > on else -np.inf)
        for t in range(scale.size):
            if scale[t] > top - NEGLIGIBLE_LOG:
                run, share = slice(edges[t], edges[t + 1]), single(np.exp(scale[t] - top))
                likelihood, factor, bins = sums[3, run], sums[4, run], curves.bin[run]
                _power(likelihood, single(1 / least[t]), single(power[t]))
                for j in range(bins.size):
                    down = np.uint32(factor[j] < 0)
                    mass[row, down, bins[j]] += share * likelihood[j] * abs(factor[j])
