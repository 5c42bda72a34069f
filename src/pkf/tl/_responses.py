"""Which genes respond, which way and how far?"""

from collections.abc import Callable
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import special

from pkf import _store
from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.inference import Estimates, adjust_pvalues
from pkf._core.noise import Noise
from pkf._core.responses import (
    MOST_TIMES,
    any_time,
    contrast_pvalues,
    contrasts,
    describe_responses,
    reach_of_outliers,
)
from pkf._docs import documented
from pkf._evidence import ContrastSeries, Evidence, NormalisationCheck, each_series
from pkf._messages import (
    Message,
    Option,
    check_flag,
    check_min_change,
    logger,
    noting_warnings,
)


@documented
@noting_warnings
def responses(
    adata: AnnData,
    reference: Any = None,
    *,
    interaction: bool = False,
    min_change: float = 0.0,
    allow_offset: bool = False,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test each gene for any change over time, or any difference from a reference, and size it.

    The statistic is a Bayes factor over a fixed mixture of sharp, smooth and rhythmic shapes, and
    its p-value comes from its own distribution under the null. The false discovery rate is
    controlled within each condition. See :doc:`/responses`.

    Parameters
    ----------
    $adata
    reference
        A condition; or with several factors, `{"genotype": "WT"}`, which compares each condition
        with the one that has that level and is otherwise the same. The null is then no difference
        from it at any time, and not a flat course. Conditions with different times are compared
        through their curves, over the span that they share.
    interaction
        With a `reference` of two factors, take the difference of differences: does the effect of
        one depend on the other?
    min_change
        Test that the change exceeds this at some time, as limma's `treat` does. For logged counts,
        1 is twofold.
    allow_offset
        With `reference`, let a constant difference pass.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_response_stat"]`, and `_pval`, `_pval_adj` and `_reason`
        Genes by conditions: the log Bayes factor, its p-values, and the code of why there is none.
    `varm["pkf_response_change"]`, and `_lower`, `_upper` and `_peak_time`
        The largest departure with its 95% interval, and its time.
    `varm["pkf_response_half_time"]`, and `_half_time_lower` and `_half_time_upper`
        When half of it is reached, with a 95% interval.
    `varm["pkf_response_shape"]`, and `_period`, `_phase` and `_amplitude`
        The shape's code, and the cosine of a rhythmic gene.
    `varm["pkf_response_since"]`, and `_bound` and `_outlier`
        The time that changes are measured from; whether the largest is only a bound; and whether
        the result hangs on one value.
    `varm["pkf_response_contrast"]`, and `_contrast_se`, `_contrast_pval` and `_contrast_pval_adj`
        The change at each time, and its test. `_contrast_bound` marks those that are only bounds.
    `uns["pkf"]["responses"]`
        The arguments, and the condition and time of each of those changes.

    With a `reference`, each name ends in `_vs_` and a tag, so that comparisons are kept side by
    side. `_gap_pval` then tests whether the gap varies in time, for the report.

    See Also
    --------
    pkf.get.responses : A row for each gene.
    pkf.get.contrasts : A row for each gene and time.
    pkf.pl.responses : A volcano plot.
    pkf.tl.switches : When the genes respond.

    References
    ----------
    $Smyth2004
    $McCarthy2009
    $Benjamini1995

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.responses(adata, reference="clock_off")
    >>> top = pkf.get.responses(adata, reference="clock_off").iloc[0]
    >>> top["shape"], round(top["period"])
    ('rhythmic', 24)
    """
    result = _store.Result(adata, key)
    comparison = result.comparison(reference, interaction)
    check_min_change(min_change)
    check_flag("allow_offset", allow_offset)
    if allow_offset and reference is None:
        raise ValueError(
            Message(
                Option("allow_offset"),
                " is about a comparison, so it needs ",
                Option("reference"),
                ".",
            )
        )
    evidence = Evidence(result, n_jobs, fewest=2)
    evidence.warn_if_approximate("p-values")
    columns, times, check = [], [], NormalisationCheck(result)
    for series, done in each_series(evidence, comparison, "Testing", adjust=Noise.for_weights):
        # A shared baseline pins the offset at zero.
        offset = reference is None or (bool(allow_offset) and not series.pinned.any())
        found, own_times = _respond(series, offset, min_change, n_jobs, done, check)
        columns.append(found)
        times.append(own_times)
    check.warn()
    if (most := max(each.size for each in times)) > MOST_TIMES:
        logger.info(
            f"Courses of about {most:,} times are averaged down to {MOST_TIMES} for their test and "
            "shape, unless they are rhythmic. pkf.get.contrasts has every time."
        )
    fields = _store.side_by_side(columns)
    settings = {
        "min_change": float(min_change),
        "allow_offset": bool(allow_offset),
        "contrast_condition": np.repeat(comparison.conditions, [each.size for each in times]),
        "contrast_time": np.concatenate(times),
    }
    return _store.write_tool(adata, key, "responses", settings, fields, copy, comparison)


def _respond(
    series: ContrastSeries,
    offset: bool,
    min_change: float,
    n_jobs: int | None,
    on_progress: Callable[[int], object],
    check: NormalisationCheck,
) -> tuple[dict[str, np.ndarray], Floats]:
    """One contrast's stored fields, and the times of its changes. With `offset`, flat is null."""
    n_genes, free = series.reasons.size, np.flatnonzero(~series.pinned)
    times, blocks = series.times[free], []
    found: dict[str, np.ndarray] = {
        name: np.full(n_genes, np.nan) for name in _store.FIELDS["responses"].rows
    }
    found |= {"shape": np.full(n_genes, -1, np.int8), "reason": series.reasons}
    found["outlier"], first = np.zeros(n_genes, bool), np.zeros(n_genes, int)
    change, se = np.full((2, n_genes, times.size), np.nan)
    df = np.full(n_genes, np.nan)
    for rows, data in series.blocks():
        data = data.at(free[None]) if series.pinned.any() else data
        data = (data if offset else data.with_between_df(level_matters=True)).simplified(offset)
        df[rows], first[rows] = data.level_df, data.present.argmax(axis=1)
        change[rows], se[rows] = contrasts(data, first[rows, None] if offset else None)
        found["since"][rows] = times[first[rows]] if offset else np.nan
        blocks.append((rows, data))
    if series.courses.terms[1:]:
        found["gap_pval"] = _gap_pvalues([] if offset or series.pinned.any() else blocks, n_genes)
    check.add(series.contrast, blocks, offset)
    start = series.times[0] if blocks else 0.0
    for rows, columns in describe_responses(
        blocks,
        times,
        start,
        offset,
        series.courses.replicated,
        _reach(series)[:, free],
        n_jobs,
        on_progress,
    ):
        for name, values in columns.items():
            found[name][rows] = values
    bound = _open_bounds(found, series, first if offset else None) & ~np.isnan(change)
    change, se, bound, times = change[:, offset:], se[:, offset:], bound[:, offset:], times[offset:]
    pval, adjusted = contrast_pvalues(change, se, df, min_change, n_jobs)
    if min_change and blocks:
        found["pval"] = np.maximum(found["pval"], any_time(pval))
    found["pval_adj"] = adjust_pvalues(found["pval"])
    found |= {"contrast": change, "contrast_se": se, "contrast_bound": bound}
    return found | {"contrast_pval": pval, "contrast_pval_adj": adjusted}, times


def _gap_pvalues(blocks: list[tuple[Ints, Estimates]], n_genes: int) -> Floats:
    """A quick F test that the gap to the reference is the same at all times.

    Noisy data can pass it with a gap that opens later, so one that starts under half its mean has
    no p-value.
    """
    found = np.full(n_genes, np.nan)
    for rows, data in blocks:
        squares, df = data.chi_squared()
        pval = special.fdtrc(df, data.level_df, squares / np.maximum(df, 1))
        first = data.mean[np.arange(rows.size), data.present.argmax(axis=1)]
        mean = data.mean.sum(axis=1) / (df + 1)
        found[rows] = np.where(first * mean > mean**2 / 2, pval, np.nan)
    return found


def _reach(series: ContrastSeries) -> Floats:
    """(genes, times): how far one outlying value may have moved the series."""
    evidence, points, noise, *_ = series.courses
    n, var = evidence.result.array("n")[:, points], evidence.moments.var[:, points]
    reach = reach_of_outliers(n, var, noise.df, noise.shape)
    return series.added(reach, 1) + series.added(reach, -1)


def _open_bounds(found: dict[str, np.ndarray], series: ContrastSeries, first: Ints | None) -> Bools:
    """Open the far end of each change that rests on an undetected level, and mark it.

    Returns the (genes, times) that do. Changes count from the times `first`, if it is given.
    """
    free = np.flatnonzero(~series.pinned)
    lower, higher = series.may_be(None if first is None or not free.size else free[first, None])
    lower, higher = lower[:, free], higher[:, free]
    falls, rises = (
        (found["change"] < 0) & lower.any(axis=1),
        (found["change"] > 0) & higher.any(axis=1),
    )
    found["lower"][falls], found["upper"][rises], found["bound"] = -np.inf, np.inf, falls | rises
    return lower | higher
