"""Find the table, and the sample sheet, among the files and worksheets that a path stands for."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from pkf._messages import Message, Option, listing, logger, suggestion
from pkf.io import _scores as scores
from pkf.io._formats._geo import geo_sheet, series_matrix
from pkf.io._formats._per_sample import per_sample_files
from pkf.io._formats._plate import plate_export, plate_map, with_wells
from pkf.io._formats._proteomics import protein_table
from pkf.io._formats._source import Source
from pkf.io._grid._cells import Grid
from pkf.io._grid._files import File, check_total_size, files_in
from pkf.io._grid._header import table_in
from pkf.io._grid._load import grids_of
from pkf.io._grid._table import Table
from pkf.io._matrix._reading import Reading
from pkf.io._matrix._weigh import best_reading
from pkf.io._request import Request
from pkf.io._roles import find_column
from pkf.io._samples._sheet import Sheet, frame_as_table

Place = str | os.PathLike[str]
_FORMATS = (series_matrix, plate_export, protein_table)
_MOST_NUMERIC_COLUMNS_OF_A_SHEET = 4


def find_reading(
    path: Place | Sequence[Place], samples: Place | pd.DataFrame | None, request: Request
) -> tuple[Table, Reading]:
    """The table that holds the time course, and its best reading.

    The worksheets of one file are tried until one holds a time course. Several files are joined if
    each is one sample, and are otherwise all tried.
    """
    sheets = [] if samples is None else list(_sheets(samples, request))
    with ExitStack() as stack:
        files = _files(path, stack)
        if (
            len(files) > 1
            and request.worksheet is None
            and (joined := per_sample_files(files, request))
        ):
            request.memo["table"] = joined.table
            return joined.table, _best(joined, sheets)
        parts = _parts(files, request)
        found: dict[str, tuple[Table, Reading]] = {}
        faults = []
        for title, read in parts.items():
            try:
                source = _source(read(), request)
                request.memo.setdefault("table", source.table)
                found[title] = table, reading = source.table, _best(source, sheets)
            except ValueError as error:
                faults.append(error)
                continue
            if len(parts) > 1 and _is_a_sheet(table):
                found[title] = table, reading._replace(strength=min(reading.strength, 0))
            elif reading.strength > scores.TIME_COURSE and len(files) == 1:
                break
    if not found:
        raise faults[0]
    table, reading = _chosen(found, list(parts), must_be_alone=len(files) > 1)
    request.memo["table"] = table
    return table, reading


def _files(path: Place | Sequence[Place], stack: ExitStack) -> list[File]:
    paths = [
        Path(x).expanduser() for x in ([path] if isinstance(path, str | os.PathLike) else path)
    ]
    if not paths:
        raise ValueError("The list of files is empty. Check the pattern that found them.")
    if len(paths) == 1:
        return stack.enter_context(files_in(paths[0]))
    return [
        file._replace(
            name=(
                each / file.name if each.is_dir() else each.with_name(Path(file.name).name)
            ).as_posix(),
            path="",
        )
        for each in paths
        for file in stack.enter_context(files_in(each))
    ]


def _parts(files: list[File], request: Request) -> dict[str, Callable[[], Grid]]:
    """A function that reads each worksheet of one file, or each of several files, by its title."""
    if len(files) == 1:
        parts = grids_of(files[0], request)
    else:
        check_total_size(files if request.worksheet is None else [])
        parts = {f.name: partial(_first_grid, f, request) for f in files}
    if request.worksheet is None:
        return parts
    if list(parts) == [""]:
        raise ValueError(
            Message(f"{files[0].name} is not a workbook, so leave out ", Option("worksheet"), ".")
        )
    if request.worksheet not in parts:
        raise ValueError(
            f"There is no worksheet {request.worksheet!r}. {suggestion(request.worksheet, parts)}"
        )
    return {request.worksheet: parts[request.worksheet]}


def _first_grid(file: File, request: Request) -> Grid:
    return next(iter(grids_of(file, request).values()))()


def _source(grid: Grid, request: Request) -> Source:
    """The grid as the first format that recognises it, or else as a plain table."""
    known = (recognise(grid, request) for recognise in _FORMATS)
    return next(filter(None, known), None) or Source(table_in(grid, request), request)


def _best(source: Source, sheets: list[Sheet]) -> Reading:
    """The strongest reading with any of the user's sheets, or else with the file's own, if any."""
    table, request, own = source
    given: list[Sheet | None] = [sheet.for_table(table) for sheet in sheets]
    readings = [best_reading(table, sheet, request) for sheet in given or [own]]
    return max(readings, key=lambda reading: reading.strength)


def _is_a_sheet(table: Table) -> bool:
    """Whether a table looks like a sample sheet: unique sample names, and few numeric columns."""
    names = find_column(table.header, "sample")
    is_narrow = int(table.is_numeric.sum()) <= _MOST_NUMERIC_COLUMNS_OF_A_SHEET
    return names is not None and is_narrow and int(table.codes(names).max()) + 1 == len(table)


def _chosen(
    found: dict[str, tuple[Table, Reading]], titles: list[str], must_be_alone: bool
) -> tuple[Table, Reading]:
    """The first part that holds a time course, or else the one with the most numbers.

    A warning names the others. With `must_be_alone`, a second time course is an error.
    """
    good = [title for title, (_, reading) in found.items() if reading.strength > scores.TIME_COURSE]
    if must_be_alone and len(good) > 1:
        raise ValueError(
            Message(
                f"Each of {listing(good)} holds a time course. Choose one, as in ",
                Option("worksheet", good[0]),
                ".",
            )
        )

    def size(title: str) -> int:
        table = found[title][0]
        return int(table.is_numeric.sum()) * len(table)

    title = good[0] if good else max(found, key=size)
    if others := [other for other in titles if other != title]:
        unread = [other for other in others if other not in found] or others
        logger.warning(
            Message(
                f"Read worksheet {title!r}, not {listing(others)}. For another, pass ",
                Option("worksheet", unread[-1]),
                ".",
            )
        )
    return found[title]


def _sheets(samples: Place | pd.DataFrame, request: Request) -> Iterator[Sheet]:
    """The sample sheets to try: a DataFrame, a text file, or each worksheet that can be read."""
    if isinstance(samples, pd.DataFrame):
        yield Sheet.of(frame_as_table(samples), request)
        return
    # These options describe the table of values, and would misread the sheet.
    plain = replace(request, header_row=None, delimiter=None, na_values=None)
    with files_in(Path(samples).expanduser()) as files:
        if len(files) > 1:
            raise ValueError(f"{str(samples)!r} holds several files. Name the sample sheet itself.")
        parts = grids_of(files[0], plain)
    faults = []
    for read in parts.values():
        try:
            grid = read()
            grid = grid._replace(cells=grid.cells.unescaped())
            yield geo_sheet(grid, request) or Sheet.of(
                plate_map(grid) or with_wells(table_in(grid, plain)), request
            )
        except ValueError as error:
            faults.append(error)
    if len(faults) == len(parts):
        raise faults[0]
