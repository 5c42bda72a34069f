"""What each cluster looks like."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._docs import documented
from pkf._store import Result
from pkf.get._tidy import point_labels


@documented
def clusters(adata: AnnData, *, key: str = "pkf") -> pd.DataFrame:
    """The typical profile of each cluster of :func:`pkf.tl.cluster`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.cluster`.
    $key

    Returns
    -------
    A row per `cluster`, condition and time, with `n_genes`, and the `median` and the quartiles
    `lower` and `upper` of the scaled profiles that were clustered.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.cluster(adata, 3)
    >>> pkf.get.clusters(adata).shape
    (84, 7)
    """
    result = Result(adata, key)
    labels = result.column("cluster").astype("category")
    values = pd.DataFrame(result.profiles(result.tool("cluster").settings["by"]))
    grouped = values.groupby(labels.array, observed=True)
    sizes = grouped.size()
    summaries = {"median": 0.5, "lower": 0.25, "upper": 0.75}
    return pd.DataFrame(
        {
            "cluster": np.repeat(np.asarray(sizes.index), values.shape[1]),
            **{name: np.tile(label, sizes.size) for name, label in point_labels(result).items()},
            "n_genes": np.repeat(sizes.to_numpy(), values.shape[1]),
            **{name: grouped.quantile(q).to_numpy().ravel() for name, q in summaries.items()},
        }
    )
