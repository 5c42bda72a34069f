"""The reduction as a dask graph: a task for each chunk, and a tree of merges."""

import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from dask.callbacks import Callback

from pkf._core.compiled import Floats, Ints, slices, thread_count
from pkf._core.moments import empty_moments
from pkf._measure._pass import Part, Reduced, add_part, merge_parts, reduce_piece
from pkf._messages import progress_bar

_FAN_IN = 8


def reduce_dask(
    matrix: Any, groups: Ints, n_groups: int, weights: Floats | None, n_jobs: int | None
) -> Reduced:
    """Run on the active client or configured scheduler, or else on local threads."""
    row_runs, gene_runs = (
        [slice(*edges) for edges in pairwise(np.cumsum((0, *sizes)))] for sizes in matrix.chunks
    )
    chunks = matrix.to_delayed()
    labels = {
        i: [
            dask.delayed(each if each is None else each[rows], traverse=False)
            for each in (groups, weights)
        ]
        for i, rows in enumerate(row_runs)
        if (groups[rows] >= 0).any()
    }
    roots, ticks = [], []
    for j in range(len(gene_runs)):
        level = [dask.delayed(reduce_piece)(chunks[i, j], *codes) for i, codes in labels.items()]
        ticks += [dask.delayed(_tick)(part) for part in level]
        while len(level) > 1:
            level = [dask.delayed(merge_parts)(level[run]) for run in slices(len(level), _FAN_IN)]
        roots += level

    with progress_bar(len(ticks), f"Reading {matrix.shape[0]:,} observations", "chunk") as bar:
        parts = _compute(roots, ticks, bar, n_jobs)
    total = Reduced(empty_moments(matrix.shape[1], n_groups, weights is not None), 1.0)
    for genes, part in zip(gene_runs, parts, strict=True):
        total = add_part(total, genes, part)
    return total


def _tick(_part: Part) -> None:
    """Marks a chunk as done. Waiting on the part itself would keep it in memory."""


def _active_client() -> Any:
    scheduler = dask.base.get_scheduler()
    owner = getattr(scheduler, "__self__", None)
    distributed = sys.modules.get("distributed")
    return owner if distributed and isinstance(owner, distributed.Client) else None


def _compute(roots: list[Any], ticks: list[Any], bar: Any, n_jobs: int | None) -> list[Part]:
    """Run the graph on whichever scheduler applies, and move the bar as its chunks are done."""
    if client := _active_client():
        from distributed import as_completed

        futures = client.compute(roots + ticks)
        results, pending = futures[: len(roots)], as_completed(futures[len(roots) :])
        del futures
        for tick in pending:
            # A finished tick that is still held would be recomputed if its worker died.
            tick.release()
            bar.update()
        return list(client.gather(results))
    if dask.base.get_scheduler() is not None:
        return list(dask.compute(*roots))

    def count(key: Any, *_: Any) -> None:
        if str(key).startswith(reduce_piece.__name__):
            bar.update()

    # dask's own pool is global, and its threads do not survive a fork.
    with ThreadPoolExecutor(thread_count(n_jobs), thread_name_prefix="pkf") as pool:
        callbacks = [Callback(posttask=count)._callback]
        return list(dask.compute(*roots, scheduler="threads", pool=pool, callbacks=callbacks))
