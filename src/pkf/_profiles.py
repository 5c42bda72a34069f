"""Genes' courses on a common scale, for clustering and for heatmaps."""

import numpy as np

from pkf._store import Result
from pkf.core._scores import centred, q_ratio
from pkf.core._types import Floats, Ints


def profiles(result: Result, by: str, rows: Ints | slice = slice(None)) -> Floats:
    """(genes, points): the centred mean, or sqrt(Q / V(Z)), at a root mean square of 1."""
    var = result.array("data_var")[rows]
    if by == "mean":
        values = centred(result.array("mean")[rows], result.courses)
    else:
        values = np.sqrt(q_ratio(result.array("Q")[rows], var))
    values[var == 0] = 0
    known = np.maximum(np.count_nonzero(~np.isnan(values), axis=1), 1)
    size = np.sqrt(np.nansum(values**2, axis=1) / known)
    return values / np.where(size > 0, size, 1)[:, None]
