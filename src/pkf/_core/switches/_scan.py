"""Weigh every way of adding no, one or two switches to some that are held fixed.

A course is y = constant + X d + noise. X has a column 1 - exp(-k (t - s)) for each switch s, and
the sizes d are normal with precision R. The noise has precision P, times an uncertain scale with df
degrees of freedom. Integrating out the sizes and the scale, as in Bayesian variable selection
(George and McCulloch 1997), leaves the marginal likelihood

    sqrt(det R / det(X'PX + R)) (df + y'Py - y'PX (X'PX + R)^-1 X'Py)^-power.

X'PX is worked out once for all cells. The fixed switches are eliminated from it, and then each
addition is a system of 2 by 2.
"""

from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, decay, inlined, inverse_power, kernel, summing
from pkf._core.switches._constants import (
    DRAWS,
    MERGED_WITHIN,
    MERGED_Z_BONUS,
    PULSE_CORRELATION,
    SIGN_ODDS,
)
from pkf._core.switches._grid import CellGrid

# The kinds of addition. A pulse is a pair whose second switch about undoes the first.
NONE, START, ONE, START_AND_ONE, TWO, START_PULSE, PULSE = range(7)
N_KINDS = 7


class QuadraticForms(NamedTuple):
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

    def log_total(self) -> Floats:
        """(jobs,): the log of all the evidence."""
        logs = self.scale + np.log(np.maximum(self.evidence.sum(axis=3), 1e-300))
        return np.logaddexp.reduce(np.logaddexp.reduce(logs, axis=2), axis=1)

    def posterior(self) -> Floats:
        """(jobs, rates, sizes, kinds)."""
        table = (
            self.evidence
            * np.exp(self.scale - self.scale.max(axis=(1, 2), keepdims=True))[..., None]
        )
        return table / np.maximum(table.sum(axis=(1, 2, 3), keepdims=True), 1e-300)


class _Job(NamedTuple):
    """The scan that is under way."""

    job: int
    row: int
    n_fixed: int
    n: int
    """The number of fixed and allowed cells."""
    power: float


class _Scratch(NamedTuple):
    """A kernel cannot allocate, so its caller passes all the space that it needs."""

    log_prior: Floats
    later: Floats
    half: Floats
    """(cells, times + 1): X'P and X'Py."""
    turned: Floats
    gram: Floats
    """(rates, cells + 2, cells + 2): X'PX for the fixed cells, the allowed, y and a blank."""
    left: Floats
    """One of those, with the fixed cells eliminated."""
    cell: Ints
    """The cell of each row of `gram`."""
    pairs: Ints
    """(2, additions): the two rows of `gram` that each addition takes."""
    packed: Floats
    rest: Floats
    rest_bits: Ints
    weight: Floats
    """(rates * sizes, additions), in single precision as `rest` is."""
    edges: Ints
    """Where each kind of addition starts."""


def scan(
    forms: QuadraticForms, grid: CellGrid, jobs: Jobs, log_prior: Floats, summarise: bool
) -> Found:
    """`log_prior` is that of each (rate, size). Without `summarise`, give only the evidence."""
    (n_jobs, n_cells), n_times = jobs.fixed.shape, forms.precision.shape[1]
    n_entries, side = (n_cells + 1) * n_cells // 2 + 1, n_cells + 2
    found = Found(
        np.zeros((n_jobs, *log_prior.shape, N_KINDS)),
        np.full((n_jobs, *log_prior.shape), -np.inf),
        np.full((n_jobs, 2), -1),
        *np.zeros((2, n_jobs, 2, n_cells)),
    )
    rest: Any = np.empty(2 * n_entries, np.float32)
    scratch = _Scratch(
        log_prior,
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
    _scan(forms, grid, jobs, summarise, scratch, found)
    return found


@inlined
def _along_curves(rows: Floats, later: Floats, grid: CellGrid, rate: int, out: Floats) -> None:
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
def _fill_gram(
    forms: QuadraticForms, row: int, grid: CellGrid, rate: int, n: int, work: _Scratch
) -> None:
    """Fill `gram[rate]` for the first n of `cell`."""
    half, turned, left, gram, cell = work.half, work.turned, work.left, work.gram, work.cell
    n_times = len(turned)
    _along_curves(forms.precision[row], work.later[: n_times + 1], grid, rate, half)
    for i in range(n):
        for time in range(n_times):
            turned[time, i] = half[cell[i], time]
    _along_curves(turned, work.later[:n], grid, rate, left)
    for i in range(n):
        for j in range(n):
            gram[rate, i, j] = left[cell[i], j]
        gram[rate, i, n] = gram[rate, n, i] = half[cell[i], n_times]
    gram[rate, n, n] = forms.squares[row]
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
    """The diagonal and the other entry of R, for two sizes."""
    correlation = PULSE_CORRELATION if is_pulse else 0.0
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
    """Split a switch's probability between up and down, by how sure the sign of its size is."""
    against = decay(abs(z) * (SIGN_ODDS[0] + SIGN_ODDS[1] * z * z))
    sure, down = 1 / (1 + against), 1 if z < 0 else 0
    found.mass[job, down, cell] += share * sure
    found.mass[job, 1 - down, cell] += share * (1 - sure)
    found.size[job, down, cell] += share * sure * size


@inlined
def _summarise(
    at: _Job,
    e: int,
    share: float,
    ridge: float,
    grid: CellGrid,
    rate: int,
    work: _Scratch,
    found: Found,
) -> int:
    """Add addition `e` to the maps with this probability, and return its place in `pairs`.

    Two switches of one direction that lie close together count as one.
    """
    left, cell, edges, effect = work.left, work.cell, work.edges, grid.effect[rate]
    job, n, power = at.job, at.n, at.power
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
        if one * other > 0 and cell[j] <= cell[i] + MERGED_WITHIN * grid.window:
            first = one / (one + other)
            one = other = one + other
            z_one = z_other = np.copysign(np.hypot(z_one, z_other) + MERGED_Z_BONUS, one)
            _record(job, cell[j], other, z_other, share * (1 - first), found)
            share *= first
        else:
            _record(job, cell[j], other, z_other, share, found)
    _record(job, cell[i], one, z_one, share, found)
    return e


@inlined
def _list_cells(jobs: Jobs, job: int, cell: Ints) -> tuple[int, int]:
    """Put the fixed cells, and then the allowed ones, into `cell`. Return where each run ends."""
    n = n_fixed = 0
    for mask in (jobs.fixed, jobs.allowed):
        n_fixed = n
        for place in range(mask.shape[1]):
            cell[n] = place
            n += mask[job, place]
    return n_fixed, n


@inlined
def _weigh_rate(
    forms: QuadraticForms, jobs: Jobs, at: _Job, rate: int, work: _Scratch, found: Found
) -> None:
    """Weigh every addition at one rate and each size, and total them by kind."""
    n_sizes, edges, log_det = found.scale.shape[2], work.edges, 0.0
    for size in range(n_sizes):
        ridge, weight = 1 / forms.size_var[at.row, size], work.weight[rate * n_sizes + size]
        if at.n_fixed or not size:
            log_det = _without_fixed(work.gram[rate], at.n_fixed, at.n, ridge, work.left)
            _pack(at.n, work)
        unit = _weigh(work.left[at.n, at.n], ridge, at.power, work, weight)
        found.scale[at.job, rate, size] = unit + (work.log_prior[rate, size] - log_det / 2)
        for kind in range(N_KINDS):
            total = _total(weight[edges[kind] : edges[kind + 1]])
            found.evidence[at.job, rate, size, kind] = jobs.prior[at.job, kind] * total


@inlined
def _by_count(evidence: Floats, scale: Floats) -> tuple[float, float, int]:
    """The largest `scale`; the total evidence in that unit; and the likeliest number to add."""
    top = -np.inf
    for value in scale.flat:
        top = max(top, value)
    none = single = double = 0.0
    for rate in range(scale.shape[0]):
        for size in range(scale.shape[1]):
            unit, own = decay(min(top - scale[rate, size], 200.0)), evidence[rate, size]
            none, single = none + unit * own[NONE], single + unit * (own[START] + own[ONE])
            double += unit * _total(own[START_AND_ONE:])
    likeliest = 0 if none >= max(single, double) else 1 if single >= double else 2
    return top, none + single + double, likeliest


@inlined
def _draw(
    forms: QuadraticForms, grid: CellGrid, jobs: Jobs, at: _Job, work: _Scratch, found: Found
) -> None:
    """Add evenly spaced draws from the posterior to the maps (systematic resampling).

    `due` is the probability left until the next draw. The best of the drawn additions is noted too.
    """
    evidence, scale, edges = found.evidence[at.job], found.scale[at.job], work.edges
    top, total, likeliest = _by_count(evidence, scale)
    due, highest = 0.5, 0.0
    for both in range(scale.size):
        rate, size = divmod(both, scale.shape[1])
        unit = DRAWS / total * decay(min(top - scale[rate, size], 200.0))
        ridge, weight, is_ready = 1 / forms.size_var[at.row, size], work.weight[both], False
        for kind in range(START, N_KINDS):
            if unit * evidence[rate, size, kind] < due:
                due -= unit * evidence[rate, size, kind]
                continue
            if not is_ready:
                _without_fixed(work.gram[rate], at.n_fixed, at.n, ridge, work.left)
                is_ready = True
            factor, count = unit * jobs.prior[at.job, kind], 1 + (kind >= START_AND_ONE)
            for e in range(edges[kind], edges[kind + 1]):
                due -= factor * weight[e]
                if due >= 0:
                    continue
                draws = np.floor(-due) + 1
                due += draws
                pair = _summarise(at, e, draws / DRAWS, ridge, grid, rate, work, found)
                if count == likeliest and factor * weight[e] > highest:
                    highest = factor * weight[e]
                    for side in range(count):
                        found.best[at.job, side] = work.cell[work.pairs[side, pair]]


@kernel
def _scan(
    forms: QuadraticForms, grid: CellGrid, jobs: Jobs, summarise: bool, work: _Scratch, found: Found
) -> None:
    for job in range(jobs.series.size):
        row, (n_fixed, n) = jobs.series[job], _list_cells(jobs, job, work.cell)
        at = _Job(job, row, n_fixed, n, forms.power[row])
        _list_additions(n_fixed, n, grid.per_interval, work)
        for rate in range(len(grid.keep)):
            if jobs.rates[job, rate]:
                _fill_gram(forms, row, grid, rate, n, work)
                _weigh_rate(forms, jobs, at, rate, work, found)
        if summarise:
            _draw(forms, grid, jobs, at, work, found)
