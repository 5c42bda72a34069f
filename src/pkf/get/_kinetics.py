"""Half-lives and growth rates."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._store import REASONS, Result, with_bounds
from pkf.get._tidy import by_significance, contrast_labels, tidy


@documented
def kinetics(
    adata: AnnData,
    reference: Any = None,
    *,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.kinetics`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.kinetics`.
    $reference
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and condition. Each estimate has a 95% interval, from `_lower` to `_upper`. Where
    the data leave an end open, that end is 0 or infinite, and the estimate is NaN.

    - `rate`, per unit of time: of decay, or the greatest specific rate of growth;
    - `half_life`, or for growth `doubling_time`: ln 2 over the rate;
    - for growth, `lag`, counted from the first time, and `capacity`;
    - `status`: `ok`; `too_stable`, `too_fast`, `undetermined` or `no_growth`, which have open ends;
      `misfit`, if the course does not follow the model; or why it was not fitted.

    With a `reference`, rows come by p-value, and have `reference_rate`, `ratio` (the rate over the
    reference's), `stat`, `pval` and `pval_adj`, and no lag or capacity. A ratio under 1 means a
    longer half-life. A rate with an open end can still differ significantly.

    Examples
    --------
    >>> time = np.repeat(np.arange(25.0), 3)
    >>> size = 1 / (1 + 99 * 0.5 ** np.maximum(time - 4, 0))
    >>> size *= np.random.default_rng(0).normal(1, 0.02, time.size)
    >>> adata = AnnData(size[:, None], {"time": time})
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.kinetics(adata, "growth")
    >>> pkf.get.kinetics(adata)[["doubling_time", "lag", "capacity"]].round(1)
       doubling_time  lag  capacity
    0            1.0  4.0       1.0
    """
    result = Result(adata, key)
    chosen, comparison = select_genes(adata, genes, gene_symbols), result.comparison(reference)
    stored = result.tool("kinetics", comparison)
    values = {name: stored[name] for name in with_bounds("rate")}
    is_growth = stored.settings["experiment"] == "growth"
    reason, time = stored["reason"], "doubling_time" if is_growth else "half_life"
    with np.errstate(divide="ignore"):
        for name, rate in zip(with_bounds(time), ("rate", "rate_upper", "rate_lower"), strict=True):
            values[name] = np.log(2) / values[rate]
    labels = contrast_labels(result, comparison)
    if comparison.tag:
        further = "reference_rate", *with_bounds("ratio"), "stat", "pval", "pval_adj"
        values |= {name: stored[name] for name in further}
        return by_significance(chosen, labels, values | {"reason": reason})
    values |= {name: stored[name] for name in with_bounds("lag", "capacity") * is_growth}
    values["status"] = np.array(REASONS, dtype=object)[reason]
    return tidy(chosen, labels, {name: array[chosen.rows] for name, array in values.items()})
