"""Constant expression and first-order decay."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pkf._core.compiled import Floats
from pkf._core.kinetics import (
    FIRST_GAP_FOLDINGS,
    Predictor,
    Windows,
    fraction_limits,
    predict_relaxation,
    relaxed_fraction,
    weigh_candidates,
)
from pkf._messages import check_choice
from pkf.models._grid import log_weights, read_grid, read_weights


class ConstantRegulation:
    r"""Constant expression and decay, :math:`dx/dt = k_{exp} - k_{deg} x`: the default model.

    Each decay rate gives one curve through both anchors. Without `rates`, all rates are averaged
    over exactly, under the Jeffreys prior. With `rates`, they are scanned as in the paper.

    Parameters
    ----------
    rates
        Decay rates to scan, per unit of time.
    prior
        The weight of each of `rates`: an array, a function of the array of rates, or
        `"jeffreys"`, which on a fine grid agrees with the exact way. By default, equal weights.
    rate_range
        The lowest and highest decay rate of the exact way. A half-life `h` is a rate of
        `log(2) / h`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> known = pkf.models.ConstantRegulation(rate_range=(np.log(2) / 24, np.log(2) / 1))
    >>> pkf.tl.filter(adata, "time", "condition", model=known)
    >>> scan = pkf.models.ConstantRegulation(rates=np.geomspace(0.01, 1, 30))
    >>> pkf.tl.filter(adata, "time", "condition", model=scan)
    """

    def __init__(
        self,
        rates: ArrayLike | None = None,
        prior: ArrayLike | Callable[[Floats], ArrayLike] | Literal["jeffreys"] | None = None,
        *,
        rate_range: tuple[float, float] | None = None,
    ) -> None:
        """Check the arguments, and keep either a range of rates or a sorted grid with weights."""
        self._rates: Floats | None = None
        self._weights: Floats | None = None
        if isinstance(prior, str):
            check_choice("A prior given by name", prior, ["jeffreys"])
        if rates is None:
            if prior is not None and not isinstance(prior, str):
                raise ValueError("prior weighs the values of rates, so pass rates too.")
            self._range = _read_range((0.0, np.inf) if rate_range is None else rate_range)
            return
        if rate_range is not None:
            raise ValueError("Pass rates to scan them, or rate_range for the exact way; not both.")
        grid = read_grid(rates, "rates")
        if grid.min() < 0:
            raise ValueError(
                f"rates are decay rates, so none may be negative; one is {grid.min()}."
            )
        order = np.argsort(grid, kind="stable")
        self._rates = possible = grid[order]
        if not isinstance(prior, str):
            self._weights = read_weights(prior, grid)[order]
            possible = self._rates[self._weights > 0]
        self._range = float(possible[0]), float(possible[-1])

    def __repr__(self) -> str:
        if self._rates is None:
            return f"ConstantRegulation(rate_range={self._range})"
        return f"ConstantRegulation(rates=<{self._rates.size} in {self._range}>)"

    def _arguments(self) -> dict[str, Any]:
        if self._rates is None:
            return {"rate_range": np.array(self._range)}
        return {
            "rates": self._rates,
            "prior": "jeffreys" if self._weights is None else self._weights,
        }

    def predictor(self, windows: Windows) -> Predictor:
        """See :class:`Model`."""
        if self._rates is not None:
            return self._scanner(windows, self._rates)
        limits = np.empty((2, len(windows.point)))
        fraction_limits(*windows, *self._range, limits)
        slow, fast = limits

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            mean, var = np.empty_like(x), np.empty_like(x)
            predict_relaxation(slow, fast, x_a, x_b, x, noise, mean, var)
            return mean, var

        return predict

    def _scanner(self, windows: Windows, rates: Floats) -> Predictor:
        # Windows of the same shape share their row of the table.
        shapes, row = np.unique(windows.elapsed + 1j * windows.span, return_inverse=True)
        elapsed, span = shapes.real[:, None], shapes.imag[:, None]
        table = relaxed_fraction(rates, elapsed, span)
        weights = _jeffreys(rates, elapsed, span) if self._weights is None else self._weights
        log_prior = log_weights(np.broadcast_to(weights, table.shape))

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            mean, var, cost = np.empty_like(x), np.empty_like(x), np.empty_like(rates)
            weigh_candidates(table, log_prior, row, x_a, x_b - x_a, x, noise, cost, mean, var)
            return mean, var

        return predict


def _read_range(rate_range: Any) -> tuple[float, float]:
    try:
        low, high = (float(rate) for rate in rate_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not (0 <= low <= high and np.isfinite(low)):
        raise ValueError(
            f"rate_range must be (lowest, highest) with 0 <= lowest <= highest, not {rate_range!r}."
        )
    return low, high


def _jeffreys(rates: Floats, elapsed: Floats, span: Floats) -> Floats:
    """The Jeffreys weight of each rate, for each shape of window.

    The prior is uniform in `relaxed_fraction`, so a rate's weight is how much that changes between
    the midpoints to its neighbours.
    """
    edges = np.concatenate([rates[:1], (rates[1:] + rates[:-1]) / 2, rates[-1:]])
    highest = np.where(elapsed < 0, -FIRST_GAP_FOLDINGS / elapsed, np.inf)
    weights = np.abs(np.diff(relaxed_fraction(np.minimum(edges, highest), elapsed, span)))
    weights[weights.max(axis=1) == 0, 0] = 1
    return weights
