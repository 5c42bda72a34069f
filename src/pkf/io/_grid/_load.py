"""Read a file as grids of text: one for a text file, or one for each worksheet."""

import re
from collections.abc import Callable
from functools import cache

from pkf.io._grid._cells import Grid
from pkf.io._grid._decode import as_utf8
from pkf.io._grid._files import File
from pkf.io._grid._text import text_grid
from pkf.io._grid._workbook import worksheets
from pkf.io._request import Request

_NOT_TABLES = {
    rb"\x89HDF": "an HDF5 file. Read an h5ad with anndata.read_h5ad, and 10x's with "
    "scanpy.read_10x_h5; pkf.tl.filter takes the result",
    rb"%PDF": "a PDF. Copy its table into a spreadsheet, and save that as CSV",
    rb"PAR1": "a Parquet file. Export it with pandas.read_parquet(FILE).to_csv('table.csv')",
    rb"RD[ABX][23]\n": "an R workspace. In R, export its table with "
    "write.csv(get(load(FILE)[1]), 'table.csv')",
    rb"[BX]\n[\0\2\3]\0\0|A\n[23]\n\d+\n": "an R object. In R, export it with "
    "write.csv(readRDS(FILE), 'table.csv'), or its assay() or counts() if it holds more",
}


def grids_of(file: File, request: Request) -> dict[str, Callable[[], Grid]]:
    """A function that reads each worksheet, by its title. A text file has one, under ""."""
    if not file.path:
        return _parsed(file, request)
    if (key := (file.path, request.encoding, request.delimiter)) not in request.memo:
        request.memo[key] = _parsed(file, request)
    return dict(request.memo[key])


def _parsed(file: File, request: Request) -> dict[str, Callable[[], Grid]]:
    data = file.read()
    for magic, problem in _NOT_TABLES.items():
        if re.match(magic, data[:20]):
            raise ValueError(f"{file.name} is {problem.replace('FILE', repr(file.name))}.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return {title: cache(read) for title, read in worksheets(data, file.name).items()}
    text = as_utf8(data, file.name, request.encoding)
    del data
    grid = text_grid(text, file.name, request.delimiter)
    return {"": lambda: grid}
