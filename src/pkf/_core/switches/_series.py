"""Put courses into the form that the scan takes."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, row_sums
from pkf._core.inference import Estimates, standard_errors
from pkf._core.switches._grid import Grid
from pkf._core.switches._scan import Series

# No model is exact. Each point may miss it by this share of the course's range.
_MISFIT = 0.015
# Prior standard deviations of a switch, in standard errors. Smaller ones cannot be told from none.
_SIZES = np.array([9.0, 24.0])
# Courses with no switch: factors on the variance of all points, and of one stray point.
_SCATTER, _STRAY = 1.7, 9.0
# Scatter this wide stands in for a course with more than two switches.
_BUSY = (6.0, 20.0, 100.0, 1000.0)


class Prepared(NamedTuple):
    """Series, and how they fare with no switch."""

    series: Series
    unit: Floats
    """A point's typical standard error, in the data's units."""
    still: Floats
    """(series, 4): likelihoods of a flat, scattered, once stray and busy course, over the first."""
    moves: Bools
    """False where the course is no more uneven than noise alone often is."""

    def take(self, rows: Ints) -> "Prepared":
        """Some of the series."""
        series = Series._make(array[rows] for array in self.series)
        return Prepared(series, self.unit[rows], self.still[rows], self.moves[rows])


def prepare(data: Estimates, grid: Grid, typical: float) -> Prepared:
    """`typical` is the standard error of a typical series."""
    data = data.simplified(offset=True)
    mean, present, df, times = (
        data.mean,
        data.present,
        data.level_df,
        grid.cells[:: grid.per_interval],
    )
    independent, eye = data.loadings is None, np.eye(times.size)
    free = np.vander((times - times.mean()) / np.ptp(times), 2 - grid.has_start, increasing=True)
    var = np.where(present, data.spread, 1) * data.level[:, None]
    count = np.count_nonzero(present, axis=1)
    unit = standard_errors(data)
    values = (mean - (row_sums(mean, present) / count)[:, None]) * present / unit[:, None]
    # Misses are systematic, so they do not average out as noise would over many points.
    misfit = max(times.size / 40, 1) * (_MISFIT * np.ptp(values, axis=1))[:, None] ** 2
    if independent:
        precision = (present / (var / unit[:, None] ** 2 + misfit))[..., None] * eye
    else:
        precision = np.linalg.inv(
            data.covariance() * (data.level / unit**2)[:, None, None] + misfit[..., None] * eye
        )
        precision *= present[..., None] * present[:, None]
    for term in free.T:
        along = precision @ term
        precision -= along[..., None] * (along / (along @ term)[:, None])[:, None]
    pull = np.einsum("gst,gt->gs", precision, values)
    squares, dims = np.maximum(row_sums(pull, values), 0), count - free.shape[1]
    # Only the noise is of uncertain scale, and the misfit is not.
    df = np.minimum(df * (1 + misfit[:, 0]) ** 2, 500)
    total, power = squares + df, (df + dims) / 2

    def scattered(factor: float) -> Floats:
        gain = -dims / 2 * np.log(factor) - power * np.log((squares / factor + df) / total)
        return np.exp(np.minimum(gain, 300))

    own = np.einsum("gtt->gt", precision)
    widened = 1 + _STRAY * own * var / unit[:, None] ** 2
    explained = pull**2 * (1 - 1 / widened) / np.maximum(own, 1e-12)
    rest = np.maximum(1 - explained / total[:, None], 1e-12)
    stray = np.exp(np.minimum(-power[:, None] * np.log(rest), 300)) / np.sqrt(widened)
    still = np.column_stack(
        [
            np.ones_like(total),
            scattered(_SCATTER),
            row_sums(stray, present) / count,
            np.mean([scattered(x) for x in _BUSY], axis=0),
        ]
    )

    spread = np.sqrt(row_sums(values, values) / count)
    # Halfway between sizes in the data's units, as suits logs, and in units of the noise.
    base = (typical / unit) ** 0.5
    sizes = base[:, None] * _SIZES
    sizes[:, -1] = np.maximum(sizes[:, -1], 3 * spread)
    series = Series(np.concatenate([precision, pull[..., None]], axis=2), total, power, sizes**2)
    return Prepared(series, unit, still, squares > np.minimum(dims + np.sqrt(2 * dims), 20))
