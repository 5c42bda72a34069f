"""A sample sheet to fill in, which lists all that could be a sample of a table."""

from typing import Any

import numpy as np
import pandas as pd

from pkf._design import distinct_strings
from pkf.io._grid._table import Table
from pkf.io._matrix._columns import possible_samples
from pkf.io._matrix._design_rows import design_rows
from pkf.io._request import Request
from pkf.io._roles import find_column
from pkf.io._samples._sheet import DRAFT

_DESIGN = ["time", "condition", "replicate"]
# A table with so many columns for each row, and in all, has its features across.
_COLUMNS_PER_ROW, _MANY_COLUMNS = 3, 100


def draft_sheet(table: Table, obs: pd.DataFrame | None, options: dict[str, Any]) -> pd.DataFrame:
    """With the design in `obs`, if the table could be read."""
    request = Request.checked(**options | {"values": None, "pattern": None})
    taken = [column for column, use in sorted(table.uses.items()) if use == "sample"]
    if obs is not None:
        obs = obs.drop(columns="sample", errors="ignore")
        if len(taken) != len(obs):
            return obs.rename_axis("sample").reset_index()
    body = design_rows(table, request).rest
    columns = sorted({*possible_samples(body, request), *taken})
    if obs is None and (axis := _axis_of_rows(body, columns, request)) is not None:
        way, sheet = "row", pd.DataFrame(index=pd.unique(body.cells[:, axis]))
    else:
        way, sheet = "column", pd.DataFrame() if obs is None else obs.set_axis(taken)
        sheet = sheet.reindex(columns).set_axis(distinct_strings(body.titles)[columns])
    sheet = sheet.reindex(columns=list(dict.fromkeys([*_DESIGN, *sheet]))).astype(object)
    return sheet.where(sheet.notna(), "").assign(**{DRAFT: way}).rename_axis("sample").reset_index()


def _axis_of_rows(table: Table, numeric: list[int], request: Request) -> int | None:
    """The column that names the samples, if they seem to be rows."""
    text = np.flatnonzero(~table.is_numeric).tolist()
    named = find_column(table.header, "sample", text), find_column(table.header, "time", text)
    is_wide = len(numeric) > max(_COLUMNS_PER_ROW * len(table), _MANY_COLUMNS)
    seem_rows = is_wide or len(numeric) < 2 or named != (None, None)
    if request.orientation == "columns" or not (request.orientation or seem_rows):
        return None
    return next(column for column in (*named, *text, 0) if column is not None)
