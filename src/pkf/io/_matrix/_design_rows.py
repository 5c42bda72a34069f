"""Read the rows under the header that describe the samples, such as "Time,0,0,4"."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pkf._core.kinetics import MIN_POINTS
from pkf._design import distinct_strings
from pkf._messages import Message, Option
from pkf.io import _scores as scores
from pkf.io._grid._cells import Cells
from pkf.io._grid._numbers import MISSING, is_number
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import find_column, has_role
from pkf.io._samples._name_times import time_clues
from pkf.io._samples._obs import describe_rows, with_conditions
from pkf.io._samples._slots import is_counter
from pkf.io._samples._time_column import TimeColumn

_MOST_ROWS = 30
_ROLES, _FACTORS = ("time", "condition", "replicate"), ("subject", "factor", "label")


class DesignRows(NamedTuple):
    """The rows as a sheet, with a row for each column of the table."""

    sheet: Table
    time: int | None
    rest: Table
    """The table without them."""

    def describe(self, columns: list[int], request: Request) -> pd.DataFrame:
        """Make obs for these columns of the table."""
        names, time = self.sheet.cells[columns, 0].tolist(), None
        if self.time is not None:
            time = TimeColumn(self.time, scores.SETTLED, True)
            self._refuse_second_header(columns, request)
        own = range(1, len(self.sheet.header))
        obs = describe_rows(self.sheet, time, own, np.array(columns), request, names)
        if time is not None and not has_role(self.sheet.header[time.column], "time"):
            obs = with_conditions(obs.assign(heading=names), [*obs.columns[1:], "heading"])
            obs = obs.drop(columns="heading")
        return obs.set_axis(distinct_strings(names))

    def _refuse_second_header(self, columns: list[int], request: Request) -> None:
        """Raise if a row such as "Time,1,2,3" may be the header over a column of times."""
        first = self.rest.glance.values[0]
        is_open = request.orientation is None and (np.diff(first) > 0).all() and first.size > 2
        if is_open and is_counter(self.sheet.cells[columns, self.time]):
            raise ValueError(
                Message(
                    f"The times of {self.rest.name} can run down its first column, or across. "
                    "Pass ",
                    Option("header_row", int(self.rest.cells.lines[0]) - 1),
                    " or ",
                    Option("orientation", "columns"),
                    ".",
                )
            )


def design_rows(table: Table, request: Request) -> DesignRows:
    """Split off the rows under the header that describe the samples.

    A row counts if it is named for a part of the design, or if its labels, such as 0h and 4h,
    clearly are times. So does one of recurring numbers with no name; any row above one that counts;
    and rows of words below the row of times. Names stand in the header's first filled column.
    """
    head = table.cells[: min(len(table) - 1, _MOST_ROWS)].tolist()
    lead = next((i for i, x in enumerate(table.header) if x), 0)
    lead *= any(not any(x[:lead]) and has_role(x[lead], y) for x in head for y in _ROLES)
    rows, count, time = [[table.header[lead], *table.header[1:]]], 0, None
    timed = next((i for i, row in enumerate(head) if row[lead].casefold() == "time"), 0)
    for place, row in enumerate(head):
        name, given = row[lead], [x for x in row[lead + 1 :][:200] if x.casefold() not in MISSING]
        recurs, has_numbers = 2 * len(set(given)) <= len(given), any(map(is_number, given))
        roles = _ROLES + _FACTORS * recurs
        # Genes can be called T or Ct.
        is_named = len(name) > 2 and any(has_role(name, role) for role in roles)
        is_named |= recurs and has_numbers and place < timed
        is_nameless = not name and recurs and len(set(given)) > 1
        if not (is_named or is_nameless) and (
            not given or (has_numbers and (any(row[:lead]) or not lead))
        ):
            break
        rows.append([name, *row[1:]])
        strength, n_timed, _ = time_clues(given, replace(request, pattern=None))
        is_timed = strength > scores.CLEAR and n_timed >= max(
            scores.MOSTLY_TIMED * len(given), MIN_POINTS
        )
        if time is None and is_timed and not is_named and (is_nameless or not has_numbers):
            time = len(rows) - 1
        is_below = time is not None or any(has_role(x[0], "time") for x in rows if x[0][2:])
        count = len(rows) - 1 if is_named or is_nameless or is_below else count
    header = [row[0] for row in rows[: count + 1]]
    if (named := find_column(header[1:], "time")) is not None:
        time = named + 1
    sheet = [[cell * (place > lead) for place, cell in enumerate(row)] for row in rows[: count + 1]]
    cells = Cells.of(zip(*sheet, strict=True) if count else [header])
    rest = table.pick(slice(count, None)) if count else table
    if count and any(headings := head[count - 1][:lead]):
        rest = replace(rest, header=[*headings, head[count - 1][lead], *table.header[lead + 1 :]])
    return DesignRows(replace(table, header=header, cells=cells, uses={}), time, rest)
