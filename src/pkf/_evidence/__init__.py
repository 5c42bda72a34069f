"""The points' means with their covariance, and the series that a contrast makes of them.

This is pkf's counterpart of limma's `lmFit` (`Evidence`) and `contrasts.fit` (`contrast_series`).
It starts from the replicates, and never from the filter's path, whose errors are not independent.
"""

from pkf._evidence._fit import Evidence
from pkf._evidence._normalisation import NormalisationCheck
from pkf._evidence._series import (
    ContrastSeries,
    JointCourses,
    contrast_series,
    each_series,
    joint_courses,
    map_courses,
    warn_of_unmatched,
)

__all__ = [
    "ContrastSeries",
    "Evidence",
    "JointCourses",
    "NormalisationCheck",
    "contrast_series",
    "each_series",
    "joint_courses",
    "map_courses",
    "warn_of_unmatched",
]
