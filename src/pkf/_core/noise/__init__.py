"""The variance of a replicate, by empirical Bayes, with or without replicates."""

from pkf._core.noise._constants import MAX_DF, MIN_VALUES, TIED_BELOW
from pkf._core.noise._moderate import Noise
from pkf._core.noise._shrinkage import fit_prior, moderated
from pkf._core.noise._trend import fit_trend
from pkf._core.noise._variance import data_variance, estimate_noise, joint_noise

__all__ = [
    "MAX_DF",
    "MIN_VALUES",
    "TIED_BELOW",
    "Noise",
    "data_variance",
    "estimate_noise",
    "fit_prior",
    "fit_trend",
    "joint_noise",
    "moderated",
]
