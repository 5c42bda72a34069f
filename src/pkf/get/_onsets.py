"""When each responding gene starts to move."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Bools, Ints
from pkf._design import Comparison, Genes, select_genes
from pkf._docs import documented
from pkf._messages import check_fdr, logger
from pkf._store import Result
from pkf.get._switches import listed_switches
from pkf.get._tidy import contrast_labels


@documented
def onsets(
    adata: AnnData,
    reference: Any = None,
    *,
    fdr: float = 0.05,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    interaction: bool = False,
    key: str = "pkf",
) -> pd.DataFrame:
    """The first change of regulation of every gene that responds, in the order that they start.

    Whether a gene moves is for :func:`pkf.tl.responses` to say. This says when, given that it does,
    so a gene whose timing is vague has a wide interval and is not left out. See :doc:`/switches`.

    Parameters
    ----------
    adata
        With results of :func:`pkf.tl.responses` and :func:`pkf.tl.switches`. Without the first,
        only the genes with a listed switch are given.
    $reference
    $interaction
    fdr
        The false discovery rate at which a gene counts as responding. With 1, every tested gene
        does.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per responding gene and condition, by condition and then by `onset`, with

    - `direction`: up or down;
    - `onset`: when the gene starts to move, and `onset_lower` to `onset_upper`, a 95% interval;
    - `at_start`: whether that is probably at or before the first sample, whose time it is then
      given.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500, n_replicates=3)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.responses(adata)
    >>> pkf.tl.switches(adata)
    >>> first = pkf.get.onsets(adata).query("condition == 'clock_off' and at_start")
    >>> adata.var.loc[first["gene"], "kind"].mode().tolist()
    ['relaxing']
    """
    check_fdr(fdr)
    result = Result(adata, key)
    chosen, comparison = (
        select_genes(adata, genes, gene_symbols),
        result.comparison(reference, interaction),
    )
    result.tool("switches", comparison)["onset_time"]
    if not result.has("responses", comparison):
        logger.info("These are the genes with a switch. For all that respond, run tl.responses.")
    called = _responding(result, comparison, fdr)
    called = _switching(result, comparison, fdr) if called is None else called
    gene, column = np.nonzero(called[chosen.rows])
    table = _onsets(result, comparison, chosen.rows[gene], column)
    labels = {name: x[column] for name, x in contrast_labels(result, comparison).items()}
    names = {"time": "onset", "time_lower": "onset_lower", "time_upper": "onset_upper"}
    table = pd.DataFrame(chosen.columns(gene) | labels).join(table.rename(columns=names))
    order = np.lexsort((table["onset_upper"], table["onset"], column))
    return table.iloc[order].reset_index(drop=True)


def _responding(result: Result, comparison: Comparison, fdr: float) -> Bools | None:
    if not result.has("responses", comparison):
        return None
    return result.tool("responses", comparison)["pval_adj"] <= fdr


def _switching(result: Result, comparison: Comparison, fdr: float) -> Bools:
    listed = listed_switches(result, comparison, fdr, np.arange(result.adata.n_vars))
    switching = np.zeros((result.adata.n_vars, len(comparison.contrasts)), bool)
    switching[listed["row"], listed["column"]] = True
    return switching


def _onsets(result: Result, comparison: Comparison, rows: Ints, columns: Ints) -> pd.DataFrame:
    """Of these genes in these contrasts. One that has too few usable points may be anywhere."""
    stored = result.tool("switches", comparison)
    sign, time, lower, upper = (
        stored[f"onset_{name}"][rows, columns] for name in ("direction", "time", "lower", "upper")
    )
    start, end = np.array([result.span(each) for each in comparison.contrasts])[columns].T
    if (unknown := np.isnan(time)).any():
        sign[unknown] = result.tool("responses", comparison)["change"][rows, columns][unknown]
    return pd.DataFrame(
        {
            "direction": np.array(["down", "up"], object)[(sign > 0).astype(int)],
            "time": np.where(unknown, (start + end) / 2, time),
            "time_lower": np.where(unknown, start, lower),
            "time_upper": np.where(unknown, end, upper),
            "at_start": time <= start,
        }
    )


def changes(result: Result, comparison: Comparison, fdr: float, rows: Ints) -> pd.DataFrame:
    """What to draw of these genes: their listed switches, and each onset that is not among those.

    `row` and `column` are the places of the gene in `rows` and of the contrast, and `listed` tells
    the two apart. A result from before onsets has only its switches.
    """
    listed = listed_switches(result, comparison, fdr, rows).assign(listed=True)
    if result.tool("switches", comparison).get("onset_time") is None:
        return listed
    wanted = _responding(result, comparison, fdr)
    wanted = (
        np.zeros((rows.size, len(comparison.contrasts)), bool) if wanted is None else wanted[rows]
    )
    wanted[listed["row"], listed["column"]] = True
    row, column = np.nonzero(wanted)
    first = _onsets(result, comparison, rows[row], column).assign(row=row, column=column)
    theirs = first[["row", "column"]].merge(listed.drop_duplicates(["row", "column"]), how="left")
    is_same = (theirs["direction"] == first["direction"]) & (
        theirs["time_lower"] <= first["time_upper"]
    )
    unlisted = first[~is_same & ~(theirs["time"] <= first["time"])].assign(listed=False)
    both = pd.concat([x for x in (listed, unlisted) if len(x)] or [listed])
    return both.reindex(columns=listed.columns).sort_values(
        ["row", "column", "time"], ignore_index=True
    )
