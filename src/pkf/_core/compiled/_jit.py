"""The two ways in which pkf compiles a function with numba."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pkf._messages import logger

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Division by zero gives inf or NaN: the check for an exception would stop vectorisation.
    "error_model": "numpy",
    # Fused multiply-add only. The other fastmath flags would make isnan false.
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def inlined(function: Function) -> Function:
    """Compile a helper of kernels, to be inlined so that the caller's loop can vectorise."""
    return cast("Function", numba.njit(forceinline=True, **_OPTIONS)(function))


def summing(function: Function) -> Function:
    """As `inlined`, for a helper whose sums may be taken in any order, so that they vectorise."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast("Function", numba.njit(forceinline=True, **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL.

    Kernels are serial, and `_threads.run_blocks` spreads them over cores. That avoids numba's
    threading layers, which can hang or abort after a fork or when called from several threads.
    """
    # numba names its cache after the function and misses edits to callees in other files.
    function.__qualname__ += f"_{_core_digest()}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # RuntimeError: nowhere is writable, so each process compiles afresh.
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
    return cast("Function", compiled)


@functools.cache
def _core_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


class _CompileNotice(event.Listener):
    """Says once per process why the call is taking seconds."""

    said_in: int | None = None

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self.said_in != os.getpid() and function.__module__.startswith("pkf."):
            self.said_in = os.getpid()
            logger.info("Compiling for this CPU, which takes a few seconds. The result is cached.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
