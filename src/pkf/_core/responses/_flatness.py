"""The test for any change: a Bayes factor as the statistic, with a frequentist p-value.

The means are whitened by their covariance, so that under the null they are spherical noise in every
gene. The statistic's null distribution then depends only on the number of points and on the degrees
of freedom of the noise. It is tabulated once for each number of points, at one df. A gene is
carried to that df by keeping its direction, and giving it the length that has the same p-value in
an F test.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, Ints, row_sums, run_blocks, slices
from pkf._core.inference import NEARLY_NORMAL_DF, Estimates
from pkf._core.responses._constants import AMPLITUDES, F_TEST_FACTOR, NULL_DF_POWERS, NULL_DRAWS
from pkf._core.responses._kernels import LEAST_LOG, Mixture, Sampling


class Flatness(NamedTuple):
    """An entry for each series."""

    stat: Floats
    """The log Bayes factor."""
    pval: Floats
    squares: Floats
    """The sum of squares, once whitened."""
    likelihood: Floats
    """(series, 1 + alternatives): of a flat course and of each other, relative to the best."""


class _NullTable:
    """The tail probabilities of the statistic under the null, and those of F."""

    def __init__(self, design: Sampling, count: int, df: float) -> None:
        """By importance sampling (Hesterberg 1995), which reaches far into the tail.

        Half of the draws are from the null and half from the alternatives, so that a draw's
        importance weight is proportional to 1 / (1 + its Bayes factor).
        """
        self.mixture = mixture = Mixture(design, count)
        self.df = df
        rng, n_flat = np.random.default_rng(0), NULL_DRAWS // 2
        kind, amplitude = np.divmod(
            rng.choice(mixture.weights.size, NULL_DRAWS, p=mixture.weights), AMPLITUDES.size
        )
        spread = np.sqrt(
            1 + mixture.signal[kind, :, amplitude] * (np.arange(NULL_DRAWS) >= n_flat)[:, None]
        )
        values = rng.normal(size=(NULL_DRAWS, count)) / np.sqrt(
            rng.chisquare(df, (NULL_DRAWS, 1)) / df
        )
        # By the symmetric root of each covariance, which is unique. Eigenvectors alone are not.
        for place, directions in enumerate(mixture.directions):
            own = kind == place
            values[own] = (values[own] @ directions * spread[own]) @ directions.T
        parts = (values[run] for run in slices(NULL_DRAWS, 2**15 // count))
        stats = [mixture.log_factor(mixture.unexplained(x), row_sums(x, x), df) for x in parts]
        self.stats = np.sort(np.concatenate(stats))
        tail = np.logaddexp.accumulate(-np.logaddexp(0, self.stats[::-1]))[::-1]
        self.log_tail = tail - tail[0]
        self.log_f = np.linspace(-8, 30, 1500)
        self.log_f_tail = np.log(
            np.maximum(special.fdtrc(mixture.dims, df, np.exp(self.log_f)), 1e-300)
        )


_null = lru_cache(32)(_NullTable)


def null_tables(
    design: Sampling, counts: Ints, df: float, n_jobs: int | None
) -> dict[int, _NullTable]:
    """A table for each of these numbers of points, at about this df."""
    df, distinct = (
        2.0 ** int(np.clip(round(np.log2(df)), *NULL_DF_POWERS)),
        np.unique(counts).tolist(),
    )
    tables = run_blocks(lambda count: _null(design, count, df), distinct, n_jobs)
    return dict(zip(distinct, tables, strict=True))


def _whitened(data: Estimates, offset: bool) -> Floats:
    """C^-1/2 times the means, less a fitted constant with `offset`. No point may be missing."""
    if data.loadings is None:
        one = 1 / np.sqrt(data.spread)
        values = data.mean * one
    else:
        # Of all the ways to whiten, the symmetric one changes a shape least.
        strength, directions = np.linalg.eigh(data.covariance())
        root = (directions / np.sqrt(strength)[:, None]) @ directions.transpose(0, 2, 1)
        values, one = np.einsum("gst,gt->gs", root, data.mean), root.sum(axis=2)
    values = values / np.sqrt(data.level)[:, None]
    if not offset:
        return values
    one /= np.sqrt(row_sums(one, one))[:, None]
    values -= one * row_sums(values, one)[:, None]
    # Whitening turned the constant into `one`. A Householder reflection turns it back, so that all
    # genes lie in the subspace that the alternatives were made for.
    mirror = one + 1 / np.sqrt(one.shape[1])
    return values - mirror * (2 * row_sums(values, mirror) / row_sums(mirror, mirror))[:, None]


def flatness_test(data: Estimates, offset: bool, tables: dict[int, _NullTable]) -> Flatness:
    """Test each series against a constant with `offset`, and else against zero."""
    counts = np.count_nonzero(data.weight, axis=1)
    width = 1 + next(iter(tables.values())).mixture.weights.size
    found = Flatness(
        np.empty(counts.size),
        np.empty(counts.size),
        np.empty(counts.size),
        np.zeros((counts.size, width), np.float32),
    )
    for count in np.unique(counts):
        rows, null = np.flatnonzero(counts == count), tables[count]
        own, mixture = data if rows.size == counts.size else data.take(rows), null.mixture
        if count < data.mean.shape[1]:
            own = own.at(np.argsort(~own.present, axis=1, kind="stable")[:, :count])
        values = _whitened(own, offset)
        total, left = np.maximum(row_sums(values, values), 1e-12), mixture.unexplained(values)
        plain = special.fdtrc(mixture.dims, own.level_df, total / mixture.dims)
        radius = mixture.dims * np.exp(
            np.interp(-np.log(np.maximum(plain, 1e-290)), -null.log_f_tail, null.log_f)
        )
        found.squares[rows] = total
        found.stat[rows] = stat = mixture.log_factor(
            left * (radius / total)[:, None], radius, null.df
        )
        found.pval[rows] = np.minimum(
            np.exp(np.interp(stat, null.stats, null.log_tail)), F_TEST_FACTOR * plain
        )
        found.likelihood[rows, 1:] = mixture.log_factors(
            left, total, np.minimum(own.level_df, NEARLY_NORMAL_DF)
        )
    found.likelihood[:] = np.exp(
        np.maximum(found.likelihood - found.likelihood.max(axis=1, keepdims=True), LEAST_LOG)
    )
    return found
