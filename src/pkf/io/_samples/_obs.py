"""Turn rows that describe samples into obs."""

import re
from collections.abc import Sequence

import pandas as pd

from pkf._core.compiled import Ints
from pkf._core.kinetics import MIN_POINTS
from pkf._design import distinct_strings, unit_of
from pkf._messages import listing, logger
from pkf.io._grid._numbers import is_number
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import as_labels, find_column, has_role
from pkf.io._samples._file_names import base_names
from pkf.io._samples._names import design_from_names
from pkf.io._samples._time_column import TimeColumn
from pkf.io._samples._times import read_times


def describe_rows(
    table: Table,
    time: TimeColumn | None,
    columns: Sequence[int],
    rows: Ints,
    request: Request,
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Make obs from some columns: time, condition and replicate first, under those names."""
    obs, rest = pd.DataFrame(index=pd.RangeIndex(rows.size)), list(columns)
    if time is not None:
        time.confirm(table)
        labels = table.labels(time.column, rows).tolist()
        if time.in_names:
            obs = design_from_names(base_names(labels), request)
        else:
            source = f"column {table.titles[time.column]!r} of {table.name}"
            obs["time"] = read_times(_with_units(labels, table, rows), source, request, names)
            rest = [column for column in rest if column != time.column]
    for role in ("condition", "replicate"):
        if (column := find_column(table.header, role, rest)) is not None:
            obs[role] = as_labels(table.labels(column, rows), role)
            rest.remove(column)
    others = table.annotations(rest, rows)
    taken = dict.fromkeys(["time", *obs.columns])
    others.columns = distinct_strings([*taken, *others.columns])[len(taken) :]
    return pd.concat([obs, others], axis=1)


def _with_units(labels: list[str], table: Table, rows: Ints) -> list[str]:
    """Join times to their units, where those have a column of their own."""
    for column, name in enumerate(table.header):
        if re.fullmatch(r"(time[ _])?units?", name.casefold()):
            units = table.cells[rows, column]
            if all(map(unit_of, set(units))):
                pairs = zip(labels, units, strict=True)
                return [f"{x} {unit}" if is_number(x) else x for x, unit in pairs]
    return labels


def with_conditions(obs: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Add a condition if obs has none, by joining those `columns` whose groups span times."""
    own: list[str] = []
    for name in () if "condition" in obs else columns:
        if has_role(name, "subject") or has_role(name, "replicate") or has_role(name, "sample"):
            continue
        groups = obs.groupby([*own, name], observed=True, dropna=False)["time"]
        n_before = obs.groupby(own, observed=True, dropna=False).ngroups if own else 1
        is_long = groups.transform("nunique") >= min(MIN_POINTS, obs["time"].nunique())
        if groups.ngroups > n_before and is_long.mean() >= 0.5:
            own.append(name)
    if own:
        logger.info(f"Made the conditions from {listing(own)}.")
        text = obs[own].astype(object).where(obs[own].notna(), "").astype(str)
        joined = ["_".join(filter(None, row)) for row in text.to_numpy()]
        obs.insert(1, "condition", as_labels(joined, "condition"))
    return obs


def named(obs: pd.DataFrame) -> pd.DataFrame:
    """Index obs by its column of sample names, or else by names made from the design."""
    sample = find_column(list(obs.columns), "sample")
    if sample is not None and obs.iloc[:, sample].is_unique:
        return obs.set_axis(distinct_strings(obs.iloc[:, sample]))
    parts = obs.assign(time=obs["time"].map("{:.10g}".format)).filter(
        ["condition", "time", "replicate"]
    )
    names = pd.Series(["_".join(map(str, row)) for row in parts.to_numpy()], dtype=object)
    copies = names.groupby(names).cumcount() + 1
    return obs.set_axis(
        distinct_strings(names.where(copies == 1, names + " (" + copies.astype(str) + ")"))
    )


def column_for(heading: str, obs: pd.DataFrame) -> str:
    """The column of obs that a file's heading became.

    If the heading is that of the samples' names, which became the index, the column is added to
    obs.
    """
    name = heading.replace("/", "_")
    if name not in obs and (has_role(name, "sample") or name.casefold() in ("run", "id")):
        obs[name] = obs.index
    roles = (role for role in ("condition", "replicate") if has_role(name, role) and role in obs)
    return name if name in obs else next(roles, name)
