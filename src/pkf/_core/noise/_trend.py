"""The trend of log variance against mean: a linear spline in log(mean - origin)."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, kernel
from pkf._core.noise._constants import (
    BEND_KNOTS,
    EXTRAPOLATION,
    LEAST_LOG_SD,
    MAX_KNOTS,
    MIN_VALUES,
    ORIGIN_SHIFT,
    OUTLIER_SDS,
    SLOPE_RANGE,
    TAIL,
)


class Trend(NamedTuple):
    """Piecewise linear in log(mean - origin)."""

    origin: float
    knots: Floats
    heights: Floats

    def __call__(self, mean: Floats) -> Floats:
        """The curve's height at each mean."""
        position = np.maximum(mean - self.origin, np.exp(self.knots[0]))
        return self.at_positions(np.log(position, out=position))

    def at_positions(self, positions: Floats) -> Floats:
        """Overwrite values of log(mean - origin), in a contiguous array, with their heights."""
        slopes = np.diff(self.heights) / np.diff(self.knots)
        _interpolate(positions.reshape(-1), self.knots, slopes, self.heights[0], np.empty(256))
        return positions


@kernel
def _interpolate(
    positions: Floats, knots: Floats, slopes: Floats, first: float, total: Floats
) -> None:
    """Add up the segments. With few knots this vectorises, and beats np.interp's search."""
    for start in range(0, positions.size, total.size):
        run = positions[start : start + total.size]
        for i in range(run.size):
            total[i] = first
        for k in range(slopes.size):
            low, high, slope = knots[k], knots[k + 1], slopes[k]
            for i in range(run.size):
                total[i] += slope * (min(max(run[i], low), high) - low)
        for i in range(run.size):
            run[i] = total[i] if run[i] == run[i] else np.nan


def fit_trend(mean: Floats, log_var: Floats) -> Trend | None:
    """Fit a linear spline by robust least squares, or return None if the data are too few.

    Knots and origin are quantiles of `mean`, so a change of units only moves the curve.
    """
    if mean.size < MIN_VALUES:
        return None
    n_knots = int(np.clip(mean.size // MIN_VALUES, 2, MAX_KNOTS))
    ordered = np.sort(mean)
    levels = np.linspace(TAIL, 1 - TAIL, n_knots)
    if n_knots == MAX_KNOTS:
        levels = np.sort(np.append(levels, BEND_KNOTS))
    ranks = np.round(levels * (mean.size - 1)).astype(int)
    low, middle, high = ordered[[ranks[0], mean.size // 2, ranks[-1]]]
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return None
    origin = low - max(ORIGIN_SHIFT * (middle - low), 1e-9 * (high - low))
    knots = np.log(ordered[ranks] - origin)
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-3]

    position = np.log(np.maximum(mean, low) - origin)
    within = position <= knots[-1] + 1e-3
    place = Trend(origin, knots, np.arange(float(knots.size))).at_positions(position[within])
    heights = _fit_heights(place, log_var[within], knots.size)
    slope = np.clip((heights[-1] - heights[-2]) / (knots[-1] - knots[-2]), *SLOPE_RANGE)
    return Trend(
        origin,
        np.append(knots, knots[-1] + EXTRAPOLATION),
        np.append(heights, heights[-1] + slope * EXTRAPOLATION),
    )


def _fit_heights(place: Floats, values: Floats, n_knots: int) -> Floats:
    """Least squares for the knots' heights, and once more with the residuals winsorised."""
    left = np.minimum(place.astype(int), n_knots - 2)
    right_share = place - left
    left_share = 1 - right_share

    def per_knot(on_left: Floats, on_right: Floats) -> np.ndarray:
        return np.bincount(left, on_left, n_knots) + np.bincount(left + 1, on_right, n_knots)

    cross = np.diag(np.bincount(left, left_share * right_share, n_knots - 1), 1)
    gram = np.diag(per_knot(left_share**2, right_share**2)) + cross + cross.T

    def solve(target: Floats) -> np.ndarray:
        return np.linalg.solve(gram, per_knot(left_share * target, right_share * target))

    heights = solve(values)
    fitted = heights[left] * left_share + heights[left + 1] * right_share
    return solve(fitted + clip_outliers(values - fitted))


def clip_outliers(residuals: Floats) -> Floats:
    """Winsorise log variances so extreme that one broken gene would sway all the others."""
    if residuals.size < MIN_VALUES:
        return residuals
    clipped = residuals
    # Each round loosens the outliers' hold on the centre and the spread.
    for _ in range(3):
        centre = clipped.mean()
        reach = OUTLIER_SDS * max(
            np.sqrt(np.pi / 2) * np.abs(clipped - centre).mean(), LEAST_LOG_SD
        )
        clipped = np.clip(residuals, centre - reach, centre + reach)
    return clipped
