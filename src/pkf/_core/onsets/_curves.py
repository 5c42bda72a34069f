"""A fixed sample from the prior of a first change, which all the series share.

A curve is 0 until its onset s, and then (1 - exp(-(k (t - s))^q))^(p / q), the exponentiated
Weibull curve (Mudholkar and Srivastava 1993). It starts as the power p of time, and levels off the
more abruptly the larger q is. The paper's kinetics are p = q = 1. A curve holds only up to some
sample, its horizon, because regulation may change again.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints
from pkf._core.onsets._constants import (
    BINS_PER_INTERVAL,
    EXPONENTS,
    FASTEST_FOLDINGS,
    HOLDS_TO_THE_END,
    SHARP_BEND,
    SHARP_SHARE,
    SLOWEST_FOLDINGS,
)


class Curves(NamedTuple):
    """In the order of their horizons."""

    values: np.ndarray
    """(times, curves) in single precision, from 0 at the first time to 1 at the horizon."""
    bin: Ints
    """The bin of each curve's onset. Bin 0 is the start."""
    edges: Ints
    """The curves whose horizon is the time i are those from `edges[i]` up to `edges[i + 1]`."""


def _evenly_spread(count: int, dimensions: int) -> Floats:
    """(dimensions, count) quasi-random points: multiples of the generalised golden ratio."""
    ratio: Any = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(ratio ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1


@lru_cache(8)
def draw_curves(sampled: tuple[float, ...], count: int) -> Curves:
    """So many curves for these times. Each sampling interval, and the start, has as many."""
    times, last = np.array(sampled), len(sampled) - 1
    place = (np.arange(count) + 0.5) / count * (last + 1) - 1
    by_rate, by_exponent, by_horizon, by_bend = _evenly_spread(count, 4)
    interval = np.maximum(place, 0).astype(int)
    gap = np.diff(times)[interval]
    # Half of those at the start begin at the first time, and the others up to a gap before it.
    early = np.minimum(2 * place + 1, 0)
    onset = times[interval] + gap * np.where(place < 0, early, place - interval)
    slow, fast = SLOWEST_FOLDINGS / np.maximum(times[-1] - onset, gap), FASTEST_FOLDINGS / gap
    rate = slow * (fast / slow) ** by_rate
    exponent = np.exp(np.interp(by_exponent, np.linspace(0, 1, len(EXPONENTS)), np.log(EXPONENTS)))
    bend = np.where(by_bend < SHARP_SHARE, SHARP_BEND, 1.0)
    # One that began before the first time has most of its way left.
    foldings = rate * np.maximum(times[:, None] - np.maximum(onset, times[0] - 0.5 / rate), 0)
    values = (-np.expm1(-(foldings**bend))) ** (exponent / bend)
    values -= values[0]

    remaining = last - interval
    n_held = (remaining + 1.0) ** (by_horizon / (1 - HOLDS_TO_THE_END))
    horizon = interval + np.minimum(n_held.astype(int), remaining)
    bin_of = np.where(place < 0, 0, 1 + (place * BINS_PER_INTERVAL).astype(int))
    order = np.argsort(horizon, kind="stable")
    values = values[:, order] / values[horizon[order], order]
    edges = np.searchsorted(horizon[order], np.arange(last + 2))
    return Curves(np.ascontiguousarray(values, np.float32), bin_of[order].astype(np.uint32), edges)
