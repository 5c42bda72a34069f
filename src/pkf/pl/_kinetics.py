"""Half-lives and growth rates: fitted curves, their spread over genes, or a comparison."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pkf import get
from pkf._core.compiled import Ints
from pkf._design import Genes, Selection
from pkf._docs import documented
from pkf._messages import check_fdr
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._switches import DIRECTION_COLORS
from pkf.pl._time import time_label

_FEW_GENES, _MOST_DOTS, _MOST_NOTES = len(_style.PALETTE), 3000, 4


@documented
def kinetics(
    adata: AnnData,
    genes: Genes | None = None,
    *,
    reference: Any = None,
    fdr: float = 0.05,
    conditions: Any = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
    ax: Axes | None = None,
) -> Figure:
    """Draw genes with their fitted curves; or else how the rates are spread, or how they differ.

    Without `genes`, it is a histogram of the half-lives or doubling times, and with a `reference`
    each against the reference's. For a few features, such as one optical density, it is each
    condition's rate or ratio with its interval.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.kinetics`.
    genes
        One name or several, for a panel each.
    $reference
    $fdr
    $conditions
    $gene_symbols
    $key
    ax
        Where to draw a single panel; by default a new figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> time = np.repeat([0, 1, 2, 4, 8], 3)
    >>> noise = np.random.default_rng(0).normal(1, 0.03, time.size)
    >>> adata = AnnData((0.5 ** (time / 3) * noise)[:, None], {"time": time})
    >>> pkf.tl.filter(adata, "time")
    >>> pkf.tl.kinetics(adata, "decay")
    >>> len(pkf.pl.kinetics(adata, "0").axes)
    1
    """
    check_fdr(fdr)
    result = Result(adata, key)
    comparison, palette = result.comparison(reference), _style.chosen_colors(result, conditions)
    table = get.kinetics(
        adata, reference if genes is None else None, gene_symbols=gene_symbols, key=key
    )
    if genes is not None:
        axes, entries = _curves(
            result, _style.genes_to_draw(result, genes, gene_symbols), table, palette, ax
        )
    elif adata.n_vars <= _FEW_GENES:
        axes = [_style.single(ax)]
        entries = _by_condition(result, table[table["condition"].isin(palette)], axes[0])
    elif comparison.tag:
        titles = _style.compared_conditions(result, conditions, comparison)
        axes = _style.panel_each(len(titles), ax)
        for panel, (name, title) in zip(axes, titles.items(), strict=True):
            _against_reference(result, table[table["condition"] == name], fdr, title, panel)
        colors = {"slower": DIRECTION_COLORS["down"], "faster": DIRECTION_COLORS["up"]}
        entries = [(Patch(color=color), name) for name, color in colors.items()]
        entries.append((Patch(color=_style.PALE), "not significant"))
    else:
        axes = [_style.single(ax)]
        entries = _histogram(result, table, palette, axes[0])
    _style.legend(axes[0], entries, outside=ax is None)
    return _style.figure_of(axes[0])


def _time_column(result: Result, table: pd.DataFrame) -> tuple[str, str]:
    """The column of half-lives or doubling times, and its label."""
    name, label = (
        ("half_life", "half-life") if "half_life" in table else ("doubling_time", "doubling time")
    )
    return name, label + f" ({result.time_unit})" * bool(result.time_unit)


def _log_axis(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _curves(
    result: Result, chosen: Selection, table: pd.DataFrame, palette: dict[Any, str], ax: Axes | None
) -> tuple[list[Axes], list[tuple[Artist, str]]]:
    """A panel for each gene, with the estimates of a few conditions written in it."""
    from scipy.interpolate import PchipInterpolator

    if ax is not None and chosen.rows.size > 1:
        raise ValueError(f"ax holds one gene, and there are {chosen.rows.size}. Pass just one.")
    axes = _style.panel_each(chosen.rows.size, ax)
    point: Ints
    point, dots = np.arange(len(result.points)), result.array("data_mean")[chosen.rows]
    if result.points["n"].sum() <= _MOST_DOTS:
        with suppress(ValueError):
            point, dots = get.replicates_by_point(result, chosen.rows)
    curves, (column, label) = result.tool("kinetics")["curve"], _time_column(result, table)
    for panel, row, name, values in zip(axes, chosen.rows, chosen.names, dots, strict=True):
        notes = []
        for condition, color in palette.items():
            place = result.conditions.get_loc(condition)
            points, times = result.courses[place]
            own, curve = (point >= points.start) & (point < points.stop), curves[row, points]
            size = 9 if point.size < 300 else 2
            panel.scatter(
                times[point[own] - points.start], values[own], size, color, lw=0, alpha=0.6
            )
            if (known := np.isfinite(curve)).sum() > 1:
                fine = np.union1d(np.linspace(times[known][0], times[known][-1], 200), times[known])
                panel.plot(fine, PchipInterpolator(times[known], curve[known])(fine), color=color)
            notes.append(
                (_in_words(table.iloc[row * len(result.conditions) + place], column), color)
            )
        rises = result.tool("kinetics").settings["experiment"] != "decay"
        notes, (low, high) = notes * (len(notes) <= _MOST_NOTES), panel.get_ylim()
        room = 0.09 * len(notes) * (high - low)
        panel.set_ylim(low - room * rises, high + room * (not rises))
        for i, (text, color) in enumerate(notes):
            height = 0.04 + 0.07 * (len(notes) - 1 - i) if rises else 0.94 - 0.07 * i
            panel.text(
                1,
                height,
                text,
                color=color,
                ha="right",
                size=_style.SMALL_SIZE,
                transform=panel.transAxes,
            )
        title = _style.wrap(name, 36) + f": {label}" * bool(notes)
        _style.decorate(
            panel, time_label(result), "log2 count" if result.is_log2 else "value", title
        )
    return axes, _style.condition_entries(result, palette)


def _in_words(row: pd.Series, column: str) -> str:
    value, lower, upper = (
        f"{row[column + end]:,.3g}" if not row[column + end] >= 1e3 else f"{row[column + end]:,.0f}"
        for end in ("", "_lower", "_upper")
    )
    words = {"too_stable": f"over {lower}", "too_fast": f"under {upper}"}
    if np.isnan(row[column]):
        return words.get(row["status"], row["status"].replace("_", " "))
    return f"{value} ({lower} to {upper})" + ", misfit" * (row["status"] == "misfit")


def _by_condition(result: Result, table: pd.DataFrame, ax: Axes) -> list[tuple[Artist, str]]:
    """Rates or ratios with their intervals. One with an open end has only its line."""
    column, entries = "ratio" if "ratio" in table else "rate", list[tuple[Artist, str]]()
    names = result.conditions[result.conditions.isin(table["condition"])]
    ends = table[[f"{column}_lower", f"{column}_upper"]].to_numpy()
    top = 1.1 * np.max(ends[np.isfinite(ends)], initial=1e-12)
    groups = table.groupby("gene", sort=False)
    for i, ((gene, own), color) in enumerate(zip(groups, _style.PALETTE, strict=False)):
        x = names.get_indexer(own["condition"]) + 0.1 * (i - (len(groups) - 1) / 2)
        ax.vlines(x, own[f"{column}_lower"], own[f"{column}_upper"].clip(upper=top), color)
        ax.plot(x, own[column], "o", color=color, ms=4)
        entries += [(Line2D([], [], color=color), _style.wrap(gene))] * (len(groups) > 1)
    if column == "ratio":
        ax.axhline(1, color=_style.GREY, lw=0.6, zorder=0)
    ax.set_ylim(0, max(top, 1.1 * (column == "ratio")))
    labels = [_style.wrap(name, 24, 1) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=45, ha="right", **_style.AS_TEXT)
    per = f" (per {result.time_unit})" * bool(result.time_unit)
    _style.decorate(
        ax,
        _style.wrap(" | ".join(result.factors)),
        "rate over the reference's" if column == "ratio" else f"rate{per}",
    )
    return entries


def _against_reference(
    result: Result, table: pd.DataFrame, fdr: float, title: str, ax: Axes
) -> None:
    """The genes that have both rates. The count in the title includes those with only a bound."""
    column, label = _time_column(result, table)
    called, shown = table[table["pval_adj"] <= fdr], table.dropna(subset="ratio")
    color = np.where(shown["stat"] > 0, DIRECTION_COLORS["up"], DIRECTION_COLORS["down"])
    color, x = (
        np.where(shown["pval_adj"] <= fdr, color, _style.PALE),
        np.log(2) / shown["reference_rate"],
    )
    size = 5 if len(shown) > 200 else 16
    ax.scatter(
        x[::-1], shown[column][::-1], size, list(color[::-1]), lw=0, alpha=0.8, rasterized=True
    )
    if len(shown):
        both = np.append(x, shown[column])
        limits = both.min() / 1.3, both.max() * 1.3
        ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
        ax.plot(limits, limits, color=_style.GREY, lw=0.6, zorder=0)
        _log_axis(ax.xaxis)
        _log_axis(ax.yaxis)
    else:
        _style.say_empty(ax, "No gene has both rates.")
    count = f"{(called['stat'] < 0).sum():,} slower, {(called['stat'] > 0).sum():,} faster"
    _style.decorate(
        ax, f"{label} in the reference", label, f"{title}\n{count} at {100 * fdr:g}% FDR"
    )


def _histogram(
    result: Result, table: pd.DataFrame, palette: dict[Any, str], ax: Axes
) -> list[tuple[Artist, str]]:
    """An outline for each condition, on a log axis."""
    column, label = _time_column(result, table)
    table = table[table["condition"].isin(palette) & table["rate_lower"].notna()]
    if (values := table[column].dropna()).empty:
        _style.say_empty(ax, "No gene has a rate.")
    else:
        n_bins = int(np.clip(np.sqrt(len(values) / len(palette)) * 1.5, 6, 40))
        edges = np.geomspace(values.min() / 1.05, values.max() * 1.05, n_bins + 1)
        for name, color in palette.items():
            ax.stairs(
                np.histogram(values[table["condition"] == name], edges)[0],
                edges,
                color=color,
                lw=1.4,
            )
        ax.set_xscale("log")
        _log_axis(ax.xaxis)
    left_out = f"Not drawn: {len(table) - len(values):,} of {len(table):,} with only a bound"
    _style.decorate(ax, label, "genes", left_out * (len(values) < len(table)))
    return _style.condition_entries(result, palette)
