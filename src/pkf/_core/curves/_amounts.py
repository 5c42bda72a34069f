"""A course on the scale of amounts, where kinetics hold, whatever scale it was filtered on."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats
from pkf._core.curves._constants import LEAST_ERROR, LEAST_ERROR_OF_LARGEST, MISFIT_SHARE
from pkf._core.inference import Estimates


class Amounts(NamedTuple):
    """(series, times) means, with the covariance `diag(var) + loadings @ loadings.T`."""

    mean: Floats
    """0 at a missing time."""
    var: Floats
    """Infinite at a missing time."""
    loadings: Floats | None
    df: Floats
    """(series,): how well the size of that covariance is known."""
    replicated: Bools
    """(series,): whether it is known from replicates."""
    of_logs: Bools
    """(series,): whether the means were logs, so that their errors are relative."""

    @classmethod
    def of(cls, data: Estimates, replicated: Bools, of_logs: bool) -> "Amounts":
        """From estimates on a linear scale."""
        mean, level = data.mean, data.level[:, None]
        least = LEAST_ERROR_OF_LARGEST * np.abs(mean).max(axis=1, keepdims=True, initial=1e-100)
        var = np.where(
            data.present, data.spread * level + (LEAST_ERROR * mean) ** 2 + least**2, np.inf
        )
        loadings = data.loadings
        if loadings is not None:
            loadings = loadings * (np.sqrt(level) * data.present)[..., None]
        return cls(mean, var, loadings, data.level_df, replicated, np.full(len(mean), of_logs))

    @classmethod
    def joined(cls, parts: list["Amounts"], n_times: int) -> "Amounts":
        """The series of all the parts, of which there may be none."""
        if not parts:
            return cls(
                np.ones((0, n_times)),
                np.ones((0, n_times)),
                None,
                np.ones(0),
                np.ones(0, bool),
                np.ones(0, bool),
            )
        return cls._make(
            None if x[0] is None else np.concatenate(x) for x in zip(*parts, strict=True)
        )

    @property
    def present(self) -> Bools:
        """Which times a series has."""
        return np.isfinite(self.var)

    @property
    def largest(self) -> Floats:
        """(series, 1): a positive number of the size of its largest mean."""
        size = np.abs(self.mean).max(axis=1, keepdims=True)
        return np.where(size > 0, size, 1)

    def take(self, series: np.ndarray | slice) -> "Amounts":
        """Some of the series."""
        return Amounts._make(None if x is None else x[series] for x in self)

    def covariance(self) -> Floats:
        """(series, times, times). A missing time has a variance of 1, and no covariance."""
        own = np.where(self.present, self.var, 1)[..., None] * np.eye(self.mean.shape[1])
        return own if self.loadings is None else own + self.loadings @ self.loadings.mT

    def is_far_from(self, curve: Floats) -> Bools:
        """Whether the residuals are large enough to matter, whatever the noise."""
        squares = ((self.mean - curve) / self.largest) ** 2
        return np.average(squares, axis=1, weights=self.present) > MISFIT_SHARE**2

    def seen_as(self, curve: Floats) -> Floats:
        """What to compare the means with. For logs, the residual is mean * ln(mean / curve)."""
        if not self.of_logs.any():
            return curve
        return self.mean * (
            1 + np.log(np.maximum(curve, 1e-300) / np.where(self.present, self.mean, 1))
        )

    def with_noise(self, curve: Floats, power: float, factor: Floats | float = 1.0) -> "Amounts":
        """Give series without replicates a standard deviation that goes with `curve ** power`."""
        share = np.hypot(curve / self.largest, 0.02) ** (2 * power)
        var = share * self.largest**2 * np.reshape(factor, (-1, 1))
        return self._replace(var=np.where(self.replicated[:, None] | ~self.present, self.var, var))


class Scale(NamedTuple):
    """How amounts became values: value = log(amount + offset) / log(base), unless `base` is 0."""

    base: float = 0.0
    offset: float = 0.0

    def of(self, amounts: Floats) -> Floats:
        """Their values; NaN for those that have no log."""
        if not self.base:
            return amounts
        shifted = amounts + self.offset
        return np.log(np.where(shifted > 0, shifted, np.nan)) / np.log(self.base)

    def unlogged(self, data: Estimates, scatter: Floats) -> Estimates:
        """Undo the log, and carry the covariance over by the delta method.

        With an offset, the mean of a log-normal is restored: exp(m + s^2 / 2), where `scatter` is
        s^2, the variance of one replicate. Otherwise low counts would seem to fall through zero.
        The variance of m is added too, since weights that fall with a mean favour its low errors.
        """
        if not self.base:
            return data
        unit = np.log(self.base)
        bias = bool(self.offset) * scatter / 2 + data.spread * data.level[:, None]
        shifted = np.exp(np.minimum(unit * data.mean + unit**2 * bias, 300))
        slope = unit * shifted * data.present
        return data._replace(
            mean=(shifted - self.offset) * data.present,
            spread=data.spread * slope**2,
            loadings=None if data.loadings is None else data.loadings * slope[..., None],
        )
