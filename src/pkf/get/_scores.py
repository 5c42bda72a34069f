"""Scores, and the paper's summary of them."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.filter import centred, gene_scores, mean_over_time
from pkf._design import select_genes
from pkf._docs import documented
from pkf._messages import check_choice, check_count
from pkf._store import Result


def score_table(result: Result) -> np.ndarray:
    """(genes, conditions)."""
    return gene_scores(result.array("Q"), result.array("data_var"), result.courses)


@documented
def scores(adata: AnnData, *, gene_symbols: str | None = None, key: str = "pkf") -> pd.DataFrame:
    """Each gene's score: the mean over time of ln(Q / V(Z)).

    A score ranks genes; it is no test. For p-values see :func:`pkf.tl.rank_genes`.

    Parameters
    ----------
    $adata
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and a column per condition. NaN where the gene is constant, masked or has too
    few points.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> list(pkf.get.scores(adata))
    ['clock_on', 'clock_off']
    """
    result = Result(adata, key)
    genes = pd.Index(select_genes(adata, None, gene_symbols).names, name="gene")
    return pd.DataFrame(score_table(result), index=genes, columns=result.conditions)


@documented
def q_percentiles(
    adata: AnnData,
    *,
    by: Literal["time_variance", "data_variance"] = "time_variance",
    n_bins: int = 20,
    key: str = "pkf",
) -> pd.DataFrame:
    """The mean score of genes at each percentile of variance, as in the paper's summary figure.

    Parameters
    ----------
    $adata
    by
        What ranks the genes within a condition: the variance of their mean over time, or the
        mean of their V(Z).
    n_bins
        How many equal ranges of percentiles to form. Tied genes share one.
    $key

    Returns
    -------
    A row per condition and occupied range, with `percentile` (its middle), `score`, `sem` (the
    standard error over genes) and `n_genes`. Genes without a score are left out.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.get.q_percentiles(adata, n_bins=4)["percentile"].tolist()[:4]
    [12.5, 37.5, 62.5, 87.5]
    """
    check_choice("by", by, ["time_variance", "data_variance"])
    check_count("n_bins", n_bins, high=10_000)
    result = Result(adata, key)
    if by == "time_variance":
        spread = centred(result.array("data_mean"), result.courses) ** 2
    else:
        spread = result.array("data_var")
    score = score_table(result)
    spread = pd.DataFrame(np.where(np.isnan(score), np.nan, mean_over_time(spread, result.courses)))
    ranges = np.floor((spread.rank() - 0.5) / spread.count() * n_bins).to_numpy()
    genes = pd.DataFrame(
        {
            "condition": np.tile(np.arange(score.shape[1]), len(score)),
            "percentile": (ranges.ravel() + 0.5) * 100 / n_bins,
            "score": score.ravel(),
        }
    )
    grouped = genes.groupby(["condition", "percentile"])["score"]
    table = grouped.agg(score="mean", sem="sem", n_genes="size").reset_index()
    return table.assign(condition=np.asarray(result.conditions)[table["condition"]])
