"""The switches."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._design import Comparison, Genes, select_genes
from pkf._docs import documented
from pkf._messages import check_fdr
from pkf._store import Result
from pkf.get._tidy import contrast_labels


@documented
def switches(
    adata: AnnData,
    fdr: float = 0.05,
    reference: Any = None,
    *,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    interaction: bool = False,
    key: str = "pkf",
) -> pd.DataFrame:
    """The switches that :func:`pkf.tl.switches` found.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.switches`.
    fdr
        The expected share of false switches in each condition's list. With 1, the list has every
        switch with a probability of at least 0.2.
    $reference
    $interaction
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per switch, by gene, condition and `time`, with

    - `time_lower` and `time_upper`: a 95% interval;
    - `at_start`: whether it lies at or before the first sample, whose time it is then given;
    - `direction`, and `size`: how far it has moved the course by the last time, in the data's
      units; under `"birth_death"`, the change of the growth rate;
    - `probability`: that a switch of this direction lies within one sampling interval of `time`;
    - `fdr`: the lowest false discovery rate at which it is listed;
    - `Q` at the nearest sampled time.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500, n_replicates=3)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.switches(adata)
    >>> later = pkf.get.switches(adata).query("condition == 'clock_off' and time > 6")
    >>> adata.var.loc[later["gene"], "kind"].mode().tolist()
    ['switching']
    """
    check_fdr(fdr)
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    comparison = result.comparison(reference, interaction)
    table = listed_switches(result, comparison, fdr, chosen.rows)
    gene, column = table.pop("row"), table.pop("column")
    labels = {name: x[column] for name, x in contrast_labels(result, comparison).items()}
    return pd.DataFrame(chosen.columns(gene) | labels).join(table)


def listed_switches(result: Result, comparison: Comparison, fdr: float, rows: Ints) -> pd.DataFrame:
    """The table, with the places of each gene in `rows` and of its contrast for labels."""
    stored = result.tool("switches", comparison).rows()
    gene, slot = np.nonzero(stored["fdr"][rows] <= fdr)
    found = {name: array[rows[gene], slot] for name, array in stored.items()}
    column = pd.Index(comparison.conditions).get_indexer(found["condition"])
    Q, start = np.empty((2, gene.size))
    for place, contrast in enumerate(comparison.contrasts):
        own, (points, times) = column == place, result.courses[contrast.condition]
        at = result.array("Q")[rows[gene[own]], points]
        apart = np.abs(times - found["time"][own, None])
        Q[own] = at[np.arange(len(at)), np.where(np.isnan(at), np.inf, apart).argmin(axis=1)]
        start[own] = result.span(contrast)[0]
    return pd.DataFrame(
        {
            "row": gene,
            "column": column,
            "time": found["time"],
            "time_lower": found["lower"],
            "time_upper": found["upper"],
            "at_start": found["time"] <= start,
            "direction": np.array(["down", "up"], object)[(found["size"] > 0).astype(int)],
            **{name: found[name] for name in ("size", "probability", "fdr")},
            "Q": Q,
        }
    )
