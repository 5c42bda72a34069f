"""The rates of the model."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.inference import FLAGS, IDENTIFIED
from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._store import Result
from pkf.get._tidy import tidy_where

_ENDS = ("", "_lower", "_upper")


@documented
def rates(
    adata: AnnData, genes: Genes | None = None, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.rates`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.rates`.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene, condition and window, at the `time` of the window's middle point. It has the
    posterior medians `k_deg`, `k_exp` and `half_life`, or for birth-death `k_growth`, each with
    `_lower` and `_upper` columns. Trust them only where `identified`; elsewhere `status` says why
    not (see :doc:`/models`). Constant, masked and too short series have no rows.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.rates(adata)
    >>> list(pkf.get.rates(adata))[:6]
    ['gene', 'condition', 'time', 'k_deg', 'k_deg_lower', 'k_deg_upper']
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    found = result.tool("rates")
    flag = found["rate_flag"]
    growth = result.params["model"] == "birth_death"
    stored = {"k_growth": "rate"} if growth else {"k_deg": "rate", "k_exp": "rate_exp"}
    values = {name + end: found[field + end] for name, field in stored.items() for end in _ENDS}
    table = tidy_where(result, chosen, flag >= 0, {**values, "status": flag})
    if not growth:
        for end, opposite in zip(_ENDS, ("", "_upper", "_lower"), strict=True):
            table[f"half_life{end}"] = np.log(2) / table[f"k_deg{opposite}"]
    codes = table.pop("status").to_numpy()
    return table.assign(identified=codes == IDENTIFIED, status=np.array(FLAGS, object)[codes])
