"""Batches, subjects and runs: read them, and refuse those that would hide the course."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._core.moments import Strata
from pkf._design._annotations import Labels, column, distinct_strings, read_labels
from pkf._design._groups import as_key_list, combine
from pkf._messages import Message, Option

_FEW_BATCHES = 5
_MOST_LONE_BATCHES = 0.4  # The share of whole-numbered batches that may have one replicate each.


def read_batches(adata: AnnData, keys: str | Sequence[str] | None) -> dict[str, Labels]:
    """The labels of each grouping."""
    names = as_key_list(keys, "batch_key", optional=True)
    return {key: read_labels(batch_column(adata, key)) for key in names}


def batch_column(adata: AnnData, key: str) -> pd.Series:
    """A column of obs; or for "subject:diet", as in R, the combinations of several."""
    parts = key.split(":") if isinstance(key, str) and key not in adata.obs.columns else [key]
    if len(parts) == 1 or not set(parts) <= set(adata.obs.columns):
        return column(adata, "obs", key, "batch_key")
    labels = [read_labels(column(adata, "obs", part, "batch_key")) for part in parts]
    codes, levels = combine(*(each.codes for each in labels))
    words = (each.names[level].map(str) for each, level in zip(labels, levels, strict=True))
    names = distinct_strings(map(":".join, zip(*words, strict=True)))
    return pd.Series(pd.Categorical.from_codes(codes, names), name=key)


def n_spanned(batch: Ints, other: Ints) -> Ints:
    """How many distinct values of `other` each batch has."""
    return np.bincount(combine(batch, other)[1][0])


def with_batches(
    strata: Strata, batches: dict[str, Labels], rows: Ints, time: Ints
) -> tuple[Strata, pd.Index | None]:
    """Give the strata the batches of these rows, numbered on from one column to the next.

    A batch is another one in each group. `time` is each stratum's. Also returns the batches'
    labels.
    """
    if not batches:
        return strata, None
    names: list[object] = []
    groupings = []
    for key, (codes, labels) in batches.items():
        codes = codes[rows]
        if strata.group is not None:
            codes, (group, own) = combine(strata.group, codes)
            labels = pd.Index([f"{labels[i]} ({g})" for g, i in zip(group, own, strict=True)])
        groupings.append(codes + len(names))
        names += [f"{key}: {label}" if len(batches) > 1 else label for label in labels]
    groupings.sort(key=lambda batch: -np.count_nonzero(n_spanned(batch, time) > 1))
    return strata.with_groupings(groupings), pd.Index(names)


def refuse_continuous_batches(strata: Strata, values: pd.Series) -> None:
    """Raise if numeric batches look like a measurement: many values, seldom shared."""
    sizes = np.bincount(strata.batch)
    sizes = sizes[sizes > 0]
    if values.dtype.kind not in "iuf" or sizes.size <= _FEW_BATCHES:
        return
    fractional = (values.dropna() % 1 != 0).any()
    if np.mean(sizes == 1) > (0 if fractional else _MOST_LONE_BATCHES):
        raise ValueError(
            Message(
                Option("batch_key", values.name),
                f" looks continuous: it has {sizes.size:,} values among {strata.batch.size:,} "
                "replicates. Fit it as a slope with ",
                Option("covariates", values.name),
                ". If each value is a batch, make the column categorical.",
            )
        )


def refuse_confounded_batches(
    strata: Strata, places: dict[str, Ints], points: pd.DataFrame, point_source: Ints, key: object
) -> None:
    """Raise unless shared batches link all of a condition's times.

    Batches that pair conditions within one time, with several at each time, are allowed too.
    """
    crossed = Strata.plain(*combine(strata.source, strata.batch)[1])
    spans = pd.DataFrame({what: codes[crossed.source] for what, codes in places.items()})
    spans = spans.groupby(crossed.batch).nunique()
    several = np.median(np.bincount(crossed.source)) > 1
    if several and spans["time"].max() == 1 and spans["condition"].median() > 1:
        return
    linked = pd.Series(crossed.linked()[point_source])
    first = linked.groupby(points["condition"], observed=True).transform("first")
    if (linked != first).any():
        name, time, _ = points[linked != first].iloc[0]
        start = points["time"][points["condition"] == name].iloc[0]
        raise ValueError(
            Message(
                Option("batch_key", key),
                f" is confounded with time: in condition {str(name)!r}, no batch links time "
                f"{start:g} to time {time:g}, so a batch's offset cannot be told from a change "
                "over time. Leave ",
                Option("batch_key"),
                " out, or use batches that span several times.",
            )
        )
