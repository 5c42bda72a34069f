"""Tests, amplitudes and phases from the coefficients of a harmonic regression.

With E1 and E2 half the Wald statistics of the first two harmonics, the test's statistic is

    x = E1 + w min(E1, E2).

A sharp waveform gains from the second term, and a cosine loses next to nothing. Under the null, E1
and E2 are independent exponentials, so P(X > x) = (exp(-x) - w exp(-2 x / (1 + w))) / (1 - w). With
an estimated variance, each exp(-u) becomes (1 + 2 u / df)^(-df / 2).
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints
from pkf._core.inference import t_quantile
from pkf._core.rhythms._constants import ABSENT_PVALUE, ABSENT_SHARE, SECOND_LIMIT, SECOND_WEIGHT
from pkf._core.rhythms._regression import Waves, wald

# Results hold places in this tuple.
KINDS = ("changed", "lost", "gained")
_FIRST, _SECOND = slice(1, 3), slice(3, 5)
_Columns = dict[str, Floats]


def _test(values: Floats, covariance: Floats, waves: Waves, has_second: np.ndarray) -> _Columns:
    first, second = (
        wald(values[:, x], covariance[:, x, x]) / waves.scale / 2 for x in (_FIRST, _SECOND)
    )
    w = SECOND_WEIGHT * has_second
    x = first + w * np.minimum(first, second) * (second < SECOND_LIMIT * first)
    near, far = ((1 + 2 * u / waves.df) ** (-waves.df / 2) for u in (x, 2 * x / (1 + w)))
    return {"stat": 2 * x, "pval": np.clip((near - w * far) / (1 - w), 0, 1)}


class _Polar(NamedTuple):
    """One course's first harmonic as a length and an angle."""

    amplitude: Floats
    angle: Floats
    axes: Floats
    """(genes, 2, 2): unit vectors along the amplitude, and along the phase."""
    covariance: Floats
    """In those two directions."""

    @classmethod
    def of(cls, waves: Waves, course: int) -> "_Polar":
        a, b = waves.coefficients[:, course, _FIRST].T
        angle = np.arctan2(b, a)
        cos, sin = np.cos(angle), np.sin(angle)
        axes = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
        own = waves.covariance[:, course, _FIRST, course, _FIRST] * waves.scale[:, None, None]
        return cls(np.hypot(a, b), angle, axes, axes @ own @ axes.mT)

    @property
    def bias(self) -> Floats:
        """Noise across a vector lengthens it (Wardle and Kronberg 1974)."""
        return self.amplitude - np.sqrt(np.maximum(self.amplitude**2 - self.covariance[:, 1, 1], 0))

    def reach(self, t: Floats) -> Floats:
        """(2, genes): the angles before and after that Fieller's theorem cannot reject; or pi."""
        (along, both), (_, across) = (self.covariance * t[:, None, None] ** 2).transpose(1, 2, 0)
        room = self.amplitude**2 - along
        root = np.sqrt(np.maximum(both**2 + room * across, 0))
        return np.where(room > 0, np.arctan2([root + both, root - both], room), np.pi)


def _with_bounds(name: str, value: Floats, below: Floats, above: Floats) -> _Columns:
    return {name: value, f"{name}_lower": value - below, f"{name}_upper": value + above}


def described(waves: Waves, period: float) -> _Columns:
    """The test, level, amplitude and phase of single courses."""
    covariance, t = waves.covariance[:, 0, :, 0], t_quantile(waves.df, 0.975)
    found = _test(waves.coefficients[:, 0], covariance, waves, covariance[:, 3, 3] > 0)
    polar, per_angle = _Polar.of(waves, 0), period / (2 * np.pi)
    level, size = (
        t * np.sqrt(x) for x in (covariance[:, 0, 0] * waves.scale, polar.covariance[:, 0, 0])
    )
    below = np.where(found["pval"] > 0.05, np.inf, size + polar.bias).clip(max=polar.amplitude)
    before, after = polar.reach(t) * per_angle
    # The second modulo takes a rounded -0 from the period to 0.
    phase = polar.angle * per_angle % period % period
    found |= _with_bounds("level", waves.coefficients[:, 0, 0], level, level)
    found |= _with_bounds("amplitude", polar.amplitude, below, size)
    return found | _with_bounds("phase", phase, before, after)


def compared(waves: Waves, period: float) -> _Columns:
    """The test of the first course less the second, the change of amplitude and the shift."""
    sign, t = np.array([1, -1]), t_quantile(waves.df, 0.975)
    covariance = np.einsum("c,gcidj,d->gij", sign, waves.covariance, sign)
    has_second = (np.einsum("gcc->gc", waves.covariance[:, :, 3, :, 3]) > 0).all(axis=1)
    found = _test(sign @ waves.coefficients, covariance, waves, has_second)

    own, other = _Polar.of(waves, 0), _Polar.of(waves, 1)
    shared = waves.covariance[:, 0, _FIRST, 1, _FIRST] * waves.scale[:, None, None]
    shared = own.axes @ shared @ other.axes.mT
    size = t * np.sqrt(np.maximum((own.covariance + other.covariance - 2 * shared)[:, 0, 0], 0))
    bias = own.bias - other.bias
    change = own.amplitude - other.amplitude
    found |= _with_bounds("amplitude_change", change, size + bias.clip(0), size - bias.clip(max=0))

    # The two phases' intervals add in squares (Zou and Donner 2008).
    correlation = shared[:, 1, 1] / np.sqrt(own.covariance[:, 1, 1] * other.covariance[:, 1, 1])
    one, two, per_angle = own.reach(t), other.reach(t)[::-1], period / (2 * np.pi)
    reach = np.sqrt(np.maximum(one**2 + two**2 - 2 * correlation * one * two, 0))
    before, after = np.where(np.maximum(one, two) < np.pi, reach, np.pi).clip(max=np.pi) * per_angle
    shift = (own.angle - other.angle + np.pi) % (2 * np.pi) - np.pi
    return found | _with_bounds("phase_shift", shift * per_angle, before, after)


def kind_of_change(own: _Columns, reference: _Columns) -> Ints:
    """A place in `KINDS`, for genes whose rhythms differ, from what `described` gave for each."""
    lost, gained = (
        (x["pval"] > ABSENT_PVALUE) & (x["amplitude"] < ABSENT_SHARE * y["amplitude"])
        for x, y in ((own, reference), (reference, own))
    )
    return (lost + 2 * gained).astype(np.int8)
