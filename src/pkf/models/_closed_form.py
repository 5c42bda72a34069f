"""A user's two-parameter model, solved by hand and compiled."""

from collections.abc import Callable

import numba
import numpy as np
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf._core.kinetics import Predictor, Windows, scan
from pkf.models._grid import log_weights, read_grid, read_weights


class ClosedForm:
    """A two-parameter model of your own, scanned over a grid as in the paper.

    The anchors fix one parameter, given the other. So the model is a function that returns the
    curve through both anchors for one value `k` of the free parameter.

    Parameters
    ----------
    curve
        `curve(t, t_a, x_a, t_b, x_b, k)`: the value at time `t` of the solution through
        `(t_a, x_a)` and `(t_b, x_b)`. All are plain numbers, and `t` can lie outside the anchors.
        numba compiles it, so keep to arithmetic, `math` and NumPy. Return NaN where `k` has no
        solution.
    grid
        The values of `k` to scan.
    prior
        Their weights, as an array or a function of the grid. By default, equal weights.

    Examples
    --------
    Logistic growth at rate `r`, where the anchors fix the carrying capacity:

    >>> def logistic(t, t_a, x_a, t_b, x_b, r):
    ...     phi = np.expm1(-r * (t - t_a)) / np.expm1(-r * (t_b - t_a))
    ...     return 1 / ((1 - phi) / x_a + phi / x_b)
    >>> model = pkf.models.ClosedForm(logistic, np.geomspace(0.05, 2, 40))
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model=model)
    """

    def __init__(
        self,
        curve: Callable[[float, float, float, float, float, float], float],
        grid: ArrayLike,
        prior: ArrayLike | Callable[[Floats], ArrayLike] | None = None,
    ) -> None:
        self._grid = read_grid(grid, "grid")
        self._log_prior = log_weights(read_weights(prior, self._grid))
        self._name = getattr(curve, "__name__", "curve")
        signature = numba.float64(*[numba.float64] * 6)
        try:
            self._curve = numba.vectorize([signature])(getattr(curve, "py_func", curve))
        except Exception as error:
            raise TypeError(
                "numba could not compile curve. It must be a plain function of six numbers, "
                "(t, t_a, x_a, t_b, x_b, k), that uses only arithmetic, math and NumPy and returns "
                "one number. pkf.models.ODE takes models that cannot be written so."
            ) from error

    def __repr__(self) -> str:
        return f"ClosedForm({self._name}, <{self._grid.size} values>)"

    def predictor(self, windows: Windows) -> Predictor:
        """See :class:`Model`."""
        t, t_a, t_b = (windows.times.take(index)[:, None] for index in windows[1:])

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            def candidates(run: slice) -> tuple[Floats, Floats]:
                anchors = t_a[run], x_a[run, None], t_b[run], x_b[run, None]
                with np.errstate(all="ignore"):
                    return self._curve(t[run], *anchors, self._grid), self._log_prior

            return scan(candidates, self._grid.size, x, noise)

        return predict
