"""The accurate linear model of the paper's theorem 3."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf._core.kinetics import Predictor, Windows
from pkf.models._grid import read_grid


class Linear:
    r"""Known linear steps, :math:`x_{t+1} = a_t x_t + b_t`: the model of the paper's theorem 3.

    Each point is predicted from the one before it, and the first by stepping back from the
    second. Steps are chained across a gene's missing points.

    Parameters
    ----------
    slope
        :math:`a_t`: one number, or one for each step between a condition's times. Never zero.
    intercept
        :math:`b_t`, likewise.

    Examples
    --------
    >>> halving = pkf.models.Linear(slope=0.5, intercept=0.0)
    >>> values = np.array([[[7.9, 8.1], [3.9, 4.1], [1.9, 2.1]]])
    >>> pkf.filter_array(values, [0, 1, 2], model=halving).mean.round(3)
    array([[8., 4., 2.]])
    """

    def __init__(self, slope: ArrayLike, intercept: ArrayLike = 0.0) -> None:
        self._slope = read_grid(slope, "slope")
        self._intercept = read_grid(intercept, "intercept")
        if not self._slope.all():
            raise ValueError("slope must not be zero: the first point is found by dividing by it.")

    def __repr__(self) -> str:
        return f"Linear(slope={self._slope.tolist()}, intercept={self._intercept.tolist()})"

    def _arguments(self) -> dict[str, Any]:
        return {"slope": self._slope, "intercept": self._intercept}

    def predictor(self, windows: Windows) -> Predictor:
        """See :class:`Model`."""
        n_steps = len(windows.times) - 1
        if {self._slope.size, self._intercept.size} - {1, n_steps}:
            raise ValueError(
                f"A condition has {n_steps + 1} times, so slope and intercept need 1 or {n_steps} "
                f"values each, not {self._slope.size} and {self._intercept.size}."
            )
        slope, intercept = (np.broadcast_to(v, n_steps) for v in (self._slope, self._intercept))
        point, a, b = (np.asarray(index, np.int64) for index in windows[1:])
        from_b = point > b
        anchor = np.where(from_b, b, a)
        start, stop = np.minimum(anchor, point), np.maximum(anchor, point)
        gain, shift = np.ones(point.size), np.zeros(point.size)
        for taken in range(int((stop - start).max())):
            going = start + taken < stop
            step = start[going] + taken
            gain[going] *= slope[step]
            shift[going] = shift[going] * slope[step] + intercept[step]
        backwards = point < anchor
        shift[backwards] /= -gain[backwards]
        gain[backwards] = 1 / gain[backwards]

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            return gain * np.where(from_b, x_b, x_a) + shift, np.zeros_like(x)

        return predict
