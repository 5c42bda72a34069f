"""Find the switches of all the series that share their times."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, run_blocks, serial_blas
from pkf._core.inference import Estimates, in_parts, standard_errors
from pkf._core.kinetics import MIN_POINTS
from pkf._core.onsets import Onsets
from pkf._core.switches._constants import (
    MOST_TIMES,
    PAIRS_TO_LEARN_FROM,
    SERIES_TO_LEARN_FROM,
    SURE_FIRST,
)
from pkf._core.switches._grid import make_grid
from pkf._core.switches._peaks import Peaks, false_discovery_rates, find_peaks
from pkf._core.switches._prior import learn_switch_prior, likelihoods
from pkf._core.switches._search import switch_maps
from pkf._core.switches._series import prepare, worth_searching

_VALUES_PER_BLOCK = 2**18


class Switches(NamedTuple):
    """An entry for each switch, in the order of genes and times."""

    gene: Ints
    time: Floats
    lower: Floats
    upper: Floats
    size: Floats
    probability: Floats
    fdr: Floats


@serial_blas
def find_switches(
    blocks: Sequence[tuple[Ints, Estimates]],
    times: Floats,
    onsets: Onsets,
    rate_range: tuple[float, float] | None,
    has_start: bool,
    n_jobs: int | None,
    on_progress: Callable[[int], object],
) -> Switches:
    """Learn the prior from a sample of the series, and then list the switches of all of them.

    `blocks` pair genes' rows with their estimates. The rest is as in `make_grid`.
    """
    sampled = times
    parts, times = in_parts(blocks, sampled, MOST_TIMES, _VALUES_PER_BLOCK, MIN_POINTS)
    if not parts:
        return Switches._make([np.empty(0, int), *np.empty((6, 0))])
    grid = make_grid(times, rate_range, has_start)
    errors = run_blocks(lambda part: standard_errors(part[1]), parts, n_jobs)
    ordered = np.sort(np.concatenate(errors))
    typical = float(np.median(ordered))
    count = int(np.clip(PAIRS_TO_LEARN_FROM * 2 / grid.cells.size**2, *SERIES_TO_LEARN_FROM))
    # Evenly through the range of noise, whatever the order of the genes.
    chosen = ordered[:: -(-ordered.size // count)]

    def weigh(place: int) -> tuple[Floats, Floats]:
        own = np.flatnonzero(np.isin(errors[place], chosen))
        return likelihoods(prepare(parts[place][1].take(own), grid, typical), grid)

    weighed = run_blocks(weigh, range(len(parts)), n_jobs)
    prior = learn_switch_prior(*map(np.concatenate, zip(*weighed, strict=True)))

    places = (np.interp(each, grid.cells, np.arange(grid.cells.size)) for each in onsets[1:4])
    in_cells = Onsets._make([onsets.direction, *places, onsets.mass])
    if grid.per_interval == 1:
        # In a long course, the scan places a switch more finely than the onsets do.
        nothing = np.zeros((len(onsets.mass), grid.cells.size - 1))
        in_cells = in_cells._replace(direction=nothing[:, 0], mass=nothing)

    def search(part: tuple[Ints, Estimates]) -> Peaks:
        moving = np.flatnonzero(worth_searching(part[1]))
        own = Onsets._make(each[part[0][moving]] for each in in_cells)
        mass, size, moves = switch_maps(prepare(part[1].take(moving), grid, typical), grid, prior)
        peaks = find_peaks(mass, size, own._replace(mass=own.mass * moves[:, None]), grid)
        on_progress(part[0].size)
        return peaks._replace(series=part[0][moving[peaks.series]])

    found = Peaks._make(map(np.concatenate, zip(*run_blocks(search, parts, n_jobs), strict=True)))
    found = Peaks._make(each[np.lexsort((found.place, found.series))] for each in found)
    steps = np.arange(times.size)
    # The first cell stands for the first time, also where times were averaged.
    at = [np.where(each > 0, np.interp(each, steps, times), sampled[0]) for each in found[1:4]]
    rates = false_discovery_rates(found.probability)
    return Switches._make([found.series, *at, found.size, found.probability, rates])


def reconcile(onsets: Onsets, switches: Switches) -> None:
    """Where a gene's first switch is sure and goes its onset's way, give the onset that time.

    The scan places it better, above all in a long course. If that time lies outside the onset's
    interval, this grows to hold the switch's.
    """
    first = np.unique(switches.gene, return_index=True)[1]
    same_way = onsets.direction[switches.gene[first]] == np.sign(switches.size[first])
    first = first[same_way & (switches.probability[first] >= SURE_FIRST)]
    gene, time = switches.gene[first], switches.time[first]
    onsets.time[gene] = time
    outside = (time < onsets.lower[gene]) | (time > onsets.upper[gene])
    gene, first = gene[outside], first[outside]
    onsets.lower[gene] = np.minimum(onsets.lower[gene], switches.lower[first])
    onsets.upper[gene] = np.maximum(onsets.upper[gene], switches.upper[first])
