"""What the two built-in models predict between, or beyond, a window's anchors."""

from typing import Any

import numpy as np

from pkf._core.compiled import Floats, Ints, inlined, kernel
from pkf._core.kinetics._truncnorm import truncated_moments

# Chosen. Looking back from its anchors to a first point, a relaxation grows without bound as the
# rate does. The rate is held to this many e-foldings over the first gap.
FIRST_GAP_FOLDINGS = 3.0
# Numerical. No extrapolation goes more than this many e-foldings past its anchors.
MAX_FOLDINGS = 50.0


def relaxed_fraction(rate: Any, elapsed: Any, span: Any) -> Any:
    """phi: the share of the way from anchor a to anchor b that a relaxation has gone."""
    # To rounding, a rate this slow is the straight line that a rate of 0 would give as 0 / 0.
    rate = np.maximum(rate, 1e-100 / span)
    return np.expm1(np.minimum(-rate * elapsed, MAX_FOLDINGS)) / np.expm1(-rate * span)


_relaxed_fraction = inlined(relaxed_fraction)


@kernel
def fraction_limits(
    times: Floats, point: Ints, a: Ints, b: Ints, low: float, high: float, limits: Floats
) -> None:
    """Fill `limits` with each window's phi at the lowest and at the highest rate."""
    known_elapsed = known_span = first_slow = first_fast = 0.0
    for i in range(point.size):
        elapsed = times[point[i]] - times[a[i]]
        span = times[b[i]] - times[a[i]]
        if elapsed > 0:
            # The default range needs no exponential.
            limits[0, i] = elapsed / span if low == 0 else _relaxed_fraction(low, elapsed, span)
            limits[1, i] = 1.0 if high == np.inf else _relaxed_fraction(high, elapsed, span)
            continue
        # Most series start alike, so the last first point's answer usually serves.
        if elapsed != known_elapsed or span != known_span:
            known_elapsed, known_span, cap = elapsed, span, -FIRST_GAP_FOLDINGS / elapsed
            # If every rate is past the cap, the anchors have forgotten the first point.
            first_slow = _relaxed_fraction(low if low < cap else 0.0, elapsed, span)
            first_fast = _relaxed_fraction(min(high, cap), elapsed, span)
        limits[0, i], limits[1, i] = first_slow, first_fast


@kernel
def predict_relaxation(
    phi_slow: Floats,
    phi_fast: Floats,
    x_a: Floats,
    x_b: Floats,
    x: Floats,
    noise: Floats,
    mean: Floats,
    var: Floats,
) -> None:
    """Constant regulation under the Jeffreys prior: N(x, noise), cut to what a rate can reach."""
    for i in range(mean.size):
        change = x_b[i] - x_a[i]
        slow, fast = x_a[i] + change * phi_slow[i], x_a[i] + change * phi_fast[i]
        mean[i], var[i] = truncated_moments(x[i], noise[i], slow, fast)


def predict_growth(fraction: Floats, x_a: Floats, x_b: Floats) -> Floats:
    """The exponential through both anchors, or the straight line where one is not positive."""
    positive = (x_a > 0) & (x_b > 0)
    with np.errstate(all="ignore"):
        growth = np.log(x_b / x_a)
        foldings = np.minimum(fraction * growth, np.maximum(growth, 0) + MAX_FOLDINGS)
        return np.where(positive, x_a * np.exp(foldings), x_a + (x_b - x_a) * fraction)
