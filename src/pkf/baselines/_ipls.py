"""The iterated posterior linearisation smoother."""

import numpy as np
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf._filtering import MAX_ITERATIONS
from pkf._messages import check_count
from pkf.baselines._problem import Estimate, Problem, Transition, solve_each

_SIGMA_POINTS = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
_SIGMA_WEIGHTS = np.array([1, 4, 1]) / 6


def ipls(
    values: ArrayLike,
    time: ArrayLike,
    *,
    Q: float = 1.0,
    transition: Transition | None = None,
    n_iter: int = 10,
) -> Estimate:
    """Run the iterated posterior linearisation smoother (García-Fernández et al. 2017).

    The first pass is the unscented RTS smoother. Each later one linearises the model about the
    previous pass's posterior, and under birth-death also takes its rates from there. `n_iter` is
    the number of passes; the other arguments are those of :func:`adaptive_kf`.

    Examples
    --------
    >>> values = pkf.datasets.population().X.reshape(1, 41, 100)
    >>> pkf.baselines.ipls(values, np.arange(41) / 2, Q=10).mean[0, :3].round()
    array([100., 100., 100.])
    """
    check_count("n_iter", n_iter, high=MAX_ITERATIONS)

    def solve(problem: Problem) -> tuple[Floats, Floats]:
        posterior = _smoothing_pass(problem, None)
        for _ in range(n_iter - 1):
            posterior = _smoothing_pass(problem, posterior)
        return posterior

    return solve_each(solve, values, time, Q, transition)


def _linearise(
    problem: Problem, to: int, mean: Floats, var: Floats, rates_from: Floats | None
) -> tuple[float, float, float]:
    """Regress the step on sigma points: its slope, intercept and residual variance."""
    offsets = _SIGMA_POINTS * np.sqrt(var[to - 1])
    moved = np.array([problem.step(mean[to - 1] + offset, to, rates_from) for offset in offsets])
    centre = _SIGMA_WEIGHTS @ moved
    slope = _SIGMA_WEIGHTS @ (offsets * (moved - centre)) / var[to - 1]
    residual = _SIGMA_WEIGHTS @ (moved - centre - slope * offsets) ** 2
    return slope, centre - slope * mean[to - 1], residual


def _smoothing_pass(problem: Problem, about: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
    mean, var = problem.z.copy(), problem.noise.copy()
    slope, predicted, added, spread = np.empty((4, mean.size))
    for t in range(1, mean.size):
        slope[t], intercept, residual = _linearise(
            problem, t, *(about or (mean, var)), about[0] if about else None
        )
        predicted[t], added[t] = slope[t] * mean[t - 1] + intercept, residual + problem.Q
        spread[t] = slope[t] ** 2 * var[t - 1] + added[t]
        gain = spread[t] / (spread[t] + problem.noise[t])
        mean[t] = predicted[t] + gain * (problem.z[t] - predicted[t])
        var[t] = gain * problem.noise[t]
    for t in range(mean.size - 1, 0, -1):
        gain = var[t - 1] * slope[t] / spread[t]
        mean[t - 1] += gain * (mean[t] - predicted[t])
        var[t - 1] = var[t - 1] * added[t] / spread[t] + gain**2 * var[t]
    return mean, var
