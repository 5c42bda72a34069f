"""Readings in which each row is a sample, or one value of a sample."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger
from pkf.io._grid._numbers import is_number
from pkf.io._grid._table import Table
from pkf.io._matrix._blocks import chosen_columns, is_derived, rank_of
from pkf.io._matrix._features import assemble
from pkf.io._matrix._long import Samples, combined, firsts, pivot
from pkf.io._matrix._reading import Reading
from pkf.io._request import Request
from pkf.io._roles import WELL, find_column, has_role
from pkf.io._samples._obs import describe_rows, named
from pkf.io._samples._sheet import Sheet
from pkf.io._samples._slots import MARGIN
from pkf.io._samples._time_column import TimeColumn, guessed_time_columns, named_time_column

_MOST_LEVELS_OF_A_FACTOR = 20
_ID = re.compile(r"(?i:[\W_]id|name|symbol|accession|entrez|locus|orf)s?$|[a-z]I[Dd]$")


def by_rows(table: Table, request: Request) -> Reading:
    """With the design in some of the columns."""
    time = (
        named_time_column(table, request) if request.pattern is None or request.time_key else None
    )
    guesses = [] if time and time.strength > 1 else guessed_time_columns(table, request)
    if guesses and (time is None or guesses[0].strength > time.strength):
        time, *rest = guesses
        close = (x for x in rest if x.strength > max(time.strength - MARGIN, 0) and not x.in_names)
        time = time._replace(rivals=tuple(x.column for x in close))
    if time is None:
        return Reading("rows", -1, lambda: _refuse_no_times(table))
    if request.pattern is not None:
        time = time._replace(in_names=True)
    return Reading(
        "rows", time.strength, lambda: _read(table, time, request), table.titles[time.column]
    )


def _refuse_no_times(table: Table) -> AnnData:
    raise ValueError(
        Message(
            f"None of the columns of {table.name}, {listing(table.header)}, looks like times. Name "
            "one with ",
            Option("time_key"),
            ", or pass a sample sheet (",
            Option("samples"),
            ").",
        )
    )


def _read(table: Table, time: TimeColumn, request: Request) -> AnnData:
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
    rest = [
        c
        for c, name in enumerate(table.header)
        if c not in (time.column, *labels) and (name or c > 0)
    ]
    group = combined(*map(table.codes, {time.column, *labels}))

    def describe(columns: list[int], rows: Ints) -> pd.DataFrame:
        return describe_rows(table, time, [*labels, *columns], rows, request)

    measured = _measured(table, rest, request)
    if columns := _long_columns(table, rest, measured, group, request):
        return pivot(table, Samples(describe([], firsts(group)), group), *columns, rest, request)
    obs = describe([column for column in rest if column not in measured], np.arange(len(table)))
    return _each_row(table, measured, named(obs), request)


def _each_row(table: Table, features: list[int], obs: pd.DataFrame, request: Request) -> AnnData:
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


def _measured(table: Table, columns: list[int], request: Request) -> list[int]:
    """Numbers that are no labels."""
    header = table.header
    numeric = [c for c in columns if table.is_numeric[c] and not has_role(header[c], "label")]
    if request.values:
        return chosen_columns(table, numeric, request.values)
    last_label = max(set(range(min(len(header), 30))) - set(numeric), default=0)
    lead = last_label if 3 * sum(c < last_label for c in numeric) <= len(numeric) else 0

    def is_code(column: int) -> bool:
        """Such as a group's number, among the design's columns at the start."""
        if column > lead and not has_role(header[column], "factor"):
            return False
        values = table.glance.values[column]
        is_counter = values.size > 2 and np.unique(np.diff(values)).size == 1 and column < lead
        return bool(is_counter or 2 * np.unique(values).size <= values.size)

    return [column for column in numeric if not is_code(column)] or numeric


def _long_columns(
    table: Table, columns: list[int], numeric: list[int], group: Ints, request: Request
) -> tuple[int | None, int] | None:
    """The columns of features and of values, if the table is long."""
    header, is_long = table.header, request.orientation == "long" or request.id_key is not None
    if request.orientation == "rows" and not is_long:
        return None
    is_guess = False
    if request.id_key is not None:
        feature: int | None = table.place_of(request.id_key, "id_key")
    else:
        # A column "protein" can hold amounts, not names.
        counts = [c for c in numeric[:30] if all(map(str.isdigit, table.cells[:50, c]))]
        text = [column for column in columns if not table.is_numeric[column]]
        digits = set(columns[:30]) - set(numeric) - set(text) if request.values else set(counts)
        feature = find_column(header, "feature", sorted({*text, *digits}))
        if feature is None or has_role(header[feature], "label"):
            ids = [column for column in sorted(digits) if _ID.search(header[column])]
            crossing = _crossing_names(table, [*text, *ids], group, is_long)
            feature, is_guess = feature if crossing is None else crossing, True
    numeric = [column for column in numeric if column != feature]
    if len(numeric) == 1:
        return feature, numeric[0]
    value = find_column(header, "value", numeric if request.values else columns)
    kinds = [c for c in numeric if rank_of(header[c]) and not is_derived(header[c])]
    if value is None and kinds and (is_long or feature is not None):
        value = min(kinds, key=lambda column: rank_of(header[column]))
    is_plain = (
        value is not None
        and has_role(header[value], "value")
        and "value" in header[value].casefold()
    )
    if (
        not is_long
        and not is_plain
        and numeric
        and (feature is None or (value is None and is_guess))
    ):
        return None
    if value is None:
        cures = [
            part
            for column in numeric[:4]
            for part in (" or ", Option("values", table.titles[column]))
        ]
        raise ValueError(
            Message(
                f"{table.name} is a long table, but it is unclear which column holds the values. "
                "Pass ",
                *(cures[1:] or [Option("values")]),
                ".",
            )
        )
    if others := [
        table.titles[c]
        for c in numeric
        if c != value and (c in kinds or has_role(header[c], "value"))
    ]:
        logger.warning(
            Message(
                f"Took the values from {header[value]!r}, not {listing(others)}. For others, pass ",
                Option("values", others[0]),
                ".",
            )
        )
    return feature, value


def _crossing_names(table: Table, text: list[int], group: Ints, is_long: bool) -> int | None:
    """A column of names that recur in every sample, unless it is a usual factor of a design."""
    found = []
    for column in text[:30]:
        heading, codes = table.header[column], table.codes(column)
        n_levels = codes.max() + 1
        is_factor = (
            has_role(heading, "label")
            or has_role(heading, "factor")
            or all(map(WELL.fullmatch, table.some(column)))
        )
        is_id = _ID.search(heading) or n_levels > _MOST_LEVELS_OF_A_FACTOR
        crosses = combined(group, codes).max() + 1 >= max(
            0.5 * n_levels * (group.max() + 1), 2 * n_levels
        )
        if n_levels > 1 and crosses and (is_long or (is_id and not is_factor)):
            found.append((not is_factor, n_levels, -column))
    return -max(found)[2] if found else None


def by_rows_in(sheet: Sheet, table: Table, request: Request) -> Reading:
    """With the design in a sheet that names the rows."""
    header = table.header
    text = np.flatnonzero(~table.is_numeric)[:10].tolist()
    places = dict.fromkeys([0, *text, *filter(None, [find_column(header, "sample")])])
    options = []
    for column in places:
        names = pc.unique(table.cells.arrow(column))
        # There are not many more samples than the sheet lists.
        is_time = has_role(header[column], "time") and sheet.names_its_samples
        if len(names) <= 20 * len(sheet.table) + 100 and not is_time:
            match = sheet.match(names.to_pylist())
            if sheet.identifies(match):
                options.append((match, column, np.array(names.to_pylist(), object)))
    if not options:
        return Reading("rows", 0, lambda: _refuse_no_times(table))
    match, axis, distinct = max(options, key=lambda option: option[0].merit)

    def build() -> AnnData:
        sheet.check(match, distinct[match.rows < 0].tolist(), table.name)
        codes = table.codes(axis)
        own = table.pick(match.rows[codes] >= 0)
        group, obs = own.codes(axis), sheet.describe(match)
        in_sheet = {name.casefold() for name in sheet.table.header} | {"time", ""}
        rest = [c for c, name in enumerate(header) if c != axis and name.casefold() not in in_sheet]
        if 2 * len(obs) <= len(own) and (
            columns := _long_columns(own, rest, _measured(own, rest, request), group, request)
        ):
            return pivot(own, Samples(obs.assign(sample=obs.index), group), *columns, rest, request)
        features = [column for column in rest if table.is_numeric[column]]
        features = chosen_columns(table, features, request.values) if request.values else features
        if left := [header[c] for c in sorted(set(range(len(header))) - {axis, *features})]:
            logger.warning(
                f"Left out the columns {listing(left)} of {table.name}, which are no features."
            )
        return _each_row(
            own, features, obs.iloc[group].set_axis(distinct_strings(obs.index[group])), request
        )

    return Reading("rows", match.merit, build)
