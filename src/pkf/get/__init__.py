"""Getters: they return stored results as tidy tables."""

from pkf.get._clusters import clusters
from pkf.get._contrasts import contrasts
from pkf.get._history import history
from pkf.get._kinetics import kinetics
from pkf.get._onsets import changes as changes
from pkf.get._onsets import onsets
from pkf.get._rates import rates
from pkf.get._regimes import regimes
from pkf.get._replicates import replicates
from pkf.get._replicates import replicates_by_point as replicates_by_point
from pkf.get._responses import responses
from pkf.get._rhythms import VERDICTS as VERDICTS
from pkf.get._rhythms import rhythms
from pkf.get._rhythms import verdicts as verdicts
from pkf.get._samples import samples
from pkf.get._scores import q_percentiles, scores
from pkf.get._smoothed import smoothed
from pkf.get._smoothed import smoothed_arrays as smoothed_arrays
from pkf.get._switches import switches
from pkf.get._tests import change_points, comparison, ranked_genes
from pkf.get._top import top_genes as top_genes
from pkf.get._trajectories import trajectories

__all__ = [
    "change_points",
    "clusters",
    "comparison",
    "contrasts",
    "history",
    "kinetics",
    "onsets",
    "q_percentiles",
    "ranked_genes",
    "rates",
    "regimes",
    "replicates",
    "responses",
    "rhythms",
    "samples",
    "scores",
    "smoothed",
    "switches",
    "trajectories",
]
