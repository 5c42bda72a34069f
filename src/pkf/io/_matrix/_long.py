"""Pivot a table that has a row for each value."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, warn
from pkf.io._grid._table import Table
from pkf.io._matrix._features import assemble
from pkf.io._request import Request
from pkf.io._roles import as_labels, has_role, numbered_within
from pkf.io._samples._obs import named
from pkf.io._samples._slots import REPLICATE

_MOST_CELLS = 500_000_000


class Samples(NamedTuple):
    """The design of each distinct set of labels, and each row's set."""

    design: pd.DataFrame
    of_row: Ints


def combined(*codes: Ints) -> Ints:
    """A number for each distinct combination, in order of appearance."""
    total = codes[0]
    for each in codes[1:]:
        total = pd.factorize(total * (each.max() + 1) + each)[0]
    return total


def firsts(codes: Ints) -> Ints:
    """The row at which each code first appears. Codes must be numbered in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def pivot(
    table: Table,
    samples: Samples,
    feature: int | None,
    measured: list[int],
    rest: list[int],
    request: Request,
) -> AnnData:
    """Turn a long table into samples by features.

    `feature` is the column of feature names, or None if there is one feature. Several `measured`
    columns are replicates. A column of `rest` goes to var if it is constant for each feature, and
    to obs if it is for each sample; one whose labels tell repeated rows apart divides the samples.
    """
    design = samples.design
    gene = np.zeros(len(table), int) if feature is None else table.codes(feature)
    ids = [table.header[measured[0]]] if feature is None else table.labels(feature, firsts(gene))
    extra = {column: table.codes(column) for column in rest if column not in (feature, *measured)}
    per_gene = [c for c, codes in extra.items() if len(ids) > 1 and is_constant(codes, gene)]
    merged = (
        design.groupby(list(design), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    )
    sample, dividing = merged[samples.of_row], []
    for column, codes in extra.items():
        # A column with a new value in most rows is another measurement, not a label.
        is_label = column not in per_gene and 2 * (codes.max() + 1) <= codes.size
        if is_label and combined(sample, gene, codes).max() > combined(sample, gene).max():
            sample = combined(sample, codes)
            dividing.append(column)
    if factors := [table.header[c] for c in dividing if not has_role(table.header[c], "subject")]:
        warn(
            Message(
                f"{listing(factors)} also tell the rows of {table.name} apart, and went to obs. If "
                "they are conditions, give them to the filter as ",
                Option("condition_key", factors[0]),
                "; if they name the features, pass ",
                Option("id_key", factors[0]),
                ".",
            )
        )
    number = numbered_within(pd.DataFrame({"cell": combined(sample, gene)}))
    if number.max() > 1 and "replicate" in design and request.repeats is None:
        raise ValueError(
            Message(
                f"{table.name}, row {table.cells.lines[np.argmax(number > 1)]} repeats the "
                "feature, time, condition and replicate of an earlier row. Remove it, or pass ",
                Option("repeats", "features"),
                " or ",
                Option("repeats", "replicates"),
                " to keep it as one of its own.",
            )
        )
    if request.repeats == "features":
        ids, gene = np.array(ids, object)[gene[firsts(wider := combined(gene, number))]], wider
        number = np.ones_like(number)
    sample = combined(sample, number)
    first = firsts(sample)
    if first.size * len(ids) * len(measured) > max(_MOST_CELLS, len(table)):
        raise ValueError(
            f"{table.name} would become {first.size:,} samples by {len(ids):,} features, nearly "
            "all missing. Check that its features share their times and replicates."
        )
    values = np.full((len(measured), first.size, len(ids)), np.nan)
    values[:, sample, gene] = table.numbers(measured)
    obs = design.iloc[samples.of_row[first]].reset_index(drop=True)
    if number.max() > 1:
        own = obs["replicate"].astype(str) + "_" if "replicate" in obs else ""
        obs["replicate"] = pd.Categorical(own + pd.Series(number[first]).astype(str))
    kept = [c for c, codes in extra.items() if c not in per_gene and is_constant(codes, sample)]
    others = table.annotations(kept, first)
    others.columns = distinct_strings([*obs, *others])[obs.shape[1] :]
    var = table.annotations(per_gene, firsts(gene))
    obs = obs.join(others)
    if len(measured) > 1:
        obs = pd.concat([obs] * len(measured), ignore_index=True)
        headings = pd.Series(
            np.repeat([table.header[c] for c in measured], first.size), dtype=object
        )
        own = obs["replicate"].astype(str) + "_" if "replicate" in obs else ""
        obs["replicate"] = as_labels(own + headings, "replicate")
        groups = headings.str.replace(rf"(?i)[ _.]?{REPLICATE}[ _.]?\d+$", "", regex=True)
        if "condition" not in obs and 1 < groups.nunique() < len(measured):
            obs.insert(1, "condition", as_labels(groups, "condition"))
    return assemble(
        values.reshape(len(obs), -1),
        named(obs),
        ids,
        var,
        table.name,
        replace(request, repeats=None),
    )


def is_constant(codes: Ints, group: Ints) -> bool:
    """Whether each group has one code."""
    return bool((codes[firsts(group)][group] == codes).all())
