"""Three-point windows, and what the models predict in them."""

from pkf._core.kinetics._curves import (
    FIRST_GAP_FOLDINGS,
    MAX_FOLDINGS,
    fraction_limits,
    predict_growth,
    predict_relaxation,
    relaxed_fraction,
)
from pkf._core.kinetics._integrate import has_diverged, integrate
from pkf._core.kinetics._scan import scan, weigh_candidates
from pkf._core.kinetics._windows import (
    MIN_POINTS,
    Layout,
    Model,
    Predictor,
    Windows,
    gather_anchors,
    lay_out,
)

__all__ = [
    "FIRST_GAP_FOLDINGS",
    "MAX_FOLDINGS",
    "MIN_POINTS",
    "Layout",
    "Model",
    "Predictor",
    "Windows",
    "fraction_limits",
    "gather_anchors",
    "has_diverged",
    "integrate",
    "lay_out",
    "predict_growth",
    "predict_relaxation",
    "relaxed_fraction",
    "scan",
    "weigh_candidates",
]
