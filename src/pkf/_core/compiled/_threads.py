"""Spread independent blocks of work over threads."""

import functools
import numbers
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

from pkf._messages import Message, Option

Block = TypeVar("Block")
Outcome = TypeVar("Outcome")

# The cores that Slurm, Grid Engine, PBS Pro, Torque and LSF gave a job. They may not enforce it.
_SCHEDULERS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")
_running = threading.local()


class _StoppedError(Exception):
    """Another thread of the same call has failed, or was interrupted."""


@functools.cache
def _allowed_cores() -> int:
    """Within a container's quota and a scheduler's affinity."""
    import joblib

    return int(joblib.cpu_count())


def _within(cores: int, *variables: str) -> int:
    """At most the number in each of these environment variables. OpenMP's may be a list."""
    values = (os.environ.get(name, "").partition(",")[0].strip() for name in variables)
    return min([cores, *(int(x) for x in values if x.isdecimal() and int(x) > 0)])


def check_stopped() -> None:
    """Call this often in a long block, so that an error or Ctrl-C does not wait for its end."""
    if getattr(_running, "stop", None):
        raise _StoppedError


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None and -1 mean every allowed core, -2 all but one, and so on.

    OMP_NUM_THREADS is often set only to quieten BLAS, so a positive `n_jobs` overrides it.
    """
    cores = _within(min(int(numba.config.NUMBA_NUM_THREADS), _allowed_cores()), *_SCHEDULERS)
    usual = _within(cores, "OMP_NUM_THREADS")
    if n_jobs is None:
        return usual
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(
            Message(
                Option("n_jobs"),
                f" must be a number of threads, or None or -1 for every core, not {n_jobs!r}.",
            )
        )
    return min(int(n_jobs), cores) if n_jobs > 0 else max(usual + 1 + int(n_jobs), 1)


def slices(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of at most `size`, and at least one, items."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


class _SerialBlas(ContextDecorator):
    """Hold BLAS to one thread. Its own would spin beside ours, and would ignore `n_jobs`."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _libraries(self) -> Any:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(serial_blas, "_lock", threading.Lock()))


@serial_blas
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

    stop: list[bool] = []

    def work_through() -> None:
        outer, _running.stop = getattr(_running, "stop", None), stop
        try:
            while not stop:
                try:
                    place, block = pending.popleft()
                except IndexError:
                    return
                results[place] = work(block)
        except _StoppedError:
            pass
        except BaseException:
            stop.append(True)
            raise
        finally:
            _running.stop = outer

    # The caller works too. Waking it for each finished block would take a core from the others.
    with ThreadPoolExecutor(threads - 1, thread_name_prefix="pkf") as pool:
        helpers = [pool.submit(work_through) for _ in range(threads - 1)]
        try:
            work_through()
            for helper in helpers:
                helper.result()
        finally:
            stop.append(True)
    return [results[place] for place in range(len(blocks))]
