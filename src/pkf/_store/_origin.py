"""Marks on each gene that tell which run gave it its result.

`uns` describes a result once, for all genes. `anndata.concat` keeps one object's `uns` for the
genes of several, so each gene also carries checksums of the description that is its own.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pkf._design import in_memory

# The columns of a tool's `origin`.
SETTINGS, GENE_SET, N_GENES = range(3)
# These may differ between runs whose genes mean the same thing.
_INCIDENTAL = ("version", "mask_var", "warnings", "priors")


class Entry(dict[str, Any]):
    """A mapping from `uns`, which explains an entry's absence."""

    def __missing__(self, name: str) -> Any:
        raise ValueError(
            f"The stored result has lost its {name!r}. That happens when genes are concatenated "
            "with uns_merge='same' or 'unique'. Use uns_merge='first', or run pkf.tl.filter again."
        )


def loaded(entry: Any) -> Any:
    """Plain values, whether the entry is fresh, read from a file or lazy."""
    if isinstance(entry, Mapping):
        return Entry({name: loaded(value) for name, value in entry.items()})
    if hasattr(entry, "__array__"):
        array = np.asarray(entry)
        return array.item() if array.ndim == 0 else array
    return entry


def design_stamp(entry: Mapping[str, Any]) -> int:
    """A checksum of all in uns that says what the columns of the arrays are."""
    points, strata = in_memory(entry["points"]), loaded(entry.get("strata", {}))
    numbers = [points["time"], points["n"], entry["source"], *(strata[x] for x in sorted(strata))]
    stamp = zlib.crc32(ascii([str(name) for name in points["condition"]]).encode())
    for array in numbers:
        stamp = zlib.crc32(np.ascontiguousarray(array, "<f8").data, stamp)
    return stamp


def checksum(settings: Mapping[str, Any]) -> int:
    """Of the values in a tree of settings."""
    return zlib.crc32(ascii(list(_leaves(settings))).encode())


def _leaves(settings: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    for name, value in sorted(settings.items()):
        if name not in _INCIDENTAL:
            is_tree = isinstance(value, Mapping)
            yield from _leaves(value) if is_tree else [(name, np.ravel(value).tolist())]


def origin(stamp: int, genes: pd.Index) -> np.ndarray:
    """(genes, 3): the checksum of a run's settings, that of its genes' names, and their number."""
    names = zlib.crc32("\0".join(map(str, genes)).encode(errors="replace"))
    return np.tile(np.array([stamp, names, genes.size], np.int64), (genes.size, 1))
