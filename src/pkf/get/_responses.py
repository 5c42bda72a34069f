"""Which genes respond, and by how much at each time."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.responses import SHAPES
from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._store import Result
from pkf.get._tidy import by_significance, contrast_labels

_RENAMED = {"lower": "change_lower", "upper": "change_upper"}


@documented
def responses(
    adata: AnnData,
    reference: Any = None,
    *,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    interaction: bool = False,
    key: str = "pkf",
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.responses`, by condition and then by p-value.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.responses`.
    $reference
    $interaction
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and condition, other than the reference, with

    - `shape`: up, down, transient up, transient down, rhythmic or complex. It means little for a
      gene that is not significant;
    - `change`: the signed largest departure from the first time, or from the reference, in the
      data's units and shrunk; `change_lower` to `change_upper` is its 95% interval;
    - `peak_time`, the sampled time of that departure, and `half_time`, when half of it is reached.
      `half_time_lower` to `half_time_upper` is a 95% interval, which assumes no kinetics;
    - for a rhythmic gene, `period`, `phase` (the time of a peak, modulo the period, or modulo a day
      if the period is close to one) and `amplitude` (half of trough to peak). For a known period,
      :func:`pkf.tl.rhythms` is more precise;
    - `since`: the time that changes are measured from, which is the first that the gene has. It is
      NaN for a plain difference from a reference;
    - `bound`: whether the change is to or from a level below detection. It is then at least this
      large, and the far end of its interval is infinite;
    - `outlier`: whether the gene would not be significant without one outlying value;
    - `stat` (the log Bayes factor), `pval`, `pval_adj`, and `status`, which says why a gene has no
      p-value: `constant`, `too_few_points`, `too_few_common_times`, `not_expressed` or `masked`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.responses(adata)
    >>> called = pkf.get.responses(adata).query("condition == 'clock_off' and pval_adj < 0.05")
    >>> sorted(called["shape"].value_counts().index[:2])
    ['down', 'up']
    """
    result = Result(adata, key)
    chosen, comparison = (
        select_genes(adata, genes, gene_symbols),
        result.comparison(reference, interaction),
    )
    stored = result.tool("responses", comparison).rows()
    values = {_RENAMED.get(name, name): array for name, array in stored.items()}
    values["shape"] = np.array([*SHAPES, None], object)[values["shape"]]
    return by_significance(chosen, contrast_labels(result, comparison), values)
