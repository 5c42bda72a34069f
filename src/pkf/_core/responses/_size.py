"""How far a course departs, by empirical Bayes.

The largest of several noisy differences is too large on average. The posterior mean under a prior
that is learned from all genes is not (Efron 2011), so the size is read from that: with a prior
covariance K and a noise covariance C, the curve is K (K + C)^-1 y.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.inference import Estimates, standard_errors, t_quantile
from pkf._core.mixture import fit_weights, with_pseudocounts
from pkf._core.responses._constants import (
    EM_ITERATIONS,
    FLAT_SHARE,
    PSEUDO_SERIES,
    RIVAL_SDS,
    RIVAL_SHARE,
    WIDENING,
)


class Departure(NamedTuple):
    """The posterior of each series, as a departure from its first point or from zero."""

    curve: Floats
    """(series, times); NaN before the first point that the series has."""
    peak: Ints
    """Where it is furthest."""
    sd: Floats
    change: Floats
    lower: Floats
    upper: Floats

    @property
    def furthest(self) -> Floats:
        """The curve at its peak."""
        return self.curve[np.arange(self.peak.size), self.peak]

    @property
    def relative(self) -> Floats:
        """The curve as a share of that."""
        return np.nan_to_num(self.curve) / np.where(self.furthest == 0, 1, self.furthest)[:, None]


def learn_weights(likelihood: Floats, usual: Floats) -> Floats:
    """How common a flat course and each alternative are, by EM from the `usual` alternatives."""
    usual = np.append(FLAT_SHARE, usual * (1 - FLAT_SHARE))
    to_weights = partial(with_pseudocounts, usual=usual, n_series=PSEUDO_SERIES)
    return fit_weights([(slice(None), likelihood)], usual, to_weights, EM_ITERATIONS)


def _cholesky(matrices: Floats) -> Floats:
    """Cholesky factors as (times, times, series), valid below the diagonal. LAPACK is slower."""
    root = matrices.transpose(1, 2, 0).copy()
    for j in range(len(root)):
        least = 1e-15 * root[j, j]
        root[j:, j] -= np.einsum("ikg,kg->ig", root[j:, :j], root[j, :j])
        root[j, j] = np.maximum(root[j, j], least)
        root[j:, j] /= np.sqrt(root[j, j])
    return root


def _substitute(lower: Floats, values: Floats) -> Floats:
    """Solve each triangular system for its column of `values`."""
    solved = values.copy()
    for j in range(len(lower)):
        solved[j] = (solved[j] - np.einsum("kg,kg->g", lower[j, :j], solved[:j])) / lower[j, j]
    return solved


def own_prior(
    data: Estimates, squares: Floats, posterior: Floats, scales: Floats, offset: bool
) -> tuple[Floats, Floats]:
    """Each series' probability of moving, and the factors on the kernels that add up to its K.

    `posterior` weighs a flat course and each (kernel, scale). One Gaussian stands for that mixture:
    a kernel's factor is its weight times the geometric mean of its scales.
    """
    moves = np.maximum(posterior[:, 1:].sum(axis=1), 1e-30)
    shares = (posterior[:, 1:] / moves[:, None]).reshape(len(moves), *scales.shape)
    kinds = shares.sum(axis=2, dtype=float)
    log_scales = np.einsum("gka,ka->gk", shares, np.log(scales).astype(np.float32))
    kinds *= np.exp(log_scales / np.maximum(kinds, 1e-30))
    # The scales are those of the whitened values, whose sum of squares correlated noise shrinks.
    unwhitened = row_sums(_centred(data, offset) ** 2, data.weight) / data.level
    kinds *= np.maximum(unwhitened / squares, 1)[:, None]
    return moves, kinds


def _centred(data: Estimates, offset: bool) -> Floats:
    return data.mean - offset * (row_sums(data.mean, data.weight) / row_sums(data.weight))[:, None]


def largest_departure(
    data: Estimates, moves: Floats, kinds: Floats, kernels: Floats, offset: bool
) -> Departure:
    """The posterior curve, and its largest departure with a 95% interval. See `own_prior`."""
    (n_series, n_times), rows = data.mean.shape, np.arange(len(data.mean))
    unit = standard_errors(data)
    prior = (kinds @ kernels.reshape(len(kernels), -1)).reshape(n_series, n_times, n_times)
    # A constant whose variance dwarfs the others' is as good as free.
    total = prior + offset * 100 * (1 + kinds.sum(axis=1))[:, None, None]
    to_units = (data.level / unit**2)[:, None]
    if data.loadings is not None:
        total += data.loadings @ data.loadings.transpose(0, 2, 1) * to_units[..., None]
    np.einsum("gtt->gt", total)[:] += np.where(data.present, data.spread * to_units, 1e14)

    root = _cholesky(total)
    halfway = _substitute(root, (_centred(data, offset) * data.present).T)
    solved = _substitute(root.transpose(1, 0, 2)[::-1, ::-1], halfway[::-1])[::-1]
    curve = np.einsum("gst,gt->gs", prior, solved.T.copy())
    first = data.present.argmax(axis=1)
    curve -= offset * curve[rows, first][:, None]
    peak = np.abs(curve * data.present).argmax(axis=1)
    with_peak = prior[rows, peak] - offset * prior[rows, first]
    var = with_peak[rows, peak] - offset * with_peak[rows, first]
    var -= (_substitute(root, with_peak.T) ** 2).sum(axis=0)
    sd, furthest = WIDENING * unit * np.sqrt(np.maximum(var, 0)), curve[rows, peak]

    # The mean and variance of a mixture of this curve and a flat one.
    change = moves * furthest
    reach = t_quantile(data.level_df, 0.975) * np.sqrt(moves * (sd**2 + (1 - moves) * furthest**2))
    # Where a swing the other way may really be the larger, the interval must hold that too.
    side, size = np.where(furthest < 0, -1, 1), np.abs(furthest)
    opposite = (-side[:, None] * curve * data.present).max(axis=1)
    rivals = (opposite > size - RIVAL_SDS * sd) & (opposite > RIVAL_SHARE * size)
    ends = np.sort(
        [change + side * reach, np.where(rivals, -side * opposite, change) - side * reach], axis=0
    )
    curve[np.arange(n_times) < first[:, None]] = np.nan
    return Departure(curve, peak, sd, change, ends[0], ends[1])
