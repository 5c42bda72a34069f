"""From a matrix and a design to the moments of every (gene, point)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.moments import (
    LARGEST_VALUE,
    Moments,
    out_of_range,
    reduce_block,
    remove_offsets,
    unlinked_points,
)
from pkf._design import Design, courses_of
from pkf._measure._matrix import reduce_matrix
from pkf._messages import Message, Step, listing

_UNEQUAL_DEPTH = 2.0


class BatchFit(NamedTuple):
    """What is kept of the batches' offsets."""

    df: Floats
    """(genes, points)."""
    n: Ints
    """(genes, strata)."""
    offsets: Floats
    """(genes, batches)."""


class Measured(NamedTuple):
    """The moments of points, and what the user should hear about them."""

    moments: Moments
    batch_fit: BatchFit | None
    warnings: list[str]


def measure(
    matrix: Any, design: Design, mask: Bools, gene_names: pd.Index, n_jobs: int | None
) -> Measured:
    """Reduce the matrix. A gene outside `mask` comes out as if it had no values."""
    moments, depth_ratio = reduce_matrix(matrix, design.obs_group, design.n_groups, n_jobs)
    _erase(moments, ~mask)
    refuse_infinite(moments, gene_names)
    warnings: list[str] = []
    if depth_ratio > _UNEQUAL_DEPTH:
        warnings.append(
            Message(
                "The values look like raw counts whose library sizes differ "
                f"{depth_ratio:.1f}-fold, "
                "which would pass for changes in regulation. Normalise first: ",
                Step("pkf.pp.normalize", "--normalize"),
                " for bulk data, or scanpy.pp.normalize_total and log1p for cells.",
            )
        )
    if design.sample_stratum is not None:
        moments = reduce_block(
            moments.mean.T, design.sample_stratum, design.strata.source.size, n_jobs
        )
    if design.batches is None:
        return Measured(_to_points(moments, design.point_source), None, warnings)

    corrected = remove_offsets(moments, design.strata)
    points = _to_points(corrected.moments, design.point_source)
    df = corrected.df.take(design.point_source, axis=1)
    unknown = corrected.unknown.take(design.point_source, axis=1)
    unlinked = unlinked_points(points.n > 0, unknown, courses_of(design.points))
    if unlinked.any():
        _erase(points, unlinked)
        df[unlinked] = 0
        warnings.append(
            f"In {listing(gene_names[unlinked.any(axis=1)])}, missing values leave batch "
            f"confounded with time. The {unlinked.sum()} points that no batch links to the rest of "
            "their course are treated as missing."
        )
    return Measured(points, BatchFit(df, moments.n, corrected.offsets), warnings)


def refuse_infinite(moments: Moments, names: pd.Index, noun: str = "genes") -> None:
    """Name the genes with values that arithmetic cannot use."""
    if (broken := out_of_range(moments)).any():
        raise ValueError(
            f"Found infinite values (or ones beyond {LARGEST_VALUE:g}) in the {noun} "
            f"{listing(names[broken])}. They often come from log(0): use log1p, set them to NaN to "
            f"mark them as missing, or leave those {noun} out."
        )


def _erase(moments: Moments, where: Bools) -> None:
    moments.n[where], moments.mean[where], moments.var[where] = 0, np.nan, np.nan


def _to_points(by_source: Moments, point_source: Ints) -> Moments:
    if np.array_equal(point_source, np.arange(by_source.n.shape[1])):
        return by_source
    return by_source.of_groups(point_source)
