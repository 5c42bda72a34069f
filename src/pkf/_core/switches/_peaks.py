"""From maps of probability over cells to a list of switches."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.onsets import Onsets
from pkf._core.switches._constants import (
    FORGONE_AT_START,
    INTERVAL_REACH,
    LEAST_PROBABILITY,
    PEAKS_APART,
    PROBABILITY_FORGONE,
    STEPS_TO_CENTRE,
    SURE_ENOUGH,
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


def find_peaks(mass: Floats, size: Floats, onsets: Onsets, grid: CellGrid) -> Peaks:
    """List the peaks of (series, 2, cells) maps of probability, from the scan and from the onsets.

    A peak is taken from whichever of the two is surer of it. Its time is the median within its
    window, and its interval the central 95% of the probability that lies nearer to it than to
    another peak. The times of `onsets` count in cells.
    """
    n_cells = mass.shape[2]
    cells, onsets = np.arange(n_cells), Onsets._make(x.repeat(2, axis=0) for x in onsets)
    mass, size = mass.reshape(-1, n_cells), size.reshape(-1, n_cells)
    is_its_way = onsets.direction == np.resize([1, -1], len(mass))
    maps = np.stack([mass, onsets.mass * is_its_way[:, None]], axis=1)
    # A cell's probability is spread evenly about it, but for the first, which is one moment.
    edges, windows = np.append([0, 0], cells[1:] + 0.5), grid.near(cells.astype(float))
    rows, source, centre = _greedy_windows(maps, windows, grid.window)

    gap = np.where(np.diff(rows) == 0, np.diff(centre) / 2, np.inf)
    before, after = (x[: rows.size, None] for x in (np.append(np.inf, gap), np.append(gap, np.inf)))
    away = cells - centre[:, None]
    in_reach = (np.abs(away) <= INTERVAL_REACH * grid.window) | (windows[centre] > 0)
    is_own = (away > -before) & (away <= after) & in_reach
    own = maps[rows, source] * is_own
    place = _quantile(own * windows[centre], edges, 0.5)
    lower, upper = (_quantile(own, edges, share) for share in (0.025, 0.975))

    # The scan's curves cannot rise from zero, or tell the start from the first gap. The onsets'
    # can.
    onset = Onsets._make(each[rows] for each in onsets)
    overlaps = is_its_way[rows] & (onset.upper >= lower) & (onset.lower <= upper)
    first = np.flatnonzero(overlaps)[np.unique(rows[overlaps], return_index=True)[1]]
    upper[first] = np.maximum(upper, onset.upper)[first]
    early = first[np.maximum(place, onset.time)[first] < grid.per_interval]
    place[early], lower[early] = onset.time[early], onset.lower[early]

    place = _well_covered(place, centre, own, grid)
    probability = np.minimum(row_sums(own, grid.near(place)), 1)
    # Only the scan has sizes. Its probability further away counts where it has none in the window.
    near = windows[centre] + 1e-3 * is_own + 1e-6
    sizes = row_sums(size[rows], near) / np.maximum(row_sums(mass[rows], near), 1e-300)
    kept = (probability >= LEAST_PROBABILITY) & (sizes != 0)
    places = place, np.minimum(lower, place), np.maximum(upper, place)
    in_intervals = (each[kept] / grid.per_interval for each in places)
    return Peaks._make([rows[kept] // 2, *in_intervals, sizes[kept], probability[kept]])


def _greedy_windows(maps: Floats, windows: Floats, window: float) -> tuple[Ints, Ints, Ints]:
    """Each peak's row, map and cell: take the window with most probability, blank it, and go on."""
    rows, cells = np.arange(len(maps)), np.arange(maps.shape[2])
    found: list[tuple[Ints, ...]] = []
    while rows.size or not found:
        totals = (maps.reshape(-1, cells.size) @ windows.T).reshape(-1, 2 * cells.size)
        totals = totals.round(9)  # Windows that hold the same probability must tie on every CPU.
        more = totals.max(axis=1) >= LEAST_PROBABILITY
        rows, (source, centre) = rows[more], np.divmod(totals[more].argmax(axis=1), cells.size)
        found.append((rows, source, centre))
        is_left = (np.abs(cells - centre[:, None]) > PEAKS_APART * window) & (windows[centre] == 0)
        # An onset is one event, so what is left of its map after its peak is no other.
        is_onset = row_sums(maps[more, 1], windows[centre]) >= LEAST_PROBABILITY
        maps = maps[more] * is_left[:, None]
        maps[is_onset, 1] = 0
    rows, source, centre = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((centre, rows))
    return rows[order], source[order], centre[order]


def _well_covered(place: Floats, centre: Ints, mass: Floats, grid: CellGrid) -> Floats:
    """Move each place towards its best window's centre, until its own window holds nearly as much.

    Half of the window about the first time lies before the course, which would hide a slow start.
    """
    wanted = row_sums(mass, grid.near(centre.astype(float)))
    wanted -= np.where(place == 0, FORGONE_AT_START, PROBABILITY_FORGONE)
    wanted = np.minimum(wanted, SURE_ENOUGH)
    place, short = place.copy(), np.arange(place.size)
    for steps_left in range(STEPS_TO_CENTRE, 0, -1):
        short = short[row_sums(mass[short], grid.near(place[short])) < wanted[short]]
        place[short] += (centre[short] - place[short]) / steps_left
    return place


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
