"""Bayesian model averaging over shapes and amplitudes, under a prior learned from all series.

A series' path is the sum over (shape, amplitude) of that process's posterior, weighted by its prior
weight times its marginal likelihood. `_kalman.py` gives both the likelihoods and the posteriors.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, row_sums, run_blocks, slices
from pkf._core.mixture import fit_weights, with_pseudocounts
from pkf._core.smoother import _kalman
from pkf._core.smoother._constants import (
    DRAWS,
    EM_ITERATIONS,
    LADDER,
    LARGEST_SIGNAL,
    LEAST_FOR_SWITCHES,
    MOST_SERIES_TO_LEARN_FROM,
    MOST_STRATA,
    PSEUDO_SERIES,
    RUNGS_TRIED,
    SERIES_PER_STRATUM,
    SOFTNESS,
)
from pkf._core.smoother._shapes import A01, SWITCHING, choose_shapes, step_tables

_VALUES_PER_BLOCK = 2**13


class Observed(NamedTuple):
    """One condition's series. Each has three points and some noise."""

    times: Floats
    mean: Floats
    """(series, times)."""
    noise: Floats
    """(series, times): the variance of the mean; NaN at a missing point."""
    df: Floats
    """(series,): how well the noise is known."""

    def take(self, rows: slice | Ints) -> "Observed":
        """Some of the series."""
        return Observed(self.times, self.mean[rows], self.noise[rows], self.df[rows])


class Prior(NamedTuple):
    """How common each kind of path is, among series of about the same mean."""

    shapes: Floats
    edges: Floats
    """The highest mean of each stratum."""
    weights: Floats
    """(strata, amplitudes, shapes)."""
    log_scale: bool


class _Scaled(NamedTuple):
    """Series as the recursions take them: value = centre + unit * y."""

    y: Floats
    w: Floats
    centre: Floats
    unit: Floats
    signal: Floats
    """The variance of y over time."""
    softness: Floats | None
    """On a log scale, value is asinh(mean / softness)."""


class Weighed(NamedTuple):
    """The likelihoods of some series."""

    rows: Ints
    scaled: _Scaled
    rungs: Ints
    """(series, rungs tried): places on the ladder."""
    likelihood: Floats
    """(series, rungs tried, shapes), relative to the series' best."""
    jumps: Floats
    """(switching shapes, series, times)."""


def learn_prior(data: Observed, log_scale: bool, n_jobs: int | None) -> tuple[Prior, list[Weighed]]:
    """Find the weights that make the series most likely, by EM. Also return what was weighed."""
    shapes = choose_shapes(data.times, relaxes=not log_scale)
    level = _levels(data)
    n_strata = int(np.clip(level.size // SERIES_PER_STRATUM, 1, MOST_STRATA))
    edges = np.append(_gaps_between(np.sort(level), n_strata), np.inf)
    # Evenly through the range of means. Rounding errors must not decide between tied ones.
    coarse = np.round((level - np.median(level)) / (np.ptp(np.percentile(level, [5, 95])) or 1), 9)
    chosen = np.argsort(coarse, kind="stable")[:: -(-level.size // MOST_SERIES_TO_LEARN_FROM)]
    steps = step_tables(shapes, data.times, data.times)

    runs = [chosen[run] for run in slices(chosen.size, _VALUES_PER_BLOCK // data.times.size)]
    blocks = run_blocks(lambda rows: _weigh(data, rows, shapes, steps, log_scale), runs, n_jobs)
    lowest = np.concatenate([block.rungs[:, 0] for block in blocks])
    likelihood = np.concatenate([block.likelihood for block in blocks])
    stratum = np.searchsorted(edges, level[chosen])
    members = [stratum == i for i in range(n_strata)]
    weights = run_blocks(lambda own: _most_likely(lowest[own], likelihood[own]), members, n_jobs)
    return Prior(shapes, edges, np.array(weights), log_scale), blocks


def _levels(data: Observed) -> Floats:
    return np.nanmean(np.where(np.isnan(data.noise), np.nan, data.mean), axis=1)


def _gaps_between(ordered: Floats, n_strata: int) -> Floats:
    """Quantiles, moved off tied values so that rounding cannot change a series' stratum."""
    ranks = ordered.size * np.arange(1, n_strata) // n_strata
    return ordered[ranks] + 1e-9 * (ordered[ordered.size * 3 // 4] - ordered[ordered.size // 4])


def _most_likely(lowest: Ints, likelihood: Floats) -> Floats:
    """(amplitudes, shapes): one stratum's weights. `lowest` is each series' first rung."""
    n_shapes, width = likelihood.shape[2], likelihood.shape[1] * likelihood.shape[2]
    tables = [
        (slice(first, first + width), likelihood[lowest * n_shapes == first].reshape(-1, width))
        for first in np.unique(lowest) * n_shapes
    ]
    even = np.full(LADDER.size * n_shapes, 1 / (LADDER.size * n_shapes))
    to_weights = partial(with_pseudocounts, usual=even, n_series=PSEUDO_SERIES)
    return fit_weights(tables, even, to_weights, EM_ITERATIONS).reshape(-1, n_shapes)


def _scale(data: Observed, log_scale: bool) -> _Scaled:
    present = ~np.isnan(data.noise)
    value, noise, softness = np.where(present, data.mean, 0.0), data.noise, None
    if log_scale:
        # A log where values stand clear of their noise, and linear where they do not.
        softness = SOFTNESS * np.sqrt(np.nanmin(noise, axis=1, keepdims=True))
        value, noise = np.arcsinh(value / softness), noise / (value**2 + softness**2)
    count = np.count_nonzero(present, axis=1)
    centre = (row_sums(value) / count)[:, None]
    value = (value - centre) * present
    spread = row_sums(value, value) / count
    noise = np.maximum(noise, spread[:, None] / LARGEST_SIGNAL)
    unit = np.exp(0.5 * np.nanmean(np.log(noise), axis=1))[:, None]
    w = np.where(present, unit**2 / noise, 0.0)
    return _Scaled(value / unit, w, centre, unit, spread / unit[:, 0] ** 2, softness)


def _weigh(data: Observed, rows: Ints, shapes: Floats, steps: Floats, log_scale: bool) -> Weighed:
    """The marginal likelihood of these series under each shape, at amplitudes near their own."""
    data = data.take(rows)
    scaled = _scale(data, log_scale)
    (n_series, n_times), df = scaled.y.shape, np.ascontiguousarray(data.df)
    middle = RUNGS_TRIED // 2
    lowest = np.searchsorted(LADDER, scaled.signal) - middle - 1
    rungs = np.clip(lowest, 0, LADDER.size - RUNGS_TRIED)[:, None] + np.arange(RUNGS_TRIED)
    n_fixed = np.count_nonzero(shapes[:, 0] != SWITCHING)
    fixed = np.empty((n_series, RUNGS_TRIED, n_fixed))
    series, work = _kalman.Observations(scaled.y, scaled.w, df), _kalman.workspace(n_times)
    _kalman.evidence(series, steps, LADDER[rungs], work, fixed)

    log_likelihood = np.full((n_series, RUNGS_TRIED, len(shapes)), -np.inf)
    log_likelihood[..., :n_fixed] = fixed
    jumps = np.zeros((len(shapes) - n_fixed, n_series, n_times))
    varied = np.flatnonzero(scaled.signal > LEAST_FOR_SWITCHES)
    series, found = (
        _kalman.Observations._make(each[varied] for each in series),
        np.empty(varied.size),
    )
    for shape in range(n_fixed, len(shapes)):
        # To begin with, a jump at any time can carry the next point across the whole range.
        start = scaled.signal[varied, None] * np.append(steps[1:, A01, shape] ** -2.0, 0.0)
        _kalman.fit_jumps(series, steps, shape, work, start, found)
        jumps[shape - n_fixed, varied] = start
        log_likelihood[varied, middle, shape] = found
    log_likelihood -= np.fmax.reduce(log_likelihood, axis=(1, 2), keepdims=True)
    np.fmax(log_likelihood, -200, out=log_likelihood)
    return Weighed(rows, scaled, rungs, np.exp(log_likelihood, out=log_likelihood), jumps)


def posterior(
    data: Observed, prior: Prior, times: Floats, n_jobs: int | None, known: Sequence[Weighed] = ()
) -> tuple[Floats, Floats]:
    """(series, times): the mean and the variance of each path."""
    grid = np.union1d(data.times, times)
    sampled, wanted = np.searchsorted(grid, data.times), np.searchsorted(grid, times)
    steps, fine_steps = (step_tables(prior.shapes, data.times, at) for at in (data.times, grid))
    mean, var = np.empty((2, len(data.mean), times.size))

    def on_grid(values: Floats) -> Floats:
        spread = np.zeros((len(values), grid.size))
        spread[:, sampled] = values
        return spread

    def block(series_or_weighed: Ints | Weighed) -> None:
        """Draw some components of each series' mixture, smooth under each, and average them."""
        run, scaled, rungs, likelihood, jumps = (
            series_or_weighed
            if isinstance(series_or_weighed, Weighed)
            else _weigh(data, series_or_weighed, prior.shapes, steps, prior.log_scale)
        )
        part = data.take(run)
        stratum = np.searchsorted(prior.edges, _levels(part))
        series, rung, shape, weight = _draw(likelihood * prior.weights[stratum[:, None], rungs])
        # Row 0 of the table of jumps has none; the switching shapes' rows follow.
        n_series, switching = len(rungs), shape - (len(prior.shapes) - len(jumps))
        jump_row = np.where(switching < 0, 0, 1 + switching * n_series + series)
        jump_table = np.vstack([np.zeros(data.times.size), *jumps])
        path, spread = np.zeros((2, n_series, grid.size))
        _kalman.add_components(
            _kalman.Observations(
                on_grid(scaled.y), on_grid(scaled.w), np.ascontiguousarray(part.df)
            ),
            fine_steps,
            _kalman.Components(series, shape, LADDER[rungs[series, rung]], jump_row, weight),
            on_grid(jump_table),
            _kalman.workspace(grid.size),
            np.zeros(n_series),
            path,
            spread,
        )
        path, spread = path[:, wanted], spread[:, wanted]
        if grid.size > data.times.size:
            drawn = switching >= 0
            unseen = weight[drawn, None] * _between_jumps(
                jump_table[jump_row[drawn]], data.times, times
            )
            np.add.at(spread, series[drawn], unseen)
            spread += scaled.signal[:, None] * _beyond_range(data.times, times)
        mean[run], var[run] = _unscale(scaled, path, spread)

    rest = np.setdiff1d(np.arange(len(mean)), np.concatenate([[], *(each.rows for each in known)]))
    fresh: list[Ints | Weighed] = [
        rest[run] for run in slices(rest.size, _VALUES_PER_BLOCK // grid.size)
    ]
    run_blocks(block, [*fresh, *known], n_jobs)
    return mean, var


def _draw(weights: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """Systematic resampling: each drawn component's series, rung, shape and share, by shape."""
    cumulative = np.cumsum(weights.reshape(len(weights), -1), axis=1)
    cumulative *= DRAWS / cumulative[:, -1:]
    draws = np.diff(np.rint(cumulative, out=cumulative).astype(np.int8), axis=1, prepend=np.int8(0))
    drawn = np.flatnonzero(draws > 0)
    drawn = drawn[np.argsort((drawn % weights.shape[2]).astype(np.int16), kind="stable")]
    series, rung, shape = map(np.ascontiguousarray, np.unravel_index(drawn, weights.shape))
    return series, rung, shape, draws.ravel()[drawn].astype(float) / DRAWS


def _between_jumps(jumps: Floats, sampled: Floats, times: Floats) -> Floats:
    """Extra variance between samples: jumps at both ends of a gap may be one jump inside it."""
    left = np.clip(np.searchsorted(sampled, times) - 1, 0, sampled.size - 2)
    gap = np.diff(sampled)[left]
    along = np.clip((times - sampled[left]) / gap, 0, 1)
    both = np.sqrt(jumps[:, left] * jumps[:, left + 1])
    return 4 * both * (along * (1 - along) * gap / np.ptp(sampled)) ** 2


def _beyond_range(sampled: Floats, times: Floats) -> Floats:
    """Extra variance outside the sampled range, as a multiple of the series' own variance.

    It is that of going on along a straight line, whose variance is a twelfth of its squared rise.
    """
    distance = np.abs(times - np.clip(times, sampled[0], sampled[-1]))
    return 12 * (distance / np.ptp(sampled)) ** 2


def _unscale(scaled: _Scaled, mean: Floats, var: Floats) -> tuple[Floats, Floats]:
    mean, var = scaled.centre + scaled.unit * mean, scaled.unit**2 * var
    if scaled.softness is None:
        return mean, var
    mean = np.clip(mean, -100, 100)
    return scaled.softness * np.sinh(mean), (scaled.softness * np.cosh(mean)) ** 2 * var
