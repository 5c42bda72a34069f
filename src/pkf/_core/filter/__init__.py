"""The paper's filter: its update, its iteration, and the summaries of Q."""

from pkf._core.filter._history import FIELDS, replay
from pkf._core.filter._iteration import Loss, Settings, expected_loss, run_filter, squared_loss
from pkf._core.filter._regimes import REGIMES, noise_ratio
from pkf._core.filter._scores import centred, gene_scores, mean_over_time, profiles, q_ratio
from pkf._core.filter._update import Path

__all__ = [
    "FIELDS",
    "REGIMES",
    "Loss",
    "Path",
    "Settings",
    "centred",
    "expected_loss",
    "gene_scores",
    "mean_over_time",
    "noise_ratio",
    "profiles",
    "q_ratio",
    "replay",
    "run_filter",
    "squared_loss",
]
