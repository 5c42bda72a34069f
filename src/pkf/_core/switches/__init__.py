"""When the rate of expression changes: a posterior over sets of switch times."""

from pkf._core.switches._find import Switches, find_switches

__all__ = ["Switches", "find_switches"]
