"""The Pathspace Kalman Filter for time courses in AnnData."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pkf import baselines, datasets, get, io, models, pl, pp, tl
    from pkf._filtering import FilterResult, filter_array
    from pkf._report import report

__version__ = "0.3.0"
__all__ = [
    "FilterResult",
    "baselines",
    "datasets",
    "filter_array",
    "get",
    "io",
    "models",
    "pl",
    "pp",
    "report",
    "tl",
]
_HOMES = {"FilterResult": "_filtering", "filter_array": "_filtering", "report": "_report"}


def __getattr__(name: str) -> Any:
    # Loading on first use lets `pkf --help` answer without importing anndata or numba.
    if name in _HOMES:
        return getattr(import_module(f"pkf.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"pkf.{name}")
    raise AttributeError(f"module 'pkf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
