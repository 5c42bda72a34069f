"""The kinds of response that the test is tuned to. Their weights are fixed, and never learned.

Learned weights would find more genes, but would also learn noise that genes share as a shape.
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats

# A response's total variance, in units of one point's, and how much the test counts on each.
AMPLITUDES = np.array([3, 8, 20, 50, 150, 1e3, 1e4, 1e6])
AMPLITUDE_WEIGHTS = np.array([0.01, 0.23, 0.23, 0.23, 0.22, 0.05, 0.02, 0.01])
_MOST_RHYTHMS = 12


class Sampling(NamedTuple):
    """All that the alternatives depend on."""

    along: tuple[float, ...]
    """The times, from 0 to 1."""
    offset: bool
    """Whether a constant is no response."""
    replicated: bool


def _matern(clock: Floats, scale: float) -> Floats:
    lag = np.sqrt(3) * np.abs(clock[:, None] - clock) / scale
    return (1 + lag) * np.exp(-lag)


def covariances(design: Sampling, count: int) -> tuple[Floats, Floats]:
    """(kinds, count, count) at `count` times spread as the design's are, and each kind's weight."""
    times, n = np.array(design.along), len(design.along)
    rank = np.linspace(0, 1, count)
    along = np.interp(rank, np.linspace(0, 1, n), times)
    early = np.exp(-np.outer(rank * (n - 1), [0.3, 0.7, 3]))
    smooth = [_matern(rank, max(scale, 0.9 / n)) for scale in (0.1, 0.25, 0.7)]
    smooth += [_matern(along, 1.0), early @ early.T + 0.1 * _matern(rank, 0.2)]
    cycles = np.arange(0.85, max((n - 1) / 3, 0.86), 0.45)[:_MOST_RHYTHMS]
    turn, eye = 2 * np.pi * (along[:, None] - along), np.eye(count)
    rhythms = [np.cos(c * turn) + 0.08 * np.cos(2 * c * turn) + 0.02 * eye for c in cycles]
    # Smoothness gains little with few times. Without replicates, roughness is just noise.
    rough = min(0.3 + 1.2 / max(n - 1, 1), 0.55) if design.replicated else 0.02
    shares = np.array([*[0.5 / 3] * 3, 0.1, 0.1, *[0.3 / cycles.size] * cycles.size])
    return np.array([eye, *smooth, *rhythms]), np.append(rough, (1 - rough) * shares)


class Mixture:
    """Alternatives for `count` values of unit variance."""

    def __init__(self, design: Sampling, count: int) -> None:
        (kernels, weights), offset = covariances(design, count), design.offset
        self.dims = count - offset
        self.basis = np.linalg.svd(np.eye(count) - offset / count)[0][:, : self.dims]
        strength, directions = np.linalg.eigh(self.basis.T @ kernels @ self.basis)
        self.directions, strength = self.basis @ directions, np.maximum(strength, 0)
        self.scales = np.outer(1 / strength.sum(axis=1), AMPLITUDES) * np.sqrt(
            max(self.dims / 8, 1)
        )
        """(kinds, amplitudes): the factor on each kernel."""
        self.signal = strength[..., None] * self.scales[:, None]
        self.weights = np.outer(weights, AMPLITUDE_WEIGHTS).ravel()
        self._log_det = np.log1p(self.signal).sum(axis=1).ravel()

    def unexplained(self, values: Floats) -> Floats:
        """(series, alternatives): the sum of squares that each leaves."""
        left = (values @ self.directions) ** 2 @ (1 / (1 + self.signal))
        return left.transpose(1, 0, 2).reshape(len(values), -1)

    def log_factors(self, left: Floats, total: Floats, df: Floats | float) -> Floats:
        """Each alternative's log Bayes factor, where the noise's scale has `df`."""
        df = np.reshape(df, (-1, 1))
        factors = np.log(((left + df) / (total[:, None] + df)).astype(np.float32))
        return factors * ((df + self.dims) / -2).astype(np.float32) - (self._log_det / 2).astype(
            np.float32
        )

    def log_factor(self, left: Floats, total: Floats, df: float) -> Floats:
        """That of the whole mixture."""
        factors = self.log_factors(left, total, df)
        top = factors.max(axis=1)
        return top + np.log(
            np.exp(np.maximum(factors - top[:, None], -60)) @ self.weights.astype(np.float32),
            dtype=float,
        )
