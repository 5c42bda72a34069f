"""Find the header and the body among a grid's rows."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from pkf._messages import Message, Option, listing
from pkf.io._grid._cells import Cells, Grid, Row
from pkf.io._grid._numbers import MISSING, is_number
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import has_role

_WIDTH_PERCENTILE = 90  # Of the rows' filled cells, taken as the width of the table.
_MOST_NOTES = 60
_NARROWEST_HEADER = 0.7  # As a share of that width.


def table_in(grid: Grid, request: Request) -> Table:
    """The table in a grid, without titles, comments, notes and empty columns."""
    header, start = _header(grid, request.header_row)
    body = _without_comments(grid.cells.pick(slice(start + 1, None)), header)
    if not len(body):
        raise ValueError(
            f"{grid.name} has a header, in row {grid.cells.lines[start]}, but no data."
        )
    notes = []
    if skipped := len(grid.cells) - start - 1 - len(body):
        notes.append(f"Skipped {skipped} comment rows or repeats of the header.")
    if footer := _footer(body, padded=not grid.delimiter):
        notes.append(f"Skipped notes under the table: {listing(map(_first, footer))}.")
        body = body.pick(slice(-len(footer)))
    usual = int(np.bincount(body.whole.width).argmax())
    if grid.delimiter and usual == len(header) + 1 and body.is_filled(usual - 1).any():
        header = ["", *header]  # R writes no heading over its row names.
    warnings = _check_widths(body, header, usual, grid.name) if grid.delimiter else []
    header[0] = header[0].lstrip("#").strip()
    header = [
        "" if re.fullmatch(r"Unnamed: \d+", name) else " ".join(name.split()) for name in header
    ]
    header += [""] * (body.columns.size - len(header))
    body = Cells(body.whole, np.arange(len(header)))
    used = [i for i, name in enumerate(header) if name or body.is_filled(i).any()]
    return Table(
        grid.name,
        [header[i] for i in used],
        body.pick(columns=used),
        grid.delimiter,
        request.decimal,
        frozenset(request.na_values or ()),
        tuple(notes),
        tuple(warnings),
    )


def _header(grid: Grid, header_row: int | None) -> tuple[list[str], int]:
    """The headings, and the place of their last row."""
    if len(grid.cells) < 2 - (header_row == 0):
        raise ValueError(f"{grid.name} has no data: a table needs a header and at least one row.")
    if header_row is None:
        return _with_merged_cells(grid.cells, _find_header(grid.head(), grid.name))
    if header_row == 0:
        return ["", *(f"sample{i}" for i in grid.cells.columns[1:])], -1
    if header_row not in grid.cells.lines:
        raise ValueError(Message(Option("header_row", header_row), f" is empty in {grid.name}."))
    start = int(np.searchsorted(grid.cells.lines, header_row))
    return grid.cells.row(start, None).cells, start


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _first(row: Row) -> str:
    return next(filter(None, row.cells))


def _is_total(row: Row) -> bool:
    return _first(row).casefold().rstrip(":") in ("total", "totals", "grand total", "sum")


def _is_comment(row: Row) -> bool:
    first = _first(row)
    return first.startswith(("#", "!", "//")) and not re.fullmatch(
        r"#\d+|#[A-Z/0]+[!?]|#N/A", first
    )


def _find_header(rows: list[Row], name: str) -> int:
    """The header's place: the first row that is about as wide as the table and is no comment.

    A wide title is passed over, and a comment just above is taken if it looks like the header.
    """
    plain = [i for i, row in enumerate(rows) if not _is_comment(row)]
    if not plain:
        raise ValueError(f"{name} has only comments. A table needs a header and data.")
    width = int(
        np.percentile([_filled(rows[i]) for i in plain], _WIDTH_PERCENTILE, method="higher")
    )
    if width < 2:
        raise ValueError(
            Message(
                f"{name} has one column only. If its cells are parted by something unusual, pass ",
                Option("delimiter", _commonest_sign(rows[plain[-1]].cells[0])),
                ".",
            )
        )
    fewest = max(2, min(width - 1, _NARROWEST_HEADER * width))
    start = next(i for i in plain if _filled(rows[i]) >= fewest)
    later = [i for i in plain if i > start]
    # A title with commas in it can be nearly as wide as a narrow table.
    if later and _filled(rows[start]) < _filled(rows[later[0]]) and rows[start].cells[0]:
        below = [rows[i] for i in later[:2]]
        has_digits = [any(map(is_number, row.cells)) for row in below]
        if has_digits == [False, True]:
            return later[0]
    above, first = rows[start - 1], rows[start]
    mostly_numbers = 2 * sum(map(is_number, first.cells)) >= _filled(first)
    commented_header = (
        re.match(r"#\s?\w[\w .]{0,25}$|#$", above.cells[0]) and _filled(above) >= width
    )
    names_a_sheet = any(has_role(cell, role) for cell in above.cells for role in ("sample", "time"))
    if start and commented_header and (mostly_numbers or names_a_sheet):
        return start - 1
    return start


def _commonest_sign(text: str) -> str:
    return Counter(re.findall(r"[!#-*/:-@\\^~|\t ]|,", text) or ",").most_common(1)[0][0]


def _with_merged_cells(cells: Cells, start: int) -> tuple[list[str], int]:
    """The header and its last row, where the row above has a label over each group of columns."""
    header, upper = (cells.row(place, None).cells for place in (start, start - 1))
    places = [place for place, cell in enumerate(upper) if cell and place]
    # A heading that is merged down over both rows counts once.
    lower = ["" if upper[place : place + 1] == [x] else x for place, x in enumerate(header)]
    if (
        not start
        or _is_comment(cells.row(start - 1))
        or len(places) < 2
        or places[-1] - places[0] < len(places)
    ):
        return header, start
    spread = [*upper[1:], *[""] * (len(header) - len(upper))]
    for place in range(1, len(spread)):
        spread[place] = spread[place] or spread[place - 1]
    if (
        upper[0]
        and lower[0]
        and not has_role(header[0], "time")
        and all(map(is_number, filter(None, header[1:])))
    ):
        return [upper[0], *spread], start - 1
    if len(set(header[1:])) == len(header[1:]):
        return header, start
    joined = (f"{group}_{name}".strip("_") for group, name in zip(spread, lower[1:], strict=False))
    return [upper[0] or header[0], *joined], start


def _without_comments(body: Cells, header: list[str]) -> Cells:
    first, keep = body.first_filled(), np.ones(len(body), bool)
    for column in np.unique(first):
        rows = np.flatnonzero(first == column)
        text = body.arrow(column, rows)
        heading = header[column] if column < len(header) else ""
        likely = pc.or_(pc.match_substring_regex(text, "^[#!/]"), pc.equal(text, heading))
        for place in rows[likely.to_numpy(zero_copy_only=False)]:
            row = body.row(place, None)
            keep[place] = not _is_comment(row) and row.cells != header
    return body.pick(keep)


def _footer(body: Cells, padded: bool) -> list[Row]:
    """Notes and totals under the table, from the last one up."""
    notes: list[Row] = []
    while len(notes) < len(body) - 1 and _is_note(row := body.row(-1 - len(notes)), padded):
        notes.append(row)
    # After the only blank line, rows with hardly any numbers are text too.
    gaps = np.flatnonzero(np.diff(body.lines) > 1) + 1
    if gaps.size == 1 and len(notes) < len(body) - gaps[0] <= _MOST_NOTES:
        rows = [body.row(place) for place in range(gaps[0] - 1, len(body))]
        usual, *counts = (sum(map(is_number, row.cells[1:])) for row in rows)
        if 2 * max(counts) < usual:
            return rows[:0:-1]
    last = len(body) - 1 - len(notes)
    if last and _is_total(row := body.row(last)):
        above = body.pick(slice(last))[:, int(body.first_filled()[last])]
        notes += [row] * (_first(row) not in above)
    return notes


def _is_note(row: Row, padded: bool) -> bool:
    alone = _filled(row) == 1 and row.cells[0].casefold() not in MISSING
    return alone and (" " in row.cells[0] or (len(row.cells) == 1 and not padded))


def _check_widths(body: Cells, header: list[str], usual: int, name: str) -> list[str]:
    """Refuse rows that are too long, and give a warning of those that are too short."""
    room = max(len(header), min(usual, len(header) + 1))
    for column in range(room, body.columns.size):
        if (filled := body.is_filled(column)).any():
            row = body.row(int(filled.argmax()), None)
            raise ValueError(
                f"{name}, row {row.line} has {len(row.cells)} cells, but the header has "
                f"{len(header)}. Put quotes around any cell that contains the delimiter."
            )
    named = max(i for i, heading in enumerate(header) if heading) + 1
    if not (short := body.lines[body.whole.width < named]).size:
        return []
    return [
        f"{name}: {short.size} rows have fewer cells than the header (the first is row "
        f"{short[0]}). Their last cells count as missing; check that the file is complete."
    ]
