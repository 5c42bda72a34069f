"""How far a course departs, with the exaggeration of picking the largest shrunk away."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.inference import Estimates, standard_errors, t_quantile

_PSEUDO_SERIES = 10.0
_ITERATIONS = 40
# The shape that a gene is expected to have is itself chosen from its data.
_WIDENING = 1.08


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


def learn_weights(likelihood: Floats, usual: Floats) -> Floats:
    """How common a flat course and each alternative are, by EM from the `usual` alternatives."""
    weights = usual = np.append(0.5, usual / 2)
    for _ in range(_ITERATIONS):
        per_total = 1 / (likelihood @ weights.astype(np.float32))
        counts = weights * (per_total @ likelihood) + _PSEUDO_SERIES * usual
        weights = counts / counts.sum()
    return weights


def _cholesky(matrices: Floats) -> Floats:
    """(times, times, series), valid in the lower triangle. LAPACK is slow on many small ones."""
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


def largest_departure(
    data: Estimates,
    squares: Floats,
    posterior: Floats,
    kernels: Floats,
    scales: Floats,
    offset: bool,
) -> Departure:
    """`posterior` weighs a flat course and each (kernel, scale); one Gaussian stands for those."""
    (n_series, n_times), rows = data.mean.shape, np.arange(len(data.mean))
    moves = np.maximum(posterior[:, 1:].sum(axis=1), 1e-30)
    shares = (posterior[:, 1:] / moves[:, None]).reshape(n_series, *scales.shape)
    kinds = shares.sum(axis=2, dtype=float)
    kinds *= np.exp(
        np.einsum("gka,ka->gk", shares, np.log(scales).astype(np.float32))
        / np.maximum(kinds, 1e-30)
    )
    unit = standard_errors(data)
    values = (
        data.mean - offset * (row_sums(data.mean, data.weight) / row_sums(data.weight))[:, None]
    )
    # The scales were weighed after whitening, which correlated noise makes a larger unit.
    kinds *= np.maximum(row_sums(values**2, data.weight) / data.level / squares, 1)[:, None]
    prior = (kinds @ kernels.reshape(len(kernels), -1)).reshape(n_series, n_times, n_times)
    total = prior + offset * 100 * (1 + kinds.sum(axis=1))[:, None, None]
    to_units = (data.level / unit**2)[:, None]
    if data.loadings is not None:
        total += data.loadings @ data.loadings.transpose(0, 2, 1) * to_units[..., None]
    np.einsum("gtt->gt", total)[:] += np.where(data.present, data.spread * to_units, 1e14)

    root = _cholesky(total)
    pull = _substitute(
        root.transpose(1, 0, 2)[::-1, ::-1], _substitute(root, (values * data.present).T)[::-1]
    )[::-1]
    curve = np.einsum("gst,gt->gs", prior, pull.T.copy())
    first = data.present.argmax(axis=1)
    curve -= offset * curve[rows, first][:, None]
    peak = np.abs(curve * data.present).argmax(axis=1)
    shared = prior[rows, peak] - offset * prior[rows, first]
    var = shared[rows, peak] - offset * shared[rows, first]
    var -= (_substitute(root, shared.T) ** 2).sum(axis=0)
    sd, furthest = _WIDENING * unit * np.sqrt(np.maximum(var, 0)), curve[rows, peak]

    change = moves * furthest
    reach = t_quantile(data.level_df, 0.975) * np.sqrt(moves * (sd**2 + (1 - moves) * furthest**2))
    # Where a swing the other way may really be the larger, the interval must hold that too.
    side = np.where(furthest < 0, -1, 1)
    opposite = (-side[:, None] * curve * data.present).max(axis=1)
    rivals = (opposite > np.abs(furthest) - 1.5 * sd) & (opposite > np.abs(furthest) / 2)
    ends = np.sort(
        [change + side * reach, np.where(rivals, -side * opposite, change) - side * reach], axis=0
    )
    curve[np.arange(n_times) < first[:, None]] = np.nan
    return Departure(curve, peak, sd, change, ends[0], ends[1])
