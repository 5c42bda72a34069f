"""The posterior over a whole path: an average of Gaussian processes, weighted by evidence."""

from pkf._core.smoother._constants import DRIFT_KEPT
from pkf._core.smoother._evaluate import (
    NORMAL_95,
    evaluate,
    noisy_rows,
    unreplicated_df,
    widening_for,
)
from pkf._core.smoother._mixture import Observed, Prior, Weighed, learn_prior

__all__ = [
    "DRIFT_KEPT",
    "NORMAL_95",
    "Observed",
    "Prior",
    "Weighed",
    "evaluate",
    "learn_prior",
    "noisy_rows",
    "unreplicated_df",
    "widening_for",
]
