"""The paper's four cases."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.filter import REGIMES, q_ratio
from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._store import Result
from pkf.get._tidy import point_labels, tidy


@documented
def regimes(
    adata: AnnData, genes: Genes | None = None, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.regimes`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.regimes`.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene, condition and time, with the two ratios that were thresholded, `q_ratio` and
    `noise_ratio`, and the `regime`: `"accurate, reliable"`, `"inaccurate, reliable"`,
    `"accurate, noisy"` or `"inaccurate, noisy"`. It is missing at a missing point, and in a
    constant, masked or too short series.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.regimes(adata)
    >>> list(pkf.get.regimes(adata))
    ['gene', 'condition', 'time', 'q_ratio', 'noise_ratio', 'regime']
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    code, noise = (array[chosen.rows] for array in result.tool("regimes").rows().values())
    Q, var = (result.array(field)[chosen.rows] for field in ("Q", "data_var"))
    names = np.array([*REGIMES, None], dtype=object)
    values = {"q_ratio": q_ratio(Q, var), "noise_ratio": noise, "regime": names[code]}
    return tidy(chosen, point_labels(result), values)
