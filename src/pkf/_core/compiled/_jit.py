"""The two ways in which pkf compiles a function with numba."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from pkf._messages import logger

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)
_OPTIONS = {
    # Division by zero gives inf or NaN: the check for an exception would stop vectorisation.
    "error_model": "numpy",
    # Fused multiply-add only. The other fastmath flags would make isnan false.
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, and code that counts references would double the time to compile.
    "_nrt": False,
}


def inlined(function: Function) -> Function:
    """Compile a helper of kernels, to be inlined so that the caller's loop can vectorise.

    Unlike `njit`, this compiles no wrapper for Python, and no second copy for a constant argument.
    """
    return cast("Function", register_jitable(forceinline=True, **_OPTIONS)(function))


def summing(function: Function) -> Function:
    """As `inlined`, for a helper whose sums may be taken in any order, so that they vectorise."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast("Function", register_jitable(forceinline=True, **options)(function))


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
        _name_code_by_signature(compiled._cache._cache_file)
        _forgive_faults(compiled._cache)
    return cast("Function", compiled)


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has a cache for other processes to fill, and nothing in it yet."""
    folder, python = compiled.stats.cache_path, "".join(map(str, sys.version_info[:2]))
    pattern = f"*.{compiled.__qualname__}-*.py{python}*.nbi"
    return bool(folder) and not compiled.signatures and not any(Path(folder).glob(pattern))


def _name_code_by_signature(files: Any) -> None:
    """Make the cache safe for processes that fill it at once.

    numba gives each signature the first free number, with no lock, so two processes can take the
    same one and leave a signature pointing at another's code. With names that depend only on the
    signature, the worst that a race can do is to drop an entry, which is compiled again.
    """

    def save(key: Any, code: Any) -> None:
        digest = hashlib.sha256(f"{numba.__version__} {key!r}".encode()).hexdigest()
        name = files._data_name(int(digest[:14], 16))
        files._save_data(name, code)
        files._save_index(files._load_index() | {key: name})

    files.save = save


def _forgive_faults(cache: Any) -> None:
    """A cache that is full or damaged must not stop an analysis, but numba would let it."""
    save, load = cache.save_overload, cache.load_overload

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except _CACHE_FAULTS as error:
            _say_uncached(str(Path(cache.cache_path).parent), getattr(error, "strerror", "damaged"))

    def load_if_possible(*arguments: Any) -> Any:
        with contextlib.suppress(*_CACHE_FAULTS):
            return load(*arguments)

    cache.save_overload, cache.load_overload = save_if_possible, load_if_possible


def _say_uncached(folder: str, cause: str) -> None:
    if not _CompileNotice.said_uncached:
        _CompileNotice.said_uncached = True
        logger.info(
            f"Compiled code cannot be kept in {folder} ({cause}), so each run compiles afresh. "
            "Point NUMBA_CACHE_DIR at a folder with room."
        )


@functools.cache
def _core_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


class _CompileNotice(event.Listener):
    """Says once per process why the call is taking seconds."""

    said_in: int | None = None
    said_uncached = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self.said_in != os.getpid() and function.__module__.startswith("pkf."):
            self.said_in = os.getpid()
            logger.info("Compiling for this CPU, which takes a few seconds.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
