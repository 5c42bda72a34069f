"""The adaptive non-linear Kalman filter."""

from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf.baselines._problem import Estimate, Problem, Transition, solve_each


def adaptive_kf(
    values: ArrayLike,
    time: ArrayLike,
    *,
    Q: float = 1.0,
    transition: Transition | None = None,
) -> Estimate:
    """Run a forward Kalman filter whose data variance is that of the replicates at each time.

    The state's variance is carried through the model by its local slope, as in the extended
    Kalman filter.

    Parameters
    ----------
    values
        Shape (series, time, replicate). NaN marks a missing value.
    time
        The distinct times of the second axis.
    Q
        The process variance added at each step.
    transition
        `transition(x, t_from, t_to)` moves a state one step. By default it is birth-death, at the
        net rate of the data at the two previous points.

    Examples
    --------
    >>> values = pkf.datasets.population().X.reshape(1, 41, 100)
    >>> pkf.baselines.adaptive_kf(values, np.arange(41) / 2, Q=10).mean[0, :3].round()
    array([100., 100., 100.])
    """
    return solve_each(_solve, values, time, Q, transition)


def _solve(problem: Problem) -> tuple[Floats, Floats]:
    mean, var = problem.z.copy(), problem.noise.copy()
    for t in range(1, mean.size):
        nudge = 1e-6 * (abs(mean[t - 1]) + var[t - 1] ** 0.5)
        below, predicted, above = (problem.step(mean[t - 1] + d, t) for d in (-nudge, 0, nudge))
        spread = ((above - below) / (2 * nudge)) ** 2 * var[t - 1] + problem.Q
        gain = spread / (spread + problem.noise[t])
        mean[t] = predicted + gain * (problem.z[t] - predicted)
        var[t] = gain * problem.noise[t]
    return mean, var
