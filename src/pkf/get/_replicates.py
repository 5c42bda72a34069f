"""The replicates behind a result, read again from the matrix."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from pkf._core.moments import reduce_block
from pkf._design import Genes, build_design, select_genes
from pkf._docs import documented
from pkf._measure import choose_matrix, is_dask, reduce_matrix
from pkf._store import Result
from pkf.get._tidy import point_labels, tidy


@documented
def replicates(
    adata: AnnData, genes: Genes, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The single replicates that the filter averaged.

    With `sample_key` they are the samples' means, and with `batch_key` the offsets are taken out.
    They are not stored, so this raises a `ValueError` if `obs` or the matrix has changed since.

    Parameters
    ----------
    $adata
    genes
        One name or several.
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and replicate, with `condition`, `time` and `value`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.get.replicates(adata, adata.var_names[0]).shape
    (56, 4)
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    changed = "The replicates are not those that were filtered: {}. Run pkf.tl.filter again."
    try:
        design = build_design(adata, result.keys)
        matrix = choose_matrix(adata, result.params.get("layer"))
    except (KeyError, ValueError) as error:
        raise ValueError(changed.format("obs or the layer has changed")) from error
    if not np.array_equal(design.points[["time", "n"]], result.points[["time", "n"]]):
        raise ValueError(changed.format("obs has changed"))

    columns, order = np.unique(chosen.rows, return_inverse=True)
    block = matrix[:, columns]
    if design.sample_stratum is None:
        block = block.compute() if is_dask(block) else block
        dense = block.toarray() if sparse.issparse(block) else np.asarray(block)
        kept = design.obs_group >= 0
        values, stratum = dense[kept].T.astype(np.float64)[order], design.obs_group[kept]
    else:
        values = reduce_matrix(block, design.obs_group, design.n_groups).moments.mean[order]
        stratum = design.sample_stratum
    if design.batches is not None:
        values -= result.array("batch_offset")[chosen.rows][:, design.strata.batch[stratum]]

    replicate = pd.DataFrame({"source": design.strata.source[stratum]}).reset_index(names="column")
    pairs = (
        pd.DataFrame({"source": design.point_source}).reset_index(names="point").merge(replicate)
    )
    point = pairs["point"].to_numpy()
    stored = result.array("data_mean")[chosen.rows]
    values = np.where(np.isnan(stored[:, point]), np.nan, values[:, pairs["column"]])
    means = reduce_block(values.T, point, len(result.points)).mean
    tolerance = 1e-5 * np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
    if not np.all((np.abs(means - stored) <= tolerance) | np.isnan(stored)):
        raise ValueError(changed.format("the values have changed"))
    labels = {name: label[point] for name, label in point_labels(result).items()}
    return tidy(chosen, labels, {"value": values})
