"""Tools: they compute, and store their results in the AnnData."""

from pkf.tl._change_points import change_points
from pkf.tl._cluster import cluster
from pkf.tl._compare import compare
from pkf.tl._filter import filter
from pkf.tl._kinetics import kinetics
from pkf.tl._rank_genes import rank_genes
from pkf.tl._rates import rates
from pkf.tl._regimes import regimes
from pkf.tl._responses import responses
from pkf.tl._rhythms import rhythms
from pkf.tl._smooth import smooth
from pkf.tl._switches import switches

__all__ = [
    "change_points",
    "cluster",
    "compare",
    "filter",
    "kinetics",
    "rank_genes",
    "rates",
    "regimes",
    "responses",
    "rhythms",
    "smooth",
    "switches",
]
