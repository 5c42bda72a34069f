"""Simulated data with a known truth, and one real study."""

from pkf.datasets._circadian import circadian
from pkf.datasets._liver_clock import liver_clock
from pkf.datasets._population import population

__all__ = ["circadian", "liver_clock", "population"]
