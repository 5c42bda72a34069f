"""The unscented Kalman filter and RTS smoother, on filterpy."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf._messages import import_extra
from pkf.baselines._problem import Estimate, Problem, Transition, solve_each


def unscented_kf(
    values: ArrayLike,
    time: ArrayLike,
    *,
    Q: float = 1.0,
    transition: Transition | None = None,
) -> Estimate:
    """Run filterpy's unscented Kalman filter. It needs the extra `pkf[baselines]`.

    The arguments are those of :func:`adaptive_kf`. A birth-death step is linear in the state, so
    under that model the two give the same result.

    Examples
    --------
    >>> values = pkf.datasets.population().X.reshape(1, 41, 100)
    >>> pkf.baselines.unscented_kf(values, np.arange(41) / 2, Q=10).mean[0, :3].round()
    array([100., 100., 100.])
    """
    kalman = _filterpy()
    return solve_each(lambda problem: _forward(kalman, problem)[1:], values, time, Q, transition)


def unscented_rts(
    values: ArrayLike,
    time: ArrayLike,
    *,
    Q: float = 1.0,
    transition: Transition | None = None,
) -> Estimate:
    """Run filterpy's unscented Rauch-Tung-Striebel smoother. It needs the extra `pkf[baselines]`.

    The arguments are those of :func:`adaptive_kf`.

    Examples
    --------
    >>> values = pkf.datasets.population().X.reshape(1, 41, 100)
    >>> pkf.baselines.unscented_rts(values, np.arange(41) / 2, Q=10).mean[0, :3].round()
    array([100., 100., 100.])
    """
    kalman = _filterpy()

    def solve(problem: Problem) -> tuple[Floats, Floats]:
        ukf, mean, var = _forward(kalman, problem)
        # filterpy hands `dts[k]` to the step out of point k; here it is the point to step to.
        steps = list(range(1, mean.size + 1))
        smooth, spread, _ = ukf.rts_smoother(mean[:, None], var[:, None, None], dts=steps)
        return smooth.ravel(), spread.ravel()

    return solve_each(solve, values, time, Q, transition)


def _filterpy() -> Any:
    with warnings.catch_warnings():
        # Its docstrings have escapes that newer Pythons warn about when they compile it.
        warnings.filterwarnings("ignore", ".*invalid escape sequence")
        return import_extra("filterpy.kalman", "baselines")


def _forward(kalman: Any, problem: Problem) -> tuple[Any, Floats, Floats]:
    mean, var = problem.z.copy(), problem.noise.copy()
    points = kalman.JulierSigmaPoints(1, kappa=2)

    def step(x: Floats, to: int) -> Floats:
        return np.array([problem.step(x[0], to)])

    ukf = kalman.UnscentedKalmanFilter(1, 1, None, hx=lambda x: x, fx=step, points=points)
    ukf.x, ukf.P, ukf.Q = mean[:1].copy(), var[:1, None].copy(), np.array([[problem.Q]])
    for t in range(1, mean.size):
        ukf.predict(dt=t)
        # filterpy would update from sigma points that lack Q, and so trust the model too much.
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
        ukf.update(problem.z[t : t + 1], R=problem.noise[t])
        # P - K S K' cancels where Q dwarfs the noise; K R is the same thing.
        ukf.P = ukf.K * problem.noise[t]
        mean[t], var[t] = ukf.x[0], ukf.P[0, 0]
    return ukf, mean, var
