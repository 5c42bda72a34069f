"""The results of the three tests."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._messages import check_fdr
from pkf._store import Result
from pkf.get._scores import score_table
from pkf.get._tidy import by_significance, contrast_labels, tidy_where


@documented
def ranked_genes(
    adata: AnnData, genes: Genes | None = None, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.rank_genes`, by condition and then by p-value.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.rank_genes`.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and condition, with `score`, `stat` (F), `pval`, `pval_adj` and `status`. A
    status other than `ok` says why there is no p-value: `constant`, `too_few_points` or `masked`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.rank_genes(adata)
    >>> list(pkf.get.ranked_genes(adata))
    ['gene', 'condition', 'score', 'stat', 'pval', 'pval_adj', 'status']
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    labels = {"condition": np.asarray(result.conditions)}
    return by_significance(
        chosen, labels, {"score": score_table(result)} | result.tool("rank_genes").rows()
    )


@documented
def comparison(
    adata: AnnData, genes: Genes | None = None, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.compare`, by condition and then by p-value.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.compare`.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and condition other than the `reference`, with `delta_score` (the condition's
    score less the reference's), `stat` (F), `pval`, `pval_adj` and `status`. A status other than
    `ok` says why there is no p-value: `constant` (in both), `too_few_points` (in either),
    `too_few_common_times` or `masked`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.compare(adata, reference="clock_off")
    >>> list(pkf.get.comparison(adata))
    ['gene', 'condition', 'reference', 'delta_score', 'stat', 'pval', 'pval_adj', 'status']
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    stored = result.tool("compare")
    if (own := stored.get("reference")) is not None and np.any(
        own != stored.settings["reference_index"]
    ):
        raise ValueError(
            "These genes were compared with different references. Run pkf.tl.compare again."
        )
    (compared,), scores = result.comparisons("compare"), score_table(result)
    labels = contrast_labels(result, compared)
    deltas = [sum(w * scores[:, i] for i, w in x.weights.items()) for x in compared.contrasts]
    return by_significance(chosen, labels, {"delta_score": np.column_stack(deltas)} | stored.rows())


@documented
def change_points(
    adata: AnnData,
    fdr: float = 0.05,
    *,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
) -> pd.DataFrame:
    """The changes that :func:`pkf.tl.change_points` found.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.change_points`.
    fdr
        The false discovery rate. With 1, every peak is returned, significant or not.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per change, with `gene`, `condition`, `time`, `Q`, `stat`, `pval` and `pval_adj`. `stat`
    is a t statistic: positive where the point lies above the model, so that the course bends down.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.change_points(adata)
    >>> pkf.get.change_points(adata, fdr=0.001)[["gene", "time"]]
             gene  time
    0  population   5.0
    1  population  15.0
    """
    check_fdr(fdr)
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    values = result.tool("change_points").rows()
    called = (values["pval_adj"] <= fdr) & (values["pval"] < 1)
    return tidy_where(result, chosen, called, {"Q": result.array("Q"), **values})
