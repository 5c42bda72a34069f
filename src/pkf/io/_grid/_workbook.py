"""Read the worksheets of an xlsx or xls file as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from pkf.io._grid import _files
from pkf.io._grid._cells import Cells, Grid, Piece, Row
from pkf.io._grid._decode import tidy
from pkf.io._grid._numbers import FORMULA

Sheets = dict[str, Callable[[], Iterable[list[str]]]]

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
# Excel keeps a duration as a date so long after its first day. No measurement is that old.
_LONGEST_DURATION = datetime.timedelta(days=60)


def worksheets(data: bytearray, name: str) -> dict[str, Callable[[], Grid]]:
    """For each worksheet, a function that reads it. Hidden ones come last."""

    def read(title: str) -> Grid:
        with _reading(name):
            rows = (Row(line, cells) for line, cells in enumerate(sheets[title](), 1) if any(cells))
            return Grid(name, Cells.joined(list(_pieces(rows))), "", title)

    with _reading(name):
        sheets = _xlsx(data) if data.startswith(b"PK") else _xls(data)
    return {title: partial(read, title) for title in sheets}


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # About styles and extensions, which do not bear on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except MemoryError as error:
        raise _files.too_large(name) from error
    except Exception as error:
        raise ValueError(
            f"{name} is not a readable workbook: it is damaged, of another kind, or old or "
            "password-protected. Save it again as xlsx or CSV."
        ) from error


def _pieces(rows: Iterator[Row]) -> Iterator[Piece]:
    count = 0
    while some := list(islice(rows, 1000)):
        yield (piece := Piece.of_rows(some))
        if (count := count + len(piece.text)) > _files.MAX_CELLS:
            raise MemoryError


def _merged_downwards(
    rows: Iterable[list[str]], ranges: Iterable[tuple[int, int, int]]
) -> Iterator[list[str]]:
    """Give each row of a merged cell its text. A range is (first row, row after it, column)."""
    starting = defaultdict(list)
    for first, stop, column in ranges:
        starting[first].append((stop, column))
    running: list[tuple[int, int, str]] = []
    for place, cells in enumerate(rows):
        running = [each for each in running if each[0] > place]
        for _, column, text in running if any(cells) else ():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = text
        running += [(stop, c, cells[c]) for stop, c in starting.get(place, ()) if c < len(cells)]
        yield cells


def _xlsx(data: bytearray) -> Sheets:
    """For each worksheet of an xlsx file, a function that yields its rows as text.

    A formula with no stored value is marked with `FORMULA`.
    """
    import openpyxl
    from openpyxl.utils import column_index_from_string

    parts = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in parts.infolist()) > _files.MAX_BYTES:
        raise MemoryError
    xml = (parts.read(part) for part in parts.namelist() if "worksheets/" in part)
    uncomputed = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])")
    # openpyxl gives either the values or the formulas.
    books = [
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        for values in (True, False)[: 1 + any(map(uncomputed.search, xml))]
    ]

    # openpyxl counts the 1900 system from a day earlier, to make up for its 29 February 1900.
    zero = max(books[0].epoch, datetime.datetime(1899, 12, 31))

    def rows(title: str) -> Iterator[list[str]]:
        for book in books:
            book[title].reset_dimensions()  # Some programs record a size that cuts the table off.
        for row in zip(*(book[title].iter_rows() for book in books), strict=True):
            yield [
                f"{FORMULA}{getattr(written.value, 'text', written.value)}"
                if cell.value is None and written.data_type == "f" and cell.data_type != "str"
                else _text(cell.value, cell.number_format if cell.data_type == "d" else "", zero)
                for cell, written in zip(row[0], row[-1], strict=True)
            ]

    def filled(sheet: Any) -> Iterator[list[str]]:
        # In read-only mode, openpyxl does not list merged cells.
        ranges = [
            (int(first) - 1, int(last), column_index_from_string(column.decode()) - 1)
            for column, first, last in _MERGED.findall(parts.read(sheet._worksheet_path))
        ]
        return _merged_downwards(rows(sheet.title), ranges)

    sheets = sorted(books[0].worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: partial(filled, sheet) for sheet in sheets}


def _xls(data: bytearray) -> Sheets:
    """For each worksheet of an xls file, a function that yields its rows as text."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=bytes(data), formatting_info=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "d-mmm"
            if cell.value < _LONGEST_DURATION.days:
                return str(datetime.timedelta(seconds=round(86400 * cell.value)))
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode), shown)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return repr(cell.value).removesuffix(".0")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")

    def rows(sheet: Any) -> Iterator[list[str]]:
        ranges = (each[:3] for each in sheet.merged_cells)
        return _merged_downwards((list(map(text, row)) for row in sheet.get_rows()), ranges)

    sheets = sorted(book.sheets(), key=lambda sheet: sheet.visibility != 0)
    return {sheet.name: partial(rows, sheet) for sheet in sheets}


def _text(value: Any, number_format: str, zero: datetime.datetime | None = None) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and zero and value - zero < _LONGEST_DURATION:
        return str(value - zero)
    if isinstance(value, datetime.datetime):
        # Excel turns a gene such as MARCH1 into a date, and shows it as 1-Mar.
        shown = {"d-mmm": f"{value.day}-{value:%b}", "mmm-yy": f"{value:%b-%y}"}
        return shown.get(number_format.lower().replace("\\", "").replace("dd-", "d-"), str(value))
    return tidy(value).strip() if isinstance(value, str) else str(value)
