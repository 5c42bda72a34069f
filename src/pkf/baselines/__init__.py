"""The filters and smoothers that the paper compares the PKF with.

All are called as `baseline(values, time, Q=...)` with the arrays of :func:`pkf.filter_array`.
"""

from pkf.baselines._adaptive import adaptive_kf
from pkf.baselines._ipls import ipls
from pkf.baselines._problem import Estimate
from pkf.baselines._unscented import unscented_kf, unscented_rts

__all__ = ["Estimate", "adaptive_kf", "ipls", "unscented_kf", "unscented_rts"]
