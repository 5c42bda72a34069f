"""The replicates themselves: their weights, and whether they agree with the others."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, serial_blas
from pkf._core.moments import gene_means
from pkf._core.replicates import count_precision, stand_out
from pkf._docs import documented
from pkf._measure import replicate_names
from pkf._store import Result, stored_ratio, stored_strata
from pkf.get._replicates import design_again, replicate_values
from pkf.get._tidy import point_labels, replicates_of_points

_GENES_FOR_PCA = 2000


@documented
def samples(adata: AnnData, *, pca: bool = False, key: str = "pkf") -> pd.DataFrame:
    """Each replicate's weight and quality.

    Parameters
    ----------
    $adata
    pca
        Also give `PC1` and `PC2`, from the 2,000 genes whose means vary most. This
        reads the matrix again, and takes out batches and covariates.
    $key

    Returns
    -------
    A row per replicate, with `sample`, `condition`, `time`, `n_cells`, `weight`, `noise` and
    `stands_out`. `weight` is its relative precision for a typical gene: from its cells or its
    depth, and with `quality_weights` its quality. `noise` is the variance of its residuals over all
    genes, relative to the median replicate's. A baseline's replicates have a row in each condition.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500, n_replicates=3)
    >>> pkf.pp.normalize(adata)
    >>> adata.X[4] += np.random.default_rng(0).normal(0, 1, 500)
    >>> pkf.tl.filter(adata, "time", "condition", quality_weights=True)
    >>> pkf.get.samples(adata).query("stands_out")["sample"].tolist()
    ['clock_on_4h_rep2']
    """
    result = Result(adata, key)
    strata, stored = stored_strata(result), result.note("samples")
    if strata is None or stored is None:
        # Single cells, and the replicates of format 1, are not listed in the result.
        design = design_again(result)
        strata, cells = design.replicates, np.bincount(design.obs_replicate + 1)[1:]
        stored = {"name": replicate_names(adata, design), "n_cells": cells}
    noise, ratio = stored.get("noise", strata.source * np.nan), stored_ratio(result)
    weight = (
        strata.precision(None if ratio is None else np.atleast_1d(np.median(ratio)))[0]
        * strata.share
    )
    counts, values = result.note("counts"), result.optional("replicate_values")
    # Format 2, which has no scale, gave weights without the depth.
    if counts and values is not None and result.note("scale") is not None:
        some = values[:: -(-len(values) // _GENES_FOR_PCA)].astype(np.float64)
        weight = np.median(count_precision(some, strata, counts == "log2"), axis=0) * weight
    point, replicate = replicates_of_points(result.source, strata.source)
    table = pd.DataFrame(
        {
            "sample": np.asarray(stored["name"], object)[replicate],
            **{name: label[point] for name, label in point_labels(result).items()},
            "n_cells": stored["n_cells"][replicate],
            "weight": weight[replicate],
            "noise": noise[replicate],
            "stands_out": stand_out(np.nan_to_num(noise), strata.source)[replicate],
        }
    )
    if pca:
        table[["PC1", "PC2"]] = _components(result)[replicate]
    return table


@serial_blas
def _components(result: Result) -> Floats:
    from scipy.sparse.linalg import svds

    mean = result.array("data_mean")
    spread = gene_means((mean - gene_means(mean)[:, None]) ** 2)
    values = replicate_values(result, np.argsort(-spread, kind="stable")[:_GENES_FOR_PCA])[0]
    centred = np.nan_to_num(values - gene_means(values)[:, None]).T
    # The solver wants more rows and columns than components.
    padded = np.pad(centred, ((0, 2), (0, 2)))
    if not padded.any():
        return padded[:-2, :2]
    left, strength, _ = svds(padded, k=2, rng=0)
    scores = (left * strength)[:-2, np.argsort(-strength)]
    return scores * np.where(scores.max(axis=0) < -scores.min(axis=0), -1, 1)
