"""One way to read a table."""

from collections.abc import Callable
from typing import NamedTuple

from anndata import AnnData


class Reading(NamedTuple):
    """Proposing one is quick and silent. Only `build` speaks, or raises."""

    orientation: str
    """Where the samples are: "columns" or "rows"."""
    strength: float
    """How clearly it has times; 0 if it has none."""
    build: Callable[[], AnnData]
    basis: str = ""
    """Where it has them."""
