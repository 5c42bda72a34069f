"""Covariates and weights: read them, and refuse those that would hide the course."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, Ints
from pkf._core.inference import FEWEST_BETWEEN_DF
from pkf._core.moments import Strata, between_batches
from pkf._design._annotations import column, read_labels
from pkf._design._groups import as_key_list
from pkf._messages import Message, Option


def read_covariates(adata: AnnData, keys: str | Sequence[str] | None) -> dict[str, pd.Series]:
    """Each column as floats or as categories."""
    found = {}
    for key in as_key_list(keys, "covariates", optional=True):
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
    then lose rank. One that is constant within subjects, as sex is, can be told from them if enough
    subjects are left to show their variance.
    """
    batches = (strata.groupings[..., None] == np.arange(strata.n_batches)).sum(axis=0)
    nothing, both = earlier[:, :0], strata._replace(covariates=np.hstack([earlier, columns]))
    between = between_batches(both)
    n_terms = np.unique(places["condition"]).size + np.count_nonzero(between) + FEWEST_BETWEEN_DF
    if (
        between[earlier.shape[1] :].all()
        and max(np.unique(x).size for x in both.groupings) >= n_terms
    ):
        batches = nothing
    else:
        earlier = earlier[:, ~between[: earlier.shape[1]]]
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
