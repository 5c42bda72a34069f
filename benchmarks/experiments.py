"""Experiments with a known truth, which the benchmarks run large and the tests small."""

import pandas as pd
from anndata import AnnData

CLOCK_GENES = [
    "Arntl",
    "Ciart",
    "Cry1",
    "Dbp",
    "Hlf",
    "Nfil3",
    "Nr1d1",
    "Nr1d2",
    "Per2",
    "Per3",
    "Rorc",
    "Tef",
]


def make(values, time, **columns):
    obs = pd.DataFrame({"time": time, **columns})
    obs.index = [f"s{i}" for i in range(len(obs))]
    return AnnData(
        values, obs=obs, var=pd.DataFrame(index=[f"g{i}" for i in range(values.shape[1])])
    )


def population_truth(adata):
    return adata.obs.groupby("time")["truth"].first().to_numpy()
