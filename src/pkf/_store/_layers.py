"""Give each observation its point's value, where that does not cost too much memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pkf._core.compiled import Floats, Ints, run_blocks, slices, spread_columns, thread_count
from pkf._design import Design
from pkf._measure import free_memory, is_dask, is_in_memory
from pkf._messages import Message, Option, logger
from pkf._store._fields import LAYERS

# "auto" always writes layers this small, and larger ones only in proportion to the input.
_SMALL = 128e6
_LARGE = 2e9
_TIMES_INPUT = 6
_VALUES_PER_CHUNK = 2**23
_GENES_PER_BLOCK = 8192


def wants_layers(to_layers: object, matrix: Any) -> bool:
    """Resolve `to_layers`, before any work is done."""
    size = len(LAYERS) * 8 * matrix.shape[0] * matrix.shape[1]
    if isinstance(to_layers, str) and to_layers == "auto":
        if size <= max(_SMALL, min(_TIMES_INPUT * _bytes_in_memory(matrix), _LARGE)):
            return True
        logger.info(
            Message(
                f"Skipped the layers, which would take {size / 1e9:,.2f} GB. Every result is in "
                "varm; ",
                Option("to_layers", True),
                " writes the layers too.",
            )
        )
        return False
    if not isinstance(to_layers, bool | np.bool_):
        raise ValueError(
            Message(Option("to_layers"), f" must be True, False or 'auto', not {to_layers!r}.")
        )
    if to_layers and not is_dask(matrix) and size > _SMALL and size > (free := free_memory()):
        raise MemoryError(
            Message(
                f"The layers would take {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. "
                "Pass ",
                Option("to_layers", False),
                " (every result is in varm), subset the genes, or give X as a dask array to get "
                "lazy layers.",
            )
        )
    return bool(to_layers)


def _bytes_in_memory(matrix: Any) -> int:
    if sparse.issparse(matrix):
        return int(matrix.nnz * (matrix.dtype.itemsize + 4))
    return int(matrix.nbytes) if is_in_memory(matrix) else 0


def make_layers(
    fields: Mapping[str, Floats], design: Design, matrix: Any, n_jobs: int | None
) -> dict[str, Any]:
    """Spread each (genes, points) array over the observations; lazily for a dask matrix."""
    tables = {name: _by_source(values, design) for name, values in fields.items()}
    if is_dask(matrix):
        return {name: _lazy(table, design.obs_source, matrix) for name, table in tables.items()}
    layers = {name: np.empty(matrix.shape) for name in tables}

    def fill(block: tuple[str, slice]) -> None:
        name, genes = block
        spread_columns(tables[name], design.obs_source, genes.start, genes.stop, layers[name])

    # Long runs, so that threads seldom fault in the same fresh page.
    runs = slices(
        matrix.shape[1], max(-(-matrix.shape[1] // thread_count(n_jobs)), _GENES_PER_BLOCK)
    )
    run_blocks(fill, [(name, genes) for genes in runs for name in tables], n_jobs)
    return layers


def _by_source(values: Floats, design: Design) -> Floats:
    """A baseline's observations are in several conditions, and get the mean over them."""
    source = design.point_source
    if np.array_equal(source, np.arange(source.size)):
        return values
    membership = sparse.csr_array((np.ones(source.size), (np.arange(source.size), source)))
    known = ~np.isnan(values)
    counts = known @ membership
    totals = np.where(known, values, 0) @ membership
    return np.ascontiguousarray(totals / np.where(counts > 0, counts, np.nan))


def _spread(table: Floats, source: Ints) -> Floats:
    out = np.empty((source.size, len(table)))
    spread_columns(np.array(table, order="C"), np.array(source), 0, len(table), out)
    return out


def _lazy(table: Floats, source: Ints, matrix: Any) -> Any:
    import dask.array as da

    # A sparse input's chunks can be far too large once dense.
    genes = matrix.chunks[1]
    rows = max(_VALUES_PER_CHUNK // max(genes), 1)
    return da.blockwise(
        _spread,
        "og",
        da.from_array(table, chunks=(genes, -1)),
        "gs",
        da.from_array(source, chunks=min(rows, max(matrix.chunks[0]))),
        "o",
        concatenate=True,
        meta=np.empty((0, 0)),
    )
