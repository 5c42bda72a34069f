"""End a run at once when it is killed, leaving no half-written file.

A handler that raised an exception would be lost inside a weakref callback, and would wait for
compiled code. So the process cleans up and exits right there, from whichever thread can.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

UNFINISHED: set[Path] = set()
"""Files to remove if the run is killed."""
# Held while outputs are renamed, which a kill lets finish.
_renaming = threading.RLock()
_deferred: list[int] = []
_is_renaming = threading.Event()


def _exit(number: int, _frame: object = None) -> None:
    with _renaming:
        if _is_renaming.is_set():
            _deferred.append(number)
            return
        for path in list(UNFINISHED):
            with suppress(OSError):
                path.unlink()
        os._exit(128 + number)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a kill until the end of this block."""
    with _renaming:
        _is_renaming.set()
        try:
            yield
        finally:
            _is_renaming.clear()
            for number in _deferred:
                _exit(number)


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Signals that are ignored, as under nohup, or that a notebook handles, are left alone."""
    names = ["SIGTERM", "SIGHUP", *["SIGINT"] * ("ipykernel" not in sys.modules)]
    usual = (signal.SIG_DFL, signal.default_int_handler)
    caught = [getattr(signal, name) for name in names if hasattr(signal, name)]
    caught = [number for number in caught if signal.getsignal(number) in usual]
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        while received := receiver.recv(1):
            if received[0] in caught:
                _exit(received[0])

    handlers = {number: signal.signal(number, _exit) for number in caught}
    wakeup = signal.set_wakeup_fd(sender.fileno())
    (watcher := threading.Thread(target=watch, name="pkf-signals", daemon=True)).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(wakeup)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        sender.shutdown(socket.SHUT_RDWR)
        watcher.join()
        sender.close()
        receiver.close()
