"""The alternatives to a flat course: a mixture of Gaussian processes, and their Bayes factors.

Whitened means y have d dimensions. Under the null they are N(0, s I), and under an alternative
N(0, s (I + K)). The scale s is inverse chi-squared with df degrees of freedom, which leaves

    log BF = -log det(I + K) / 2 - (df + d) / 2 log((df + y' (I + K)^-1 y) / (df + y' y)).

The mixture's weights are fixed. Learned ones would find more genes, but would also learn noise that
genes share as a shape.
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.responses._constants import (
    AMPLITUDE_DIMENSIONS,
    AMPLITUDE_WEIGHTS,
    AMPLITUDES,
    CYCLE_STEP,
    EARLY_RATES,
    EARLY_SHARE,
    EARLY_SLACK,
    EARLY_SLACK_SCALE,
    FEWEST_TEST_CYCLES,
    HARMONIC,
    INTERVALS_PER_CYCLE,
    IRREGULARITY,
    MOST_RHYTHMS,
    RHYTHM_SHARE,
    ROUGH_CAP,
    ROUGH_EXTRA,
    ROUGH_FLOOR,
    ROUGH_UNREPLICATED,
    SHORTEST_SCALE,
    SMOOTH_SCALES,
    SMOOTH_SHARE,
    STEADY_SHARE,
    STEADY_SLACK,
    TREND_SCALE,
    TREND_SHARE,
)

# Numerical. exp(-60) is still a normal number in single precision.
LEAST_LOG = -60


class Sampling(NamedTuple):
    """All that the alternatives depend on."""

    along: tuple[float, ...]
    """The times, from 0 to 1."""
    offset: bool
    """Whether a constant is no response."""
    replicated: bool


def _matern(clock: Floats, scale: float) -> Floats:
    """The Matern-3/2 kernel (Rasmussen and Williams 2006, equation 4.17)."""
    lag = np.sqrt(3) * np.abs(clock[:, None] - clock) / scale
    return (1 + lag) * np.exp(-lag)


def covariances(design: Sampling, count: int) -> tuple[Floats, Floats]:
    """(kinds, count, count) at `count` times spread as the design's are, and each kind's weight.

    Most kinds go by the rank of a time, since experimenters sample densely where change is fast.
    """
    times, n = np.array(design.along), len(design.along)
    rank, eye = np.linspace(0, 1, count), np.eye(count)
    along = np.interp(rank, np.linspace(0, 1, n), times)
    smooth = [_matern(rank, max(scale, SHORTEST_SCALE / n)) for scale in SMOOTH_SCALES]
    trend = _matern(along, TREND_SCALE)
    relaxations = np.exp(-np.outer(rank * (n - 1), EARLY_RATES))
    early = relaxations @ relaxations.T + EARLY_SLACK * _matern(rank, EARLY_SLACK_SCALE)
    most_cycles = max((n - 1) / INTERVALS_PER_CYCLE, FEWEST_TEST_CYCLES + 0.01)
    cycles = np.arange(FEWEST_TEST_CYCLES, most_cycles, CYCLE_STEP)[:MOST_RHYTHMS]
    turn = 2 * np.pi * (along[:, None] - along)
    rhythms = [
        np.cos(c * turn) + HARMONIC * np.cos(2 * c * turn) + IRREGULARITY * eye for c in cycles
    ]
    rough = min(ROUGH_FLOOR + ROUGH_EXTRA / max(n - 1, 1), ROUGH_CAP)
    rough = rough if design.replicated else ROUGH_UNREPLICATED
    shares = [SMOOTH_SHARE / len(smooth)] * len(smooth) + [TREND_SHARE, EARLY_SHARE]
    shares += [RHYTHM_SHARE / cycles.size] * cycles.size
    weights = np.append(rough, (1 - rough) * np.array(shares))
    kernels = [eye, *smooth, trend, early, *rhythms]
    if not design.replicated:
        kernels.append(np.outer(along, along) + STEADY_SLACK * trend)
        weights = np.append((1 - STEADY_SHARE) * weights, STEADY_SHARE)
    return np.array(kernels), weights


class Mixture:
    """Each kind at each amplitude, for `count` whitened values, in the eigenbasis of its kernel."""

    def __init__(self, design: Sampling, count: int) -> None:
        (kernels, weights), offset = covariances(design, count), design.offset
        self.dims = count - offset
        # With a free offset, only the directions at right angles to a constant count.
        basis = np.linalg.svd(np.eye(count) - offset / count)[0][:, : self.dims]
        eigenvalues, directions = np.linalg.eigh(basis.T @ kernels @ basis)
        self.directions, eigenvalues = basis @ directions, np.maximum(eigenvalues, 0)
        growth = np.sqrt(max(self.dims / AMPLITUDE_DIMENSIONS, 1))
        self.scales = np.outer(1 / eigenvalues.sum(axis=1), AMPLITUDES) * growth
        """(kinds, amplitudes): the factor on each kernel."""
        self.signal = eigenvalues[..., None] * self.scales[:, None]
        """(kinds, dims, amplitudes): the eigenvalues of K."""
        self.weights = np.outer(weights, AMPLITUDE_WEIGHTS).ravel()
        self._log_det = np.log1p(self.signal).sum(axis=1).ravel()

    def unexplained(self, values: Floats) -> Floats:
        """(series, alternatives): y' (I + K)^-1 y."""
        left = (values @ self.directions) ** 2 @ (1 / (1 + self.signal))
        return left.transpose(1, 0, 2).reshape(len(values), -1)

    def log_factors(self, left: Floats, total: Floats, df: Floats | float) -> Floats:
        """Each alternative's log Bayes factor, from `unexplained` and y' y."""
        df = np.reshape(df, (-1, 1))
        logs = np.log(((left + df) / (total[:, None] + df)).astype(np.float32))
        power, penalty = (x.astype(np.float32) for x in ((df + self.dims) / -2, self._log_det / 2))
        return logs * power - penalty

    def log_factor(self, left: Floats, total: Floats, df: float) -> Floats:
        """The log Bayes factor of the whole mixture."""
        factors = self.log_factors(left, total, df)
        top = factors.max(axis=1)
        relative = np.exp(np.maximum(factors - top[:, None], LEAST_LOG))
        return top + np.log(relative @ self.weights.astype(np.float32), dtype=float)
