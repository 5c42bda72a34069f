"""Every iteration of the filter."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.filter import FIELDS, replay
from pkf._core.kinetics import Model
from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._filtering import Options
from pkf._store import Result
from pkf.get._tidy import point_labels, tidy

_MOST_ROWS = 20_000_000


@documented
def history(
    adata: AnnData,
    genes: Genes,
    *,
    model: Model | None = None,
    loss: Callable[..., Any] | None = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
) -> pd.DataFrame:
    """The filter's state and weights after each iteration, for chosen genes.

    They are not stored: the filter is replayed from the stored data and options.

    Parameters
    ----------
    $adata
    genes
        One name or several.
    model, loss
        Needed only if the filter ran with a model or a loss of your own: pass the same again.
    $gene_symbols
    $key

    Returns
    -------
    A row per gene, condition, time and `iteration` (0 is the start), with `mean`, `var`, `Q`, the
    prediction `model_mean` and `model_var`, and the weights `w_data`, `w_model` and `w_filter`:
    the paper's w, v and u. Points that were not filtered have no rows.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death", q_init="variance")
    >>> first = pkf.get.history(adata, "population").query("time == 0 and iteration == 1")
    >>> first[["w_data", "w_model", "w_filter"]].round(3).to_numpy()
    array([[0.333, 0.333, 0.333]])
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    settings = Options.from_store(result.params, model, loss).settings()
    mean, var, Q = (result.array(field)[chosen.rows] for field in ("data_mean", "data_var", "Q"))
    n_states = settings.n_iter + 1
    if mean.size * n_states > _MOST_ROWS:
        raise ValueError(
            f"That history would have {mean.size * n_states:,} rows. Ask for fewer genes."
        )
    states = dict(zip(FIELDS, replay(mean, var, result.courses, settings), strict=True))

    reached = np.count_nonzero(~np.isnan(states["Q"]), axis=2, keepdims=True)
    last_Q = np.take_along_axis(states["Q"], reached - 1, axis=2)[..., 0]
    if (np.abs(last_Q - Q) > 1e-4 * (Q + var)).any():
        raise ValueError(
            "Replaying the filter does not give the stored result. Pass the model and loss that it "
            "ran with, or run pkf.tl.filter again."
        )
    labels = {name: np.repeat(label, n_states) for name, label in point_labels(result).items()}
    labels["iteration"] = np.tile(np.arange(n_states), mean.shape[1])
    return tidy(chosen, labels, states).dropna(subset="Q").reset_index(drop=True)
