"""Readings in which each row is a sample, or one value of a sample."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger
from pkf.io import _scores as scores
from pkf.io._grid._numbers import is_number
from pkf.io._grid._table import Table
from pkf.io._matrix._blocks import chosen_columns
from pkf.io._matrix._features import assemble
from pkf.io._matrix._long import Samples, combined, firsts, pivot
from pkf.io._matrix._reading import Reading
from pkf.io._matrix._values import long_columns, measured_columns
from pkf.io._request import Request
from pkf.io._roles import find_column, has_role
from pkf.io._samples._obs import describe_rows, named
from pkf.io._samples._sheet import Sheet
from pkf.io._samples._time_column import TimeColumn, guessed_time_columns, named_time_column

_MOST_TEXT_COLUMNS_MATCHED = 10
# A column with far more names than the sheet has rows names features, not samples.
_MOST_NAMES_PER_SHEET_ROW, _SPARE_NAMES = 20, 100


def by_rows(table: Table, request: Request) -> Reading:
    """Read rows as samples, with the times from the column that most clearly holds them."""
    time = (
        named_time_column(table, request) if request.pattern is None or request.time_key else None
    )
    is_evident = time and time.strength >= scores.EVIDENT_COLUMN
    guesses = [] if is_evident else guessed_time_columns(table, request)
    if guesses and (time is None or guesses[0].strength > time.strength):
        time, *rest = guesses
        floor = max(time.strength - scores.MARGIN, scores.HINT)
        close = (x for x in rest if x.strength > floor and not x.in_names)
        time = time._replace(rivals=tuple(x.column for x in close))
    if time is None:
        return Reading("rows", scores.NOTHING, lambda: _refuse_no_times(table))
    if request.pattern is not None:
        time = time._replace(in_names=True)
    return Reading(
        "rows", time.strength, lambda: _read(table, time, request), table.titles[time.column]
    )


def _refuse_no_times(table: Table) -> AnnData:
    raise ValueError(
        f"None of the columns of {table.name}, {listing(table.header)}, looks like times."
    )


def _read(table: Table, time: TimeColumn, request: Request) -> AnnData:
    """Build the result from a column of times: pivot a long table, or take rows for samples."""
    first = table.cells.row(0).cells
    if (
        len(table) > 1
        and not any(map(is_number, first))
        and not re.search(r"\d", table.cells[0, time.column])
    ):
        table = table.without_first_row()
    roles = (find_column(table.header, role) for role in ("condition", "replicate", "sample"))
    labels = [column for column in roles if column is not None]
    if time.in_names and time.column not in labels:
        labels.append(time.column)
    table.use([0] * (not table.header[0]), "counter")
    rest = [
        c
        for c, name in enumerate(table.header)
        if c not in (time.column, *labels) and (name or c > 0)
    ]
    group = combined(*map(table.codes, {time.column, *labels}))

    def describe(columns: list[int], rows: Ints) -> pd.DataFrame:
        return describe_rows(table, time, [*labels, *columns], rows, request)

    measured = measured_columns(table, rest, group, request)
    if columns := long_columns(table, rest, measured, group, request):
        return pivot(table, Samples(describe([], firsts(group)), group), *columns, rest, request)
    obs = describe([column for column in rest if column not in measured], np.arange(len(table)))
    return _each_row(table, measured, named(obs), request)


def _each_row(table: Table, features: list[int], obs: pd.DataFrame, request: Request) -> AnnData:
    """Build the result with a sample for each row, and these columns as its features."""
    if not features:
        raise ValueError(
            Message(
                f"{table.name} has no column of measurements among {listing(table.header, 12)}. "
                "Name one with ",
                Option("values"),
                ".",
            )
        )
    ids = [table.header[column] for column in features]
    logger.info(f"Took each row for a sample, and {listing(ids)} for features.")
    values = np.ascontiguousarray(table.numbers(features).T)
    return assemble(values, obs, ids, pd.DataFrame(index=range(len(ids))), table.name, request)


def by_rows_in(sheet: Sheet, table: Table, request: Request) -> Reading:
    """Read rows as samples, with the design from a sheet that lists the names in some column."""
    header = table.header
    text = np.flatnonzero(~table.is_numeric)[:_MOST_TEXT_COLUMNS_MATCHED].tolist()
    places = dict.fromkeys([0, *text, *filter(None, [find_column(header, "sample")])])
    options = []
    for column in places:
        names = pc.unique(table.cells.arrow(column))
        is_time = (
            has_role(header[column], "time") and sheet.names_its_samples and not sheet.is_draft
        )
        if (
            len(names) <= _MOST_NAMES_PER_SHEET_ROW * len(sheet.table) + _SPARE_NAMES
            and not is_time
        ):
            match = sheet.match(names.to_pylist())
            if sheet.identifies(match):
                options.append((match, column, np.array(names.to_pylist(), object)))
    if not options:
        return Reading("rows", 0, lambda: _refuse_no_times(table))
    match, axis, distinct = max(options, key=lambda option: option[0].merit)

    def build() -> AnnData:
        """Keep the rows that the sheet lists, and pivot them if the table is long."""
        sheet.check(match, distinct[match.rows < 0].tolist(), table.name)
        codes = table.codes(axis)
        table.use([axis], "labels")
        own = table.pick(match.rows[codes] >= 0)
        group, obs = own.codes(axis), sheet.describe(match)
        in_sheet = {name.casefold() for name in sheet.table.header} | {"time", ""}
        rest = [c for c, name in enumerate(header) if c != axis and name.casefold() not in in_sheet]
        if 2 * len(obs) <= len(own) and (
            columns := long_columns(
                own, rest, measured_columns(own, rest, group, request), group, request
            )
        ):
            return pivot(own, Samples(obs.assign(sample=obs.index), group), *columns, rest, request)
        features = [column for column in rest if table.is_numeric[column]]
        features = chosen_columns(table, features, request.values) if request.values else features
        return _each_row(
            own, features, obs.iloc[group].set_axis(distinct_strings(obs.index[group])), request
        )

    return Reading("rows", match.merit, build)
