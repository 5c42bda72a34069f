"""Notice raw counts whose library sizes differ."""

from typing import Any

import numpy as np
from scipy import sparse

from pkf._core.compiled import Ints

_ROWS_SAMPLED = 200
_VALUES_SAMPLED = 2000
_MIN_GENES = 20


def looks_like_counts(values: np.ndarray) -> bool:
    """None is negative, and most that are not zero are whole (salmon's estimates need not be)."""
    values = values[np.isfinite(values) & (values != 0)].astype(np.float64)
    return bool(values.size and values.min() > 0 and np.mean(values == np.round(values)) > 0.5)


def depth_ratio(block: Any, groups: Ints) -> float:
    """The largest library size over the smallest among sampled rows; 1 if these are not counts."""
    rows = np.flatnonzero(groups >= 0)
    if block.shape[1] < _MIN_GENES or rows.size < 2:
        return 1.0
    rows = rows[:: -(-rows.size // _ROWS_SAMPLED)]
    if not sparse.issparse(block):
        block = np.asarray(block)
        values = block[rows[:: -(-rows.size // 4)], :: -(-block.shape[1] // _VALUES_SAMPLED)]
    else:
        block = block if block.format == "csc" else block.tocsr()
        values = block.data[:: max(block.nnz // _VALUES_SAMPLED, 1)]
    if not looks_like_counts(values):
        return 1.0
    sample = block[rows]
    if sparse.issparse(sample):
        sample.data[~np.isfinite(sample.data)] = 0
        sizes = np.asarray(sample.astype(np.float64).sum(axis=1)).ravel()
    else:
        known = np.isfinite(sample)
        sizes = sample.sum(axis=1, dtype=np.float64, where=known)
        if not known.all():
            # Scale each total up by the share of a usual sample that its genes make up.
            usual = sample.sum(axis=0, dtype=np.float64, where=known) / np.maximum(known.sum(0), 1)
            covered = known @ usual / usual.sum()
            sizes = sizes[covered > 0] / covered[covered > 0]
    if not (sizes := sizes[sizes > 0]).size:
        return 1.0
    largest, smallest = sizes.max(), max(sizes.min(), 1.0)
    # Small totals differ by counting noise alone.
    return float(largest / smallest) if largest - smallest > 10 * np.sqrt(abs(largest)) else 1.0
