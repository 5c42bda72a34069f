"""Split text into cells: by Arrow where it is regular, and by the csv module where it is not."""

import csv
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pkf._core.compiled import run_blocks, slices
from pkf.io._grid import _files
from pkf.io._grid._cells import Cells, Grid, Piece, Row
from pkf.io._grid._decode import tidy
from pkf.io._grid._numbers import is_number

_FIRST_BYTES, _BYTES_PER_PIECE = 2**16, 2**20
_LINES_SNIFFED = 200
_MOST_LINES_IN_A_CELL = 50
_MOST_COLUMNS_FOR_ARROW = 1000
_DELIMITERS = "\t;,| "
# Spaces also part the words of a description, so they must do clearly better than other delimiters.
_SPACE_HANDICAP = 0.4
_csv_limit = threading.Lock()


def text_grid(data: bytes | bytearray, name: str, delimiter: str | None) -> Grid:
    """Split UTF-8 text into a grid, detecting the delimiter if none is given."""
    # Enough for several lines, however long they are.
    head = data[: max(4 * _FIRST_BYTES, 4 * data.find(b"\n"))].decode("utf-8", "ignore")
    delimiter = delimiter or _sniff(tidy(head).split("\n"))
    if len(data) > _files.MAX_CELLS and _count_cells(data, delimiter) > _files.MAX_CELLS:
        raise _files.too_large(name)

    def split(piece: tuple[int, slice]) -> Piece:
        line, text = piece[0], bytes(memoryview(data)[piece[1]])
        if not text.isascii() or any(byte in text for byte in b"\x00\x1a\x1b"):
            text = tidy(text.decode()).encode()
        return (line > 1 and _by_arrow(text, delimiter, line)) or _by_csv(
            text, delimiter, line, name
        )

    with _cells_of_any_length():
        cells = Cells.joined(run_blocks(split, list(_pieces(data)), _files.reading_threads()))
    return Grid(name, cells.pick(cells.first_filled() >= 0), delimiter)


def _count_cells(data: bytes | bytearray, delimiter: str) -> int:
    """About how many cells the text has. A run of spaces counts as one delimiter."""
    if delimiter != " ":
        return data.count(delimiter.encode()) + data.count(b"\n")
    codes = np.frombuffer(data, np.uint8)
    blanks = (codes[x.start : x.stop + 1] <= ord(" ") for x in slices(codes.size, _BYTES_PER_PIECE))
    return sum(int(np.count_nonzero(blank[1:] > blank[:-1])) for blank in blanks)


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """Lift the csv module's limit of 131,072 characters a cell, which is process-wide."""
    with _csv_limit:
        usual = csv.field_size_limit(_files.MAX_BYTES)
        try:
            yield
        finally:
            csv.field_size_limit(usual)


def _pieces(data: bytes | bytearray) -> Iterator[tuple[int, slice]]:
    """Runs of whole lines that do not end inside quotes, each with the number of its first."""
    start, line = 0, 1
    while start < len(data):
        stop = data.find(b"\n", start + (_BYTES_PER_PIECE if start else _FIRST_BYTES)) + 1
        for _ in range(_MOST_LINES_IN_A_CELL):
            if stop and data.count(b'"', start, stop) % 2:
                stop = data.find(b"\n", stop) + 1
            else:
                break
        stop = stop or len(data)
        yield line, slice(start, stop)
        start, line = stop, line + data.count(b"\n", start, stop)


def _by_arrow(text: bytes, delimiter: str, line: int) -> Piece | None:
    """Split lines quickly with Arrow; None if they are irregular and need the csv module."""
    has_spaces = b" " in text
    awkward = [b"  ", b"\t", b"\n ", b" \n"] if delimiter == " " else [f'{delimiter} "'.encode()]
    if (has_spaces and any(part in text for part in awkward)) or (
        text.count(delimiter.encode(), 0, text.find(b"\n")) >= _MOST_COLUMNS_FOR_ARROW
    ):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, autogenerate_column_names=True
            ),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={f"f{i}": pa.string() for i in range(_MOST_COLUMNS_FOR_ARROW)},
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.count(b"\n") + (not text.endswith(b"\n")):
        return None
    piece = Piece.of_columns([column.combine_chunks() for column in table.columns], line)
    if has_spaces or not text.isascii() or (delimiter != "\t" and b"\t" in text):
        return piece._replace(text=pc.utf8_trim_whitespace(piece.text))
    return piece


def _by_csv(text: bytes, delimiter: str, line: int, name: str) -> Piece:
    lines = [each + "\n" for each in text.decode().split("\n")]
    rows = list(_split(lines, delimiter, line))
    swallowed = b'"' in text and next((row.line for row in rows if _swallows(row, delimiter)), 0)
    # A stray quote, as in 5" end, swallows the rows after it.
    if swallowed and delimiter == "\t" and any(each.count('"') % 2 for each in lines):
        rows = list(_split(lines, delimiter, line, quoted=False))
    elif swallowed:
        raise ValueError(f"{name}, row {swallowed}: a quote is never closed. Remove it.")
    return Piece.of_rows(rows)


def _swallows(row: Row, delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) > 2 for cell in row.cells)


def _split(
    lines: Iterable[str], delimiter: str, first: int = 1, quoted: bool = True
) -> Iterator[Row]:
    if not quoted:
        for line, text in enumerate(lines, first):
            yield Row(line, [cell.strip().strip('"') for cell in text.split(delimiter)])
        return
    if delimiter == " ":
        lines = (text.replace("\t", " ").strip() + "\n" for text in lines)
    reader: Any = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    for cells in reader:
        if any(cells := list(map(str.strip, cells))):
            yield Row(line, cells)
        line = first + reader.line_num


def _sniff(lines: list[str]) -> str:
    """The delimiter that gives even rows with the most numbers in them."""
    if declared := re.fullmatch(r'"?sep=([\x00-\x7f])"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    plain = [line for line in lines if not line.startswith(("#", "!")) and line.strip()] or lines
    sample = [line[:20_000] for line in islice(plain, _LINES_SNIFFED)]

    splits = {
        each: [row.cells for line in sample for row in _split([line], each)] for each in _DELIMITERS
    }
    headers = {each: _header_over_even_rows(splits[each]) for each in _DELIMITERS}

    def merit(delimiter: str) -> tuple[bool, bool, float, float]:
        rows = splits[delimiter]
        widths = Counter(min(len(row), 100) for row in rows)
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        numbers = sum(is_number(cell) for row in rows for cell in row[:30])
        handicap = _SPACE_HANDICAP if delimiter == " " else 1.0
        wide = sum(count for width, count in widths.items() if width > 1)
        is_even = (width > 1 and 3 * count > len(rows)) or (wide > 2 and numbers > 3 * len(rows))
        # A sign that a table's header lacks parts lists inside its cells, as featureCounts' ";".
        is_in_headers = all(
            delimiter in other.join(header) or {delimiter, other} == {" ", "\t"}
            for other, header in headers.items()
            if header
        )
        return is_in_headers, is_even, handicap * numbers, handicap * count

    return max(_DELIMITERS, key=merit)


def _header_over_even_rows(rows: list[list[str]]) -> list[str] | None:
    """The first of the rows, if most have one width. R's header lacks a cell for the row names."""
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    if width < 2 or 2 * count <= len(rows):
        return None
    pairs = ((row, len(below)) for row, below in pairwise(rows) if len(row) > 1)
    return next(
        (row for row, below in pairs if below == width and width - len(row) in (0, 1)), None
    )
