"""Does one curve of the model explain a whole course? A lack-of-fit F test.

The curve is linear in all but its rate, which is found by variable projection (Golub and Pereyra
1973). The test then treats the curve's derivative by the rate as one more column of a linear model.
"""

import numpy as np

from pkf._core.compiled import Floats, kernel, row_sums
from pkf._core.inference._constants import COARSE_STEP, REFINEMENTS, STEP_FOLDINGS
from pkf._core.inference._estimates import Estimates
from pkf._core.inference._significance import f_test, orthonormal
from pkf._core.kinetics import MAX_FOLDINGS


def relaxation_test(
    data: Estimates, times: Floats, rate_range: tuple[float, float]
) -> tuple[Floats, Floats]:
    """F and p against x(t) = a + b exp(-k t), for the best k in the range."""
    elapsed = _since_first(data, times)
    # Beyond these, a relaxation is a line or a step to within rounding.
    slowest, fastest = 1e-6 / np.ptp(times), 40 / np.diff(times).min()
    low, high = np.log(np.clip(rate_range, slowest, fastest))
    start = max(low, min(high, np.log(0.05 / np.ptp(times))))
    grid = np.unique([low, *np.linspace(start, high, int((high - start) / COARSE_STEP) + 2)])
    rates = np.exp(grid)
    rate, squares = _best_rate(data, elapsed, rates, with_offset=True)
    decayed = np.expm1(-rate[:, None] * elapsed)
    n_points = np.count_nonzero(data.weight, axis=1)
    # The rate costs a degree of freedom only where it is free to move. Three points have none to
    # spare, yet can be of a shape that no rate gives.
    first_gap = np.where(data.present & (elapsed > 0), elapsed, np.inf).min(axis=1)
    free = (
        (rate > rates[0])
        & (rate < np.minimum(rates[-1], STEP_FOLDINGS / first_gap))
        & (n_points > 3)
    )
    by_rate = elapsed * (decayed + 1) * free[:, None]
    return _test(data, squares, [np.ones_like(elapsed), decayed, by_rate])


def growth_test(data: Estimates, times: Floats) -> tuple[Floats, Floats]:
    """F and p against x(t) = a exp(r t), for the best r."""
    elapsed = _since_first(data, times)
    reach = np.arcsinh(2 * MAX_FOLDINGS)
    grid = np.sinh(np.linspace(-reach, reach, 2 * int(reach / COARSE_STEP) + 1)) / np.ptp(times)
    rate, squares = _best_rate(data, elapsed, grid, with_offset=False)
    curve = np.exp(-rate[:, None] * elapsed)
    return _test(data, squares, [curve, curve * elapsed])


def _since_first(data: Estimates, times: Floats) -> Floats:
    return np.maximum(times - times[data.present.argmax(axis=1)][:, None], 0)


def _test(data: Estimates, squares: Floats, columns: list[Floats]) -> tuple[Floats, Floats]:
    basis = orthonormal(columns, data.weight)
    fitted = np.count_nonzero(np.einsum("gpk,gpk->gk", basis, basis), axis=1)
    return f_test(data, squares, basis, np.count_nonzero(data.weight, axis=1) - fitted)


def _best_rate(
    data: Estimates, elapsed: Floats, grid: Floats, with_offset: bool
) -> tuple[Floats, Floats]:
    """Each gene's best rate, from the best on the `grid`, and its residual sum of squares."""
    values = data.mean
    if with_offset:
        values = values - (row_sums(values, data.weight) / row_sums(data.weight))[:, None]
    # Most genes start at the same time, and so share their curves on the coarse grid.
    starts, start_of = np.unique(elapsed[:, -1], return_inverse=True)
    explained = np.empty((len(values), grid.size))
    for i in range(starts.size):
        genes = np.flatnonzero(start_of == i)
        curves = (np.expm1 if with_offset else np.exp)(-elapsed[genes[0], :, None] * grid)
        weight = data.weight[genes]
        size = weight @ curves**2
        if with_offset:
            size -= (weight @ curves) ** 2 / row_sums(weight)[:, None]
        explained[genes] = ((weight * values[genes]) @ curves) ** 2 / np.where(
            size > 0, size, np.inf
        )
    best = explained.argmax(axis=1)
    bracket = np.stack(
        [grid[np.clip(best + step, 0, grid.size - 1)] for step in (-1, 0, 1)], axis=1
    )
    rate, squares = np.empty(len(values)), np.empty(len(values))
    scratch = np.empty(values.shape[1])
    _refine(values, data.weight, elapsed, bracket, data.level, with_offset, scratch, rate, squares)
    return rate, squares


@kernel
def _refine(
    values: Floats,
    weight: Floats,
    elapsed: Floats,
    bracket: Floats,
    level: Floats,
    with_offset: bool,
    curve: Floats,
    rate: Floats,
    squares: Floats,
) -> None:
    """Gauss-Newton on the rate, kept inside its bracket by bisection."""
    for gene in range(len(values)):
        y, w, t = values[gene], weight[gene], elapsed[gene]
        low, k, high = bracket[gene, 0], bracket[gene, 1], bracket[gene, 2]
        squares[gene], rate[gene] = np.inf, k
        for _ in range(REFINEMENTS):
            total = c_mean = d_mean = 0.0
            for p in range(y.size):
                curve[p] = np.expm1(-k * t[p]) if with_offset else np.exp(-k * t[p])
                total += w[p]
                if with_offset:
                    c_mean += w[p] * curve[p]
                    d_mean -= w[p] * t[p] * (curve[p] + 1)
            c_mean, d_mean = c_mean / total, d_mean / total
            cc = cd = dd = cy = dy = 0.0
            for p in range(y.size):
                # c is the curve, and d its derivative by the rate.
                c = curve[p] - c_mean
                d = -t[p] * (curve[p] + with_offset) - d_mean
                cc, cd, dd = cc + w[p] * c * c, cd + w[p] * c * d, dd + w[p] * d * d
                cy, dy = cy + w[p] * c * y[p], dy + w[p] * d * y[p]
            amplitude = cy / cc if cc > 0 else 0.0
            left = 0.0
            for p in range(y.size):
                left += w[p] * (y[p] - amplitude * (curve[p] - c_mean)) ** 2
            if left < squares[gene]:
                squares[gene], rate[gene] = left, k
            pull = dy - amplitude * cd
            low, high = (k, high) if amplitude * pull > 0 else (low, k)
            step = pull / (amplitude * (dd - cd * cd / cc))
            gain = 2 * abs(amplitude * pull) * min(abs(step), high - low)
            if not gain > 1e-4 * level[gene]:
                break
            k = k + step if low < k + step < high else 0.5 * (low + high)
