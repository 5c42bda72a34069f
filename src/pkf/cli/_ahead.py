"""Let a forked process work ahead, since matplotlib and the compiler use only one core in each."""

import os
import pickle
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from pkf._core.compiled import thread_count
from pkf._core.switches import compile_scan, scan_awaits_caching
from pkf._messages import progress_bar


@contextmanager
def working_ahead(
    work: Callable[[str], bytes], names: Sequence[str]
) -> Iterator[Callable[[str], bytes]]:
    """Give a function like `work`, which has the results for these names from another process.

    That process writes no output and says nothing. Whatever it cannot do without an error or a
    warning is done again here. Only Linux can be trusted to fork.
    """
    if sys.platform != "linux" or not names:
        yield work
        return
    receiver, sender = (end.detach() for end in socket.socketpair())
    child = None
    done: dict[str, bytes] | None = None
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
        child = os.fork()
    if child == 0:
        os.close(receiver)
        _work_and_exit(work, names, sender)
    os.close(sender)

    def result(name: str) -> bytes:
        nonlocal done
        if name in names and done is None:
            done = {}
            with suppress(EOFError, pickle.UnpicklingError):
                done = pickle.load(stream)
        return (done or {}).pop(name, None) or work(name)

    with os.fdopen(receiver, "rb") as stream:
        try:
            yield result
        finally:
            if child:
                with suppress(ChildProcessError, ProcessLookupError):
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


@contextmanager
def compiling_ahead(n_jobs: int | None) -> Iterator[Callable[[], None]]:
    """On a first run, have the switches' scan compiled meanwhile. Give a function that waits."""

    def work(_: str) -> bytes:
        compile_scan()
        return b"cached"

    names = ["scan"] if scan_awaits_caching() and thread_count(n_jobs) > 1 else []
    with working_ahead(work, names) as result:

        def wait() -> None:
            for name in names:
                with progress_bar(None, "Compiling"):
                    result(name)

        yield wait


def _work_and_exit(work: Callable[[str], bytes], names: Sequence[str], sender: int) -> None:
    try:
        signal.set_wakeup_fd(-1)
        threading.Thread(target=_exit_with_parent, args=[sender], daemon=True).start()
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        warnings.simplefilter("error", UserWarning)
        done = {}
        for name in names:
            with suppress(Exception):
                done[name] = work(name)
        with os.fdopen(sender, "wb") as stream:
            pickle.dump(done, stream)
    finally:
        os._exit(0)


def _exit_with_parent(connection: int) -> None:
    """The parent never writes, so a read returns only once it has ended, in whatever way."""
    with suppress(OSError):
        os.read(connection, 1)
    os._exit(0)
