"""Batches, covariates and weights: read them, and refuse those that would hide the course."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import Strata
from pkf._design._annotations import column, read_labels
from pkf._design._groups import as_key_list, combine
from pkf._messages import Message, Option

_FEW_BATCHES = 5
_MOST_LONE_BATCHES = 0.4  # The share of whole-numbered batches that may have one replicate each.


def read_covariates(adata: AnnData, keys: str | Sequence[str] | None) -> dict[str, pd.Series]:
    """Each column as floats or as categories."""
    found = {}
    for key in (
        [] if keys is None or (np.ndim(keys) and not len(keys)) else as_key_list(keys, "covariates")
    ):
        values = column(adata, "obs", key, "covariates")
        if values.dtype.kind in "mM":
            values = (values - values.min()).dt.total_seconds()
        if values.dtype.kind in "iuf":
            found[key] = pd.Series(values.to_numpy(np.float64, na_value=np.nan))
            if np.isinf(found[key]).any():
                raise ValueError(f"The covariate {key!r} has infinite values. Set them to NaN.")
        else:
            found[key] = pd.Series(pd.Categorical.from_codes(*read_labels(values)))
    return found


def read_weights(adata: AnnData, key: str | None) -> Floats | None:
    """Each observation's weight; NaN where it has none."""
    if key is None:
        return None
    values = column(adata, "obs", key, "weight_key")
    weight = values.to_numpy(np.float64, na_value=np.nan) if values.dtype.kind in "iufb" else None
    if weight is None or (weight < 0).any() or np.isinf(weight).any() or not (weight > 0).any():
        raise ValueError(
            Message(
                Option("weight_key", key),
                " must hold finite numbers, none negative and some positive, such as "
                "probabilities.",
            )
        )
    return weight


def covariate_columns(
    covariates: dict[str, pd.Series],
    replicate: Ints,
    weight: Floats | None,
    strata: Strata,
    places: dict[str, Ints],
) -> tuple[Floats, list[str]]:
    """The covariates as standardised columns with a row for each replicate, and their names.

    A replicate of many cells gets their mean. A constant or confounded covariate is an error.
    """
    table = strata.covariates
    names: list[str] = []
    for name, values in covariates.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values[replicate >= 0].cat.remove_unused_categories().cat.categories
            own = {f"{name}: {level}": values == level for level in levels[1:]}
        else:
            own = {name: values}
        totals = (
            np.bincount(replicate + 1, each * (1 if weight is None else weight))
            for each in own.values()
        )
        sizes = np.bincount(replicate + 1, weight)[1:, None]
        columns = np.reshape([total[1:] for total in totals], (len(own), sizes.size)).T / sizes
        spread = columns.std(axis=0)
        if not own or (spread <= 1e-12 * np.abs(columns).max(axis=0)).any():
            raise ValueError(f"The covariate {name!r} is the same in all replicates. Leave it out.")
        columns = (columns - columns.mean(axis=0)) / spread
        _refuse_confounded_covariate(name, columns, table, strata, places)
        table, names = np.hstack([table, columns]), [*names, *own]
    return table, names


def _refuse_confounded_covariate(
    name: str, columns: Floats, earlier: Floats, strata: Strata, places: dict[str, Ints]
) -> None:
    """Raise if the design, the batches or the `earlier` covariates explain a covariate.

    Each suspect is removed in turn, the simplest first, and is named if the covariate's columns
    then lose rank.
    """
    batches = (strata.batch[:, None] == np.arange(strata.n_batches)).astype(float)
    nothing = earlier[:, :0]
    suspects = {
        **{what: (codes[strata.source], nothing) for what, codes in places.items()},
        "time and condition": (strata.source, nothing),
        "the batches": (strata.source, batches),
        "the other covariates": (strata.source, np.hstack([batches, earlier])),
    }
    for what, (group, others) in suspects.items():
        table = pd.DataFrame(np.hstack([others, columns]))
        left = (table - table.groupby(group).transform("mean")).to_numpy()
        gram, known = left.T @ left, others.shape[1]
        ranks = [
            np.linalg.matrix_rank(part, 1e-8 * group.size) if part.size else 0
            for part in (gram, gram[:known, :known])
        ]
        if ranks[0] - ranks[1] < columns.shape[1]:
            raise ValueError(
                Message(
                    f"The covariate {name!r} is confounded with {what}, so its effect cannot be "
                    "told apart. Leave it out of ",
                    Option("covariates"),
                    ". Subjects belong in ",
                    Option("batch_key"),
                    ".",
                )
            )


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
