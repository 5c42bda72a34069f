"""When did regulation change?"""

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Ints
from pkf._core.inference import (
    MAX_REACH,
    Estimates,
    adjust_pvalues,
    growth_misfit,
    inner_triples,
    peak_pvalues,
    relaxation_misfit,
)
from pkf._core.moments import Course
from pkf._docs import documented
from pkf._evidence import Evidence, map_courses
from pkf._filtering import built_in_model
from pkf._messages import check_count, noting_warnings
from pkf.models import BirthDeath


@documented
@noting_warnings
def change_points(
    adata: AnnData,
    *,
    reach: int = 1,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test each gene, at each inner time, for a change in regulation there.

    The null hypothesis is that a point and its two neighbours lie on one curve of the model, with
    the noise of all three counted. A change disturbs the windows beside it too, so only a window
    that fits worse than both its neighbours can be called. The false discovery rate is controlled
    over all windows of a condition. See :doc:`/statistics`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.filter` under a built-in model.
    reach
        How many points away the anchors are. Wider windows find far more of the gradual changes,
        such as the turns of a rhythm, but a change may then lie anywhere between the anchors.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_change_stat"]`, and `_pval` and `_pval_adj`
        Genes by points: t and its p-values.
    `uns["pkf"]["change_points"]`
        `reach`.

    See Also
    --------
    pkf.get.change_points : The changes as a table.
    pkf.tl.switches : Uses the whole course, and finds far more.

    References
    ----------
    $Agrahar2024
    $Benjamini1995

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.change_points(adata)
    >>> pkf.get.change_points(adata, fdr=0.001)["time"].tolist()
    [5.0, 15.0]
    """
    result = _store.Result(adata, key)
    check_count("reach", reach, high=MAX_REACH)
    model = built_in_model(result.params, "change_points")
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("p-values")
    stat, pval, adjusted = np.full((3, *evidence.moments.mean.shape), np.nan)

    def test(rows: Ints, data: Estimates, _condition: int, course: Course) -> None:
        triples = inner_triples(data, course.times, reach)
        if isinstance(model, BirthDeath):
            misfit = growth_misfit(triples)
        else:
            misfit = relaxation_misfit(triples, model._range)
        stat[rows, course.points] = triples.scatter(misfit.t)
        pval[rows, course.points] = triples.scatter(peak_pvalues(triples, misfit, reach))

    map_courses(evidence, test, "Testing windows")
    for course in result.courses:
        adjusted[:, course.points] = adjust_pvalues(pval[:, course.points])
    fields = {"stat": stat, "pval": pval, "pval_adj": adjusted}
    return _store.write_tool(adata, key, "change_points", {"reach": int(reach)}, fields, copy)
