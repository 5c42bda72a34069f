"""Plots: they draw what the getters return."""

from pkf.pl._change_points import change_points
from pkf.pl._clusters import clusters
from pkf.pl._compare import compare
from pkf.pl._heatmap import heatmap
from pkf.pl._iterations import convergence, weights
from pkf.pl._kinetics import kinetics
from pkf.pl._q_percentile import q_percentile
from pkf.pl._regimes import regimes
from pkf.pl._responses import SHAPE_COLORS as SHAPE_COLORS
from pkf.pl._responses import responses
from pkf.pl._rhythms import rhythms
from pkf.pl._samples import samples
from pkf.pl._style import colors as colors
from pkf.pl._switches import DIRECTION_COLORS as DIRECTION_COLORS
from pkf.pl._switches import switches
from pkf.pl._time import TimeAxis as TimeAxis
from pkf.pl._trajectory import trajectory

__all__ = [
    "change_points",
    "clusters",
    "compare",
    "convergence",
    "heatmap",
    "kinetics",
    "q_percentile",
    "regimes",
    "responses",
    "rhythms",
    "samples",
    "switches",
    "trajectory",
    "weights",
]
