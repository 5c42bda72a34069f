"""Spread independent blocks of work over threads."""

import numbers
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

from pkf._messages import Message, Option

Block = TypeVar("Block")
Outcome = TypeVar("Outcome")


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None and -1 mean every core, -2 all but one, and so on."""
    cores = int(numba.config.NUMBA_NUM_THREADS)
    if n_jobs is None:
        return cores
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(
            Message(
                Option("n_jobs"),
                f" must be a number of threads, or None or -1 for every core, not {n_jobs!r}.",
            )
        )
    return min(int(n_jobs), cores) if n_jobs > 0 else max(cores + 1 + int(n_jobs), 1)


def slices(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of at most `size`, and at least one, items."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def run_blocks(
    work: Callable[[Block], Outcome], blocks: Sequence[Block], n_jobs: int | None
) -> list[Outcome]:
    """Return `work(block)` for each block, in order.

    The threads live for this call only, so forks and concurrent callers share nothing.
    """
    threads = min(thread_count(n_jobs), len(blocks))
    if threads <= 1:
        return [work(block) for block in blocks]
    pending, results = deque(enumerate(blocks)), {}

    def work_through() -> None:
        try:
            while True:
                try:
                    place, block = pending.popleft()
                except IndexError:
                    return
                results[place] = work(block)
        finally:
            # After an error or Ctrl-C, the other threads stop at their next block.
            pending.clear()

    # The caller works too. Waking it for each finished block would take a core from the others.
    with ThreadPoolExecutor(threads - 1, thread_name_prefix="pkf") as pool:
        helpers = [pool.submit(work_through) for _ in range(threads - 1)]
        work_through()
    for helper in helpers:
        helper.result()
    return [results[place] for place in range(len(blocks))]
