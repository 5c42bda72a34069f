"""From maps of probability over cells to a list of switches."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.switches._constants import (
    INTERVAL_MARGIN,
    INTERVAL_REACH,
    LEAST_PROBABILITY,
    PEAKS_APART,
)
from pkf._core.switches._grid import CellGrid


class Peaks(NamedTuple):
    """An entry for each switch. Places count sampling intervals from the first time."""

    series: Ints
    place: Floats
    lower: Floats
    upper: Floats
    size: Floats
    """Negative for a switch down."""
    probability: Floats


def find_peaks(mass: Floats, size: Floats, grid: CellGrid) -> Peaks:
    """List the peaks of (series, 2, cells) maps of probability, greedily.

    The window with the most probability of one direction is taken and blanked, until none has
    enough. A peak's time is the median within its window, and its interval the central 95% of the
    probability that lies nearer to it than to another peak.
    """
    n_cells, window = mass.shape[2], grid.window
    cells = np.arange(n_cells)
    # A cell's probability is spread evenly about it, but for the first, which is one moment.
    edges = np.append([0, 0], cells[1:] + 0.5)

    windows, mass, size = (
        grid.near(cells.astype(float)),
        mass.reshape(-1, n_cells),
        size.reshape(-1, n_cells),
    )
    rows, rest = np.arange(len(mass)), mass
    found: list[tuple[Ints, Ints]] = []
    while rows.size or not found:
        totals = rest @ windows.T
        more = totals.max(axis=1) >= LEAST_PROBABILITY
        rows, rest, centre = rows[more], rest[more], totals[more].argmax(axis=1)
        found.append((rows, centre))
        rest = (
            rest * (np.abs(cells - centre[:, None]) > PEAKS_APART * window) * (windows[centre] == 0)
        )
    rows, centre = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((centre, rows))
    rows, centre = rows[order], centre[order]

    # Each cell belongs to the nearest peak of its direction.
    gap = np.where(np.diff(rows) == 0, np.diff(centre) / 2, np.inf)
    before, after = (
        each[: rows.size, None] for each in (np.append(np.inf, gap), np.append(gap, np.inf))
    )
    away = cells - centre[:, None]
    own = mass[rows] * (
        (away > -before)
        & (away <= after)
        & ((np.abs(away) <= INTERVAL_REACH * window) | (windows[centre] > 0))
    )
    core = own * windows[centre]
    place = _quantile(core, edges, 0.5)
    inside = grid.near(place) * (own > 0)
    probability = np.minimum(row_sums(own, inside), 1)
    lower, upper = (
        np.minimum(_quantile(own, edges, 0.025), place),
        np.maximum(_quantile(own, edges, 0.975), place),
    )
    lower, upper = np.maximum(lower - INTERVAL_MARGIN * window, 0), upper + INTERVAL_MARGIN * window
    sizes = row_sums(size[rows], inside) / np.maximum(row_sums(own, inside), 1e-300)
    kept = (probability >= LEAST_PROBABILITY) & (sizes != 0)
    places = (each[kept] / grid.per_interval for each in (place, lower, upper))
    return Peaks._make([rows[kept] // 2, *places, sizes[kept], probability[kept]])


def _quantile(mass: Floats, edges: Floats, share: float) -> Floats:
    cumulative = np.cumsum(mass, axis=1)
    wanted, rows = share * cumulative[:, -1], np.arange(len(mass))
    cell = np.minimum(np.count_nonzero(cumulative < wanted[:, None], axis=1), mass.shape[1] - 1)
    beyond = (cumulative[rows, cell] - wanted) / np.maximum(mass[rows, cell], 1e-300)
    return edges[cell + 1] - beyond * np.diff(edges)[cell]


def false_discovery_rates(probability: Floats) -> Floats:
    """For each switch, the expected share of false ones in the shortest list that has it.

    This is the Bayesian false discovery rate of Newton et al. (2004).
    """
    errors = np.sort(1 - probability)
    rates = np.cumsum(errors) / np.arange(1, errors.size + 1)
    return rates[np.searchsorted(errors, 1 - probability, "right") - 1]
