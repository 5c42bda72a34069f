"""From a file, however it was saved, to rows of trimmed text."""

import bz2
import codecs
import csv
import datetime
import gzip
import io
import lzma
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pkf._messages import Message, Option, listing, logger, suggestion
from pkf.io._numbers import is_number

MAX_BYTES = 512 * 2**20
_MAX_CELLS = 200_000_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file. If it is an h5ad, read it with anndata.read_h5ad",
    b"%PDF": "a PDF. Save the table as CSV",
}
_INVISIBLE = re.compile(r"[\ufeff\u200b\u200e\u200f\x00\x1a]|\x1b\[[\d;]*m")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_LINES_SNIFFED = 200


class Row(NamedTuple):
    """One row that is not blank."""

    line: int
    """Counted from 1, as an editor or a spreadsheet shows it."""
    cells: list[str]


def read_rows(path: Path, encoding: str | None, worksheet: str | None) -> tuple[list[Row], str]:
    """The rows of a text file or workbook, and the delimiter ("" for a workbook)."""
    data = _unpack(path)
    for magic, problem in _NOT_TABLES.items():
        if data.startswith(magic):
            raise ValueError(f"{path.name} is {problem}.")
    if data.startswith(b"PK\x03\x04"):
        rows, delimiter = _workbook_rows(data, path, worksheet), ""
    elif worksheet is not None:
        raise ValueError(f"{path.name} is not a workbook, so leave worksheet out.")
    else:
        rows, delimiter = _text_rows(_decode(data, path, encoding), path)
    if len(rows) < 2:
        raise ValueError(f"{path.name} has no data: a table needs a header and at least one row.")
    return rows, delimiter


def _too_large(path: Path) -> ValueError:
    return ValueError(
        f"{path.name} is past the limit for a table: {MAX_BYTES >> 20} MB unpacked, or "
        f"{_MAX_CELLS:,} cells. Store data of that size as h5ad, which pkf streams."
    )


def _unpack(path: Path) -> bytes:
    if not path.exists():
        near = suggestion(path.name, sorted(p.name for p in path.parent.glob("*")))
        raise FileNotFoundError(f"There is no file {str(path)!r}. {near}")
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Name the table's file.")
    if path.stat().st_size > MAX_BYTES:
        raise _too_large(path)
    with path.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    for magic, opener in _OPENERS.items():
        if data.startswith(magic):
            try:
                with opener(io.BytesIO(data)) as stream:
                    data = stream.read(MAX_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{path.name} is damaged or cut short. Copy it again.") from error
    if len(data) > MAX_BYTES:
        raise _too_large(path)
    return data


def _decode(data: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        text = data.decode(chosen)
    except LookupError as error:
        raise ValueError(
            Message(Option("encoding", encoding), " is unknown. Try 'cp1250' or 'utf-8'.")
        ) from error
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise ValueError(
                f"{path.name} is not valid {chosen} text. Save it as UTF-8."
            ) from error
        # Byte by byte, since a file that was edited on two systems is partly UTF-8.
        text = data.decode("utf-8", errors="surrogateescape")
        start = len(data[: error.start].decode("utf-8"))
        text = text.translate(_STRAY_BYTES)
        word = re.search(r"[^\s,;]{0,20}[^\x00-\x7f][^\s,;]{0,20}", text[max(start - 20, 0) :])
        logger.warning(
            Message(
                f"{path.name} is not UTF-8, so it was read as Windows-1252, which gives "
                f"{word[0] if word else ''!r}. "
                "If that is wrong, pass ",
                Option("encoding"),
                ".",
            )
        )
    if 10 * text[:10_000].count("\0") > min(len(text), 10_000):
        raise ValueError(f"{path.name} is not a text table or an xlsx workbook. Save it as CSV.")
    return _tidy(text)


def _tidy(text: str) -> str:
    """Without what cannot be seen, and with each accented letter in one form."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def _split(lines: Iterable[str], delimiter: str, quoted: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, quoting=quoting)
    line = 1
    for cells in reader:
        cells = (
            [cell.strip() for cell in cells] if quoted else [c.strip().strip('"') for c in cells]
        )
        if any(cells):
            yield Row(line, cells)
        line = reader.line_num + 1


def _sniff(lines: list[str]) -> str:
    """The delimiter that gives even rows with the most numbers in them."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    sample = list(islice((line for line in lines if line[0] not in "#!"), _LINES_SNIFFED))

    def merit(delimiter: str) -> tuple[bool, float, float]:
        rows = [row for line in sample for row in _split([line], delimiter)]
        width, count = Counter(len(row.cells) for row in rows).most_common(1)[0] if rows else (0, 0)
        numbers = sum(is_number(cell) for row in rows for cell in row.cells[:100])
        # Spaces also part the words of a description, so they must do clearly better.
        handicap = 0.4 if delimiter == " " else 1.0
        return width > 1 and 3 * count > len(rows), handicap * numbers, handicap * count

    return max("\t;,| ", key=merit)


def _text_rows(text: str, path: Path) -> tuple[list[Row], str]:
    lines = io.StringIO(text, newline=None).readlines()
    if not lines:
        return [], ""
    try:
        delimiter = _sniff(lines)
        rows = list(_split(lines, delimiter))
        swallowed = (
            next((row for row in rows if _swallows(row, delimiter)), None) if '"' in text else None
        )
        # A stray quote, as in 5" end, swallows the rows after it.
        if swallowed and delimiter == "\t" and any(line.count('"') % 2 for line in lines):
            return list(_split(lines, delimiter, quoted=False)), delimiter
    except csv.Error as error:
        raise ValueError(
            f"{path.name} cannot be split into cells ({error}). Check its quotes."
        ) from error
    if swallowed:
        raise ValueError(f"{path.name}, row {swallowed.line}: a quote is never closed. Remove it.")
    return rows, delimiter


def _swallows(row: Row, delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) > 2 for cell in row.cells)


def _workbook_rows(data: bytes, path: Path, worksheet: str | None) -> list[Row]:
    import openpyxl

    try:
        too_large = (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES
        )
        with warnings.catch_warnings():
            # About styles and extensions, which do not bear on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = (
                {}
                if too_large
                else _read_sheets(
                    openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True),
                    worksheet,
                )
            )
    except MemoryError as error:
        raise _too_large(path) from error
    except Exception as error:
        raise ValueError(
            f"{path.name} is not a readable xlsx workbook. If it is a zip, unpack it; else save it "
            "again as xlsx or CSV."
        ) from error
    if too_large:
        raise _too_large(path)
    if worksheet is not None and worksheet not in sheets:
        raise ValueError(
            f"{path.name} has no worksheet {worksheet!r}. {suggestion(worksheet, sheets)}"
        )
    name = worksheet or next((name for name, rows in sheets.items() if rows), "")
    if worksheet is None and len(sheets) > 1 and name:
        others = listing(other for other in sheets if other != name)
        logger.warning(
            Message(
                f"Read worksheet {name!r} of {path.name}, not {others}. For a table, pass ",
                Option("worksheet"),
                " to choose.",
            )
        )
    return sheets.get(name, [])


def _read_sheets(book: Any, wanted: str | None) -> dict[str, list[Row]]:
    """Every sheet's name, with the rows of the wanted one or else of the first that is a table."""
    sheets: dict[str, list[Row]] = {sheet.title: [] for sheet in book.worksheets}
    for sheet in book.worksheets:
        if sheet.title == wanted or (wanted is None and not any(sheets.values())):
            # Some programs record a wrong size, which would cut the table off.
            sheet.reset_dimensions()
            rows, cells = [], 0
            for line, row in enumerate(sheet.iter_rows(), 1):
                if (cells := cells + len(row)) > _MAX_CELLS:
                    raise MemoryError
                if any(texts := [_cell_text(cell) for cell in row]):
                    rows.append(Row(line, texts))
            if sum(sum(map(bool, row.cells)) > 1 for row in rows) > 1:
                sheets[sheet.title] = rows
    return sheets


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 3, 1):
        return str(value - datetime.datetime(1899, 12, 31))  # A duration of over 24 hours.
    if isinstance(value, datetime.datetime):
        # Excel turns a gene such as MARCH1 into a date, and shows it as 1-Mar.
        shown = {"d-mmm": f"{value.day}-{value:%b}", "mmm-yy": f"{value:%b-%y}"}
        return shown.get(cell.number_format.replace("\\", "").replace("dd-", "d-"), str(value))
    return _tidy(value).strip() if isinstance(value, str) else str(value)
