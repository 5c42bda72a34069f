"""`Reading`, the result of trying one way to read a table."""

from collections.abc import Callable
from typing import NamedTuple

from anndata import AnnData


class Reading(NamedTuple):
    """One way to read a table, weighed but not yet carried out.

    Warnings and errors about the data wait for `build`, so that a reading that loses says nothing.
    """

    orientation: str
    """Where the samples are: "columns" or "rows"."""
    strength: float
    """How clearly it finds times, or matches a sheet; 0 or less if it does not. See `_scores`."""
    build: Callable[[], AnnData]
    basis: str = ""
    """Where the times are, for messages: a column's title, or words such as "the row of times"."""
