"""Did regulation change at all?"""

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Ints
from pkf._core.inference import Estimates, adjust_pvalues, growth_test, relaxation_test
from pkf._core.moments import Course
from pkf._docs import documented
from pkf._evidence import Evidence, map_courses
from pkf._filtering import built_in_model
from pkf._messages import noting_warnings
from pkf.models import BirthDeath


@documented
@noting_warnings
def rank_genes(
    adata: AnnData, *, key: str = "pkf", n_jobs: int | None = None, copy: bool = False
) -> AnnData | None:
    """Test each gene, in each condition, for a change in regulation at any time.

    The null hypothesis is that one curve of the model explains the whole course, so flat genes
    and simple relaxations are null. The test is a moderated lack-of-fit F test at the rate that
    fits best, and the false discovery rate is controlled within each condition. See
    :doc:`/statistics`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.filter` under a built-in model.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_rank_stat"]`, and `_pval`, `_pval_adj` and `_reason`
        Genes by conditions: F, its p-values, and the code of why there is none.

    See Also
    --------
    pkf.get.ranked_genes : The result as a table.
    pkf.tl.responses : The test for any change over time.

    References
    ----------
    $Smyth2004
    $Benjamini1995

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.rank_genes(adata)
    >>> best = pkf.get.ranked_genes(adata)["gene"].iloc[0]
    >>> adata.var.loc[best, "kind"]
    'rhythmic'
    """
    result = _store.Result(adata, key)
    model = built_in_model(result.params, "rank_genes")
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("p-values")
    stat, pval = np.full((2, *evidence.reasons.shape), np.nan)

    def test(rows: Ints, data: Estimates, condition: int, course: Course) -> None:
        stat[rows, condition], pval[rows, condition] = (
            growth_test(data, course.times)
            if isinstance(model, BirthDeath)
            else relaxation_test(data, course.times, model._range)
        )

    map_courses(evidence, test, "Ranking genes")
    fields = {
        "stat": stat,
        "pval": pval,
        "pval_adj": np.apply_along_axis(adjust_pvalues, 0, pval),
        "reason": evidence.reasons,
    }
    return _store.write_tool(adata, key, "rank_genes", {}, fields, copy)
