"""Turn features that are really replicates, such as the wells of a plate, into samples."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats
from pkf._messages import listing, logger
from pkf.io._roles import WELL, as_labels, find_column, has_role, numbered_within
from pkf.io._samples._obs import named, with_conditions


def as_replicates(
    values: Floats, obs: pd.DataFrame, ids: Sequence[str] | np.ndarray, var: pd.DataFrame
) -> AnnData:
    """Merge features that share a name into one, with a copy of the samples for each.

    Annotations that differ between the copies go to obs if they look like labels, and are otherwise
    dropped.
    """
    feature, names = pd.factorize(np.array(ids, object))
    differs = [x for x in var if (var[x].groupby(feature).nunique(dropna=False) > 1).any()]
    labels = var[
        [x for x in differs if 2 * var[x].nunique() <= len(var) or has_role(x, "replicate")]
    ]
    if lost := [name for name in differs if name not in labels]:
        logger.warning(
            f"Left out the columns {listing(lost, 60)}, which differ between replicates."
        )
    labels = labels.assign(_copy=numbered_within(labels.assign(_feature=feature)))
    trace = (
        labels.groupby(list(labels), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    )
    stacked = np.full((trace.max() + 1, len(obs), names.size), np.nan)
    stacked[trace, :, feature] = values.T
    obs = _for_each(obs, labels.drop_duplicates().drop(columns="_copy"))
    var = var.drop(columns=differs).iloc[np.unique(feature, return_index=True)[1]]
    return AnnData(
        stacked.reshape(len(obs), -1), obs=obs, var=var.set_axis(pd.Index(names, dtype=object))
    )


def _for_each(obs: pd.DataFrame, traces: pd.DataFrame) -> pd.DataFrame:
    """The samples once for each trace, with its labels as their condition and replicate."""
    for role in ("condition", "replicate"):
        if (column := find_column(list(traces), role)) is not None and role not in obs:
            name = traces.columns[column]
            text = traces[name].astype(object).where(traces[name].notna(), "").astype(str)
            traces = traces.drop(columns=name).assign(**{role: as_labels(text, role)})
    traces = traces.drop(columns=obs.columns, errors="ignore")
    labels = traces.iloc[np.repeat(np.arange(len(traces)), len(obs))].reset_index(drop=True)
    obs = with_conditions(
        pd.concat([obs] * len(traces), ignore_index=True).join(labels), list(traces)
    )
    if "replicate" not in traces:
        number = numbered_within(obs.filter(["time", "condition"]))
        obs["replicate"] = as_labels(number.astype(str), "replicate")
    return named(obs)


def as_wells(adata: AnnData, wells: pd.DataFrame) -> AnnData:
    """Each feature, with its row of `wells`, becomes a replicate of one measured quantity."""
    names = adata.var_names.str.replace(rf"^({WELL.pattern})\W.*", r"\1", regex=True)
    obs = _for_each(adata.obs, wells.assign(well=pd.Categorical(names)))
    var = pd.DataFrame(index=pd.Index(["value"], dtype=object))
    return AnnData(np.array(adata.X).T.reshape(-1, 1), obs=obs, var=var)
