"""How real replicates differ: in size, depth and quality, by drift, rounding and censoring."""

from pkf._core.replicates._censoring import fill_absences, follows_intensity
from pkf._core.replicates._constants import MOST_DRIFTING_TIMES
from pkf._core.replicates._drift import Drift, allow_for_drift, estimate_drift
from pkf._core.replicates._quality import relative_noise, stand_out
from pkf._core.replicates._resolution import above_relative_resolution, above_resolution, resolution
from pkf._core.replicates._sampling import between_ratio, fit_counts

__all__ = [
    "MOST_DRIFTING_TIMES",
    "Drift",
    "above_relative_resolution",
    "above_resolution",
    "allow_for_drift",
    "between_ratio",
    "estimate_drift",
    "fill_absences",
    "fit_counts",
    "follows_intensity",
    "relative_noise",
    "resolution",
    "stand_out",
]
