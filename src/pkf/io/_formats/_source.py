"""`Source`, which the reader of every format returns."""

from typing import NamedTuple

from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._samples._sheet import Sheet


class Source(NamedTuple):
    """A plain table, with what its format settles."""

    table: Table
    request: Request
    sheet: Sheet | None = None
    """The file's own, for when the user gives none."""
