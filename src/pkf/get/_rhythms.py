"""Amplitudes and phases, and how they differ from a reference's."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.rhythms import KINDS
from pkf._design import Genes, select_genes
from pkf._docs import documented
from pkf._messages import check_fdr
from pkf._store import Result, with_bounds
from pkf.get._tidy import by_significance, contrast_labels

VERDICTS = (*KINDS, "same", "none")


@documented
def rhythms(
    adata: AnnData,
    reference: Any = None,
    *,
    fdr: float = 0.05,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
) -> pd.DataFrame:
    """The result of :func:`pkf.tl.rhythms`, by condition and then by p-value.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.rhythms`.
    $reference
    fdr
        The false discovery rate of the verdicts.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and condition, with `stat`, `pval`, `pval_adj` and `status`. Each estimate has a
    95% interval, from `_lower` to `_upper`.

    - `level`: the middle of the wave; `amplitude`: half the distance from trough to peak;
    - `phase`: the time of the peak, from 0 to the period, counted from time zero. Its bounds may
      pass either end, and span the whole cycle if the gene has no clear rhythm.

    With a `reference`, the test is of a difference between the two rhythms, and there are

    - `amplitude_change`, and `phase_shift`, which is positive if later than the reference;
    - `amplitude`, `phase`, `reference_amplitude` and `reference_phase`;
    - `verdict`: if the rhythms differ, `lost`, `gained` or `changed`. If no difference was shown,
      `same` for a gene that is rhythmic in either condition, and else `none`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.rhythms(adata)
    >>> called = pkf.get.rhythms(adata).query("pval_adj < 0.001")
    >>> called["condition"].value_counts().index[0]
    'clock_on'
    """
    check_fdr(fdr)
    result = Result(adata, key)
    chosen, comparison = select_genes(adata, genes, gene_symbols), result.comparison(reference)
    stored = result.tool("rhythms", comparison).rows()
    names = with_bounds("level", "amplitude", "phase")
    if comparison.tag:
        stored["verdict"] = np.array([*VERDICTS, None], object)[verdicts(stored, fdr)]
        names = "verdict", *with_bounds("amplitude_change", "phase_shift")
        names += "amplitude", "phase", "reference_amplitude", "reference_phase"
    values = {name: stored[name] for name in (*names, "stat", "pval", "pval_adj", "reason")}
    return by_significance(chosen, contrast_labels(result, comparison), values)


def verdicts(stored: Any, fdr: float) -> np.ndarray:
    """Places in `VERDICTS` from a comparison's stored fields; -1 for a gene that was not tested."""
    cases = np.isnan(stored["pval"]), stored["pval_adj"] <= fdr, stored["either_pval_adj"] <= fdr
    return np.select(
        cases, [-1, np.nan_to_num(stored["kind"]), VERDICTS.index("same")], VERDICTS.index("none")
    ).astype(int)
