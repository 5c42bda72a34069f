"""The noise of a series that has no replicates, from the series itself."""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.kinetics import MIN_POINTS, gather_anchors, lay_out
from pkf._core.noise._shrinkage import fit_prior, squeeze

_MEDIAN_OF_CHI2 = 0.454936
# What one overlapping window is worth, in degrees of freedom, to a median of squares.
_DF_PER_WINDOW = 0.3
# Those degrees of freedom are approximate, so other genes are not trusted without limit.
_MOST_PRIOR_DF = 10.0


def noise_from_series(mean: Floats, times: Floats) -> tuple[Floats, Floats]:
    """A robust variance, and its df, from how far points lie off the line between neighbours."""
    level, df = np.full((2, len(mean)), np.nan)
    enough = np.count_nonzero(~np.isnan(mean), axis=1) >= MIN_POINTS
    if not enough.any():
        return level, df
    mean = mean[enough]
    present = ~np.isnan(mean)
    layout = lay_out(present, times)
    values, fraction = mean[present], layout.windows.fraction
    x_a, x_b = np.empty((2, values.size))
    gather_anchors(values, layout.edges, x_a, x_b)
    residual = values - x_a - (x_b - x_a) * fraction
    inner = (layout.windows.a < layout.windows.point) & (layout.windows.point < layout.windows.b)
    squares = np.full(mean.shape, np.nan)
    squares[present] = np.where(
        inner, residual**2 / (1 + fraction**2 + (1 - fraction) ** 2), np.nan
    )

    floor = 1e-12 * np.nanvar(mean, axis=1)
    median = np.nanmedian(squares, axis=1) / _MEDIAN_OF_CHI2
    # Sparse counts leave most windows exactly straight, and the median at zero.
    var = np.maximum(np.where(median > floor, median, np.nanmean(squares, axis=1)), floor)
    own_df = np.maximum(_DF_PER_WINDOW * (np.diff(layout.edges) - 2), 1.0)
    centre = np.nanmean(mean, axis=1)
    noisy = var > floor
    if prior := fit_prior(var[noisy], own_df[noisy], centre[noisy]):
        prior_df = min(prior.df, _MOST_PRIOR_DF)
        var, own_df = squeeze(var, own_df, prior.scale(centre), prior_df), own_df + prior_df
    level[enough], df[enough] = var, own_df
    return level, df
