"""The change at each time."""

from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Ints
from pkf._core.noise import Noise
from pkf._core.responses import contrast_pvalues
from pkf._core.responses import contrasts as departures
from pkf._design import Comparison, Genes, select_genes
from pkf._docs import documented
from pkf._evidence import ContrastSeries, Evidence, contrast_series
from pkf._messages import listing, warn
from pkf._store import Result, ToolResult
from pkf.get._tidy import contrast_labels, tidy

_Arrays = dict[str, np.ndarray]


@documented
def contrasts(
    adata: AnnData,
    reference: Any = None,
    *,
    since: float | Literal["previous"] | None = None,
    genes: Genes | None = None,
    gene_symbols: str | None = None,
    interaction: bool = False,
    key: str = "pkf",
) -> pd.DataFrame:
    """Each gene's change at each time, from the first time or from the reference, with its test.

    These are plain differences of means with moderated t tests, as limma gives them. They follow
    the `min_change` and `allow_offset` of :func:`pkf.tl.responses`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.responses`.
    $reference
    $interaction
    since
        Count changes from this time, or each from the `"previous"` one. With a `reference`, they
        are then changes of the gap to it. They are worked out afresh, from the genes that the
        object has now.
    $genes
    $gene_symbols
    $key

    Returns
    -------
    A row per gene, condition and time, but for the time that changes are counted from, with
    `change`, `se`, `stat` (their ratio), `pval` and `pval_adj`; and `since` and `bound`, as in
    :func:`pkf.get.responses`. The false discovery rate is controlled over all genes at each time.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.responses(adata)
    >>> table = pkf.get.contrasts(adata).query("condition == 'clock_on'")
    >>> table.pivot(index="time", columns="gene", values="stat").fillna(0).shape
    (13, 500)
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    comparison = result.comparison(reference, interaction)
    stored = result.tool("responses", comparison)
    values = (
        _stored(stored, comparison)
        if since is None
        else _since(result, comparison, since, stored.settings["min_change"])
    )
    column, time = values.pop("column"), values.pop("time")
    labels = {name: x[column] for name, x in contrast_labels(result, comparison).items()}
    values = {name: array[chosen.rows] for name, array in values.items()}
    table = tidy(chosen, labels | {"time": time}, values)
    table.insert(table.columns.get_loc("se") + 1, "stat", table["change"] / table["se"])
    return table


def _stored(stored: ToolResult, comparison: Comparison) -> _Arrays:
    """(genes, columns) arrays, and each column's contrast and time."""
    column = pd.Index(comparison.conditions).get_indexer(stored.settings["contrast_condition"])
    change, bound = stored["contrast"], stored.get("contrast_bound")
    return {
        "change": change,
        **{name: stored[f"contrast_{name}"] for name in ("se", "pval", "pval_adj")},
        "since": stored.rows()["since"][:, column],
        "bound": np.full(change.shape, np.nan) if bound is None else bound,
        "column": column,
        "time": stored.settings["contrast_time"],
    }


def _since(result: Result, comparison: Comparison, since: Any, min_change: float) -> _Arrays:
    """The same, from another time."""
    is_time = isinstance(since, Real)
    if not (is_time or (isinstance(since, str) and since == "previous")):
        raise ValueError(
            f"since must be a time, in the unit of the tables, or 'previous', not {since!r}."
        )
    evidence, parts, lacking = Evidence(result, None, fewest=2), [], {}
    for column, contrast in enumerate(comparison.contrasts):
        series = contrast_series(evidence, contrast, Noise.for_weights)
        start = np.flatnonzero(np.isclose(series.times, since if is_time else np.nan, 1e-9, 0))
        if series.times.size < 2 or (is_time and not start.size):
            lacking[contrast.name] = series.times
        else:
            found = _from_origin(series, start, min_change)
            parts.append(found | {"column": np.full(found["time"].size, column)})
    if not parts:
        times = ", ".join(
            f"{time:g}" for time in np.unique(np.concatenate(list(lacking.values())))[:20]
        )
        raise ValueError(
            f"since={since!r} is not a sampled time. Pass one of {times}, or 'previous'."
        )
    if lacking:
        warn(f"Left out {listing(lacking)}, with no time {since!r} to count from.")
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _from_origin(series: ContrastSeries, start: Ints, min_change: float) -> _Arrays:
    """From the place `start`; or if that is empty, from each gene's last time before."""
    places, n_genes = np.arange(series.times.size), series.reasons.size
    change, se = np.full((2, n_genes, places.size), np.nan)
    origin, df = (
        np.tile(start[0] if start.size else np.maximum(places - 1, 0), (n_genes, 1)),
        np.full(n_genes, np.nan),
    )
    for rows, data in series.blocks():
        if not start.size:
            origin[rows, 1:] = np.maximum.accumulate(data.present * places, axis=1)[:, :-1]
        change[rows], se[rows] = departures(data, origin[rows])
        df[rows] = data.with_between_df().level_df if series.courses.terms[1:] else data.level_df
    pval, adjusted = contrast_pvalues(change, se, df, min_change, None)
    found = {"change": change, "se": se, "pval": pval, "pval_adj": adjusted}
    found["since"] = np.broadcast_to(series.times[origin], change.shape)
    found["bound"] = np.logical_or(*series.may_be(origin)) & ~np.isnan(change)
    kept = places != (start[0] if start.size else 0)
    return {name: x[..., kept] for name, x in (found | {"time": series.times}).items()}
