"""When the rate of expression changes: a posterior over sets of switch times."""

from pkf._core.switches._find import Switches, find_switches, reconcile
from pkf._core.switches._grid import most_switches
from pkf._core.switches._warm_up import compile_scan, scan_awaits_caching

__all__ = [
    "Switches",
    "compile_scan",
    "find_switches",
    "most_switches",
    "reconcile",
    "scan_awaits_caching",
]
