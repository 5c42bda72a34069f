"""Features that are really replicates: wells of a plate, or traces that share a label."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats
from pkf.io._roles import as_labels, numbered_within
from pkf.io._samples._obs import named, with_conditions


def as_replicates(
    values: Floats, obs: pd.DataFrame, ids: Sequence[str] | np.ndarray, var: pd.DataFrame
) -> AnnData:
    """The second feature of a name becomes the second replicate of the first."""
    feature, names = pd.factorize(np.array(ids, object))
    copy = numbered_within(pd.DataFrame({"feature": feature})) - 1
    stacked = np.full((copy.max() + 1, len(obs), names.size), np.nan)
    stacked[copy, :, feature] = values.T
    number = np.repeat(np.arange(len(stacked)) + 1, len(obs)).astype(str)
    obs = pd.concat([obs] * len(stacked), ignore_index=True)
    own = obs["replicate"].astype(str) + "_" + number if "replicate" in obs else number
    obs["replicate"] = as_labels(own, "replicate")
    shared = (
        var.loc[:, (var.groupby(feature).nunique(dropna=False) == 1).all()] if var.shape[1] else var
    )
    var = shared[copy == 0].set_axis(pd.Index(names, dtype=object))
    return AnnData(stacked.reshape(len(obs), -1), obs=named(obs), var=var)


def as_wells(adata: AnnData, wells: pd.DataFrame) -> AnnData:
    """Each feature, with its row of `wells`, becomes a replicate of one measured quantity."""
    wells = wells.drop(columns=adata.obs.columns, errors="ignore")
    each_well = wells.iloc[np.repeat(np.arange(adata.n_vars), adata.n_obs)]
    obs = pd.concat([adata.obs] * adata.n_vars, ignore_index=True).join(
        each_well.reset_index(drop=True)
    )
    obs["well"] = pd.Categorical(np.repeat(adata.var_names, adata.n_obs))
    obs = with_conditions(obs, list(wells))
    if "replicate" not in obs:
        number = numbered_within(obs.filter(["time", "condition"]))
        obs["replicate"] = as_labels(number.astype(str), "replicate")
    var = pd.DataFrame(index=pd.Index(["value"], dtype=object))
    return AnnData(np.array(adata.X).T.reshape(-1, 1), obs=named(obs), var=var)
