"""The paper's update equations, in its letters. docs/method.md explains them."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, inlined, kernel


class Path(NamedTuple):
    """The filter's state."""

    mean: Floats
    var: Floats
    Q: Floats


@inlined
def weights(A: float, B: float, C: float) -> tuple[float, float, float]:
    """The weights of data, model and previous path: (AB, AC, BC) / (AB + BC + CA)."""
    # In units of C, so that no scale of data can overflow the products.
    per_C = 1 / C
    # Where the model fits exactly, A and B halve in every iteration and would end as 0 / 0.
    a, b = np.maximum(A * per_C, 1e-140), np.maximum(B * per_C, 1e-140)
    share = 1 / (a * b + b + a)
    return a * b * share, a * share, b * share


@kernel
def update(
    Z: Floats,
    C: Floats,
    M: Floats,
    V_M: Floats,
    L: Floats,
    F: Floats,
    A: Floats,
    Q: Floats,
    two_stage: bool,
) -> None:
    """One iteration of the paper's update equations, in place on F, A and Q."""
    for i in range(Z.size):
        B = V_M[i] + Q[i]
        w, v, u = weights(A[i], B, C[i])
        F[i] = w * Z[i] + v * M[i] + u * F[i]
        A[i] = u * A[i]
        if two_stage:
            Q[i] = (C[i] / (B + C[i])) * Q[i] + (B / (B + C[i])) * L[i]
        else:
            Q[i] = u * Q[i] + (w + v) * L[i]
