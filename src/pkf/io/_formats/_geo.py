"""Read a GEO series matrix: a table of values under lines that describe its samples."""

import re
from collections import defaultdict
from dataclasses import replace

from pkf._messages import Message, Option, listing
from pkf.io._formats._source import Source
from pkf.io._grid._cells import Cells, Grid
from pkf.io._grid._header import table_in
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._samples._sheet import Sheet

_FIELDS = {
    "geo_accession": "sample",
    "title": "title",
    "source_name": "source",
    "description": "description",
    "supplementary_file_1": "file",
    "supplementary_file": "file",
}


def geo_sheet(grid: Grid, request: Request) -> Sheet | None:
    """A sheet of the samples' accessions, titles and characteristics; None if the grid has none."""
    # By heading, channel and sample.
    facts: dict[str, dict[str, dict[int, str]]] = defaultdict(lambda: defaultdict(dict))
    for place, name in enumerate(grid.cells[:2000, 0] if len(grid.cells) else ()):
        if not (line := re.fullmatch(r"!Sample_(\w+?)(?:_ch(\d))?", name)):
            continue
        field, channel = line.groups("1")
        for sample, cell in enumerate(grid.cells.row(place, None).cells[1:]):
            # Where a sample lacks a characteristic, its later ones move up, so lines mix headings.
            if field == "characteristics" and (match := re.fullmatch(r"([^:]+):\s*(.*)", cell)):
                facts[match[1].strip()][channel].setdefault(sample, match[2])
            elif field in _FIELDS:
                facts[_FIELDS[field]][channel].setdefault(sample, cell)
    if "sample" not in facts:
        return None
    samples = facts["sample"]["1"]
    columns, swapped = {}, []
    for heading, channels in facts.items():
        found = [tuple(own.get(sample, "") for sample in samples) for own in channels.values()]
        # Of two channels, one usually holds a common reference, which says nothing of the design.
        varying = list(dict.fromkeys(own for own in found if len(set(own)) > 1))
        columns[heading] = (varying or found)[0]
        swapped += [heading] * (len(varying) > 1 and heading != "source")
    warning = (
        f"Both channels of {grid.name} vary in {listing(swapped)}, as in a dye swap or a loop "
        "design. The design is that of channel 1, and no ratio was reversed. If that is wrong, "
        "correct the sheet that `pkf inspect FILE --write-sheet sheet.csv` writes."
    )
    table = Table(
        f"the samples of {grid.name}",
        list(columns),
        Cells.of(zip(*columns.values(), strict=True)),
        decimal=".",
        warnings=(warning,) * bool(swapped),
    )
    return Sheet(table, request, makes_conditions=True)


def series_matrix(grid: Grid, request: Request) -> Source | None:
    """The values of a series matrix, with its own sheet; None if the grid is no such matrix."""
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
