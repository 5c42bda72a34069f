"""Simulated data with a known truth, and real studies."""

from pkf.datasets._antibiotic import antibiotic
from pkf.datasets._circadian import circadian
from pkf.datasets._liver_clock import liver_clock
from pkf.datasets._population import population
from pkf.datasets._primate import primate

__all__ = ["antibiotic", "circadian", "liver_clock", "population", "primate"]
