"""Group observations by their labels, and leave out those that cannot be used."""

from typing import Any

import numpy as np
import pandas as pd

from pkf._core.compiled import Ints
from pkf._messages import Message, Option, check_count

_USUAL_MIN_CELLS = 10
# More replicates than this at a typical point are taken for cells.
MOST_BULK_REPLICATES = 20


def combine(*columns: Ints) -> tuple[Ints, list[Ints]]:
    """Number the distinct rows of code columns in sorted order; a row with a -1 gets -1.

    Also returns each column's code in each distinct row.
    """
    valid = np.logical_and.reduce([codes >= 0 for codes in columns])
    joint = np.zeros(np.count_nonzero(valid), np.int64)
    for codes in columns:
        joint, _ = pd.factorize(joint * (int(codes.max(initial=0)) + 1) + codes[valid], sort=True)
    example = np.empty(joint.max(initial=-1) + 1, np.int64)
    example[joint] = np.flatnonzero(valid)
    combined = np.full(valid.size, -1, np.int32)
    combined[valid] = joint
    return combined, [codes[example] for codes in columns]


def as_key_list(key: Any, argument: str, optional: bool = False) -> list[str]:
    """One column name or several, as a list."""
    keys = list(key) if isinstance(key, list | tuple | np.ndarray | pd.Index) else [key]
    if optional and (key is None or not keys):
        return []
    if not keys:
        raise ValueError(
            Message(Option(argument), " is an empty list. Name at least one column of adata.obs.")
        )
    return keys


def drop_unlabelled(labelled: dict[str, Ints], warnings: list[str]) -> np.ndarray:
    """Which observations have every one of these labels."""
    kept = np.logical_and.reduce([codes >= 0 for codes in labelled.values()])
    lacking = " or ".join(name for name, codes in labelled.items() if (codes < 0).any())
    if not kept.any():
        raise ValueError(f"Every observation lacks its {lacking}. Fill in adata.obs.")
    if lacking:
        count = np.count_nonzero(~kept)
        warnings.append(f"Left out {count} of {kept.size} observations that have no {lacking}.")
    return kept


def large_enough(sample: Ints, min_cells: int | None, warnings: list[str]) -> np.ndarray:
    """Which cells are in a sample of at least `min_cells`."""
    sizes = np.bincount(sample[sample >= 0])
    if min_cells is None:
        # A "sample" of a few observations is bulk, with technical replicates.
        usual = int(np.median(sizes))
        min_cells = 1 if usual < _USUAL_MIN_CELLS else min(usual // 2, _USUAL_MIN_CELLS)
    check_count("min_cells", min_cells, low=0)
    small = sizes < min_cells
    if small.all():
        raise ValueError(
            Message(
                "No sample has ",
                Option("min_cells", min_cells),
                f" cells; the largest has {sizes.max()}. Lower ",
                Option("min_cells"),
                ", or check that ",
                Option("sample_key"),
                " names the biological samples.",
            )
        )
    if small.any():
        warnings.append(
            Message(
                f"Left out {small.sum()} of {small.size} samples ({sizes[small].sum()} cells) that "
                f"have fewer than {min_cells} "
                "cells. Set ",
                Option("min_cells"),
                " to change that.",
            )
        )
    return np.append(~small, False)[sample]
