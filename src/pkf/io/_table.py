"""Find the header and the body among a file's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pkf._core.compiled import Floats, Ints
from pkf._design import distinct_strings
from pkf._messages import listing, logger, warn
from pkf.io._file import Row, read_rows
from pkf.io._numbers import MISSING, is_number, to_numbers
from pkf.io._roles import has_role

_MOST_ROWS_ABOVE_HEADER = 500


@dataclass(frozen=True)
class Table:
    """A rectangle of text under a header."""

    name: str
    header: list[str]
    cells: np.ndarray
    lines: Ints
    delimiter: str = ""
    decimal: str | None = None

    def numbers(self, columns: Sequence[int], rows: Ints | slice = slice(None)) -> Floats:
        """(rows, columns) as numbers, or an error that gives the row and column of a bad cell."""
        cells, lines = self.cells[rows], self.lines[rows]

        def locate(flat: int) -> str:
            row, place = divmod(flat, len(columns))
            first = "" if is_number(cells[row, 0]) else f" ({cells[row, 0][:40]!r})"
            return f"{self.name}, row {lines[row]}{first}, column {self.header[columns[place]]!r}"

        return to_numbers(cells[:, list(columns)], self.decimal, self.delimiter, locate)

    def without_first_row(self) -> "Table":
        """For a row of units under the header."""
        logger.warning(f"Skipped row {self.lines[0]} of {self.name}, which has no numbers.")
        return replace(self, cells=self.cells[1:], lines=self.lines[1:])

    def annotations(self, columns: Sequence[int], rows: Ints | slice = slice(None)) -> pd.DataFrame:
        """Columns for obs or var: numbers where all of a column is, and else text."""
        # h5ad cannot hold a slash in a name, and keeps "_index" for itself.
        names = (self.header[i].replace("/", "_") or f"column_{i + 1}" for i in columns)
        names = (
            name.strip("_.") or "column" if name in ("_index", ".", "..") else name
            for name in names
        )
        values = (self._annotation(column, rows) for column in columns)
        index = pd.RangeIndex(len(self.lines[rows]))
        return pd.DataFrame(dict(zip(distinct_strings(names), values, strict=True)), index=index)

    def _annotation(self, column: int, rows: Ints | slice) -> np.ndarray | pd.Categorical:
        cells = self.cells[rows, column]
        if {cell.casefold() for cell in cells} <= {"true", "false"}:
            return np.array([cell.casefold() == "true" for cell in cells])
        # 007 and a long accession are names, which a number would spoil.
        if not any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in cells):
            try:
                values = self.numbers([column], rows)[:, 0]
            except ValueError:
                pass
            else:
                if (np.abs(values) < 1e15).all() and (values % 1 == 0).all():
                    return values.astype(np.int64)
                if not np.isnan(values).all():
                    return values
        return cells.copy() if all(cells) else pd.Categorical([cell or None for cell in cells])


def load_table(
    path: Path, encoding: str | None, decimal: str | None, worksheet: str | None = None
) -> Table:
    """Read a file, leaving out titles, comments, notes and empty columns."""
    rows, delimiter = read_rows(path, encoding, worksheet)
    start = _find_header(rows, path)
    header, start = _with_merged_cells(rows, start)
    body = _without_comments(rows[start + 1 :], header)
    if not body:
        raise ValueError(f"{path.name} has a header, in row {rows[start].line}, but no data.")
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if delimiter and usual == len(header) + 1 and any(row.cells[-1] for row in body):
        header = ["", *header]  # R writes no heading over its row names.
    body = _check_widths(body, header, path, ragged_is_normal=not delimiter)
    width = max(len(header), *(len(row.cells) for row in body))
    cells = np.full((len(body), width), "", dtype=object)
    for place, row in enumerate(body):
        cells[place, : len(row.cells)] = row.cells
    header = [*header, *[""] * (width - len(header))]
    header[0] = header[0].lstrip("#").strip()
    header = [
        "" if re.fullmatch(r"Unnamed: \d+", name) else " ".join(name.split()) for name in header
    ]
    used = [i for i in range(width) if header[i] or any(cells[:, i])]
    cells = cells if len(used) == width else cells[:, used]
    lines = np.array([row.line for row in body])
    return Table(path.name, [header[i] for i in used], cells, lines, delimiter, decimal)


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


def _find_header(rows: list[Row], path: Path) -> int:
    plain = [i for i, row in enumerate(rows[: 2 * _MOST_ROWS_ABOVE_HEADER]) if not _is_comment(row)]
    if not plain:
        raise ValueError(f"{path.name} has only comments. A table needs a header and data.")
    width = int(np.percentile([_filled(rows[i]) for i in plain], 90, method="higher"))
    if width < 2:
        raise ValueError(
            f"{path.name} has one column only. Separate its cells by commas, semicolons or tabs."
        )
    start = next(i for i in plain if _filled(rows[i]) >= max(2, min(width - 1, 0.7 * width)))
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


def _with_merged_cells(rows: list[Row], start: int) -> tuple[list[str], int]:
    """The header and its last row, where the row above has a label over each group of columns."""
    header, upper = rows[start].cells, rows[start - 1].cells
    places = [place for place, cell in enumerate(upper) if cell and place]
    if (
        not start
        or _is_comment(rows[start - 1])
        or len(places) < 2
        or places[-1] - places[0] < len(places)
    ):
        return header, start
    spread = [*upper[1:], *[""] * (len(header) - len(upper))]
    for place in range(1, len(spread)):
        spread[place] = spread[place] or spread[place - 1]
    if (
        upper[0]
        and header[0]
        and not has_role(header[0], "time")
        and all(map(is_number, filter(None, header[1:])))
    ):
        return [upper[0], *spread], start - 1
    if len(set(header[1:])) == len(header[1:]):
        return header, start
    joined = (f"{group}_{name}".strip("_") for group, name in zip(spread, header[1:], strict=False))
    return [upper[0] or header[0], *joined], start


def _without_comments(rows: list[Row], header: list[str]) -> list[Row]:
    kept = [row for row in rows if not _is_comment(row) and row.cells != header]
    if len(kept) < len(rows):
        logger.info(f"Skipped {len(rows) - len(kept)} comment rows or repeats of the header.")
    return kept


def _check_widths(
    body: list[Row], header: list[str], path: Path, ragged_is_normal: bool
) -> list[Row]:
    """Drop notes under the table, and object to rows that do not fit the header."""
    notes = []
    while len(body) > 1 and _is_note(body[-1], ragged_is_normal):
        notes.append(body.pop())
    if len(body) > 1 and _is_total(body[-1]) and not any(map(_is_total, body[:-1])):
        notes.append(body.pop())
    if notes:
        logger.info(f"Skipped notes under the table: {listing(_first(row) for row in notes)}.")
    if ragged_is_normal:
        return body
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if any(row.cells[max(len(header), min(usual, len(header) + 1)) :]):
            raise ValueError(
                f"{path.name}, row {row.line} has {len(row.cells)} cells, but the header has "
                f"{len(header)}. Put quotes around any cell that contains the delimiter."
            )
    named = max(i for i, name in enumerate(header) if name) + 1
    if short := [row.line for row in body if len(row.cells) < named]:
        warn(
            f"{path.name}: {len(short)} rows have fewer cells than the header (the first is row "
            f"{short[0]}). Their last cells count as missing; check that the file is complete."
        )
    return body


def _is_note(row: Row, padded: bool) -> bool:
    alone = _filled(row) == 1 and row.cells[0].casefold() not in MISSING
    return alone and (" " in row.cells[0] or (len(row.cells) == 1 and not padded))
