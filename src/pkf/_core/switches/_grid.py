"""Where a switch may lie, and the curves that follow one."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats
from pkf._core.kinetics import relaxed_fraction
from pkf._core.switches._constants import (
    FASTEST_FOLDINGS,
    FINEST_GROWTH,
    FINEST_PLACING,
    MOST_HALVED,
    MOST_RATES,
    RATE_STEP,
    SHORT_GAP,
    SLOWEST_FOLDINGS,
    WINDOW_INTERVALS,
)


class CellGrid(NamedTuple):
    """Cells in time, the first of which stands for "at or before the first sample"."""

    per_interval: int
    cells: Floats
    """Their times, and the last time."""
    window: float
    """How many cells away a switch may be, and still count as the one that was called."""
    has_start: bool
    """False where a slope from the start is no switch."""
    keep: Floats
    """(rates, cells): the curve from a cell is `rise` at the next, plus `keep` times its curve."""
    rise: Floats
    effect: Floats
    """(rates, cells): what to multiply a curve's coefficient by to report its size."""

    def near(self, centre: Floats) -> Floats:
        """(centres, cells): how much of each cell lies within a switch's reach of each centre."""
        places = np.arange(self.cells.size)
        time, reach = np.interp(centre, places, self.cells), np.ptp(self.cells) / FINEST_PLACING
        low = np.minimum(centre - self.window, np.interp(time - reach, self.cells, places))
        high = np.maximum(centre + self.window, np.interp(time + reach, self.cells, places))
        starts, ends = np.append(-1e-9, places[1:-1] - 0.5), np.append(0, places[1:-1] + 0.5)
        shared = np.minimum(high[:, None], ends) - np.maximum(low[:, None] - 1e-9, starts)
        return np.clip(shared / (ends - starts), 0, 1)

    def allowed(self, count: int) -> Bools:
        """(count, cells): where a first switch may lie."""
        return np.tile(np.arange(self.keep.shape[1]) >= 1 - self.has_start, (count, 1))


def most_switches(n_times: int) -> int:
    """In one series. Those of a direction are two intervals apart, and a fortieth of the course."""
    return min(n_times + 1, 2 * FINEST_PLACING)


def make_grid(
    times: Floats, rate_range: tuple[float, float] | None, has_start: bool = True
) -> CellGrid:
    """Cells at and halfway between the times, and the curves from each at each rate of decay.

    Without a range of rates, the curves are straight, and a size is a change of slope.
    """
    per_interval, span = 1 + (times.size <= MOST_HALVED), np.ptp(times)
    cells = np.interp(
        np.arange((times.size - 1) * per_interval + 1) / per_interval, np.arange(times.size), times
    )
    rates = np.zeros(1)
    if rate_range is not None:
        slow, fast = (
            SLOWEST_FOLDINGS / span,
            FASTEST_FOLDINGS / np.percentile(np.diff(times), SHORT_GAP),
        )
        count = min(int(np.ceil(np.log(fast / slow) / np.log(RATE_STEP) - 1e-6)) + 1, MOST_RATES)
        rates = np.unique(np.clip([0, *np.geomspace(slow, fast, count)], *rate_range))
    rates, steps = rates[:, None], np.diff(cells)
    effect = relaxed_fraction(rates, times[-1] - cells[:-1], span / 2)
    return CellGrid(
        per_interval,
        cells,
        per_interval
        * max(
            times.size / (FINEST_GROWTH if rate_range is None else FINEST_PLACING), WINDOW_INTERVALS
        ),
        has_start,
        np.exp(-rates * steps),
        relaxed_fraction(rates, steps, span / 2),
        np.full_like(effect, 2 / span) if rate_range is None else effect,
    )
