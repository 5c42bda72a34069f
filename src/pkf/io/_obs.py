"""Turn rows that describe samples into obs."""

from collections.abc import Sequence

import pandas as pd

from pkf._core.compiled import Ints
from pkf._design import UnreadableTimesError, distinct_strings, parse_times, unit_of
from pkf._messages import Message, Option, listing, logger, suggestion
from pkf.io._numbers import MISSING, is_number
from pkf.io._roles import as_labels, find_column, has_role
from pkf.io._table import Table

# These often mean something else: a qPCR threshold, a t statistic, the day of sequencing.
_DOUBTFUL = ("ct", "t", "date", "datetime")


def find_time_column(table: Table, time_key: str | None) -> int | None:
    """The column that the user named, or else the one with a usual heading for time."""
    header = table.header
    if time_key is not None:
        for spelling in (str, str.casefold):
            if spelling(time_key) in (names := [spelling(name) for name in header]):
                return names.index(spelling(time_key))
        raise ValueError(
            Message(
                Option("time_key", time_key),
                f" is not a column of {table.name}. {suggestion(time_key, header)}",
            )
        )
    found = [column for column, name in enumerate(header) if has_role(name, "time")]
    likely = [column for column in found if header[column].casefold() not in _DOUBTFUL]
    best = find_column(header, "time", likely or found)
    if best is None or len(likely) == 1:
        return best
    if len(likely) > 1 and header[best].casefold() != "time":
        raise ValueError(
            Message(
                f"Any of {listing(header[c] for c in likely)} in {table.name} could be the time. "
                "Name one with ",
                Option("time_key"),
                ", or add a column 'time' that combines them.",
            )
        )
    logger.warning(
        Message(
            f"Took {header[best]!r} in {table.name} for the time. If not, pass ",
            Option("time_key"),
            ".",
        )
    )
    return best


def _with_units(labels: list[str], table: Table, rows: Ints) -> list[str]:
    """Join times to their units, where those have a column of their own."""
    for column, name in enumerate(table.header):
        units = table.cells[rows, column]
        if name.casefold() in ("unit", "units", "time_unit", "time unit") and all(
            map(unit_of, set(units))
        ):
            return [
                f"{x} {unit}" if is_number(x) else x for x, unit in zip(labels, units, strict=True)
            ]
    return labels


def describe_rows(
    table: Table, time: int | None, columns: Sequence[int], rows: Ints
) -> pd.DataFrame:
    """Make obs from some columns: time, condition and replicate first, under those names."""
    obs = pd.DataFrame(index=pd.RangeIndex(rows.size))
    rest = [column for column in columns if column != time]
    if time is not None:
        labels = [
            "" if cell.casefold() in MISSING - {"none"} else cell
            for cell in table.cells[rows, time]
        ]
        labels = _with_units(labels, table, rows)
        try:
            obs["time"] = parse_times(labels, table.header[time]).values
        except UnreadableTimesError as error:
            raise ValueError(
                f"{table.name}: {error.problem} Write each as a time, such as 0 or 30min."
            ) from None
    for role in ("condition", "replicate"):
        if (column := find_column(table.header, role, rest)) is not None:
            obs[role] = as_labels(table.cells[rows, column], role)
            rest.remove(column)
    others = table.annotations(rest, rows)
    taken = dict.fromkeys(["time", *obs.columns])
    others.columns = distinct_strings([*taken, *others.columns])[len(taken) :]
    return pd.concat([obs, others], axis=1)


def column_for(heading: str, obs: pd.DataFrame) -> str:
    """The column of obs that a file's heading became. That of the samples' names is added."""
    name = heading.replace("/", "_")
    if name not in obs and (has_role(name, "sample") or name.casefold() in ("run", "id")):
        obs[name] = obs.index
    roles = (role for role in ("condition", "replicate") if has_role(name, role) and role in obs)
    return name if name in obs else next(roles, name)
