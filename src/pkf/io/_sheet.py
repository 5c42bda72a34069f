"""A table whose samples are described by a sample sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io._features import read_features, unique_names
from pkf.io._file_names import base_names
from pkf.io._long import read_long
from pkf.io._name_times import times_from_names
from pkf.io._names import design_by_pattern, design_from_names
from pkf.io._numbers import is_numeric
from pkf.io._obs import describe_rows, find_time_column
from pkf.io._roles import find_column
from pkf.io._table import Table
from pkf.io._wide import possible_samples, split_design_rows


def frame_as_table(frame: pd.DataFrame) -> Table:
    """A sheet that is already in memory."""
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    text = frame.astype(object).where(frame.notna(), "").map(lambda value: str(value).strip())
    header = [str(name).strip() for name in frame.columns]
    return Table(
        "the sample sheet", header, text.to_numpy(object), np.arange(len(frame)) + 1, "", "."
    )


def read_with_sheet(
    table: Table, sheet: Table, time_key: str | None, pattern: re.Pattern[str] | None
) -> AnnData:
    """Match samples by name, be they the table's columns or its rows."""
    time = find_time_column(sheet, time_key)
    name_column, axis, matches = _best_match(table, sheet, time)
    matched = np.flatnonzero(matches >= 0)
    _refuse_conflicts(sheet, name_column, time)
    _name_unmatched(table, sheet, name_column, axis, matches)

    rows = matches[matched]
    described = [column for column in range(len(sheet.header)) if column != name_column]
    names = sheet.cells[rows, name_column].tolist()
    if axis is not None and time is not None and 2 * len(set(names)) <= len(names):
        # A long table: each of its rows gets its sample's columns.
        own = [
            c for c in range(len(table.header)) if c != axis and table.header[c] not in sheet.header
        ]
        header = ["sample", *(table.header[c] for c in own), *(sheet.header[c] for c in described)]
        cells = np.hstack([table.cells[matched][:, [axis, *own]], sheet.cells[rows][:, described]])
        joined = replace(table, header=header, cells=cells, lines=table.lines[matched])
        return read_long(joined, 1 + len(own) + described.index(time))
    obs = describe_rows(sheet, time, [c for c in described if sheet.header[c] or c > 0], rows)
    if pattern is not None or time is None:
        design = _design_in_names(names, sheet, pattern)
        obs = pd.concat([design.drop(columns=obs.columns, errors="ignore"), obs], axis=1)
    obs.index = distinct_strings(names)
    if axis is None:
        values, var = read_features(split_design_rows(table)[0], matched.tolist())
        return AnnData(values, obs=obs, var=var)
    in_sheet = {name.casefold() for name in sheet.header} | {"time", ""}
    features = [
        column
        for column, name in enumerate(table.header)
        if column != axis and name.casefold() not in in_sheet and is_numeric(table.cells[:, column])
    ]
    if rest := [table.header[c] for c in range(len(table.header)) if c not in {axis, *features}]:
        logger.warning(
            f"Left out the columns {listing(rest)} of {table.name}, which are no features."
        )
    var = pd.DataFrame(
        index=unique_names([table.header[column] for column in features], table.name)
    )
    return AnnData(table.numbers(features, matched), obs=obs, var=var)


def _loosely(names: Sequence[str]) -> list[str]:
    """Without what file names, R and careless typing add or change."""
    plain = (re.sub(r"[\W_]+", "_", name.casefold()).strip("_") for name in base_names(names))
    return [re.sub(r"^x(?=\d)", "", name) for name in plain]


def _match(names: Sequence[str], listed: Sequence[str]) -> Ints:
    """For each name, its row in the sheet, or -1."""
    exact = {name: row for row, name in reversed(list(enumerate(listed))) if name}
    rows = [exact.get(name, -1) for name in names]
    taken = set(rows)
    free = {name: row for name, row in exact.items() if row not in taken}
    loose_keys = _loosely(list(free))
    counts = Counter(loose_keys)
    loose = {
        key: row
        for key, row in zip(loose_keys, free.values(), strict=True)
        if key and counts[key] == 1
    }
    files = [i for i, name in enumerate(names) if base_names([name]) != [name]]
    keys = [_loosely([name])[0] for name in names]
    for i, key in zip(files, _loosely([names[i] for i in files]), strict=True):
        keys[i] = key
    return np.array(
        [loose.get(key, -1) if row < 0 else row for row, key in zip(rows, keys, strict=True)]
    )


def _best_match(table: Table, sheet: Table, time: int | None) -> tuple[int, int | None, Ints]:
    """The sheet's column of names; the table's, or None for its header; and each name's row."""
    places: dict[int | None, Sequence[str]] = {None: table.header}
    # Where samples are rows, there are not many more of them than the sheet lists.
    if len(table.cells) <= 20 * len(sheet.cells) + 100:
        ends = {0, 1, len(table.header) - 1}
        places |= {
            c: table.cells[:, c].tolist()
            for c in sorted(ends)
            if c == 0 or not is_numeric(table.cells[:, c])
        }
    usual = find_column(sheet.header, "sample")
    if usual is None:
        usual = next((c for c, name in enumerate(sheet.header) if name.casefold() == "id"), None)
    options = [
        (column, axis, _match(names, sheet.cells[:, column].tolist()))
        for column in sorted(range(len(sheet.header)), key=lambda c: (c != usual, c == time))
        for axis, names in places.items()
    ]

    def merit(option: tuple[int, int | None, Ints]) -> int:
        # A column of running numbers must not win over the names because one name is mistyped.
        return np.unique(option[2][option[2] >= 0]).size * (2 if option[0] == usual else 1)

    best = max(options, key=merit)
    if np.count_nonzero(best[2] >= 0) < min(2, len(sheet.cells)):
        raise ValueError(
            f"The samples of {sheet.name} ({listing(sheet.cells[:, usual or 0], 4)}) match neither "
            f"the columns of {table.name} ({listing(table.header, 4)}) nor its rows. Spell the "
            "names the same in both."
        )
    logger.info(f"Matched samples by the column {sheet.header[best[0]]!r} of {sheet.name}.")
    return best


def _refuse_conflicts(sheet: Table, name_column: int, time: int | None) -> None:
    """A sample may be listed once for each lane, but not with two designs."""
    design = [c for c in (time, find_column(sheet.header, "condition")) if c is not None]
    rows = pd.DataFrame(sheet.cells[:, [name_column, *design]]).drop_duplicates()
    if conflicts := [name for name in rows[0][rows[0].duplicated()] if name]:
        raise ValueError(
            f"{sheet.name} lists {listing(conflicts)} more than once, with different times or "
            "conditions. Give each sample one row."
        )


def _name_unmatched(
    table: Table, sheet: Table, name_column: int, axis: int | None, matches: Ints
) -> None:
    listed = sheet.cells[:, name_column]
    found = {"", *listed[matches[matches >= 0]]}
    absent = [name for name in dict.fromkeys(listed) if name not in found]
    if axis is None:
        unlisted = [
            table.header[column] for column in possible_samples(table) if matches[column] < 0
        ]
    else:
        unlisted = table.cells[matches < 0, axis].tolist()
    problems = []
    if absent:
        problems.append(f"In {sheet.name} but not in {table.name}: {listing(absent, 20)}.")
    if unlisted:
        problems.append(f"In {table.name} but not in {sheet.name}: {listing(unlisted, 20)}.")
    if problems:
        warn(" ".join(["Unmatched samples were left out.", *problems]))


def _design_in_names(
    names: list[str], sheet: Table, pattern: re.Pattern[str] | None
) -> pd.DataFrame:
    if pattern is not None:
        return design_by_pattern(names, pattern)
    try:
        design = times_from_names(base_names(names))[0].to_frame("time")
    except ValueError as error:
        raise ValueError(
            Message(
                f"{sheet.name} has no time column among {listing(sheet.header, 12)}, and the "
                "sample names hold no "
                "clear time. Name the column with ",
                Option("time_key"),
                ", or call it 'time'.",
            )
        ) from error
    with suppress(ValueError):
        design = design_from_names(base_names(names))
    logger.warning(f"{sheet.name} has no time column, so the sample names gave {listing(design)}.")
    return design
