"""Whether a course departs from flat, and if so how far, when and in what shape."""

from pkf._core.responses._constants import MOST_TIMES
from pkf._core.responses._contrasts import any_time, contrast_pvalues, contrasts
from pkf._core.responses._describe import describe_responses
from pkf._core.responses._outliers import reach_of_outliers
from pkf._core.responses._shapes import SHAPES

__all__ = [
    "MOST_TIMES",
    "SHAPES",
    "any_time",
    "contrast_pvalues",
    "contrasts",
    "describe_responses",
    "reach_of_outliers",
]
