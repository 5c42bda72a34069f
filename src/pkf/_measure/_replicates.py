"""From a matrix to its replicates' values, or where they are too many, to moments of groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import LARGEST_VALUE, Moments, Readings, out_of_range
from pkf._design import MOST_BULK_REPLICATES, Design
from pkf._measure._depth import depth_ratio
from pkf._measure._matrix import reduce_matrix
from pkf._messages import Message, Option, listing

_MOST_VALUES = 10_000_000
_MOST_VALUES_IF_NEEDED = 250_000_000
_MOST_BULK_ROWS = 2000
# Weights are counted in copies of a row, so many that one fewer makes no difference.
_COPIES = 2.0**40


class Replicates(NamedTuple):
    """What one pass over the matrix found."""

    values: Floats | None
    """(genes, replicates); it may be a view of the matrix."""
    sampling_var: Floats | None
    """(genes,): with samples of cells, the variance that a typical sample's cells give its mean."""
    depth_ratio: float


def read_replicates(matrix: Any, design: Design, needed: bool, n_jobs: int | None) -> Replicates:
    """Without `needed`, observations that are too many to hold are left unread."""
    rows, count = design.obs_replicate, design.replicates.source.size
    if design.samples is not None:
        cells, depth = read_groups(matrix, rows, count, design.obs_weight, n_jobs)
        sizes = np.bincount(rows + 1, design.obs_weight)[1:] / design.replicates.share
        df = np.maximum(cells.n - 1, 0).sum(axis=1)
        within = np.sum(cells.squares, axis=1) / np.where(df > 0, df, np.inf)
        return Replicates(cells.mean, within / np.median(sizes), depth)
    size, dense = count * matrix.shape[1], isinstance(matrix, np.ndarray)
    if needed and size > _MOST_VALUES_IF_NEEDED:
        raise ValueError(
            Message(
                f"Covariates and quality weights take each replicate by itself, and {count:,} "
                "observations are too many. For cells, name their samples with ",
                Option("sample_key"),
                ".",
            )
        )
    few = np.median(design.points["n"]) < MOST_BULK_REPLICATES or count <= _MOST_BULK_ROWS // 10
    if not (needed or (few and (size <= _MOST_VALUES or (dense and count <= _MOST_BULK_ROWS)))):
        return Replicates(None, None, 1.0)
    if dense:
        values = np.asarray(matrix if count == rows.size else matrix[rows >= 0])
        return Replicates(values.T, None, depth_ratio(matrix, rows))
    data, depth = read_groups(matrix, rows, count, None, n_jobs)
    return Replicates(data.mean, None, depth)


def read_groups(
    matrix: Any, groups: Ints, count: int, weights: Floats | None, n_jobs: int | None
) -> tuple[Readings, float]:
    """The weighted sums of each group of rows, and how far the rows' depths differ."""
    copies = None if weights is None else np.ceil(weights * _COPIES)
    (n, mean, var), depth = reduce_matrix(matrix, groups, count, n_jobs, copies)
    unit = 1 if weights is None else _COPIES
    mean[(n > 0) & np.isnan(mean)] = np.inf
    return Readings(n / unit, mean, np.where(n > 1, var, 0) * (n - 1) / unit), depth


def refuse_infinite(moments: Moments, names: pd.Index, noun: str = "genes") -> None:
    """Name the genes with values that arithmetic cannot use."""
    if (broken := out_of_range(moments)).any():
        raise ValueError(
            f"Found infinite values (or ones beyond {LARGEST_VALUE:g}) in the {noun} "
            f"{listing(names[broken])}. They often come from log(0): use log1p, set them to NaN to "
            f"mark them as missing, or leave those {noun} out."
        )
