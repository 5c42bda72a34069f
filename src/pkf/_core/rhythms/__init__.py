"""Harmonic regression at a known period: the cosinor, with its tests and intervals."""

from pkf._core.rhythms._describe import KINDS, compared, described, kind_of_change
from pkf._core.rhythms._regression import Harmonics, Waves, fit_harmonics, with_noise

__all__ = [
    "KINDS",
    "Harmonics",
    "Waves",
    "compared",
    "described",
    "fit_harmonics",
    "kind_of_change",
    "with_noise",
]
