"""How real replicates differ: in size, depth and quality, by drift, rounding and censoring."""

from pkf._core.replicates._censoring import Runs, fill_absences, follows_intensity
from pkf._core.replicates._constants import (
    DROPOUT_SHARE,
    FEWEST_GENES,
    MOST_DRIFTING_TIMES,
    SHIFT_GENES,
)
from pkf._core.replicates._counts import count_precision, dropout_share, fit_counts, is_expressed
from pkf._core.replicates._drift import Drift, allow_for_drift, estimate_drift
from pkf._core.replicates._omitted import omitted_terms
from pkf._core.replicates._quality import relative_noise, stand_out
from pkf._core.replicates._resolution import above_relative_resolution, above_resolution, resolution
from pkf._core.replicates._sampling import between_ratio
from pkf._core.replicates._shift import Shift, common_shift

__all__ = [
    "DROPOUT_SHARE",
    "FEWEST_GENES",
    "MOST_DRIFTING_TIMES",
    "SHIFT_GENES",
    "Drift",
    "Runs",
    "Shift",
    "above_relative_resolution",
    "above_resolution",
    "allow_for_drift",
    "between_ratio",
    "common_shift",
    "count_precision",
    "dropout_share",
    "estimate_drift",
    "fill_absences",
    "fit_counts",
    "follows_intensity",
    "is_expressed",
    "omitted_terms",
    "relative_noise",
    "resolution",
    "stand_out",
]
