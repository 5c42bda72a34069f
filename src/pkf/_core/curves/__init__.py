"""One curve through a whole course: decay, labelling and growth, and ratios of their rates."""

from pkf._core.curves._amounts import Amounts, Scale
from pkf._core.curves._bounds import Fitted, interval, rate_ratio
from pkf._core.curves._constants import MOST_DECAY_TIMES, MOST_GROWTH_TIMES, MOST_LOST_TO_LOGS
from pkf._core.curves._decay import fit_decay
from pkf._core.curves._growth import fit_growth

__all__ = [
    "MOST_DECAY_TIMES",
    "MOST_GROWTH_TIMES",
    "MOST_LOST_TO_LOGS",
    "Amounts",
    "Fitted",
    "Scale",
    "fit_decay",
    "fit_growth",
    "interval",
    "rate_ratio",
]
