"""Which genes behave differently between conditions?"""

from collections.abc import Callable
from typing import Any

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Floats, Ints
from pkf._core.inference import Estimates, adjust_pvalues, offset_test
from pkf._docs import documented
from pkf._evidence import ContrastSeries, Evidence, each_series
from pkf._messages import noting_warnings


@documented
@noting_warnings
def compare(
    adata: AnnData,
    reference: Any = None,
    *,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test each gene for a different course in each condition than in a reference.

    The null hypothesis is the same course up to a constant offset, at the times that both
    conditions have. The test is a moderated F test of the interaction of condition and time, and
    the false discovery rate is controlled within each comparison. A shared `baseline` is one set
    of observations, not two: it pins the offset at zero. See :doc:`/statistics`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.filter` that has two or more conditions.
    reference
        The condition to compare the others with; by default the first. `{factor: level}` compares
        each with the one that has that level and is otherwise the same.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_compare_stat"]`, and `_pval`, `_pval_adj` and `_reason`
        Genes by compared conditions: F, its p-values, and the code of why there is none.
    `uns["pkf"]["compare"]`, `varm["pkf_compare_reference"]`
        The reference.

    See Also
    --------
    pkf.get.comparison : The result as a table.
    pkf.tl.responses : With `reference`, also sizes the difference, and takes unequal times.

    References
    ----------
    $Smyth2004
    $Benjamini1995

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.compare(adata, reference="clock_off")
    >>> best = pkf.get.comparison(adata)["gene"].iloc[0]
    >>> adata.var.loc[best, "kind"]
    'rhythmic'
    """
    result = _store.Result(adata, key)
    comparison = result.comparison(result.conditions[0] if reference is None else reference)
    evidence = Evidence(result, n_jobs, fewest=2)
    evidence.warn_if_approximate("p-values")
    found = [_test(*x) for x in each_series(evidence, comparison, "Comparing", interpolate=False)]
    stat, pval, reason = map(np.column_stack, zip(*found, strict=True))
    settings = {} if comparison.tag.isdigit() else {"tag": comparison.tag}
    base = -1 - _store.checksum(settings) // 2 if settings else int(comparison.tag)
    fields = {
        "stat": stat,
        "pval": pval,
        "pval_adj": np.apply_along_axis(adjust_pvalues, 0, pval),
        "reason": reason,
        "reference": np.full((adata.n_vars, 1), base, np.int32),
    }
    return _store.write_tool(
        adata, key, "compare", settings | {"reference_index": base}, fields, copy
    )


def _test(
    series: ContrastSeries, on_progress: Callable[[int], object]
) -> tuple[Floats, Floats, Ints]:
    """Each gene's F, p-value and reason for having none."""
    stat, pval = np.full((2, series.reasons.size), np.nan)

    def test(rows: Ints, gaps: Estimates) -> None:
        pinned = np.asarray(gaps.present[:, series.pinned].any(axis=1))
        gaps = gaps.at(np.flatnonzero(~series.pinned)[None])
        gaps = gaps.with_between_df(level_matters=bool(series.pinned.any()))
        stat[rows], pval[rows] = offset_test(gaps, pinned)
        on_progress(rows.size)

    series.map(test)
    return stat, pval, series.reasons
