"""Weigh every way of adding no, one or two switches to some that are held fixed.

A course is a constant plus a curve from each switch, whose coefficients are normal. They and the
scale of the noise integrate out, which leaves a Student density of the residual sum of squares.
"""

from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, decay, inlined, inverse_power, kernel, summing
from pkf._core.switches._grid import Grid

# The kinds of addition. A pulse is a pair whose second switch about undoes the first.
NONE, START, ONE, START_AND_ONE, TWO, START_PULSE, PULSE = range(7)
N_KINDS = 7
_PULSE_CORRELATION = -0.97
# The posterior is summarised by this many evenly spaced draws.
_DRAWS = 200


class Series(NamedTuple):
    """Courses in units of their noise, with what needs no switch projected out."""

    precision: Floats
    """(series, times, times + 1); the last column is that matrix times the values."""
    squares: Floats
    """The values' weighted sum of squares, plus the noise's degrees of freedom."""
    power: Floats
    """Half of all the degrees of freedom."""
    size_var: Floats
    """(series, sizes): the prior variances of a coefficient."""


class Jobs(NamedTuple):
    """Each scan's series; its (jobs, cells) masks; and the prior of one addition of each kind."""

    series: Ints
    fixed: Bools
    allowed: Bools
    rates: Bools
    """(jobs, rates): those that are worth trying."""
    prior: Floats


class Found(NamedTuple):
    """What each scan gives."""

    evidence: Floats
    """(jobs, rates, sizes, kinds), prior included, relative to `scale`."""
    scale: Floats
    """(jobs, rates, sizes): logs."""
    best: Ints
    """(jobs, 2): the cells of the best addition of the likeliest count, or -1."""
    mass: Floats
    """(jobs, 2, cells): the probability of a switch up, and of one down."""
    size: Floats
    """The same, weighted by the switch's size."""

    def posterior(self) -> Floats:
        """(jobs, rates, sizes, kinds)."""
        table = (
            self.evidence
            * np.exp(self.scale - self.scale.max(axis=(1, 2), keepdims=True))[..., None]
        )
        return table / np.maximum(table.sum(axis=(1, 2, 3), keepdims=True), 1e-300)


class _Scratch(NamedTuple):
    later: Floats
    half: Floats
    turned: Floats
    gram: Floats
    """(rates, cells + 2, cells + 2): for the fixed cells, the allowed, the values and a blank."""
    left: Floats
    """One of those, with the fixed cells' curves taken out."""
    cell: Ints
    pairs: Ints
    packed: Floats
    rest: Floats
    rest_bits: Ints
    weight: Floats
    """(rates * sizes, additions), in single precision as `rest` is."""
    edges: Ints


def scan(series: Series, grid: Grid, jobs: Jobs, log_prior: Floats, summarise: bool) -> Found:
    """`log_prior` is that of each (rate, size). Without `summarise`, give only the evidence."""
    (n_jobs, n_cells), n_times = jobs.fixed.shape, series.precision.shape[1]
    n_entries, side = (n_cells + 1) * n_cells // 2 + 1, n_cells + 2
    found = Found(
        np.zeros((n_jobs, *log_prior.shape, N_KINDS)),
        np.full((n_jobs, *log_prior.shape), -np.inf),
        np.full((n_jobs, 2), -1),
        *np.zeros((2, n_jobs, 2, n_cells)),
    )
    rest: Any = np.empty(2 * n_entries, np.float32)
    scratch = _Scratch(
        np.zeros(side + 1),
        np.zeros((n_cells + 1, n_times + 1)),
        np.zeros((n_times, side)),
        np.empty((len(log_prior), side, side)),
        np.zeros((side, side)),
        np.empty(side, np.uint32),
        np.empty((2, n_entries), np.uint32),
        np.empty((5, n_entries)),
        rest,
        rest.view(np.int32),
        np.empty((log_prior.size, 2 * n_entries), np.float32),
        np.empty(N_KINDS + 1, np.int64),
    )
    _scan(series, grid, jobs, log_prior, summarise, scratch, found)
    return found


@inlined
def _along_curves(rows: Floats, later: Floats, grid: Grid, rate: int, out: Floats) -> None:
    """`out[cell]` = the sum over times of that cell's curve times `rows[time]`, in linear time."""
    n_cells = grid.keep.shape[1]
    for j in range(later.size):
        out[n_cells, j] = later[j] = 0.0
    for step in range(n_cells):
        cell = np.uint64(n_cells - 1 - step)
        keep, rise, following = grid.keep[rate, cell], grid.rise[rate, cell], cell + np.uint64(1)
        if step % grid.per_interval == 0:
            time = np.uint64((n_cells - step) // grid.per_interval)
            for j in range(later.size):
                later[j] += rows[time, j]
        for j in range(later.size):
            out[cell, j] = keep * out[following, j] + rise * later[j]


@inlined
def _fill_gram(series: Series, row: int, grid: Grid, rate: int, n: int, work: _Scratch) -> None:
    half, turned, left, gram, cell = work.half, work.turned, work.left, work.gram, work.cell
    n_times = len(turned)
    _along_curves(series.precision[row], work.later[: n_times + 1], grid, rate, half)
    for i in range(n):
        for time in range(n_times):
            turned[time, i] = half[cell[i], time]
    _along_curves(turned, work.later[:n], grid, rate, left)
    for i in range(n):
        for j in range(n):
            gram[rate, i, j] = left[cell[i], j]
        gram[rate, i, n] = gram[rate, n, i] = half[cell[i], n_times]
    gram[rate, n, n] = series.squares[row]
    for i in range(n + 2):
        gram[rate, i, n + 1] = gram[rate, n + 1, i] = 0.0


@inlined
def _without_fixed(gram: Floats, n_fixed: int, n: int, ridge: float, left: Floats) -> float:
    """Eliminate the fixed cells into the upper triangle of `left`; return their log determinant."""
    for i in range(n + 2):
        for j in range(n + 2):
            left[i, j] = gram[i, j]
    log_det = 0.0
    for fixed in range(n_fixed):
        pivot = max(left[fixed, fixed], 0.0) + ridge
        log_det += np.log(pivot / ridge)
        for i in range(fixed + 1, n + 1):
            factor = left[fixed, i] / pivot
            for j in range(n + 1):
                left[i, j] -= factor * left[fixed, j]
    return log_det


@inlined
def _list_additions(n_fixed: int, n: int, gap: int, work: _Scratch) -> None:
    """Fill `pairs` kind by kind. The blank, n + 1, stands in for a switch that is not added."""
    cell, pairs, edges = work.cell, work.pairs, work.edges
    inner = n_fixed + (n > n_fixed and cell[n_fixed] == 0)
    pairs[0, 0] = pairs[1, 0] = n + 1
    edges[NONE], edges[START], edges[ONE], count = 0, 1, 1 + inner - n_fixed, 1
    for i in range(n_fixed, n):
        pairs[0, count], pairs[1, count] = i, n + 1
        count += 1
    edges[START_AND_ONE] = edges[TWO] = count
    for i in range(n_fixed, n):
        for j in range(i + 1, n):
            pairs[0, count], pairs[1, count] = i, j
            count += cell[j] >= cell[i] + gap
        if i < inner:
            edges[TWO] = count
    for kind in (START_PULSE, PULSE, N_KINDS):
        edges[kind] = (
            count + edges[kind - 2] - edges[START_AND_ONE]
            if kind < N_KINDS
            else 2 * count - edges[START_AND_ONE]
        )


@inlined
def _prior_precision(ridge: float, is_pulse: bool) -> tuple[float, float]:
    correlation = _PULSE_CORRELATION if is_pulse else 0.0
    own = ridge / (1 - correlation * correlation)
    return own, -correlation * own


@summing
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inlined
def _pack(n: int, work: _Scratch) -> None:
    """Lay what each addition needs of `left` out in rows, so that the next loops vectorise."""
    left, pairs, packed = work.left, work.pairs, work.packed
    for e in range(work.edges[START_PULSE]):
        i, j = pairs[0, e], pairs[1, e]
        packed[0, e], packed[1, e], packed[2, e] = left[i, i], left[j, j], left[i, j]
        packed[3, e], packed[4, e] = left[n, i], left[n, j]


@inlined
def _fit(
    packed: Floats,
    first: int,
    squares: float,
    ridge: float,
    is_pulse: bool,
    rest: Floats,
    occam: Floats,
) -> None:
    """The share of the squares that each addition leaves, and its ratio of determinants."""
    own, cross = _prior_precision(ridge, is_pulse)
    per_squares, prior_det = 1 / squares, own * own - cross * cross
    for k in range(rest.size):
        e = np.uint64(first + k)
        a, c, b = packed[0, e] + own, packed[1, e] + own, packed[2, e] + cross
        u, v, per_det = packed[3, e], packed[4, e], 1 / max(a * c - b * b, prior_det)
        rest[k] = max(1 - (c * u * u - 2 * b * u * v + a * v * v) * per_det * per_squares, 1e-12)
        occam[k] = max(prior_det * per_det, 1e-24)


@inlined
def _weigh(squares: float, ridge: float, power: float, work: _Scratch, weight: Floats) -> float:
    """Fill in each addition's likelihood, and return the log of the unit that they are in."""
    edges, rest, bits = work.edges, work.rest, work.rest_bits
    for is_pulse in range(2):
        run = slice(is_pulse * edges[START_PULSE], edges[N_KINDS if is_pulse else START_PULSE])
        _fit(
            work.packed,
            is_pulse * edges[START_AND_ONE],
            squares,
            ridge,
            is_pulse == 1,
            rest[run],
            weight[run],
        )
    # Positive floats are in the order of their bits, and only a minimum of integers vectorises.
    count, least = edges[N_KINDS], bits[0]
    for e in range(count):
        least = min(least, bits[e])
    bits[count] = least
    per_lowest = np.float32(1) / rest[count]
    for e in range(count):
        weight[e] = inverse_power(rest[e] * per_lowest, np.float32(power)) * np.sqrt(weight[e])
    return -power * np.log(squares / per_lowest)


@inlined
def _record(job: int, cell: int, size: float, z: float, share: float, found: Found) -> None:
    # The logistic curve that follows Student's distribution at a few dozen df.
    against = decay(abs(z) * (1.6 + 0.05 * z * z))
    sure, down = 1 / (1 + against), 1 if z < 0 else 0
    found.mass[job, down, cell] += share * sure
    found.mass[job, 1 - down, cell] += share * (1 - sure)
    found.size[job, down, cell] += share * sure * size


@inlined
def _summarise(
    job: int,
    e: int,
    share: float,
    n: int,
    ridge: float,
    power: float,
    effect: Floats,
    window: float,
    work: _Scratch,
    found: Found,
) -> None:
    """Add one addition to the maps. Two switches one way and close together count as one."""
    left, cell, edges = work.left, work.cell, work.edges
    is_pulse = e >= edges[START_PULSE]
    e -= is_pulse * (edges[START_PULSE] - edges[START_AND_ONE])
    i, j = work.pairs[0, e], work.pairs[1, e]
    own, cross = _prior_precision(ridge, is_pulse)
    a, c, b, u, v = left[i, i] + own, left[j, j] + own, left[i, j] + cross, left[n, i], left[n, j]
    det = max(a * c - b * b, ridge * ridge)
    one, other = (c * u - b * v) / det, (a * v - b * u) / det
    noise = max(left[n, n] - one * u - other * v, 1e-12 * left[n, n]) / (2 * power)
    z_one, z_other = one / np.sqrt(noise * c / det), other / np.sqrt(noise * a / det)
    one *= effect[cell[i]]
    if j < n:
        other *= effect[cell[j]]
        if one * other > 0 and cell[j] <= cell[i] + 1.8 * window:
            first = one / (one + other)
            one = other = one + other
            z_one = z_other = np.copysign(np.hypot(z_one, z_other) + 2, one)
            _record(job, cell[j], other, z_other, share * (1 - first), found)
            share *= first
        else:
            _record(job, cell[j], other, z_other, share, found)
    _record(job, cell[i], one, z_one, share, found)


@kernel
def _scan(
    series: Series,
    grid: Grid,
    jobs: Jobs,
    log_prior: Floats,
    summarise: bool,
    work: _Scratch,
    found: Found,
) -> None:
    n_rates, n_sizes = log_prior.shape
    evidence, scale, edges, cell = found.evidence, found.scale, work.edges, work.cell
    for job in range(jobs.series.size):
        row, n, n_fixed = jobs.series[job], 0, 0
        for mask in (jobs.fixed, jobs.allowed):
            n_fixed = n
            for place in range(mask.shape[1]):
                cell[n] = place
                n += mask[job, place]
        _list_additions(n_fixed, n, grid.per_interval, work)
        power, top, log_det = series.power[row], -np.inf, 0.0
        for rate in range(n_rates):
            if not jobs.rates[job, rate]:
                continue
            _fill_gram(series, row, grid, rate, n, work)
            for size in range(n_sizes):
                ridge, weight = 1 / series.size_var[row, size], work.weight[rate * n_sizes + size]
                if n_fixed or not size:
                    log_det = _without_fixed(work.gram[rate], n_fixed, n, ridge, work.left)
                    _pack(n, work)
                unit = _weigh(work.left[n, n], ridge, power, work, weight)
                unit += log_prior[rate, size] - log_det / 2
                scale[job, rate, size], top = unit, max(top, unit)
                for kind in range(N_KINDS):
                    total = _total(weight[edges[kind] : edges[kind + 1]])
                    evidence[job, rate, size, kind] = jobs.prior[job, kind] * total
        if not summarise:
            continue

        none = single = double = 0.0
        for rate in range(n_rates):
            for size in range(n_sizes):
                unit, own = (
                    decay(min(top - scale[job, rate, size], 200.0)),
                    evidence[job, rate, size],
                )
                none, single = none + unit * own[NONE], single + unit * (own[START] + own[ONE])
                double += unit * _total(own[START_AND_ONE:])
        likeliest = 0 if none >= max(single, double) else 1 if single >= double else 2
        per_draw = _DRAWS / (none + single + double)
        due, highest = 0.5, 0.0
        for rate in range(n_rates):
            for size in range(n_sizes):
                unit = per_draw * decay(min(top - scale[job, rate, size], 200.0))
                ridge = 1 / series.size_var[row, size]
                weight, is_ready = work.weight[rate * n_sizes + size], False
                for kind in range(START, N_KINDS):
                    mass = unit * evidence[job, rate, size, kind]
                    if mass < due:
                        due -= mass
                        continue
                    if not is_ready:
                        _without_fixed(work.gram[rate], n_fixed, n, ridge, work.left)
                        is_ready = True
                    factor, count = unit * jobs.prior[job, kind], 1 + (kind >= START_AND_ONE)
                    for e in range(edges[kind], edges[kind + 1]):
                        due -= factor * weight[e]
                        if due >= 0:
                            continue
                        draws = np.floor(-due) + 1
                        due += draws
                        _summarise(
                            job,
                            e,
                            draws / _DRAWS,
                            n,
                            ridge,
                            power,
                            grid.effect[rate],
                            grid.window,
                            work,
                            found,
                        )
                        if count == likeliest and factor * weight[e] > highest:
                            highest = factor * weight[e]
                            pair = e - (kind >= START_PULSE) * (
                                edges[START_PULSE] - edges[START_AND_ONE]
                            )
                            for side in range(count):
                                found.best[job, side] = cell[work.pairs[side, pair]]
