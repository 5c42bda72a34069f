"""The kinds of path that are averaged over, each a linear system of a level and a slope.

They are Gaussian processes in state-space form (Hartikainen and Sarkka 2010). A wave is
x'' + 2 damping speed x' + speed^2 x = white noise, and a relaxation is x'' + speed x' = 0.

A shape is a row (kind, speed, damping). Time runs from 0 to 1 over the sampled range. Results
store their shapes, so a kind's number and meaning must stay as they are.
"""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.smoother._constants import (
    FASTEST_FOLDINGS,
    FASTEST_PER_TIME,
    FEWEST_SPEEDS,
    GAPS_PER_CYCLE,
    MOST_SPEEDS,
    PERIOD_STEP,
    RATE_DOUBT,
    RATE_REMAINDER,
    RATE_STEP,
    RHYTHM_DAMPING,
    SLOWEST_SPEED,
    SPEEDS_PER_LOG,
    SWITCHING_RATES,
    UNEVEN,
)

# A damped oscillator driven by noise. With a damping of 1 it is the Matern-3/2 process.
WAVE = 0
# The same, on a clock that ticks once per sample: fast early changes are why times are uneven.
WAVE_BY_SAMPLE = 1
# One relaxation, at a rate near `speed`; a straight line at 0.
RELAXATION = 2
# Relaxations whose expression rate jumps at a few sampled times, which each gene picks itself.
SWITCHING = 3

# The rows of a step's table: the transition matrix, and the covariance that the step adds.
A00, A01, A10, A11, Q00, Q01, Q11 = range(7)


def choose_shapes(times: Floats, relaxes: bool) -> Floats:
    """Shapes from the slowest to the fastest that these times resolve; switching ones last."""
    gaps = np.diff(times)
    steps = gaps.size
    n_speeds = int(np.log(times.size) * SPEEDS_PER_LOG) + FEWEST_SPEEDS
    speeds = np.geomspace(SLOWEST_SPEED, FASTEST_PER_TIME * times.size, n_speeds)
    # What is faster than the long gaps would be fitted by aliasing, and would invent swings there.
    long_gaps = np.round(np.ptp(times) / np.percentile(gaps, 75), 6)
    half_periods = max(long_gaps * 2 / GAPS_PER_CYCLE, 2)
    n_rhythms = min(int(np.log(half_periods / 2) / np.log(PERIOD_STEP)) + 1, MOST_SPEEDS)
    shapes: list[tuple[int, float, float]] = [
        (WAVE, np.pi * turns, RHYTHM_DAMPING) for turns in np.geomspace(2, half_periods, n_rhythms)
    ]
    if gaps.max() > UNEVEN * gaps.min():
        shapes += [(WAVE_BY_SAMPLE, speed, 1.0) for speed in speeds]
        speeds = speeds[speeds < 2 * long_gaps]
    shapes += [(WAVE, speed, 1.0) for speed in speeds]
    first_gap = gaps[0] / np.ptp(times)
    n_rates = min(int(np.log(FASTEST_FOLDINGS / first_gap) / RATE_STEP) + 1, MOST_SPEEDS)
    rates = np.geomspace(1, FASTEST_FOLDINGS / first_gap, n_rates).tolist() if relaxes else []
    shapes += [(RELAXATION, rate, 0.0) for rate in (0.0, *rates)]
    rates = [rate * steps for rate in SWITCHING_RATES] if relaxes else []
    shapes += [(SWITCHING, rate, 0.0) for rate in (0.0, *rates)]
    return np.array(shapes)


def step_tables(shapes: Floats, sampled: Floats, grid: Floats) -> Floats:
    """(grid, 7, shapes): the step into each time of the grid; the first sets the start.

    Each shape but a switching one is scaled to a variance of 1 over the sampled times.
    """
    tables = np.zeros((grid.size, 7, len(shapes)))
    origin, length = sampled[0], np.ptp(sampled)
    sampled, grid = (sampled - origin) / length, (grid - origin) / length
    for i, (kind, speed, damping) in enumerate(shapes):
        if kind == RELAXATION and speed > 0:
            tables[:, :, i] = _near_relaxation_steps(speed, grid)
            tables[0, Q00:, i] /= np.var(np.exp(-speed * sampled))
            continue
        if kind in (RELAXATION, SWITCHING):
            tables[:, :, i] = _relaxation_steps(speed, grid)
            tables[0, Q11, i] = (kind == RELAXATION) / np.var(sampled)
            continue
        clocks = (sampled, grid) if kind == WAVE else _sample_clock(sampled, grid)
        tables[:, :, i] = _wave_steps(speed * np.diff(clocks[1]), damping)
        # A few hundred times are enough to find the scale.
        spaced = clocks[0][:: sampled.size // 200 + 1]
        lags = speed * np.abs(spaced[:, None] - spaced).ravel()
        tables[:, Q00:, i] /= 1 - _wave_steps(lags, damping)[1:, A00].mean()
    return tables


def _sample_clock(sampled: Floats, grid: Floats) -> tuple[Floats, Floats]:
    ticks = np.linspace(0, 1, sampled.size)
    if np.array_equal(sampled, grid):
        return ticks, ticks
    from scipy.interpolate import PchipInterpolator

    inside = np.clip(grid, 0, 1)
    return ticks, PchipInterpolator(sampled, ticks)(inside) + grid - inside


def _wave_steps(angle: Floats, damping: float) -> Floats:
    swing = angle * np.sqrt(1 - damping**2)
    fade = np.exp(-damping * angle)
    cos, sin = fade * np.cos(swing), fade * angle * np.sinc(swing / np.pi)
    a00, a01, a10, a11 = (
        np.append(0.0, a) for a in (cos + damping * sin, sin, -sin, cos - damping * sin)
    )
    # The stationary covariance is the identity, and each step tops it up again.
    added = 1 - a00**2 - a01**2, -a00 * a10 - a01 * a11, 1 - a10**2 - a11**2
    return np.column_stack([a00, a01, a10, a11, *added])


def _near_relaxation_steps(rate: float, grid: Floats) -> Floats:
    """A relaxation whose rate is a little uncertain, linearised about `rate`.

    exp(-k t) and its derivative by k are the two solutions of a critically damped wave without
    noise.
    """
    steps = _wave_steps(rate * np.diff(np.maximum(grid, 0)), 1.0)
    steps[:, Q00:] *= RATE_REMAINDER
    steps[0, Q00:] = 1, -1, 1 + RATE_DOUBT**2
    return steps


def _relaxation_steps(rate: float, grid: Floats) -> Floats:
    # Before the first sampled time, the gene rests.
    gaps = np.diff(np.maximum(grid, 0), prepend=0)
    steps = np.zeros((grid.size, 7))
    steps[:, A00], steps[:, A11] = 1, np.exp(-rate * gaps)
    steps[:, A01] = -np.expm1(-rate * gaps) / rate if rate else gaps
    return steps
