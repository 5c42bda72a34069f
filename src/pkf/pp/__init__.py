"""Preprocessing."""

from pkf.pp._bin_time import bin_time
from pkf.pp._normalize import normalize
from pkf.pp._pseudobulk import pseudobulk

__all__ = ["bin_time", "normalize", "pseudobulk"]
