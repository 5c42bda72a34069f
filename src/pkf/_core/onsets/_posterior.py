"""From each series' histogram of its onset to a direction, a time and an interval."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, row_sums, run_blocks, serial_blas
from pkf._core.inference import Estimates
from pkf._core.mixture import fit_weights, with_pseudocounts
from pkf._core.onsets._constants import (
    BINS_PER_INTERVAL,
    CURVES_PER_TIME,
    EM_ITERATIONS,
    FEWEST_CURVES,
    FEWEST_GAPS,
    LIKELY_START,
    MOST_TIMES,
    NEAR_A_SAMPLE,
    PSEUDO_SERIES,
    SHARE_FOR_FLAT,
    UNDER_WAY,
    USUAL_START_SHARE,
)
from pkf._core.onsets._curves import draw_curves
from pkf._core.onsets._likelihood import histograms, standardise

_FIRST_GAP = slice(1, 1 + BINS_PER_INTERVAL)


class Onsets(NamedTuple):
    """An entry for each series. An onset at or before the first time is given that time."""

    direction: Floats
    """1 for up, and -1 for down."""
    time: Floats
    lower: Floats
    upper: Floats
    mass: Floats
    """(series, cells): the probability of that direction with the onset at the start, and nearest to
    each later time or to the middle between two."""


class _Posterior(NamedTuple):
    direction: Floats
    cumulative: Floats
    """(series, bins): the onset's distribution function, given that direction."""
    sure: Floats
    """The probability of that direction."""
    telling: Bools
    """Whether the series can tell an onset at the start from one in the first gap."""


def _posterior(data: Estimates, times: Floats) -> _Posterior:
    series = standardise(data)
    dims = np.count_nonzero(series.weight, axis=1) - 1
    centre = row_sums(series.weight, series.y) / row_sums(series.weight)
    uneven = row_sums(series.weight, (series.y - centre[:, None]) ** 2) > dims + np.sqrt(2 * dims)
    count = max(CURVES_PER_TIME * times.size, FEWEST_CURVES)
    mass = np.zeros((dims.size, 2, 1 + (times.size - 1) * BINS_PER_INTERVAL), np.float32)
    for rows, n_curves in ((uneven, count), (~uneven, int(count * SHARE_FOR_FLAT))):
        histograms(series, draw_curves(tuple(times), n_curves), rows, mass)
    by_direction = mass.sum(axis=2)
    is_down, sure = by_direction.argmax(axis=1), by_direction.max(axis=1) / by_direction.sum(axis=1)
    cumulative = np.cumsum(mass[np.arange(dims.size), is_down], axis=1)
    moved = np.abs(series.y - series.y[:, :1]) * data.present
    telling = uneven & (moved[:, 1] < UNDER_WAY * moved.max(axis=1)) & (dims >= FEWEST_GAPS)
    return _Posterior(1.0 - 2 * is_down, cumulative / cumulative[:, -1:], sure, telling)


def _quantile(cumulative: Floats, share: Floats | float) -> Floats:
    """In sampling intervals from the first time."""
    rows, own = (
        np.arange(len(cumulative)),
        (cumulative >= np.reshape(share, (-1, 1))).argmax(axis=1),
    )
    top = cumulative[rows, own]
    beyond = (top - share) / np.maximum(top - cumulative[rows, np.maximum(own - 1, 0)], 1e-30)
    return np.maximum(own - beyond, 0) / BINS_PER_INTERVAL


def _early(cumulative: Floats) -> Floats:
    """(series, 2): the probability of the start, and that of the first gap."""
    return np.diff(cumulative[:, [0, BINS_PER_INTERVAL]], prepend=0).astype(float)


def _learn_early_shares(parts: list[_Posterior]) -> Floats:
    """How common the start and the first gap are, by EM over the series that start in either."""
    early = np.concatenate([_early(part.cumulative)[part.telling] for part in parts])
    usual = np.array([USUAL_START_SHARE, 1 - USUAL_START_SHARE])
    to_weights = partial(with_pseudocounts, usual=usual, n_series=PSEUDO_SERIES)
    tables = [(slice(None), early[row_sums(early) > 0.5])]
    return fit_weights(tables, usual, to_weights, EM_ITERATIONS)


def _estimate(cumulative: Floats, shares: Floats) -> Floats:
    """The median once the early probability is divided by `shares`; or 0 if the start is likely."""
    start, gap = _early(cumulative).T
    early = start + gap
    at_start = early * shares[0] * start / np.maximum(shares[0] * start + shares[1] * gap, 1e-30)
    within_gap = start + gap * (0.5 - at_start) / np.maximum(early - at_start, 1e-30)
    median = _quantile(cumulative, np.clip(np.where(early > 0.5, within_gap, 0.5), 0, 1))
    return np.where(at_start > LIKELY_START, 0, median)


@serial_blas
def find_onsets(
    blocks: Sequence[tuple[Ints, Estimates]], sampled: Floats, n_genes: int, n_jobs: int | None
) -> Onsets:
    """Each gene's onset with the central 95% of its posterior; NaN if it is in no block.

    The estimate takes from the other genes how common it is to start at once. The interval does
    not, since that may be wrong for genes which cannot show it.
    """
    n_cells = 2 * min(sampled.size, MOST_TIMES) - 2
    found = Onsets._make([*np.full((4, n_genes), np.nan), np.zeros((n_genes, n_cells))])
    coarse = [(rows, *data.coarsened(sampled, MOST_TIMES)) for rows, data in blocks if rows.size]
    if not coarse:
        return found
    times = coarse[0][2]
    parts = run_blocks(lambda block: _posterior(block[1], times), coarse, n_jobs)
    shares = _learn_early_shares(parts)

    def summarise(place: int) -> None:
        rows, (direction, cumulative, sure, _) = coarse[place][0], parts[place]
        middle = _estimate(cumulative, shares)
        lower = np.minimum(_quantile(cumulative, 0.025), middle)
        upper = np.maximum(_quantile(cumulative, 0.975), middle)
        upper = np.where(np.ceil(upper) - upper < NEAR_A_SAMPLE, np.ceil(upper), upper)
        found.direction[rows] = direction
        cells = np.diff(cumulative[:, BINS_PER_INTERVAL // 4 :: BINS_PER_INTERVAL // 2], prepend=0)
        found.mass[rows, : cells.shape[1]] = cells * sure[:, None]
        for column, places in zip(found[1:4], (middle, lower, upper), strict=True):
            at = np.interp(places, np.arange(times.size), times)
            column[rows] = np.where(places > 0, at, sampled[0])

    run_blocks(summarise, range(len(parts)), n_jobs)
    return found
