"""Read a file as grids of text: one for a text file, or one for each worksheet."""

from collections.abc import Callable

from pkf.io._grid._cells import Grid
from pkf.io._grid._decode import as_utf8
from pkf.io._grid._files import File
from pkf.io._grid._text import text_grid
from pkf.io._grid._workbook import worksheets
from pkf.io._request import Request

_NOT_TABLES = {
    b"\x89HDF": "an HDF5 file. If it is an h5ad, read it with anndata.read_h5ad",
    b"%PDF": "a PDF. Save the table as CSV",
    b"PAR1": "a Parquet file. Save the table as CSV",
}


def grids_of(file: File, request: Request) -> dict[str, Callable[[], Grid]]:
    """A function that reads each worksheet, by its title. A text file has one, under ""."""
    data = file.read()
    for magic, problem in _NOT_TABLES.items():
        if data.startswith(magic):
            raise ValueError(f"{file.name} is {problem}.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return worksheets(data, file.name)
    text = as_utf8(data, file.name, request.encoding)
    del data
    grid = text_grid(text, file.name, request.delimiter)
    return {"": lambda: grid}
