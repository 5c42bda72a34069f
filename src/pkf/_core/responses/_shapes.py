"""Name a course's shape from its posterior curve.

A shape counts the curve's turns: one move is up or down, two are transient, and more are complex,
or rhythmic if a cosine of free period fits the means.
"""

import numpy as np

from pkf._core.compiled import Floats, Ints
from pkf._core.inference import Estimates
from pkf._core.moments import gene_means
from pkf._core.responses._constants import (
    CLEAR_SDS,
    FEWEST_RHYTHM_TIMES,
    MOST_DOUBT,
    OVERSHOOT,
    TURN,
)
from pkf._core.responses._cosine import Rhythm, best_cosine
from pkf._core.responses._size import Departure

# Results hold places in this tuple, so it may only grow at its end.
SHAPES = ("up", "down", "transient up", "transient down", "rhythmic", "complex")
_UP, _DOWN, _TRANSIENT_UP, _TRANSIENT_DOWN, _RHYTHMIC, _COMPLEX = range(len(SHAPES))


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
        fits, cosine = best_cosine(np.where(own.present, own.mean, curve), own, times)
        shape[rows[fits]] = _RHYTHMIC
        for array, values in zip(rhythm, cosine, strict=True):
            array[rows[fits]] = values[fits]
    return shape, rhythm
