"""The cosine of free period that fits a course best: a Lomb-Scargle periodogram (Scargle 1982)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, row_sums
from pkf._core.inference import Estimates, t_quantile
from pkf._core.moments import gene_means
from pkf._core.responses._constants import (
    ABOVE_NOISE,
    CLOCK_PERIODS,
    CLOCK_SLIP,
    EXPLAINED,
    FEWEST_CYCLES,
    MOST_NOISE_SHARE,
    MOST_TIMES,
    OWN_PVALUE,
    SAMPLES_PER_CYCLE,
)

# Numerical. The step between the numbers of cycles that are tried.
_STEP = 0.02


class Rhythm(NamedTuple):
    """The best cosine; NaN where a course is not rhythmic."""

    period: Floats
    phase: Floats
    """The time of a peak, modulo the period; or modulo a day, if the period is close to one."""
    amplitude: Floats
    """Half the distance from trough to peak."""


def _periodogram(values: Floats, along: Floats, cycles: Floats) -> Floats:
    """The best number of cycles, its sum of squares, and its cosine's and sine's coefficients."""
    angles = 2 * np.pi * np.outer(cycles, along)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    basis, triangle = np.linalg.qr(waves - waves.mean(axis=1, keepdims=True))
    explained = (values @ basis[..., 0].T) ** 2 + (values @ basis[..., 1].T) ** 2
    best = explained.argmax(axis=1)
    sizes = np.linalg.solve(triangle[best], np.einsum("gt,gtk->gk", values, basis[best])[..., None])
    return np.array([cycles[best], explained.max(axis=1), *sizes[..., 0].T])


def _search(values: Floats, along: Floats) -> Floats:
    """A long course is searched only about the peak of its Fourier transform."""
    most = max(1 / np.percentile(np.diff(along), 75) / SAMPLES_PER_CYCLE, 1)
    if along.size <= MOST_TIMES:
        return _periodogram(values, along, np.arange(0.5, most, _STEP))
    even, found = np.linspace(along[0], along[-1], along.size + 1)[:-1], np.empty((4, len(values)))
    power = np.abs(np.fft.rfft([np.interp(even, along, x) for x in values], 4 * even.size))
    peaks = (2 + power[:, 2 : int(4 * most)].argmax(axis=1)) / 4
    for peak in np.unique(peaks):
        near = peak + np.arange(-0.24, 0.25, _STEP)
        found[:, peaks == peak] = _periodogram(values[peaks == peak], along, near)
    return found


def best_cosine(values: Floats, data: Estimates, times: Floats) -> tuple[Bools, Rhythm]:
    """Whether one cosine of enough cycles explains most of what is not noise, and which.

    A peak is best known in the middle of the course. Counting it back to time zero would multiply
    the error of the period, so a period that may be a day's is taken for one.
    """
    span, middle, n = np.ptp(times), (times[0] + times[-1]) / 2, times.size
    values = values - values.mean(axis=1, keepdims=True)
    cycles, explained, cosine, sine = _search(values, (times - middle) / span)
    # What noise leaves about a cosine, which has three coefficients.
    noise, total = data.level * row_sums(data.spread) * (1 - 3 / n), row_sums(values, values)
    signal = total - np.minimum(noise, total * MOST_NOISE_SHARE)
    fits = explained > np.maximum(EXPLAINED * signal, ABOVE_NOISE * noise / (n - 3))
    fits &= explained / 3 > special.fdtri(3, n - 4, 1 - OWN_PVALUE) * (total - explained) / (n - 4)
    clock = period = span / cycles
    for usual in CLOCK_PERIODS:
        clock = np.where(np.abs(cycles - span / usual) < CLOCK_SLIP, usual, clock)
    phase = (middle + np.arctan2(sine, cosine) / (2 * np.pi) * period) % clock
    return fits & (cycles >= FEWEST_CYCLES), Rhythm(period, phase, np.hypot(cosine, sine))


def long_rhythms(data: Estimates, times: Floats, offset: bool) -> tuple[Bools, dict[str, Floats]]:
    """Which long courses are one cosine, which averaging would damp; and their columns.

    The p-value is that of the cosine's F test, times the number of frequencies.
    """
    centre = gene_means(np.where(data.present, data.mean, np.nan))
    fits, rhythm = best_cosine(np.where(data.present, data.mean, centre[:, None]), data, times)
    n, df = np.count_nonzero(data.present, axis=1), data.level_df
    amplitude = rhythm.amplitude * times.size / n
    var = 2 * data.level * row_sums(data.spread) / n**2
    angles = 2 * np.pi * (times - times[0]) / rhythm.period[:, None]
    turn = np.sum((data.mean - centre[:, None]) * data.present * np.exp(1j * angles), axis=1)
    curve = amplitude[:, None] * np.cos(angles - np.angle(turn)[:, None])
    curve += (-curve[:, 0] if offset else centre)[:, None]
    peak = np.abs(curve * (angles <= 2 * np.pi)).argmax(axis=1)
    change, reach = curve[np.arange(peak.size), peak], 2 * t_quantile(df, 0.975) * np.sqrt(var)
    half = (np.abs(curve) >= np.abs(change)[:, None] / 2).argmax(axis=1)
    return fits, rhythm._asdict() | {
        "amplitude": amplitude,
        "change": change,
        "lower": change - reach,
        "upper": change + reach,
        "peak_time": times[peak],
        "half_time": (times[(half - 1).clip(0)] + times[half]) / 2,
        "half_time_lower": times[(half - 1).clip(0)],
        "half_time_upper": times[half],
        "pval": times.size * special.fdtrc(2, df, amplitude**2 / var / 2),
    }
