"""Features by samples, with the design in the column names."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from anndata import AnnData

from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io._features import read_features
from pkf.io._file_names import base_names
from pkf.io._names import design_by_pattern, design_from_names
from pkf.io._numbers import is_number, is_numeric
from pkf.io._obs import describe_rows
from pkf.io._roles import find_column, has_role
from pkf.io._table import Table

_A_SAMPLE = re.compile(
    r"(?<![a-z])(pre|post|early|late|ctrl|control|baseline|basal|mock|untreated|naive)(?![a-z])",
    re.IGNORECASE,
)


def read_wide(table: Table, pattern: re.Pattern[str] | None) -> AnnData:
    """Tell samples from annotations, and read the design from the samples' names."""
    table, design = split_design_rows(table)
    candidates = possible_samples(table)
    if (
        (time := find_column(design.header, "time")) is not None
        and len(design.header) > 1
        and candidates
    ):
        timed = np.array([column for column in candidates if design.cells[column, time]])
        obs = describe_rows(design, time, range(1, len(design.header)), timed)
        obs.index = distinct_strings(table.header[column] for column in timed)
        values, var = read_features(table, timed.tolist())
        return AnnData(values, obs=obs, var=var)
    if pattern is not None:
        samples = [column for column in candidates if pattern.search(table.header[column])]
    else:
        samples = [column for column in candidates if _may_hold_time(table.header[column])]
    if not samples:
        _explain_no_samples(table, candidates, pattern)
    taken = set(samples)
    if others := [table.header[column] for column in candidates if column not in taken]:
        warn(
            f"The numbers in {listing(others)} went to var, not X, since "
            + ("pattern does not match those names." if pattern else "those names hold no time.")
            + " If they are samples, pass a sample sheet."
        )
    headings = [table.header[column] for column in samples]
    names = base_names(headings)
    if pattern is None:
        _refuse_headless(table, headings)
        obs = design_from_names(names)
    else:
        short_will_do = all(map(pattern.search, names))
        obs = design_by_pattern(names if short_will_do else headings, pattern)
    obs.index = distinct_strings(names)
    values, var = read_features(table, samples)
    return AnnData(values, obs=obs, var=var)


def split_design_rows(table: Table) -> tuple[Table, Table]:
    """Take rows such as "Time,0,0,4" from under the header, as a sheet with a row per column."""
    count = 0
    for name in table.cells[:-1, 0][:3]:
        # Genes can be called T or Ct.
        if len(name) < 3 or not any(
            has_role(name, role) for role in ("time", "condition", "replicate")
        ):
            break
        count += 1
    cells = np.vstack([np.array(table.header, object), table.cells[:count]]).T
    design = replace(table, header=cells[0].tolist(), cells=cells, lines=np.arange(len(cells)) + 1)
    return replace(table, cells=table.cells[count:], lines=table.lines[count:]), design


def possible_samples(table: Table) -> list[int]:
    """Columns of numbers that are no known annotation, and spoilt columns named like those."""
    header = table.header
    open_columns = [
        column
        for column, name in enumerate(header)
        if (name or 0 < column < len(header) - 1)
        and (not has_role(name, "annotation") or (column > 0 and re.fullmatch("[XV]1", name)))
        and not has_role(name, "feature")
    ]
    numeric = {
        column
        for column in open_columns
        if any(table.cells[:, column]) and is_numeric(table.cells[:, column])
    }
    shapes = {_shape(header[column]) for column in numeric if re.search(r"\d", header[column])}
    found = [c for c in open_columns if c in numeric or _shape(header[c]) in shapes]
    # Numeric ids, such as Entrez's, under a heading that is not a known one.
    if (
        len(found) == len(header)
        and not re.search(r"\d", header[0])
        and not _A_SAMPLE.search(header[0])
    ):
        return found[1:]
    return found


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name.casefold())


def _may_hold_time(name: str) -> bool:
    # A name such as "control" is kept, so that it gets an error and is not quietly set aside.
    return bool(re.search(r"\d", name) or _A_SAMPLE.search(name))


def _explain_no_samples(
    table: Table, candidates: list[int], pattern: re.Pattern[str] | None
) -> None:
    if not candidates:
        raise ValueError(
            f"{table.name} has no columns of numbers under its header, {listing(table.header)}. "
            "It should have a row for each feature and a column for each sample."
        )
    names = listing(table.header[column] for column in candidates)
    if pattern is not None:
        raise ValueError(
            Message(Option("pattern", pattern.pattern), f" matches none of the columns {names}.")
        )
    raise ValueError(
        Message(
            f"The column names of {table.name} ({names}) hold no times. Pass a sample sheet "
            "with a time column (",
            Option("samples"),
            "). A long table needs columns named feature, time and value.",
        )
    )


def _refuse_headless(table: Table, headings: list[str]) -> None:
    """A first row of counts would pass for a header of bare times."""
    corner = table.header[0]
    if not all(map(is_number, headings)) or not corner or has_role(corner, "feature"):
        return
    like_ids = sum(_shape(name) == _shape(corner) for name in table.cells[:50, 0])
    times = list(dict.fromkeys(headings))
    by_value = [
        float(re.sub(r"[^-\d.]", "", time.replace(",", ".")) or 0)
        for time in times
        if time.count(".") < 2
    ]
    orderly = all(a < b for a, b in pairwise(by_value)) or times == sorted(times)
    if not orderly or 2 * like_ids > len(table.cells[:50]):
        raise ValueError(
            f"{table.name} seems to have no header: its first row, {listing(table.header, 5)}, "
            "looks like data. Add a row of sample names; if it is the header, call its first "
            "column 'gene'."
        )
    if not has_role(corner, "time"):
        logger.warning(
            f"Took the first row of {table.name}, {listing(table.header, 4)}, for the times."
        )
