"""The noise of a series that has no replicates, from the series itself and from the others.

A point's distance from the line between its neighbours, a share f of the way along, has
1 + f^2 + (1 - f)^2 times the variance of the noise (Gasser, Sroka and Jennen-Steinmetz 1986).
"""

import numpy as np

from pkf._core.compiled import Floats, row_sums
from pkf._core.kinetics import MIN_POINTS, gather_anchors, lay_out
from pkf._core.noise._constants import DF_PER_WINDOW, GENES_PER_TIME, MEDIAN_OF_CHI2, MOST_PRIOR_DF
from pkf._core.noise._shrinkage import VariancePrior, fit_prior, squeeze


def noise_from_series(mean: Floats, times: Floats) -> Floats:
    """A robust variance from how far points lie off the line between their neighbours.

    The four rows are that variance and its df, and then both as the other series alone give them.
    """
    found = np.full((4, len(mean)), np.nan)
    enough = np.count_nonzero(~np.isnan(mean), axis=1) >= MIN_POINTS
    if not enough.any():
        return found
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
    median = np.nanmedian(squares, axis=1) / MEDIAN_OF_CHI2
    # Sparse counts leave most windows exactly straight, and the median at zero.
    var = np.maximum(np.where(median > floor, median, np.nanmean(squares, axis=1)), floor)
    own_df = np.maximum(DF_PER_WINDOW * (np.diff(layout.edges) - 2), 1.0)
    centre = np.nanmean(mean, axis=1)
    noisy = var > floor
    outside = var, np.minimum(own_df, MOST_PRIOR_DF)
    if prior := fit_prior(var[noisy], own_df[noisy], centre[noisy]):
        prior_df = min(prior.df, MOST_PRIOR_DF)
        scale = prior.scale(centre)
        var, own_df = squeeze(var, own_df, scale, prior_df), own_df + prior_df
        prior = _prior_from_minor_components(mean[noisy]) or prior
        outside = prior.scale(centre), np.full(scale.size, min(prior.df, 2 * MOST_PRIOR_DF))
    found[:, enough] = var, own_df, *outside
    return found


def _prior_from_minor_components(mean: Floats) -> VariancePrior | None:
    """The prior of the variances along the lesser half of the courses' principal components.

    Real responses lie mostly in the first few components, so what is in the last ones is noise.
    """
    mean = mean[~np.isnan(mean).any(axis=1)]
    n_genes, n_times = mean.shape
    if n_genes < GENES_PER_TIME * n_times:
        return None
    centre = mean.mean(axis=1)
    moves = mean - centre[:, None]
    unit = moves / np.sqrt(row_sums(moves, moves))[:, None]
    count, var = (n_times - 1) // 2, np.empty(n_genes)
    # Each half of the genes is measured along the other's components, which its own noise did not
    # choose.
    first = np.argsort(np.argsort(centre, kind="stable")) % 2 == 0
    for half in (first, ~first):
        quiet = np.linalg.eigh(unit[~half].T @ unit[~half])[1][:, 1 : 1 + count]
        var[half] = np.mean((moves[half] @ quiet) ** 2, axis=1)
    used = var > 1e-12 * moves.var(axis=1)
    return fit_prior(var[used], np.full(np.count_nonzero(used), float(count)), centre[used])
