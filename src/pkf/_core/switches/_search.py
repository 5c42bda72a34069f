"""The posterior over a course's switches: exact for up to two, and pair by pair for more."""

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, check_stopped
from pkf._core.switches._grid import Grid
from pkf._core.switches._prior import SwitchPrior
from pkf._core.switches._scan import NONE, START_AND_ONE, Found, Jobs, scan
from pkf._core.switches._series import Prepared

# Each further switch is this much less likely than none.
_FURTHER = 0.4
_MOST_ROUNDS = 40
# In a long course, the search tries only some cells, and those beside the switches that it has.
_MOST_CELLS_SEARCHED = 75


def _beside(marks: Bools, distance: int) -> Bools:
    """The cells that are less than `distance` from a marked one."""
    near = marks.copy()
    for shift in range(1, distance):
        near[:, shift:] |= marks[:, :-shift]
        near[:, :-shift] |= marks[:, shift:]
    return near


def switch_maps(data: Prepared, grid: Grid, prior: SwitchPrior) -> tuple[Floats, Floats]:
    """(series, 2, cells): the probability of a switch up and down, and that times its size."""
    count, n_cells = len(data.unit), grid.keep.shape[1]
    cells, rates = np.arange(n_cells), np.ones((count, len(grid.keep)), bool)

    def add_to(rows: Ints, fixed: Bools, allowed: Bools, searching: bool = True) -> Found:
        check_stopped()
        stride = -(-n_cells // _MOST_CELLS_SEARCHED) if searching else 1
        allowed = allowed & ((cells % stride == 0) | _beside(chosen[rows], stride + 1))
        held = fixed.sum(axis=1)
        one = _FURTHER * (held + 1) * stride / n_cells
        start, two = np.full_like(one, _FURTHER), one * _FURTHER * (held + 2) * stride / n_cells
        odds = np.column_stack([np.ones_like(one), start, one, *[start * one / 2, two / 2] * 2])
        odds[held == 0] = prior.of_additions(data.still[rows[held == 0]], grid)
        # A search starts from the best pair.
        odds[(held == 0) & searching, :START_AND_ONE] = 0
        return scan(
            data.series,
            grid,
            Jobs(
                rows,
                fixed,
                allowed & ~_beside(fixed, grid.per_interval) & grid.allowed(1),
                rates[rows],
                odds,
            ),
            prior.log_classes,
            True,
        )

    def with_best(fixed: Bools, found: Found) -> Bools:
        return fixed | (found.best[..., None] == cells).any(axis=1)

    def free_pair(rows: Ints, first: int, searching: bool = True) -> tuple[Bools, Found]:
        rank = np.cumsum(chosen[rows], axis=1) - 1
        between = (rank >= first - 1) & (rank <= first + 1)
        fixed = chosen[rows] & ~(between & (rank >= first))
        return fixed, add_to(rows, fixed, between, searching)

    chosen = nowhere = np.zeros((count, n_cells), bool)
    _, _, _, mass, size = first = add_to(np.arange(count), nowhere, ~nowhere, searching=False)
    chosen = with_best(nowhere, first)
    kinds = first.posterior().sum(axis=(1, 2))
    unexplained = kinds[:, NONE]
    still = data.still * prior.kinds[: data.still.shape[1]]
    busy = unexplained * still[:, -1] / still.sum(axis=1)
    rows = np.flatnonzero(busy > 0.3)
    chosen[rows] = with_best(nowhere[rows], add_to(rows, nowhere[rows], ~nowhere[rows]))
    growing = np.flatnonzero(chosen.sum(axis=1) == 2)
    for _ in range(_MOST_ROUNDS):
        before = chosen[growing].sum(axis=1)
        found = add_to(growing, chosen[growing], ~chosen[growing])
        chosen[growing] = with_best(chosen[growing], found)
        # The likely rates and their neighbours are enough from here on.
        likely = np.pad(found.posterior().sum(axis=(2, 3)) > 0.01, ((0, 0), (1, 1)))
        rates[growing] = likely[:, :-2] | likely[:, 1:-1] | likely[:, 2:]
        grown = growing[chosen[growing].sum(axis=1) > before]
        for place in range(chosen[grown].sum(axis=1).max(initial=1) - 1):
            rows = grown[chosen[grown].sum(axis=1) > max(place + 1, 2)]
            chosen[rows] = with_best(*free_pair(rows, place))
        growing = growing[chosen[growing].sum(axis=1) > before]
        if not growing.size:
            break

    counts = chosen.sum(axis=1)
    mass[counts > 2] = size[counts > 2] = 0
    for place in range(0, counts.max(initial=0), 2):
        rows = np.flatnonzero(counts > max(place, 2))
        found = free_pair(rows, place, searching=False)[1]
        mass[rows] += found.mass
        size[rows] += found.size
    moves = np.where(counts > 2, 1 - unexplained + busy, 1)[:, None, None]
    return mass * moves, size * moves * data.unit[:, None, None]
