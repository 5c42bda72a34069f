"""Kalman recursions for a two-state path plus an unknown constant.

Values `y` and their precisions `w` are in units of the series' noise; a missing point has w = 0.
The constant has a flat prior. It is handled by filtering a column of ones beside the data
(de Jong 1991). The noise's scale is uncertain too, with `df` degrees of freedom.
"""

import numpy as np

from pkf._core.compiled import Floats, Ints, inlined, kernel
from pkf._core.smoother._shapes import A00, A01, A10, A11, Q00, Q01, Q11

# Level and slope for the data, the same for the ones, and their covariance.
State = tuple[float, float, float, float, float, float, float]
# Columns of the workspace after the state: the innovations, their precision, and the gains.
_E, _E_ONE, _PRECISION, _KEEP, _GAIN = range(7, 12)
# And what the backward pass leaves: the path's moments, and the evidence on a jump in slope.
_MEAN, _VAR, _JUMP_SCORE, _JUMP_PRECISION = range(12, 16)
WORK_COLUMNS = 16

# A jump survives if its squared z-score exceeds this.
_JUMP_THRESHOLD = 3.0
_JUMP_ITERATIONS = 20
_UNSEEN = 2.0


@inlined
def _predict(state: State, steps: Floats, t: int, shape: int, amplitude: float) -> State:
    x, v, x1, v1, p00, p01, p11 = state
    a, b = steps[t, A00, shape], steps[t, A01, shape]
    c, d = steps[t, A10, shape], steps[t, A11, shape]
    top0, top1 = a * p00 + b * p01, a * p01 + b * p11
    return (
        a * x + b * v,
        c * x + d * v,
        a * x1 + b * v1,
        c * x1 + d * v1,
        top0 * a + top1 * b + amplitude * steps[t, Q00, shape],
        top0 * c + top1 * d + amplitude * steps[t, Q01, shape],
        c * (c * p00 + 2 * d * p01) + d * d * p11 + amplitude * steps[t, Q11, shape],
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


@inlined
def _log_evidence(log_keep: float, information: float, misfit: float, df: float, n: int) -> float:
    return 0.5 * (log_keep - np.log(information) - (df + n - 1) * np.log1p(misfit / df))


@kernel
def evidence(
    y: Floats,
    w: Floats,
    df: Floats,
    steps: Floats,
    amplitudes: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out` (series, amplitudes, shapes) with log marginal likelihoods, up to a constant."""
    n_shapes = out.shape[2]
    for series in range(len(y)):
        for level in range(amplitudes.shape[1]):
            amplitude, n = amplitudes[series, level], 0
            for j in range(n_shapes):
                for row in range(12):
                    work[row, j] = 1.0 if row == 10 else 0.0
            for t in range(y.shape[1]):
                value, weight = y[series, t], w[series, t]
                n += weight > 0
                # Shapes are independent, so running them side by side keeps the processor busy.
                for j in range(n_shapes):
                    state = (
                        work[0, j],
                        work[1, j],
                        work[2, j],
                        work[3, j],
                        work[4, j],
                        work[5, j],
                        work[6, j],
                    )
                    state = _predict(state, steps, t, j, amplitude)
                    state, e, e1, precision, keep = _observe(state, value, weight)
                    for row in range(7):
                        work[row, j] = state[row]
                    work[7, j] += precision * e * e
                    work[8, j] += precision * e * e1
                    work[9, j] += precision * e1 * e1
                    work[10, j] *= keep
                if t % 16 == 15 or t == y.shape[1] - 1:
                    for j in range(n_shapes):
                        work[11, j] += np.log(work[10, j])
                        work[10, j] = 1.0
            for j in range(n_shapes):
                misfit = max(work[7, j] - work[8, j] ** 2 / work[9, j], 0.0)
                out[series, level, j] = _log_evidence(
                    work[11, j], work[9, j], misfit, df[series], n
                )


@inlined
def _smooth(
    y: Floats,
    w: Floats,
    df: float,
    steps: Floats,
    shape: int,
    amplitude: float,
    jumps: Floats,
    work: Floats,
) -> float:
    """Filter and smooth one series into `work`, and return its log evidence.

    `jumps[t]` is the variance of a jump in slope just after time t.
    """
    state = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    squares = cross = information = log_keep = 0.0
    product, n = 1.0, 0
    for t in range(y.size):
        state = _predict(state, steps, t, shape, amplitude)
        work[t, _GAIN] = state[5]
        state, e, e1, precision, keep = _observe(state, y[t], w[t])
        for column in range(7):
            work[t, column] = state[column]
        work[t, _E], work[t, _E_ONE], work[t, _PRECISION], work[t, _KEEP] = e, e1, precision, keep
        work[t, _GAIN] *= precision
        squares += precision * e * e
        cross += precision * e * e1
        information += precision * e1 * e1
        product *= keep
        if product < 1e-200:
            log_keep, product = log_keep + np.log(product), 1.0
        n += w[t] > 0
        x, v, x1, v1, p00, p01, p11 = state
        state = (x, v, x1, v1, p00, p01, p11 + jumps[t])
    constant = cross / information
    misfit = max(squares - constant * cross, 0.0)
    scale = (df + misfit) / max(df + n - 3, 1.0)

    # The modified Bryson-Frazier smoother: r is the score of later data, and N its precision.
    r0 = r1 = s0 = s1 = n00 = n01 = n11 = 0.0
    for t in range(y.size - 1, -1, -1):
        p00, p01 = work[t, 4], work[t, 5]
        unexplained = 1 - (work[t, 2] + p00 * s0 + p01 * s1)
        var = p00 - (p00 * (p00 * n00 + 2 * p01 * n01) + p01 * p01 * n11)
        work[t, _MEAN] = work[t, 0] + p00 * r0 + p01 * r1 + constant * unexplained
        work[t, _VAR] = scale * (max(var, 0.0) + unexplained * unexplained / information)
        work[t, _JUMP_SCORE] = r1 - constant * s1
        work[t, _JUMP_PRECISION] = n11 - s1 * s1 / information

        precision, keep, gain = work[t, _PRECISION], work[t, _KEEP], work[t, _GAIN]
        r0 = precision * work[t, _E] + keep * r0 - gain * r1
        s0 = precision * work[t, _E_ONE] + keep * s0 - gain * s1
        n00 = precision + keep * (keep * n00 - 2 * gain * n01) + gain * gain * n11
        n01 = keep * n01 - gain * n11
        a, b = steps[t, A00, shape], steps[t, A01, shape]
        c, d = steps[t, A10, shape], steps[t, A11, shape]
        r0, r1, s0, s1 = a * r0 + c * r1, b * r0 + d * r1, a * s0 + c * s1, b * s0 + d * s1
        left0, left1 = a * n00 + c * n01, a * n01 + c * n11
        n00, n01, n11 = (
            left0 * a + left1 * c,
            left0 * b + left1 * d,
            b * (b * n00 + 2 * d * n01) + d * d * n11,
        )
    return _log_evidence(log_keep + np.log(product), information, misfit, df, n)


@kernel
def fit_jumps(
    y: Floats,
    w: Floats,
    df: Floats,
    steps: Floats,
    shape: int,
    work: Floats,
    jumps: Floats,
    out: Floats,
) -> None:
    """Learn the variances `jumps` (series, times) from a generous start, and give their evidence.

    The update is MacKay's fixed point for sparse Bayesian learning, with a threshold. Each jump
    that is kept pays for the choice of its time and its size.
    """
    price = np.log(y.shape[1]) + 0.5
    for series in range(len(y)):
        variances = jumps[series]
        kept = 0.0
        for iteration in range(_JUMP_ITERATIONS):
            out[series] = _smooth(
                y[series], w[series], df[series], steps, shape, 0.0, variances, work
            )
            # Gently at first: while every jump is free, none looks needed.
            threshold = min(1 + 0.25 * iteration, _JUMP_THRESHOLD)
            kept = 0.0
            for t in range(variances.size):
                precision = max(work[t, _JUMP_PRECISION], 1e-300)
                kept += min(variances[t] * precision, 1.0)
                wanted = work[t, _JUMP_SCORE] ** 2 / (precision * threshold)
                variances[t] *= min(max(wanted, 0.1), 10.0)
        out[series] -= price * kept
        # Jumps too small to detect are about as common as those found, and widen the intervals.
        unseen = _UNSEEN * kept / variances.size
        for t in range(1, variances.size - 1):
            if work[t, _JUMP_PRECISION] > 1e-9 * steps[t + 1, A01, shape] ** 2:
                variances[t] += unseen / work[t, _JUMP_PRECISION]


@kernel
def add_components(
    y: Floats,
    w: Floats,
    df: Floats,
    steps: Floats,
    series: Ints,
    shape: Ints,
    amplitude: Floats,
    jumps: Floats,
    jump_row: Ints,
    weight: Floats,
    work: Floats,
    total: Floats,
    mean: Floats,
    var: Floats,
) -> None:
    """Fold each (series, shape, amplitude) into its series' running mixture mean and variance."""
    for i in range(series.size):
        row = series[i]
        _smooth(y[row], w[row], df[row], steps, shape[i], amplitude[i], jumps[jump_row[i]], work)
        total[row] += weight[i]
        share = weight[i] / total[row]
        for t in range(y.shape[1]):
            step = work[t, _MEAN] - mean[row, t]
            mean[row, t] += share * step
            var[row, t] = (1 - share) * (var[row, t] + share * step * step) + share * work[t, _VAR]
