"""Read tables of MaxQuant, Perseus and DIA-NN, without decoys and with 0 as missing."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from pkf.io._formats._source import Source
from pkf.io._grid._cells import Cells, Grid
from pkf.io._grid._header import table_in
from pkf.io._grid._table import Table
from pkf.io._matrix._long import combined, firsts
from pkf.io._request import Request
from pkf.io._samples._name_times import time_clues
from pkf.io._samples._sheet import Sheet

_IDS = ["protein ids", "majority protein ids", "precursor id", "protein group", "sequence"]
_FLAGS = ["reverse", "decoy", "potential contaminant", "contaminant", "only identified by site"]
# A group that has a real protein too is kept, unless its program has flagged it.
_FALSE_ID = r"(?i)^((rev__|con__|contam_|cont_|crap-)[^;]*;?)+$"
# Statistics of a site, and its intensities by the number of sites in the peptide.
_NO_SAMPLES = r"^(Localization prob|Score|PEP|Occupancy|Positions?)\b|^Intensity( [LMH])?$|___\d$"
_PERSEUS_KIND = re.compile(r"^[CNTM]: ")
_PERSEUS_ROW = re.compile(r"#!\{(.+?)\}(.*)")
# The filters that DIA-NN applies to its own matrices, and leaves to the reader of its main report.
_MOST_Q = {
    **dict.fromkeys(["q value", "global q value", "global pg q value"], 0.01),
    **dict.fromkeys(["lib q value", "lib pg q value"], 0.01),
    "pg q value": 0.05,
}
_QUANTITIES = ["pg maxlfq", "pg normalised", "pg quantity"]
# With this share of negative values, they are logs of ratios or z-scores, and 0 is a value.
_OFTEN_NEGATIVE = 0.03


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", _PERSEUS_KIND.sub("", heading)).strip().casefold()


def protein_table(grid: Grid, request: Request) -> Source | None:
    """The table, filtered, if its headings or Perseus's row of types show it to be of proteins."""
    head = grid.head(20)
    marked = {
        match[1]: [match[2], *row.cells[1:]]
        for row in head
        if (match := _PERSEUS_ROW.fullmatch(row.cells[0]))
    }
    headings = {_plain(cell) for row in head[:5] for cell in row.cells}
    has_intensities = any(name.startswith("lfq intensity") for name in headings)
    if not (
        headings & {*_IDS[:-1], "potential contaminant", "localization prob"}
        or has_intensities
        or "Type" in marked
    ):
        return None
    table = _without_false_hits(table_in(grid, request))
    names = list(map(_plain, table.header))
    request = replace(request, annotations=_NO_SAMPLES)
    if "run" in names and "protein group" in names:
        table, request = _one_row_per_protein(_confident(table, names), names, request)
    else:
        ids = (column for column, name in enumerate(names) if name in _IDS)
        unique = (table.titles[c] for c in ids if table.codes(c).max() + 1 == len(table))
        request = replace(request, id_key=request.id_key or next(unique, None))
    main = [c for c, kind in enumerate(marked.get("Type", [])[: len(names)]) if kind == "E"]
    if not request.values and any(table.is_numeric[len(main) :]) and main:
        request = replace(request, values=[table.titles[column] for column in main])
    if request.na_values is None and (table.glance.values < 0).mean() < _OFTEN_NEGATIVE:
        note = "Took 0 for not detected, and so for missing."
        table = replace(table, missing=frozenset("0"), notes=(*table.notes, note))
    return Source(table, request, _groups(table, main, marked, request))


def _groups(
    table: Table, main: list[int], marked: dict[str, list[str]], request: Request
) -> Sheet | None:
    """A sheet from Perseus's rows of annotation, if the sample names hold no times."""
    rows = {name[2:]: cells for name, cells in marked.items() if name[:2] in ("C:", "N:")}
    names = [table.header[column] for column in main]
    if not rows or not main or time_clues(names, request).strength:
        return None
    cells = ([table.header[c], *("".join(row[c : c + 1]) for row in rows.values())] for c in main)
    sheet = Table(f"the annotation rows of {table.name}", ["sample", *rows], Cells.of(cells))
    return Sheet(sheet, request, makes_conditions=True)


def _confident(table: Table, names: list[str]) -> Table:
    """The rows of DIA-NN's main report whose q-values pass."""
    columns = [column for column, name in enumerate(names) if name in _MOST_Q]
    limits = np.array([_MOST_Q[names[column]] for column in columns])
    doubtful = (table.numbers(columns) > limits[:, None]).any(axis=0)
    if not doubtful.any():
        return table
    rule = "a q-value over 0.01, or over 0.05 for a protein in one run"
    if doubtful.all():
        warning = f"Every row of {table.name} has {rule}. They were all kept; check the search."
        return replace(table, warnings=(*table.warnings, warning))
    note = f"Left out {doubtful.sum():,} rows with {rule}, as DIA-NN's matrices do."
    return replace(table.pick(~doubtful), notes=(*table.notes, note))


def _one_row_per_protein(table: Table, names: list[str], request: Request) -> tuple[Table, Request]:
    """Keep a row for each run and protein. DIA-NN's main report has one for each precursor."""
    quantity = next(
        (table.titles[names.index(name)] for name in _QUANTITIES if name in names), None
    )
    if request.values or quantity is None:
        return table, request
    columns = [names.index(name) for name in ("run", "protein group", "genes") if name in names]
    rows = firsts(combined(*map(table.codes, columns[:2])))
    columns.append(table.titles.index(quantity))
    header = ["sample", *(table.header[column] for column in columns[1:])]
    table = replace(table, header=header, cells=table.cells.pick(rows, columns))
    return table, replace(request, id_key=request.id_key or header[1], values=[quantity])


def _without_false_hits(table: Table) -> Table:
    names = list(map(_plain, table.header))
    tests = [(names.index(name), r"(?i)^(\+|1|true)$") for name in _FLAGS if name in names]
    tests += [(names.index(name), _FALSE_ID) for name in _IDS[:-1] if name in names]
    is_false = np.zeros(len(table), bool)
    for column, pattern in tests:
        is_false |= pc.match_substring_regex(table.cells.arrow(column), pattern).to_numpy(
            zero_copy_only=False
        )
    if not is_false.any() or is_false.all():
        return table
    note = f"Left out {is_false.sum():,} decoys, contaminants or proteins known only by a site."
    return replace(table.pick(~is_false), notes=(*table.notes, note))
