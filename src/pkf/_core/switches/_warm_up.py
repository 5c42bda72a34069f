"""Compile the scan before there are data: it takes over a third of all the compiling."""

import numpy as np

from pkf._core.compiled import awaits_caching
from pkf._core.switches import _scan
from pkf._core.switches._grid import make_grid


def scan_awaits_caching() -> bool:
    """Whether `compile_scan` in another process would spare this one the work."""
    return awaits_caching(_scan._scan)


def compile_scan() -> None:
    """Scan no series, with the types of a real call."""
    series = _scan.QuadraticForms(np.empty((0, 3, 4)), np.empty(0), np.empty(0), np.empty((0, 2)))
    mask = np.empty((0, 4), bool)
    jobs = _scan.Jobs(np.empty(0, int), mask, mask, mask, np.empty((0, _scan.N_KINDS)))
    _scan.scan(series, make_grid(np.arange(3.0), None), jobs, np.zeros((1, 2)), True)
