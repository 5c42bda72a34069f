"""Readings that are rounded more coarsely than their noise, so that replicates agree too well."""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.moments import gene_means
from pkf._core.noise import MAX_DF, Noise
from pkf._core.replicates._constants import (
    INDEPENDENT_ROUNDINGS,
    LEAST_SHARE_ON_STEPS,
    MOST_STEPS,
    OFF_STEP,
    UNBLURRED,
)


def resolution(values: Floats) -> float:
    """The step of which all differences within genes are multiples, or 0."""
    gaps = np.diff(np.sort(values, axis=1), axis=1)
    # Single precision, or subtracting a blank, moves a reading slightly off its step.
    slack = 3e-7 * np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
    distinct = gaps > slack
    if not distinct.any():
        return 0.0
    step = gaps[distinct].min()
    multiples = gaps[distinct & (gaps < MOST_STEPS * step)] / step
    on_steps = np.abs(multiples - multiples.round()).max() < OFF_STEP
    are_many = multiples.size > LEAST_SHARE_ON_STEPS * np.count_nonzero(distinct)
    return float(step) if on_steps and are_many else 0.0


def above_resolution(noise: Noise, mean: Floats, weight: np.ndarray, step: float) -> Noise:
    """Raise the standard deviation to one step; for counts under 1, to that of a Poisson count."""
    floor = np.full(len(mean), step**2)
    if step == 1:
        floor = np.minimum(floor, np.abs(gene_means(mean)))
    readings = np.maximum(weight.sum(axis=1) / INDEPENDENT_ROUNDINGS, 1)
    floor *= np.where(noise.level < floor * UNBLURRED, readings, 1) * (noise.level > 0)
    level = np.maximum(noise.level, floor)
    shape = np.maximum(noise.shape * noise.level[:, None], floor[:, None])
    return noise._replace(
        var=np.maximum(noise.var, floor[:, None]),
        shape=np.divide(shape, level[:, None], noise.shape.copy(), where=level[:, None] > 0),
        level=level,
        outside_level=np.maximum(noise.outside_level, floor),
        outside_df=np.where(floor > noise.outside_level, MAX_DF, noise.outside_df),
    )


def above_relative_resolution(noise: Noise, steps: Floats) -> Noise:
    """The same for logs, whose step differs from point to point."""
    floor, level = np.nan_to_num(steps**2), np.where(noise.level > 0, noise.level, np.inf)
    shape = np.maximum(noise.shape, floor / level[:, None])
    return noise._replace(var=np.maximum(noise.var, floor), shape=shape)
