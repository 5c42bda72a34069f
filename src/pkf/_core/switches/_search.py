"""The posterior over a course's switches: exact for up to two, and pair by pair for more.

With more than two, a forward stepwise search finds the likeliest set. Each neighbouring pair of it
is then summed over exactly, with the others held where they are.
"""

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, Ints, check_stopped
from pkf._core.switches._constants import (
    FURTHER_ODDS,
    LEAST_PROBABILITY,
    LEAST_RATE_PROBABILITY,
    LIKELY_ERRATIC,
    MOST_CELLS_SEARCHED,
    MOST_ROUNDS,
)
from pkf._core.switches._grid import CellGrid
from pkf._core.switches._prior import SwitchPrior
from pkf._core.switches._scan import Found, Jobs, scan
from pkf._core.switches._series import Prepared


def _beside(marks: Bools, distance: int) -> Bools:
    """The cells that are less than `distance` from a marked one."""
    near = marks.copy()
    for shift in range(1, distance):
        near[:, shift:] |= marks[:, :-shift]
        near[:, :-shift] |= marks[:, shift:]
    return near


class _Search:
    """A set of switches for each series, which scans improve by a pair at a time."""

    def __init__(self, data: Prepared, grid: CellGrid, prior: SwitchPrior) -> None:
        self.data, self.grid, self.prior = data, grid, prior
        self.chosen = np.zeros((len(data.unit), grid.keep.shape[1]), bool)
        self.rates = np.ones((len(data.unit), len(grid.keep)), bool)
        size_var = data.forms.size_var[:, -1:].copy()
        self.one_size = data.forms._replace(size_var=size_var)

    def counts(self, rows: Ints) -> Ints:
        """How many switches these series have."""
        return self.chosen[rows].sum(axis=1)

    def add_to(self, rows: Ints, fixed: Bools, allowed: Bools, searching: bool = True) -> Found:
        """Scan all ways to add up to two switches to the `fixed` ones, in the `allowed` cells.

        While `searching`, only the larger size is tried. In a long course, only some cells are then
        tried, and those near its switches.
        """
        check_stopped()
        grid, n_cells = self.grid, fixed.shape[1]
        stride = -(-n_cells // MOST_CELLS_SEARCHED) if searching else 1
        tried = (np.arange(n_cells) % stride == 0) | _beside(self.chosen[rows], stride + 1)
        allowed = allowed & tried & ~_beside(fixed, grid.per_interval) & grid.allowed(1)
        # The number of switches is geometric, and all sets of one number are equally likely.
        held = fixed.sum(axis=1)
        one = FURTHER_ODDS * (held + 1) * stride / n_cells
        two = one * FURTHER_ODDS * (held + 2) * stride / n_cells
        start = np.full_like(one, FURTHER_ODDS)
        odds = np.column_stack([np.ones_like(one), start, one, *[start * one / 2, two / 2] * 2])
        odds[held == 0] = self.prior.of_additions(grid)
        jobs = Jobs(rows, fixed, allowed, self.rates[rows], odds)
        if searching:
            return scan(self.one_size, grid, jobs, np.log(self.prior.rates)[:, None], True)
        return scan(self.data.forms, grid, jobs, self.prior.log_classes, True)

    def keep(self, rows: Ints, fixed: Bools, found: Found) -> None:
        """Make the fixed switches and a scan's best addition the series' set."""
        self.chosen[rows] = fixed | (found.best[..., None] == np.arange(fixed.shape[1])).any(axis=1)

    def free_pair(self, rows: Ints, first: int, searching: bool = True) -> tuple[Bools, Found]:
        """Take out the switches `first` and `first + 1`, and scan between their neighbours."""
        rank = np.cumsum(self.chosen[rows], axis=1) - 1
        between = (rank >= first - 1) & (rank <= first + 1)
        fixed = self.chosen[rows] & ~(between & (rank >= first))
        return fixed, self.add_to(rows, fixed, between, searching)

    def grow(self, growing: Ints) -> None:
        """Add switches and then place each neighbouring pair again, until the set stops growing."""
        for _ in range(MOST_ROUNDS):
            before, fixed = self.counts(growing), self.chosen[growing]
            self.keep(growing, fixed, found := self.add_to(growing, fixed, ~fixed))
            # The likely rates and their neighbours are enough from here on.
            likely = found.posterior().sum(axis=(2, 3)) > LEAST_RATE_PROBABILITY
            self.rates[growing] = _beside(likely, 2)
            grown = growing[self.counts(growing) > before]
            for place in range(self.counts(grown).max(initial=1) - 1):
                rows = grown[self.counts(grown) > max(place + 1, 2)]
                self.keep(rows, *self.free_pair(rows, place))
            if not (growing := growing[self.counts(growing) > before]).size:
                break


def switch_maps(data: Prepared, grid: CellGrid, prior: SwitchPrior) -> tuple[Floats, ...]:
    """(series, 2, cells): the probability of a switch up and down, and that times its size.

    Also each series' probability of having any switch. An erratic course counts as having some,
    which lie where those of its best-fitting curves do.
    """
    search, everyone = _Search(data, grid, prior), np.arange(len(data.unit))
    nowhere = search.chosen.copy()
    _, _, _, mass, size = first = search.add_to(everyone, nowhere, ~nowhere, searching=False)
    search.keep(everyone, nowhere, first)
    # A flat course's likelihood is squares^-power, on the scale of the scan's evidence.
    without = np.log(data.still * prior.kinds[: data.still.shape[1]])
    without -= (data.forms.power * np.log(data.forms.squares))[:, None]
    *_, erratic, fitted = special.softmax(np.column_stack([without, first.log_total()]), axis=1).T
    moves = erratic + fitted
    wants_more = (search.counts(everyone) == 2) & (moves > LEAST_PROBABILITY)
    search.grow(np.flatnonzero(wants_more | (erratic > LIKELY_ERRATIC)))

    counts = search.counts(everyone)
    mass[counts > 2] = size[counts > 2] = 0
    for place in range(0, counts.max(initial=0), 2):
        rows = np.flatnonzero(counts > max(place, 2))
        found = search.free_pair(rows, place, searching=False)[1]
        mass[rows] += found.mass
        size[rows] += found.size
    return mass * moves[:, None, None], size * (moves * data.unit)[:, None, None], moves
