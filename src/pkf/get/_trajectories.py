"""The filter's path."""

import pandas as pd
from anndata import AnnData

from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._store import Result
from pkf.get._tidy import point_labels, tidy


@documented
def trajectories(
    adata: AnnData, genes: Genes | None = None, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The data and the filter's result at every point.

    Parameters
    ----------
    $adata
    $genes
    gene_symbols
        The column of `var` that names the genes, in `genes` and in the table.
    $key

    Returns
    -------
    A row per gene, condition and time, with `n` (the gene's replicates there), `data_mean`,
    `data_var` (the variance of one replicate, as the filter used it), `mean`, `var` and `Q`. With
    `missing="low"`, a `data_mean` whose `n` is 0 is no measurement, and stands for any value below
    detection.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> list(pkf.get.trajectories(adata, adata.var_names[0]))
    ['gene', 'condition', 'time', 'n', 'data_mean', 'data_var', 'mean', 'var', 'Q']
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    fields = ("n", "data_mean", "data_var", "mean", "var", "Q")
    values = {field: result.array(field)[chosen.rows] for field in fields}
    return tidy(chosen, point_labels(result), values)
