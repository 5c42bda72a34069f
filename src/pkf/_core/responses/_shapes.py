"""Name a course's shape from its posterior curve.

A shape counts the curve's turns: one move is up or down, two are transient, and more are complex,
or rhythmic if a cosine of free period fits the means (a Lomb-Scargle periodogram; Scargle 1982).
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, row_sums
from pkf._core.inference import Estimates
from pkf._core.moments import gene_means
from pkf._core.responses._constants import (
    ABOVE_NOISE,
    CLEAR_SDS,
    EXPLAINED,
    FEWEST_CYCLES,
    FEWEST_RHYTHM_TIMES,
    MOST_DOUBT,
    MOST_NOISE_SHARE,
    OVERSHOOT,
    SAMPLES_PER_CYCLE,
    TURN,
)
from pkf._core.responses._size import Departure

# Results hold places in this tuple, so it may only grow at its end.
SHAPES = ("up", "down", "transient up", "transient down", "rhythmic", "complex")
_UP, _DOWN, _TRANSIENT_UP, _TRANSIENT_DOWN, _RHYTHMIC, _COMPLEX = range(len(SHAPES))


class Rhythm(NamedTuple):
    """The best cosine; NaN where a course is not rhythmic."""

    period: Floats
    phase: Floats
    """The time of a peak, modulo the period."""
    amplitude: Floats
    """Half the distance from trough to peak."""


def _count_moves(relative: Floats, least: Floats) -> Ints:
    """From zero, how many moves of at least `least` there are, in alternating directions."""
    low, high, direction = np.zeros((3, len(relative)))
    moves = np.zeros(len(relative), int)
    for value in np.ascontiguousarray(relative.T):
        low, high = np.minimum(low, value), np.maximum(high, value)
        turn = ((value - low >= least) & (direction <= 0)) * 1 - (
            (high - value >= least) & (direction >= 0)
        )
        moves += turn != 0
        low, high = np.where(turn, value, low), np.where(turn, value, high)
        direction = np.where(turn, turn, direction)
    return moves


def name_shapes(data: Estimates, found: Departure, times: Floats) -> tuple[Ints, Rhythm]:
    """Each series' place in `SHAPES`, and the cosines of the rhythmic ones."""
    relative = found.relative
    furthest = found.furthest
    doubt = np.minimum(CLEAR_SDS * found.sd / np.maximum(np.abs(furthest), 1e-300), MOST_DOUBT)
    moves = _count_moves(relative, np.maximum(TURN, doubt))
    overshoots = -relative.min(axis=1) > np.maximum(OVERSHOOT, doubt)
    shape = np.where(
        overshoots | (moves > 2), _COMPLEX, _TRANSIENT_UP * (moves == 2) + (furthest < 0)
    )
    rhythm = Rhythm(*np.full((3, shape.size), np.nan))
    rows = np.flatnonzero(_count_moves(relative, np.full(shape.size, TURN)) > 2)
    if rows.size and times.size >= FEWEST_RHYTHM_TIMES:
        own = data.take(rows)
        curve = np.nan_to_num(found.curve[rows])
        curve += gene_means(np.where(own.present, own.mean - curve, np.nan))[:, None]
        # What noise leaves about a cosine, which has three coefficients.
        noise = own.level * row_sums(own.spread) * (1 - 3 / times.size)
        fits, cosine = _best_cosine(np.where(own.present, own.mean, curve), noise, times)
        shape[rows[fits]] = _RHYTHMIC
        for array, values in zip(rhythm, cosine, strict=True):
            array[rows[fits]] = values[fits]
    return shape, rhythm


def _best_cosine(values: Floats, noise: Floats, times: Floats) -> tuple[Bools, Rhythm]:
    """Whether one cosine of enough cycles explains most of what is not noise, and which."""
    span = np.ptp(times)
    most = span / np.percentile(np.diff(times), 75) / SAMPLES_PER_CYCLE
    cycles = np.arange(0.5, max(most, 1), 0.02)
    angles = 2 * np.pi * np.outer(cycles / span, times - times[0])
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    basis, triangle = np.linalg.qr(waves - waves.mean(axis=1, keepdims=True))
    values = values - values.mean(axis=1, keepdims=True)
    explained = (values @ basis[..., 0].T) ** 2 + (values @ basis[..., 1].T) ** 2
    best = explained.argmax(axis=1)
    along = np.einsum("gt,gtk->gk", values, basis[best])
    cosine, sine = np.linalg.solve(triangle[best], along[..., None])[..., 0].T
    period, total = span / cycles[best], row_sums(values, values)
    signal = total - np.minimum(noise, total * MOST_NOISE_SHARE)
    fits = (cycles[best] >= FEWEST_CYCLES) & (
        explained.max(axis=1)
        > np.maximum(EXPLAINED * signal, ABOVE_NOISE * noise / (times.size - 3))
    )
    phase = (times[0] + np.arctan2(sine, cosine) / (2 * np.pi) * period) % period
    return fits, Rhythm(period, phase, np.hypot(cosine, sine))
