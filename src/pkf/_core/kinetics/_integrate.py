"""Solve many independent scalar ODEs at once."""

from collections.abc import Callable

import numpy as np

from pkf._core.compiled import Floats, check_stopped

_DIVERGED = 1e150
_NUDGE = 1e-6


def integrate(
    rhs: Callable[[Floats, Floats], Floats], start: Floats, stop: Floats, x: Floats, n_steps: int
) -> Floats:
    """x(stop) for dx/dt = rhs(t, x), elementwise; a solution that blows up stays at +-1e150.

    This is the third-order exponential Rosenbrock method of Hochbruck, Ostermann and Schweitzer
    (2009): exact for linear equations and stable for stiff ones. Its steps are fixed, because in
    SciPy's adaptive solvers one diverging draw from a prior would stall or fail all the others.
    """
    step = (stop - start) / n_steps
    for taken in range(n_steps):
        check_stopped()
        t = start + taken * step
        slope = rhs(t, x)
        nudge = _NUDGE * (np.abs(x) + np.minimum(np.abs(slope * step), np.abs(x) + 1)) + 1e-300
        by_x = (rhs(t, x + nudge) - slope) / nudge
        by_t = (rhs(t + _NUDGE * step, x) - slope) / _NUDGE
        phi1, phi2, phi3 = _phi_functions(by_x * step)
        guess = x + step * (phi1 * slope + phi2 * by_t)
        defect = rhs(t + step, guess) - slope - by_x * (guess - x) - by_t
        moved = guess + 2 * step * phi3 * defect
        # Only a root finder sees the sign of a diverged solution; undefined slopes stay NaN.
        overflowed = ~np.isfinite(moved) & (np.abs(slope) > 0)
        moved = np.where(overflowed, np.sign(slope * step) * _DIVERGED, moved)
        x = np.where(np.abs(x) >= _DIVERGED, x, np.clip(moved, -_DIVERGED, _DIVERGED))
    return x


def has_diverged(x: Floats) -> np.ndarray:
    """Where `integrate` gave no solution."""
    return ~(np.abs(x) < _DIVERGED)


def _phi_functions(z: Floats) -> tuple[Floats, Floats, Floats]:
    small = np.abs(z) < 1e-2
    safe = np.where(small, 1.0, z)
    phi1 = np.expm1(safe) / safe
    phi2 = (phi1 - 1) / safe
    phi3 = np.where(small, 1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)), (phi2 - 0.5) / safe)
    phi2 = np.where(small, 0.5 + z * phi3, phi2)
    return np.where(small, 1 + z * phi2, phi1), phi2, phi3
