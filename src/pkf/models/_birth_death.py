"""Exponential growth or decline."""

from typing import Any

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.kinetics import Predictor, Windows, predict_growth


class BirthDeath:
    r"""Exponential growth or decline, :math:`dx/dt = (k_{birth} - k_{death}) x`.

    The anchors fix the net rate, so the prediction has no variance. A window with an anchor that
    is not positive is a straight line. `model="birth_death"` is the same thing.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model=pkf.models.BirthDeath())
    """

    def __repr__(self) -> str:
        return "BirthDeath()"

    def _arguments(self) -> dict[str, Any]:
        return {}

    def predictor(self, windows: Windows) -> Predictor:
        """See :class:`Model`."""
        fraction = windows.fraction
        var = np.zeros_like(fraction)

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            return predict_growth(fraction, x_a, x_b), var

        return predict
