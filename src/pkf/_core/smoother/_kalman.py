"""Kalman recursions for a two-state path plus an unknown constant.

Values `y` and their precisions `w` are in units of the series' noise; a missing point has w = 0.
The constant has a flat prior. It is handled by filtering a column of ones beside the data
(de Jong 1991). The noise's scale is uncertain too, with `df` degrees of freedom.
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, aligned_zeros, inlined, kernel, logarithm
from pkf._core.smoother._constants import (
    JUMP_ITERATIONS,
    JUMP_SIZE_COST,
    JUMP_THRESHOLD,
    THRESHOLD_STEP,
    UNSEEN_JUMP,
)
from pkf._core.smoother._shapes import A00, A01, A10, A11, Q00, Q01, Q11

# Level and slope for the data, the same for the ones, and their covariance.
State = tuple[float, float, float, float, float, float, float]

# So many paths run side by side. Each quantity has a row of them, at a fixed place in one array,
# which is how the compiler knows that rows do not overlap, and so vectorises. For the same reason
# each loop over them is a function of its own.
_LANES = 16
_AFTER_STATE = range(7 * _LANES, 19 * _LANES, _LANES)
# The rows that are carried from time to time, after the state: five sums, and what is given.
_SQUARES, _CROSS, _INFORMATION, _LOG_KEEP, _PRODUCT, _AMPLITUDE, _COUNT, _DF = _AFTER_STATE[:8]
_CONSTANT, _SCALE, _EVIDENCE = _AFTER_STATE[8:11]
# The rows of each time, after the state: the data, the innovations, their precision, the gains.
_Y, _W, _JUMP, _E, _E_ONE, _PRECISION, _KEEP, _GAIN = _AFTER_STATE[:8]
# And what the backward pass leaves: the path's moments, and the evidence on a jump in slope.
_MEAN, _VAR, _JUMP_SCORE, _JUMP_PRECISION = _AFTER_STATE[8:]


class Observations(NamedTuple):
    """(series, times) values and precisions, and each series' degrees of freedom."""

    y: Floats
    w: Floats
    df: Floats


class Components(NamedTuple):
    """An entry for each path of the series' mixtures. Those of one shape should be neighbours."""

    series: Ints
    shape: Ints
    amplitude: Floats
    jump_row: Ints
    weight: Floats


@inlined
def _step(steps: Floats, t: int, shape: int) -> State:
    row = steps[t, :, shape]
    return row[A00], row[A01], row[A10], row[A11], row[Q00], row[Q01], row[Q11]


@inlined
def _predict(state: State, step: State, amplitude: float) -> State:
    x, v, x1, v1, p00, p01, p11 = state
    a, b, c, d, q00, q01, q11 = step
    top0, top1 = a * p00 + b * p01, a * p01 + b * p11
    return (
        a * x + b * v,
        c * x + d * v,
        a * x1 + b * v1,
        c * x1 + d * v1,
        top0 * a + top1 * b + amplitude * q00,
        top0 * c + top1 * d + amplitude * q01,
        c * (c * p00 + 2 * d * p01) + d * d * p11 + amplitude * q11,
    )


@inlined
def _observe(state: State, y: float, w: float) -> tuple[State, float, float, float, float]:
    x, v, x1, v1, p00, p01, p11 = state
    keep = 1 / (1 + max(p00, 0.0) * w)
    precision = w * keep
    e, e1 = y - x, 1 - x1
    k0, k1 = 1 - keep, p01 * precision
    state = (
        x + k0 * e,
        v + k1 * e,
        x1 + k0 * e1,
        v1 + k1 * e1,
        p00 * keep,
        p01 * keep,
        p11 - k1 * p01,
    )
    return state, e, e1, precision, keep


class Work(NamedTuple):
    """Scratch space."""

    at: Floats
    """The rows of each time."""
    held: Floats
    """The rows that are carried from time to time."""


def workspace(n_times: int) -> Work:
    """For series of so many times."""
    return Work(aligned_zeros(n_times, _AFTER_STATE.stop), aligned_zeros(1, _AFTER_STATE.stop)[0])


@inlined
def _load(rows: Floats, j: int) -> State:
    return (
        rows[j],
        rows[_LANES + j],
        rows[2 * _LANES + j],
        rows[3 * _LANES + j],
        rows[4 * _LANES + j],
        rows[5 * _LANES + j],
        rows[6 * _LANES + j],
    )


@inlined
def _store(state: State, rows: Floats, j: int) -> None:
    for row in range(7):
        rows[row * _LANES + j] = state[row]


@inlined
def _enter(data: Observations, series: int, work: Work, j: int) -> None:
    work.held[_COUNT + j], work.held[_DF + j] = 0.0, data.df[series]
    for t in range(len(work.at)):
        work.at[t, _Y + j], work.at[t, _W + j] = data.y[series, t], data.w[series, t]
        work.held[_COUNT + j] += data.w[series, t] > 0


@inlined
def _step_forward(step: State, width: int, now: Floats, held: Floats, recording: bool) -> None:
    for j in range(width):
        before = _predict(_load(held, j), step, held[_AMPLITUDE + j])
        state, e, e1, precision, keep = _observe(before, now[_Y + j], now[_W + j])
        _store(state, held, j)
        held[_SQUARES + j] += precision * e * e
        held[_CROSS + j] += precision * e * e1
        held[_INFORMATION + j] += precision * e1 * e1
        held[_PRODUCT + j] *= keep
        if recording:
            _store(state, now, j)
            held[6 * _LANES + j] += now[_JUMP + j]
            now[_E + j], now[_E_ONE + j], now[_PRECISION + j] = e, e1, precision
            now[_KEEP + j], now[_GAIN + j] = keep, before[5] * precision


@inlined
def _forward(steps: Floats, shape: int, width: int, work: Work, recording: bool) -> None:
    """Filter, and find the log evidence. `_JUMP` is the variance of a jump in slope just after."""
    held = work.held
    for j in range(_AMPLITUDE):
        held[j] = 1.0 if j >= _PRODUCT else 0.0
    for t in range(len(steps)):
        _step_forward(_step(steps, t, shape), width, work.at[t], held, recording)
        if t % 16 == 15:
            for j in range(width):
                held[_LOG_KEEP + j] += logarithm(held[_PRODUCT + j])
                held[_PRODUCT + j] = 1.0
    for j in range(width):
        information, df, n = held[_INFORMATION + j], held[_DF + j], held[_COUNT + j]
        held[_CONSTANT + j] = held[_CROSS + j] / information
        misfit = max(held[_SQUARES + j] - held[_CONSTANT + j] * held[_CROSS + j], 0.0)
        held[_SCALE + j] = (df + misfit) / max(df + n - 3, 1.0)
        log_det = held[_LOG_KEEP + j] + logarithm(held[_PRODUCT + j] / information)
        held[_EVIDENCE + j] = 0.5 * (log_det - (df + n - 1) * logarithm(1 + misfit / df))


@inlined
def _step_back(step: State, width: int, now: Floats, held: Floats) -> None:
    """The modified Bryson-Frazier smoother: r is the score of later data, and N its precision."""
    a, b, c, d, _, _, _ = step
    for j in range(width):
        x, _, x1, _, p00, p01, _ = _load(now, j)
        r0, r1, s0, s1, n00, n01, n11 = _load(held, j)
        constant, doubt = held[_CONSTANT + j], 1 / held[_INFORMATION + j]
        unexplained = 1 - (x1 + p00 * s0 + p01 * s1)
        var = max(p00 - (p00 * (p00 * n00 + 2 * p01 * n01) + p01 * p01 * n11), 0.0)
        now[_MEAN + j] = x + p00 * r0 + p01 * r1 + constant * unexplained
        now[_VAR + j] = held[_SCALE + j] * (var + unexplained * unexplained * doubt)
        now[_JUMP_SCORE + j] = r1 - constant * s1
        now[_JUMP_PRECISION + j] = n11 - s1 * s1 * doubt

        precision, keep, gain = now[_PRECISION + j], now[_KEEP + j], now[_GAIN + j]
        r0 = precision * now[_E + j] + keep * r0 - gain * r1
        s0 = precision * now[_E_ONE + j] + keep * s0 - gain * s1
        n00 = precision + keep * (keep * n00 - 2 * gain * n01) + gain * gain * n11
        n01 = keep * n01 - gain * n11
        left0, left1 = a * n00 + c * n01, a * n01 + c * n11
        scores = a * r0 + c * r1, b * r0 + d * r1, a * s0 + c * s1, b * s0 + d * s1
        n11 = b * (b * n00 + 2 * d * n01) + d * d * n11
        _store((*scores, left0 * a + left1 * c, left0 * b + left1 * d, n11), held, j)


@kernel
def _smooth(steps: Floats, shape: int, width: int, work: Work) -> None:
    _forward(steps, shape, width, work, True)
    held = work.held
    for j in range(_SQUARES):
        held[j] = 0.0
    for t in range(len(steps) - 1, -1, -1):
        _step_back(_step(steps, t, shape), width, work.at[t], held)


@kernel
def evidence(
    data: Observations, steps: Floats, amplitudes: Floats, work: Work, out: Floats
) -> None:
    """Fill `out` (series, amplitudes, shapes) with log marginal likelihoods, up to a constant."""
    for first in range(0, len(out), _LANES):
        width = min(_LANES, len(out) - first)
        for j in range(width):
            _enter(data, first + j, work, j)
        for level in range(out.shape[1]):
            for j in range(width):
                work.held[_AMPLITUDE + j] = amplitudes[first + j, level]
            for shape in range(out.shape[2]):
                _forward(steps, shape, width, work, False)
                for j in range(width):
                    out[first + j, level, shape] = work.held[_EVIDENCE + j]


@kernel
def fit_jumps(
    data: Observations, steps: Floats, shape: int, work: Work, jumps: Floats, out: Floats
) -> None:
    """Learn the variances `jumps` (series, times) from a generous start, and give their evidence.

    The update is MacKay's fixed point for sparse Bayesian learning (Tipping 2001), with a
    threshold. Each jump that is kept pays for the choice of its time and its size.
    """
    n_times = len(steps)
    for first in range(0, len(out), _LANES):
        width = min(_LANES, len(out) - first)
        for j in range(width):
            _enter(data, first + j, work, j)
            work.held[_AMPLITUDE + j] = 0.0
        for iteration in range(JUMP_ITERATIONS):
            for j in range(width):
                for t in range(n_times):
                    work.at[t, _JUMP + j] = jumps[first + j, t]
            _smooth(steps, shape, width, work)
            # Gently at first: while every jump is free, none looks needed.
            threshold = min(1 + THRESHOLD_STEP * iteration, JUMP_THRESHOLD)
            for t in range(n_times):
                for j in range(width):
                    precision = max(work.at[t, _JUMP_PRECISION + j], 1e-300)
                    wanted = work.at[t, _JUMP_SCORE + j] ** 2 / (precision * threshold)
                    jumps[first + j, t] *= min(max(wanted, 0.1), 10.0)
        for j in range(width):
            kept = 0.0
            for t in range(n_times):
                kept += min(work.at[t, _JUMP + j] * max(work.at[t, _JUMP_PRECISION + j], 0.0), 1.0)
            out[first + j] = work.held[_EVIDENCE + j] - (np.log(n_times) + JUMP_SIZE_COST) * kept
            for t in range(1, n_times - 1):
                precision = work.at[t, _JUMP_PRECISION + j]
                if precision > 1e-9 * steps[t + 1, A01, shape] ** 2:
                    jumps[first + j, t] += UNSEEN_JUMP * kept / n_times / precision


@kernel
def add_components(
    data: Observations,
    steps: Floats,
    parts: Components,
    jumps: Floats,
    work: Work,
    total: Floats,
    mean: Floats,
    var: Floats,
) -> None:
    """Fold each component into its series' running mixture mean and variance."""
    stop = 0
    while stop < parts.shape.size:
        first = stop
        while (
            stop < min(first + _LANES, parts.shape.size) and parts.shape[stop] == parts.shape[first]
        ):
            _enter(data, parts.series[stop], work, stop - first)
            work.held[_AMPLITUDE + stop - first] = parts.amplitude[stop]
            for t in range(len(steps)):
                work.at[t, _JUMP + stop - first] = jumps[parts.jump_row[stop], t]
            stop += 1
        _smooth(steps, parts.shape[first], stop - first, work)
        for j in range(stop - first):
            row = parts.series[first + j]
            total[row] += parts.weight[first + j]
            share = parts.weight[first + j] / total[row]
            for t in range(len(steps)):
                step = work.at[t, _MEAN + j] - mean[row, t]
                mean[row, t] += share * step
                var[row, t] = (1 - share) * (var[row, t] + share * step * step) + share * work.at[
                    t, _VAR + j
                ]
