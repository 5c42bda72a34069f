"""Tables with a time column: a row for each value, or a row for each sample."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io._features import unique_names
from pkf.io._numbers import is_number, is_numeric
from pkf.io._obs import describe_rows
from pkf.io._roles import find_column, has_role, numbered_within
from pkf.io._table import Table

_MOST_CELLS = 500_000_000


def read_long(table: Table, time: int) -> AnnData:
    """Pivot the rows into observations by features."""
    first = table.cells[0]
    if (
        len(table.cells) > 1
        and not any(map(is_number, first))
        and not re.search(r"\d", first[time])
    ):
        table = table.without_first_row()
    header, rows = table.header, np.arange(len(table.cells))
    labels = [
        c
        for role in ("condition", "replicate", "sample")
        if (c := find_column(header, role)) is not None
    ]
    rest = [c for c in range(len(header)) if c not in (time, *labels) and (header[c] or c > 0)]
    feature, value, numeric = _find_measurements(table, rest)
    if value is None and feature is None and numeric:
        obs = describe_rows(table, time, [c for c in (*labels, *rest) if c not in numeric], rows)
        logger.info(
            f"Took each row for a sample, and {listing(header[c] for c in numeric)} for features."
        )
        var = pd.DataFrame(index=unique_names([header[column] for column in numeric], table.name))
        return AnnData(table.numbers(numeric), obs=_named(obs), var=var)
    if value is None:
        raise ValueError(
            f"{table.name} has a time column, but it is unclear which of {listing(header, 12)} "
            "holds the values. Call that column 'value'."
        )

    names = (
        np.full(rows.size, header[value], object) if feature is None else table.cells[:, feature]
    )
    gene, genes = pd.factorize(names)
    extra = [column for column in rest if column not in (feature, value)]
    per_gene = [c for c in extra if genes.size > 1 and _is_constant(table.cells[:, c], gene)]
    design = describe_rows(table, time, labels, rows)
    others = table.annotations([column for column in extra if column not in per_gene])
    others.columns = distinct_strings([*design, *others])[design.shape[1] :]
    design, sample = _find_samples(
        design, others.drop(columns="replicate", errors="ignore"), gene, table
    )

    first = np.unique(sample, return_index=True)[1]
    if first.size * genes.size > max(_MOST_CELLS, rows.size):
        raise ValueError(
            f"{table.name} would become {first.size:,} samples by {genes.size:,} features, nearly "
            "all missing. Check that its features share their times and replicates."
        )
    values = np.full((first.size, genes.size), np.nan)
    values[sample, gene] = table.numbers([value])[:, 0]
    kept = [name for name in others if name not in design and _is_constant(others[name], sample)]
    obs = pd.concat([design, others[kept]], axis=1).iloc[first]
    var = table.annotations(per_gene, np.unique(gene, return_index=True)[1])
    var.index = unique_names(genes, table.name)
    return AnnData(values, obs=_named(obs), var=var)


def _find_measurements(
    table: Table, columns: list[int]
) -> tuple[int | None, int | None, list[int]]:
    """The columns of features and of values, if there are such, and all that hold measurements."""
    header = table.header
    numeric = [
        c for c in columns if is_numeric(table.cells[:, c]) and not has_role(header[c], "label")
    ]
    # A column "protein" can hold amounts, not names.
    names = [c for c in columns if c not in numeric or all(map(str.isdigit, table.cells[:50, c]))]
    feature = find_column(header, "feature", names)
    numeric = [column for column in numeric if column != feature]
    value = numeric[0] if len(numeric) == 1 else find_column(header, "value", columns)
    if (
        value is not None
        and len(numeric) > 1
        and feature is None
        and "value" not in header[value].casefold()
    ):
        value = None
    if value is None and feature is not None and has_role(header[feature], "label"):
        feature = None
    return feature, value, numeric


def _is_constant(values: np.ndarray | pd.Series, group: np.ndarray) -> bool:
    return bool((pd.Series(values).groupby(group).nunique(dropna=False) == 1).all())


def _find_samples(
    design: pd.DataFrame, others: pd.DataFrame, gene: np.ndarray, table: Table
) -> tuple[pd.DataFrame, np.ndarray]:
    """The columns that tell samples apart, and each row's sample."""

    def repeats(keys: pd.DataFrame) -> np.ndarray:
        return numbered_within(pd.concat([keys, pd.Series(gene, name=0)], axis=1))

    dividing = []
    for name in others:
        # A column with a new value in most rows is another measurement, not a label.
        is_label = 2 * others[name].nunique() <= len(others)
        wider = design.assign(**{name: others[name]})
        if is_label and repeats(wider).sum() < repeats(design).sum():
            design = wider
            dividing.append(name)
    if dividing:
        warn(
            Message(
                f"{listing(dividing)} also tell the rows of {table.name} apart, and went to obs. "
                "If they are "
                "conditions, give them to the filter as ",
                Option("condition_key"),
                ".",
            )
        )
    if (number := repeats(design)).max() > 1:
        if "replicate" in design:
            raise ValueError(
                f"{table.name}, row {table.lines[np.argmax(number > 1)]} repeats the feature, "
                "time, condition and replicate of an earlier row. Remove it, or give it its own "
                "replicate."
            )
        design = design.assign(replicate=pd.Categorical(number.astype(str)))
    groups = design.groupby(list(design), sort=False, dropna=False, observed=True)
    return design, groups.ngroup().to_numpy()


def _named(obs: pd.DataFrame) -> pd.DataFrame:
    sample = find_column(list(obs.columns), "sample")
    if sample is not None and obs.iloc[:, sample].is_unique:
        return obs.set_axis(distinct_strings(obs.iloc[:, sample]))
    parts = obs.assign(time=obs["time"].map("{:g}".format)).filter(
        ["condition", "time", "replicate"]
    )
    return obs.set_axis(distinct_strings("_".join(map(str, row)) for row in parts.to_numpy()))
