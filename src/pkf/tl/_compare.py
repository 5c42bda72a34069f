"""Which genes behave differently between conditions?"""

from typing import Any

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Floats, Ints
from pkf._core.inference import Estimates, adjust_pvalues, differences, offset_test
from pkf._docs import documented
from pkf._messages import in_turn, logger, noting_warnings, warn
from pkf.tl._courses import pair_reasons
from pkf.tl._evidence import Evidence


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
        The condition to compare the others with; by default the first.
    $key
    $n_jobs
    $copy

    Returns
    -------
    Nothing, or the copy. Read the result with :func:`pkf.get.comparison`.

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
    base = result.reference(result.conditions[0] if reference is None else reference)
    assert base is not None
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("p-values")
    others = [i for i in range(len(result.conditions)) if i != base]
    pairs = [_compare_pair(evidence, i, base) for i in in_turn(others, "Comparing", "condition")]
    columns = zip(*pairs, strict=True)
    stat, pval, reason = map(np.column_stack, columns)
    fields = {
        "compare_stat": stat,
        "compare_pval": pval,
        "compare_pval_adj": np.apply_along_axis(adjust_pvalues, 0, pval),
        "compare_reason": reason,
        "compare_reference": np.full((adata.n_vars, 1), base, np.int32),
    }
    return _store.write_tool(adata, key, "compare", {"reference_index": base}, fields, copy)


def _compare_pair(evidence: Evidence, other: int, base: int) -> tuple[Floats, Floats, Ints]:
    result, present = evidence.result, evidence.moments.n > 0
    one, two = result.courses[other], result.courses[base]
    _, in_one, in_two = np.intersect1d(one.times, two.times, return_indices=True)
    in_one, in_two = in_one + one.points.start, in_two + two.points.start
    shared = result.source[in_one] == result.source[in_two]
    pinned = np.asarray(present[:, in_one[shared]].any(axis=1))
    matched = np.count_nonzero(present[:, in_one] & present[:, in_two], axis=1)
    in_one, in_two = in_one[~shared], in_two[~shared]
    if in_one.size + shared.any() < 2:
        warn(
            f"{str(result.conditions[other])!r} has fewer than two times in common with the "
            "reference, so its p-values are NaN. Put the conditions on the same times, for "
            "example with pkf.pp.bin_time."
        )
    elif unmatched := one.times.size + two.times.size - 2 * shared.size:
        logger.info(
            f"Comparing {str(result.conditions[other])!r} with the reference at their "
            f"{shared.size} common times; {unmatched} times of just one of them are left out."
        )

    points, noise = evidence.joint(other, base)
    reason = pair_reasons(evidence, other, base, (matched < 2) | (in_one.size == 0))
    stat, pval = np.full((2, reason.size), np.nan)
    place = np.zeros(present.shape[1], int)
    place[points] = np.arange(points.size)

    def test(rows: Ints, data: Estimates) -> None:
        gaps = differences(data, place[in_one], place[in_two])
        gaps = gaps.with_between_df(level_matters=bool(shared.any()))
        stat[rows], pval[rows] = offset_test(gaps, pinned[rows])

    evidence.map_genes(test, points, noise, reason == 0)
    return stat, pval, reason
