"""The worksheets of an xlsx or xls file."""

import datetime
import io
import re
import warnings
import zipfile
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


def worksheets(data: bytearray, name: str) -> dict[str, Callable[[], Grid]]:
    """For each worksheet, a function that reads it."""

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


def _xlsx(data: bytearray) -> Sheets:
    import openpyxl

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

    def rows(title: str) -> Iterator[list[str]]:
        for book in books:
            book[title].reset_dimensions()  # Some programs record a size that cuts the table off.
        for row in zip(*(book[title].iter_rows() for book in books), strict=True):
            yield [
                f"{FORMULA}{getattr(written.value, 'text', written.value)}"
                if cell.value is None and written.data_type == "f" and cell.data_type != "str"
                else _text(cell.value, cell.number_format if cell.data_type == "d" else "")
                for cell, written in zip(row[0], row[-1], strict=True)
            ]

    return {sheet.title: partial(rows, sheet.title) for sheet in books[0].worksheets}


def _xls(data: bytearray) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=bytes(data), formatting_info=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "d-mmm"
            if cell.value < 60:
                return str(datetime.timedelta(seconds=round(86400 * cell.value)))
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode), shown)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return repr(cell.value).removesuffix(".0")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")

    def rows(sheet: Any) -> Iterator[list[str]]:
        return (list(map(text, row)) for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _text(value: Any, number_format: str) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 3, 1):
        return str(value - datetime.datetime(1899, 12, 31))  # A duration of over 24 hours.
    if isinstance(value, datetime.datetime):
        # Excel turns a gene such as MARCH1 into a date, and shows it as 1-Mar.
        shown = {"d-mmm": f"{value.day}-{value:%b}", "mmm-yy": f"{value:%b-%y}"}
        return shown.get(number_format.lower().replace("\\", "").replace("dd-", "d-"), str(value))
    return tidy(value).strip() if isinstance(value, str) else str(value)
