"""From each series' histogram of its onset to a direction, a time and an interval."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, row_sums, run_blocks, serial_blas
from pkf._core.inference import Estimates, in_parts
from pkf._core.mixture import fit_weights, with_pseudocounts
from pkf._core.onsets._constants import (
    APART_SES,
    BINS_PER_INTERVAL,
    CURVES_PER_TIME,
    EM_ITERATIONS,
    FEWEST_CURVES,
    FEWEST_GAPS,
    LIKELY_START,
    MOST_TIMES,
    NEAR_A_SAMPLE,
    PINNED_SHARE,
    PSEUDO_SERIES,
    SHARE_FOR_FLAT,
    UNDER_WAY,
    UNEVEN_SDS,
    USUAL_START_SHARE,
)
from pkf._core.onsets._curves import draw_curves
from pkf._core.onsets._likelihood import histograms, standardise

_VALUES_PER_PART = 2**20


class Onsets(NamedTuple):
    """An entry for each series. An onset at or before the first time is given that time."""

    direction: Floats
    """1 for up, and -1 for down."""
    time: Floats
    lower: Floats
    upper: Floats
    mass: Floats
    """(series, cells): the probability of that direction with an onset at the start, or nearest to
    each later time or to the middle between two."""


class _Posterior(NamedTuple):
    direction: Floats
    cumulative: Floats
    """(series, bins): the onset's distribution function, given that direction."""
    sure: Floats
    """The probability of that direction."""
    telling: Bools
    """Whether the series can tell an onset at the start from one in the first gap."""


def _from_zero(data: Estimates) -> tuple[Estimates, Bools]:
    """Pin each difference that may be zero at its first time to zero there. Say which are not."""
    rows, first = np.arange(len(data.mean)), data.present.argmax(axis=1)
    apart = data.mean[rows, first] ** 2 > APART_SES**2 * data.point_variances()[0][rows, first]
    pinned = (np.arange(data.mean.shape[1]) == first[:, None]) & ~apart[:, None]
    spread = data.spread * np.where(pinned, PINNED_SHARE, 1)
    return data._replace(mean=data.mean * ~pinned, spread=spread), apart


def _posterior(data: Estimates, times: Floats, is_difference: bool) -> _Posterior:
    """Each series' likelier direction, and the distribution of its onset given that."""
    data, apart = _from_zero(data) if is_difference else (data, np.zeros(len(data.mean), bool))
    series = standardise(data)
    squares, dims = data.chi_squared()
    uneven = squares > dims + UNEVEN_SDS * np.sqrt(2 * dims)
    count = max(CURVES_PER_TIME * times.size, FEWEST_CURVES)
    mass: Any = np.zeros((dims.size, 2, 1 + (times.size - 1) * BINS_PER_INTERVAL), np.float32)
    for rows, n_curves in ((uneven, count), (~uneven, int(count * SHARE_FOR_FLAT))):
        histograms(series, draw_curves(tuple(times), n_curves), rows, mass)
    # A constant difference began before the first time.
    constant = np.flatnonzero(apart & ~uneven)
    mass[constant] = 0
    mass[constant, 1 * (row_sums(data.mean, data.weight)[constant] < 0), 0] = 1
    by_direction = mass.sum(axis=2)
    is_down, sure = by_direction.argmax(axis=1), by_direction.max(axis=1) / by_direction.sum(axis=1)
    cumulative = np.cumsum(mass[np.arange(dims.size), is_down], axis=1)
    sure[constant] = 0  # It is no switch.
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
    blocks: Sequence[tuple[Ints, Estimates]],
    sampled: Floats,
    is_difference: bool,
    n_genes: int,
    n_jobs: int | None,
) -> Onsets:
    """Each gene's onset with the central 95% of its posterior; NaN if it is in no block.

    The estimate takes from the other genes how common it is to start at once. The interval does
    not, since that may be wrong for genes which cannot show it.
    """
    n_cells = 2 * min(sampled.size, MOST_TIMES) - 2
    found = Onsets._make([*np.full((4, n_genes), np.nan), np.zeros((n_genes, n_cells))])
    coarse, times = in_parts(blocks, sampled, MOST_TIMES, _VALUES_PER_PART, 2)
    if not coarse:
        return found
    parts = run_blocks(lambda block: _posterior(block[1], times, is_difference), coarse, n_jobs)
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
