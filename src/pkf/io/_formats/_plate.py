"""Read a plate reader's export, where reads lie among settings and results, and plate maps."""

import re
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from pkf._design import parse_label
from pkf._messages import Message, Option, listing, suggestion
from pkf.io._formats._source import Source
from pkf.io._grid._cells import Cells, Grid, Row
from pkf.io._grid._header import table_in
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import WELL, has_role

_FEWEST_WELLS = 3
_ROWS_SEARCHED = 300
_FULL_ROW = 0.9  # As a share of the header's cells.


class _Read(NamedTuple):
    """One wavelength or label."""

    label: str
    rows: list[int]
    """The header's place, and then the others'."""
    orientation: str


def plate_export(grid: Grid, request: Request) -> Source | None:
    """One read of the wells over time, as a table; None if the grid is no such export."""
    if request.header_row is not None or not _reads(grid.head(_ROWS_SEARCHED)):
        return None
    reads = _reads(grid.head(len(grid.cells)))
    labels = [read.label for read in reads]
    labels = (
        labels if len(set(labels)) == len(labels) else [f"read {i + 1}" for i in range(len(reads))]
    )
    chosen = request.values[0] if len(request.values) == 1 and request.values[0] in labels else None
    if (
        chosen is None
        and len(reads) > 1
        and len(request.values) == 1
        and not WELL.match(request.values[0])
    ):
        raise ValueError(
            Message(
                Option("values", request.values[0]),
                f" is no read of {grid.name}. {suggestion(request.values[0], labels)}",
            )
        )
    read = reads[labels.index(chosen) if chosen else 0]
    own = grid._replace(cells=grid.cells.pick(read.rows))
    table = table_in(own, replace(request, header_row=int(own.cells.lines[0])))
    table = replace(table, header=[re.sub(r"^T[°º?].*", "temperature", x) for x in table.header])
    if len(reads) > 1 and chosen is None:
        warning = Message(
            f"Took the read {labels[0]!r} of {grid.name}, not {listing(labels[1:])}. For another, "
            "pass ",
            Option("values", labels[1]),
            ".",
        )
        table = replace(table, warnings=(*table.warnings, warning))
    settled = replace(request, values=() if chosen else request.values)
    return Source(
        table,
        replace(
            settled,
            orientation=request.orientation or read.orientation,
            time_key=None if read.orientation == "columns" else request.time_key,
        ),
    )


def _reads(rows: list[Row]) -> list[_Read]:
    """Find the reads: each is a row with a heading for time, and wells across it or below it."""
    reads = []
    for place, row in enumerate(rows):
        times = [
            i for i, cell in enumerate(row.cells[:4]) if has_role(cell, "time") and len(cell) > 1
        ]
        if not times:
            continue
        titles = (
            cells[0]
            for each in rows[max(place - 3, 0) : place][::-1]
            if len(cells := list(filter(None, each.cells))) == 1
        )
        label = next(titles, "read")
        if sum(bool(WELL.fullmatch(cell)) for cell in row.cells) >= _FEWEST_WELLS:
            body, way = _down(rows, place, times[0]), "rows"
        else:
            body, way = _across(rows, place, times[0]), "columns"
        if len(body) >= 2:
            reads.append(_Read(label, [place, *body], way))
    return reads


def _down(rows: list[Row], start: int, column: int) -> list[int]:
    """The rows of a read whose times run down, without the empty ones of a run that was stopped.

    There are none if full rows with times follow a break, since that is an ordinary table.
    """

    def shape(row: Row) -> str:
        cell = row.cells[column] if column < len(row.cells) else ""
        return "" if not re.search(r"\d", cell) else "clock" if ":" in cell else "number"

    header, width = rows[start].cells, sum(map(bool, rows[start].cells))
    places = list(
        takewhile(
            lambda i: header[column] not in rows[i].cells[column : column + 1],
            range(start + 1, len(rows)),
        )
    )
    body = list(
        takewhile(lambda i: shape(rows[i]) and shape(rows[i]) == shape(rows[start + 1]), places)
    )
    is_full = [sum(map(bool, rows[i].cells)) >= _FULL_ROW * width for i in places]
    if any(
        is_full[i] and shape(rows[places[i]]) in ("clock", shape(rows[start + 1]))
        for i in range(len(body), len(places))
    ):
        return []
    while body and sum(map(bool, rows[body[-1]].cells[column + 1 :])) < 2:
        body.pop()
    return body


def _across(rows: list[Row], start: int, column: int) -> list[int]:
    """The rows of wells under a row of times; none if the table goes on with other rows."""

    def is_well(place: int) -> bool:
        return bool(WELL.fullmatch("".join(rows[place].cells[column : column + 1])))

    times = list(filter(None, rows[start].cells[column + 1 :]))
    if len(times) < 3 or not all(label and not label.scale for label in map(parse_label, times)):
        return []
    first = start + 1
    first += first < len(rows) and has_role(
        "".join(rows[first].cells[column : column + 1]), "label"
    )
    body = list(takewhile(is_well, range(first, len(rows))))
    following = rows[first + len(body) : first + len(body) + 1]
    goes_on = any(
        len(list(filter(None, row.cells))) > len(times)
        and not re.match("(?i)cycle|time", row.cells[column])
        for row in following
    )
    return [] if goes_on else body


def plate_map(grid: Grid) -> Table | None:
    """A sheet from blocks in the shape of a plate, each with its heading in the corner."""
    blocks: dict[str, dict[str, str]] = {}
    numbers: list[str] = []
    for row in grid.head():
        corner, *cells = row.cells
        counted = list(filter(None, cells))
        is_row = re.fullmatch("[A-P]", corner) and blocks
        if is_row:
            pairs = zip(numbers, cells, strict=False)
            blocks[next(reversed(blocks))] |= {
                corner + number: cell for number, cell in pairs if number and cell
            }
        elif (
            len(counted) > 1
            and all(map(str.isdigit, counted))
            and (np.diff(list(map(int, counted))) == 1).all()
        ):
            heading = (
                corner if re.search(r"\w\w", corner) and corner.casefold() != "row" else "condition"
            )
            blocks[heading if heading not in blocks else f"{heading}_{len(blocks) + 1}"] = {}
            numbers = cells
    if not (wells := list(dict.fromkeys(well for block in blocks.values() for well in block))):
        return None
    rows = ([well, *(block.get(well, "") for block in blocks.values())] for well in wells)
    return Table(grid.name, ["well", *blocks], Cells.of(rows))


def with_wells(sheet: Table) -> Table:
    """A map that places its wells by row and column gets their names."""
    names = [name.casefold().removesuffix("umn") for name in sheet.header]
    if "well" in names or not {"row", "col"} <= set(names):
        return sheet
    rows, columns = (sheet.cells[:, names.index(name)] for name in ("row", "col"))
    wells = [
        (chr(64 + int(x)) if x.isdigit() else x) + y for x, y in zip(rows, columns, strict=True)
    ]
    rest = [c for c, name in enumerate(names) if name not in ("row", "col")]
    if not all(map(WELL.fullmatch, wells)) or any(has_role(name, "time") for name in names):
        return sheet
    header = ["label" if has_role(names[c], "sample") else sheet.header[c] for c in rest]
    return Table(sheet.name, ["well", *header], Cells.of(np.c_[wells, sheet.cells[:, rest]]))
