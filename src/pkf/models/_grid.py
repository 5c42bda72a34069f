"""Checks for a grid of parameter values and its prior."""

from typing import Any

import numpy as np

from pkf._core.compiled import Floats


def read_grid(values: Any, name: str) -> Floats:
    """The values as a flat array. Raises unless they are one or more finite numbers."""
    try:
        grid = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a list of numbers, not {values!r}.") from error
    if grid.ndim != 1 or grid.size == 0 or not np.isfinite(grid).all():
        raise ValueError(f"{name} must be a flat list of one or more finite numbers.")
    return grid


def read_weights(prior: Any, grid: Floats) -> Floats:
    """A weight for each grid value, from None (equal), weights, or a function of the grid."""
    if prior is None:
        return np.ones_like(grid)
    weights = read_grid(prior(grid) if callable(prior) else prior, "prior")
    if weights.shape != grid.shape or weights.min() < 0 or weights.max() == 0:
        raise ValueError(
            f"prior must give a weight for each of the {grid.size} values scanned, with none "
            f"negative and not all zero; it gives {weights.size}, from {weights.min():g} to "
            f"{weights.max():g}."
        )
    return weights


def log_weights(weights: Floats) -> Floats:
    """The log, with -inf for a weight of zero."""
    return np.log(weights, out=np.full(weights.shape, -np.inf), where=weights > 0)
