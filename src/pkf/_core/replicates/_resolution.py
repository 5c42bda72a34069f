"""Readings that are rounded more coarsely than their noise."""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.moments import gene_means
from pkf._core.noise import MAX_DF, Noise

# Rounding that noise does not blur averages out over no more than this many readings.
_INDEPENDENT_ROUNDINGS = 12


def resolution(values: Floats) -> float:
    """The step of which all differences within genes are multiples, or 0."""
    gaps = np.diff(np.sort(values, axis=1), axis=1)
    # Single precision, or subtracting a blank, moves a reading slightly off its step.
    slack = 3e-7 * np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
    distinct = gaps > slack
    if not distinct.any():
        return 0.0
    step = gaps[distinct].min()
    multiples = gaps[distinct & (gaps < 50 * step)] / step
    on_steps = np.abs(multiples - multiples.round()).max() < 0.02
    return float(step) if on_steps and 20 * multiples.size > np.count_nonzero(distinct) else 0.0


def above_resolution(noise: Noise, mean: Floats, weight: np.ndarray, step: float) -> Noise:
    """Raise the noise to at least one step. Sparse counts are exact, and need only be Poisson."""
    floor = np.full(len(mean), step**2)
    if step == 1:
        floor = np.minimum(floor, np.abs(gene_means(mean)))
    readings = np.maximum(weight.sum(axis=1) / _INDEPENDENT_ROUNDINGS, 1)
    floor *= np.where(noise.level < floor / 4, readings, 1) * (noise.level > 0)
    level = np.maximum(noise.level, floor)
    shape = np.maximum(noise.shape * noise.level[:, None], floor[:, None])
    return noise._replace(
        var=np.maximum(noise.var, floor[:, None]),
        shape=np.divide(shape, level[:, None], noise.shape.copy(), where=level[:, None] > 0),
        level=level,
        outside_level=np.maximum(noise.outside_level, floor),
        outside_df=np.where(floor > noise.outside_level, MAX_DF, noise.outside_df),
    )
