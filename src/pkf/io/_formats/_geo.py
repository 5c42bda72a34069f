"""A GEO series matrix: a table of values under lines that describe its samples."""

import re
from collections import defaultdict
from dataclasses import replace

from pkf._messages import Message, Option
from pkf.io._formats._source import Source
from pkf.io._grid._cells import Cells, Grid
from pkf.io._grid._header import table_in
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._samples._sheet import Sheet

_FIELDS = {
    "geo_accession": "sample",
    "title": "title",
    "source_name_ch1": "source",
    "description": "description",
    "supplementary_file_1": "file",
    "supplementary_file": "file",
}


def geo_sheet(grid: Grid, request: Request) -> Sheet | None:
    """The samples' accessions, titles and characteristics."""
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    for place, name in enumerate(grid.cells[:2000, 0] if len(grid.cells) else ()):
        field = name.removeprefix("!Sample_")
        if name.startswith("!Sample_characteristics"):
            # A sample that lacks one has its later ones a line higher, so each cell is read alone.
            for sample, cell in enumerate(grid.cells.row(place, None).cells[1:]):
                if match := re.fullmatch(r"([^:]+):\s*(.*)", cell):
                    columns[match[1].strip()].setdefault(sample, match[2])
        elif field != name and field in _FIELDS and _FIELDS[field] not in columns:
            columns[_FIELDS[field]] = dict(enumerate(grid.cells.row(place, None).cells[1:]))
    if "sample" not in columns:
        return None
    rows = ([own.get(sample, "") for own in columns.values()] for sample in columns["sample"])
    table = Table(f"the samples of {grid.name}", list(columns), Cells.of(rows), decimal=".")
    return Sheet(table, request, makes_conditions=True)


def series_matrix(grid: Grid, request: Request) -> Source | None:
    """With its own samples as the sheet."""
    if (sheet := geo_sheet(grid, request)) is None:
        return None
    if sum(not name.startswith("!") for name in grid.cells[:3000, 0]) < 2:
        raise ValueError(
            Message(
                f"{grid.name} describes its samples but has no values, as is usual for sequencing. "
                "Read the series' supplementary counts, and pass this file as ",
                Option("samples"),
                ".",
            )
        )
    return Source(table_in(grid, request), replace(request, orientation="columns"), sheet)
