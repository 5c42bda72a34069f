"""Group genes that do the same thing."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from pkf import _store
from pkf._core.compiled import Bools, thread_count
from pkf._design import gene_mask
from pkf._docs import documented
from pkf._messages import check_choice, check_count, logger, progress_bar


@documented
def cluster(
    adata: AnnData,
    n_clusters: int = 6,
    *,
    by: Literal["mean", "Q"] = "mean",
    mask_var: str | ArrayLike | None = None,
    seed: int = 0,
    key: str = "pkf",
    copy: bool = False,
) -> AnnData | None:
    """Cluster genes by the shape of their course, or by when their regulation changes.

    This is scikit-learn's k-means on each gene's profile over all conditions.

    Parameters
    ----------
    $adata
    n_clusters
        How many clusters to form.
    by
        `"mean"`: the filter's mean, centred in each condition. `"Q"`: the square root of
        Q / V(Z). Either is scaled to a root mean square of 1, so that size plays no part.
    mask_var
        The genes to cluster, as booleans or the name of a boolean column of `var`. By default all
        that vary. Flat genes only add noise, so the significant ones are usually the better choice.
    seed
        Seeds k-means.
    $key
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `var["pkf_cluster"]`
        Categorical: "0", "1", ... in order of peak time, and missing for genes that were left out.
    `uns["pkf"]["cluster"]`
        The arguments, and the clusters' centres.

    See Also
    --------
    pkf.get.clusters : Each cluster's typical profile.
    pkf.pl.clusters : Draw them.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.cluster(adata, 4, mask_var=adata.var["kind"] == "rhythmic")
    >>> adata.var["pkf_cluster"].cat.categories.tolist()
    ['0', '1', '2', '3']
    """
    from sklearn.cluster import KMeans

    check_choice("by", by, ["mean", "Q"])
    check_count("n_clusters", n_clusters)
    check_count("seed", seed, low=0, high=2**32 - 1)
    result = _store.Result(adata, key)
    features = result.profiles(by)
    used = _clusterable(features, gene_mask(adata, mask_var))
    features = features[used]
    # A missing point takes no side.
    typical = np.nanmean(features, axis=1, keepdims=True)
    features = np.where(np.isnan(features), typical, features)
    if (distinct := len(np.unique(features.round(9), axis=0))) < n_clusters:
        raise ValueError(
            f"Only {distinct} genes have distinct profiles, fewer than n_clusters={n_clusters}. "
            "Ask for fewer clusters, or widen mask_var."
        )
    with progress_bar(None, "Clustering"), threadpool_limits(thread_count(None)):
        fit = KMeans(n_clusters, n_init=4, random_state=seed).fit(features)
    peak = fit.cluster_centers_.argmax(axis=1)
    order = np.lexsort((-np.bincount(fit.labels_), result.points["time"].to_numpy()[peak]))
    codes = np.full(adata.n_vars, -1)
    codes[used] = np.argsort(order)[fit.labels_]
    labels = pd.Categorical.from_codes(codes, [str(i) for i in range(n_clusters)])
    settings: dict[str, Any] = {"by": by, "n_clusters": int(n_clusters), "seed": int(seed)}
    settings["centres"] = fit.cluster_centers_[order]
    return _store.write_tool(adata, key, "cluster", settings, {"cluster": labels}, copy)


def _clusterable(features: np.ndarray, mask: Bools) -> Bools:
    varies = (np.abs(features) > 0).any(axis=1)
    if left_out := np.count_nonzero(mask & ~varies):
        logger.info(f"{left_out:,} genes are constant or have no result, and are in no cluster.")
    return mask & varies
