"""Put courses into the form that the scan takes, and weigh the explanations without a switch."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, row_sums
from pkf._core.inference import NEARLY_NORMAL_DF, Estimates, standard_errors
from pkf._core.switches._constants import (
    ALWAYS_SEARCHED,
    ERRATIC,
    MISFIT,
    MISFIT_TIMES,
    OUTLIER_SHARE,
    OUTLIER_VARIANCE,
    OVERDISPERSION,
    SEARCHED_SDS,
    SIZE_OVER_SPREAD,
    SIZES,
)
from pkf._core.switches._grid import CellGrid
from pkf._core.switches._scan import QuadraticForms


class Prepared(NamedTuple):
    """Courses for the scan, with their likelihoods if the scan's curves do not explain them."""

    forms: QuadraticForms
    unit: Floats
    """A point's typical standard error, in the data's units."""
    still: Floats
    """(series, 3): flat but for a rare outlier, overdispersed, and erratic; relative to flat."""


def worth_searching(data: Estimates) -> Bools:
    """False where a course is no more uneven than noise alone often is."""
    squares, dims = data.chi_squared()
    return squares > np.minimum(dims + SEARCHED_SDS * np.sqrt(2 * dims), ALWAYS_SEARCHED)


def prepare(data: Estimates, grid: CellGrid, typical: float) -> Prepared:
    """Scale each course to its noise and remove its free terms. `typical` is the median `unit`."""
    data = data.simplified(offset=True)
    present, times = data.present, grid.cells[:: grid.per_interval]
    count, unit = np.count_nonzero(present, axis=1), standard_errors(data)
    centre = row_sums(data.mean, present) / count
    values = (data.mean - centre[:, None]) * present / unit[:, None]
    var = np.where(present, data.spread, 1) * data.level[:, None] / unit[:, None] ** 2
    misfit = max(times.size / MISFIT_TIMES, 1) * (MISFIT * np.ptp(values, axis=1))[:, None] ** 2
    if data.loadings is None:
        precision = (present / (var + misfit))[..., None] * np.eye(times.size)
    else:
        covariance = data.covariance() * (data.level / unit**2)[:, None, None]
        precision = np.linalg.inv(covariance + misfit[..., None] * np.eye(times.size))
        precision *= present[..., None] * present[:, None]
    # A term x with a flat prior integrates out to P - P x x' P / (x' P x).
    free = np.vander((times - times.mean()) / np.ptp(times), 2 - grid.has_start, increasing=True)
    for term in free.T:
        along = precision @ term
        precision -= along[..., None] * (along / (along @ term)[:, None])[:, None]
    pull = np.einsum("gst,gt->gs", precision, values)
    squares, dims = np.maximum(row_sums(pull, values), 0), count - free.shape[1]
    # Only the noise is of uncertain scale, and the misfit is not (Satterthwaite).
    df = np.minimum(data.level_df * (1 + misfit[:, 0]) ** 2, NEARLY_NORMAL_DF)

    # The geometric mean of a size in the data's units, as suits logs, and in units of the noise.
    sizes = (typical / unit)[:, None] ** 0.5 * SIZES
    spread = np.sqrt(row_sums(values, values) / count)
    sizes[:, -1] = np.maximum(sizes[:, -1], SIZE_OVER_SPREAD * spread)
    both = np.concatenate([precision, pull[..., None]], axis=2)
    forms = QuadraticForms(both, squares + df, (df + dims) / 2, sizes**2)
    return Prepared(forms, unit, _without_a_switch(forms, df, var, present))


def _without_a_switch(forms: QuadraticForms, df: Floats, var: Floats, present: Bools) -> Floats:
    """The three likelihoods of `Prepared.still`. `var` is each point's, in units of the noise."""
    total, power, dims = forms.squares, forms.power, 2 * forms.power - df

    def inflated(factor: float) -> Floats:
        gain = -dims / 2 * np.log(factor) - power * np.log(((total - df) / factor + df) / total)
        return np.exp(np.minimum(gain, 300))

    # More variance at one point is an update of rank one (Sherman and Morrison).
    own, pull = np.einsum("gtt->gt", forms.precision[..., :-1]), forms.precision[..., -1]
    widened = 1 + OUTLIER_VARIANCE * own * var
    explained = pull**2 * (1 - 1 / widened) / np.maximum(own, 1e-12)
    rest = np.maximum(1 - explained / total[:, None], 1e-12)
    outlier = np.exp(np.minimum(-power[:, None] * np.log(rest), 300)) / np.sqrt(widened)
    outlier = row_sums(outlier, present) / np.count_nonzero(present, axis=1)
    flat = 1 - OUTLIER_SHARE + OUTLIER_SHARE * outlier
    erratic = np.mean([inflated(factor) for factor in ERRATIC], axis=0)
    return np.column_stack([flat, inflated(OVERDISPERSION), erratic])
