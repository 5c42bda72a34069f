"""A gene's data, path and Q: the paper's circadian figure, A to C."""

from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from pkf import get
from pkf._design import Comparison, Genes, Selection
from pkf._docs import documented
from pkf._measure import choose_matrix, is_in_memory
from pkf._messages import check_choice, logger
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

Panel = Literal["data", "filter", "smooth", "Q"]

_TITLES = {
    "data": "Data\nmean ± s.d.",
    "filter": "Filter\nmean ± √var (not an error bar)",
    "smooth": "Smoothed\nmean and 95% interval",
    "Q": "Process uncertainty\nQ",
}
_MOST_DOTS = 5000
# With more conditions than this, the reference lines for V(Z) would only clutter.
_MOST_REFERENCES = 4
_FDR = 0.05
_UNDETECTED: dict[str, Any] = {"ls": "", "marker": r"$\downarrow$", "ms": 8, "mew": 0.3}
_SWITCH_MARKS = {"up": "^", "down": "v"}


@documented
def trajectory(
    adata: AnnData,
    genes: Genes,
    *,
    panels: Panel | Sequence[Panel] | None = None,
    conditions: Any = None,
    reference: Any = None,
    interaction: bool = False,
    gene_symbols: str | None = None,
    time_scale: TimeScale = "auto",
    key: str = "pkf",
    ax: Axes | None = None,
) -> Figure:
    """Draw a row for each gene: its data, the filter's path and Q, with conditions overlaid.

    The smoothed path, the switches and the change points are added once those tools have run. An
    onset that is too vague to be listed as a switch has an open triangle, and a time below
    detection an arrow.

    Parameters
    ----------
    $adata
    genes
        One name or several.
    panels
        Which of `"data"`, `"filter"`, `"smooth"` and `"Q"` to draw; by default all there are.
    $conditions
    reference
        Mark the switches against this condition, and not each course's own.
    $interaction
    $gene_symbols
    $time_scale
    $key
    ax
        Draw one panel of one gene here: by default the smoothed path, or else the filter's.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> figure = pkf.pl.trajectory(adata, adata.var_names[:3])
    >>> len(figure.axes)
    9
    """
    result = Result(adata, key)
    axis = TimeAxis(result, time_scale)
    chosen = _style.genes_to_draw(result, genes, gene_symbols)
    palette = _style.chosen_colors(result, conditions)
    names = _choose_panels(result, panels, ax is not None)
    if ax is not None and chosen.rows.size * len(names) > 1:
        raise ValueError("ax holds one panel of one gene. Pass a single gene and panel, or no ax.")
    tables = _gather(
        result, chosen, names, gene_symbols, axis, result.comparison(reference, interaction)
    )

    axes = (
        np.array([[_style.single(ax)]])
        if ax is not None
        else _style.grid(chosen.rows.size, len(names))
    )
    with_noise = len(palette) <= _MOST_REFERENCES
    for row, gene in enumerate(chosen.names):
        for column, name in enumerate(names):
            panel = axes[row, column]
            for condition, color in palette.items():
                own = {kind: _of(parts[row], condition) for kind, parts in tables.items()}
                _draw(panel, name, own, color, with_noise)
            _finish(panel, name, tables["path"][row])
            axis.apply(panel)
            _style.decorate(
                panel,
                xlabel=axis.label if row == len(axes) - 1 else "",
                ylabel=_style.wrap(gene, 24) if column == 0 else "",
                title=_TITLES[name] if row == 0 else "",
            )
        values = [panel for panel, name in zip(axes[row], names, strict=True) if name != "Q"]
        _share_range(values)
    entries = _style.condition_entries(result, palette) + _symbols(names, tables, with_noise)
    _style.legend(axes[0, 0], entries, outside=ax is None)
    return _style.figure_of(axes[0, 0])


def _choose_panels(result: Result, panels: Any, only_one: bool) -> list[str]:
    if panels is None:
        available = [name for name in _TITLES if name != "smooth" or result.has("smooth")]
        return available[-2:-1] if only_one else available
    names = [panels] if isinstance(panels, str) else list(panels)
    for name in names or [None]:
        check_choice("panels", name, _TITLES)
    return names


def _gather(
    result: Result,
    chosen: Selection,
    panels: list[str],
    gene_symbols: str | None,
    axis: TimeAxis,
    comparison: Comparison,
) -> dict[str, list[pd.DataFrame]]:
    """Each kind of table that is needed, split by gene."""
    adata, count = result.adata, chosen.rows.size
    which: dict[str, Any] = {"genes": chosen.names, "gene_symbols": gene_symbols, "key": result.key}
    tables = {"path": _style.split_genes(get.trajectories(adata, **which), count)}
    if "data" in panels and result.points["n"].sum() <= _MOST_DOTS:
        try:
            cheap = is_in_memory(choose_matrix(adata, result.params.get("layer")))
            if cheap or adata.n_obs <= _MOST_DOTS:
                tables["dots"] = _style.split_genes(get.replicates(adata, **which), count)
        except (KeyError, ValueError) as error:
            logger.info(f"Drawing no replicates. {error.args[0]}")
    if "smooth" in panels:
        times = np.union1d(axis.times, axis.spread(200))
        tables["smooth"] = _style.split_genes(get.smoothed(adata, times=times, **which), count)
    if "Q" in panels and result.has("change_points"):
        changes = get.change_points(adata, fdr=_FDR, **which)
        tables["changes"] = [
            changes.merge(path[["gene", "condition", "time", "Q"]]) for path in tables["path"]
        ]
    if comparison.tag or result.has("switches"):
        found = get.changes(result, comparison, _FDR, chosen.rows)
        found["condition"] = result.conditions[comparison.conditions][found["column"]]
        tables["switches"] = [found[found["row"] == place] for place in range(count)]
    return tables


def _of(table: pd.DataFrame, condition: Any) -> pd.DataFrame:
    return table[table["condition"] == condition]


def _draw(
    ax: Axes, panel: str, tables: dict[str, pd.DataFrame], color: str, with_noise: bool
) -> None:
    """Draw one gene's course in one condition, on one kind of panel."""
    path = tables["path"].dropna(subset="data_mean")
    time = path["time"]
    line: dict[str, Any] = {"color": color, "lw": 1.3}
    band: dict[str, Any] = {"color": color, "alpha": 0.2, "lw": 0}
    marked = {**line, "marker": "o" if len(path) <= 30 else "", "ms": 2.5}
    if panel == "Q":
        ax.plot(time, path["Q"], **marked)
        if (found := tables.get("switches")) is not None:
            _mark_switches(ax, found[found["listed"]], found["Q"][found["listed"]], color)
        if with_noise:
            ax.plot(time, path["data_var"], color=color, lw=0.9, ls=":")
        if (changes := tables.get("changes")) is not None:
            ax.scatter(changes["time"], changes["Q"], s=45, fc="none", ec=color, lw=1.1, zorder=3)
    elif panel == "smooth":
        sampled = tables["path"]["time"]
        smooth = tables["smooth"][tables["smooth"]["time"].between(sampled.min(), sampled.max())]
        ax.fill_between(smooth["time"], smooth["lower"], smooth["upper"], **band)
        ax.plot(smooth["time"], smooth["mean"], **line)
        _mark_on_path(ax, tables, smooth, color)
    else:
        mean, var = ("data_mean", "data_var") if panel == "data" else ("mean", "var")
        sd, undetected = np.sqrt(path[var]), path["n"] == 0
        height = path[mean].mask(undetected) if panel == "data" else path[mean]
        ax.fill_between(time, height - sd, height + sd, **band)
        ax.plot(time, height, **(line if panel == "data" else marked), markevery=list(~undetected))
        if undetected.any():
            ax.plot(time[undetected], path[mean][undetected], color=color, **_UNDETECTED)
        if panel == "filter":
            _mark_on_path(ax, tables, path, color)
        if panel == "data" and (dots := tables.get("dots")) is not None:
            many = len(dots) > 150
            size, alpha = (2, 0.25) if many else (7, 0.6)
            ax.scatter(
                dots["time"], dots["value"], s=size, color=color, alpha=alpha, lw=0, rasterized=many
            )


def _mark_on_path(
    ax: Axes, tables: dict[str, pd.DataFrame], path: pd.DataFrame, color: str
) -> None:
    if (found := tables.get("switches")) is not None and len(found):
        _mark_switches(ax, found, np.interp(found["time"], path["time"], path["mean"]), color)


def _mark_switches(ax: Axes, found: pd.DataFrame, heights: Any, color: str) -> None:
    for listed, (direction, marker) in product((False, True), _SWITCH_MARKS.items()):
        if (
            own := ((found["direction"] == direction) & (found["listed"] == listed)).to_numpy()
        ).any():
            at, height = found[own], np.asarray(heights)[own]
            fill, edge = (color, "black") if listed else ("white", color)
            ax.hlines(height, at["time_lower"], at["time_upper"], color=edge, lw=1, zorder=4)
            ax.scatter(at["time"], height, 42, marker=marker, fc=fill, ec=edge, lw=0.7, zorder=5)


def _finish(ax: Axes, panel: str, path: pd.DataFrame) -> None:
    if path["data_mean" if panel == "data" else "mean"].isna().all():
        _style.say_empty(ax, "masked, or too few points")
    elif panel == "Q" and any((np.asarray(line.get_ydata()) > 0).any() for line in ax.lines):
        ax.set_yscale("log", nonpositive="mask")
        # Over two decades, minor ticks have no labels, and take longer to draw than all else.
        if np.ptp(np.log10(ax.get_ylim())) > 2:
            ax.yaxis.set_minor_locator(NullLocator())


def _share_range(axes: list[Axes]) -> None:
    limits = [ax.get_ylim() for ax in axes if not ax.texts]
    if len(limits) > 1:
        for ax in axes:
            ax.set_ylim(np.min(limits), np.max(limits))


def _symbols(
    panels: list[str], tables: dict[str, list[pd.DataFrame]], with_noise: bool
) -> list[tuple[Artist, str]]:
    """The legend's entries for the kinds of mark that were drawn."""
    entries: list[tuple[Artist, str]] = []
    dot: dict[str, Any] = {"ls": "", "marker": "o", "color": _style.GREY}
    if "dots" in tables:
        entries.append((Line2D([], [], ms=3, mew=0, **dot), "replicate"))
    if {"data", "filter"} & set(panels) and any(
        ((x["n"] == 0) & x["data_mean"].notna()).any() for x in tables["path"]
    ):
        entries.append((Line2D([], [], color=_style.GREY, **_UNDETECTED), "below detection"))
    if "Q" in panels and with_noise:
        entries.append((Line2D([], [], ls=":", lw=0.9, color=_style.GREY), "data variance V(Z)"))
    if any(len(changes) for changes in tables.get("changes", [])):
        entries.append((Line2D([], [], ms=7, mfc="none", **dot), f"change point ({_FDR:.0%} FDR)"))
    if any(not found["listed"].all() for found in tables.get("switches", [])):
        mark = Line2D([], [], marker="^", color=_style.GREY, mfc="white", mew=0.7, lw=1)
        entries.append((mark, "vague onset, 95% interval"))
    if any(found["listed"].any() for found in tables.get("switches", [])):
        for direction, marker in _SWITCH_MARKS.items():
            mark = Line2D([], [], marker=marker, color="black", mfc="0.7", mew=0.7, lw=1)
            entries.append((mark, f"switch {direction}, 95% interval"))
    return entries
