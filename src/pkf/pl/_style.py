"""What all plots share: figures, colours, and users' text kept as text."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from pkf._design import Comparison, Genes, Selection, column, find_label, read_labels, select_genes
from pkf._messages import listing
from pkf._store import Result

# Without this, matplotlib reads a label such as "$x^$" as a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LABEL_SIZE, SMALL_SIZE = 9, 8
PANEL_SIZE = (3.0, 2.2)
GREY, PALE = "0.35", "#BBBBBB"
# Okabe and Ito's colours, which stay apart under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_ROWS = 50


class _Figure(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # A notebook shows a returned figure, and would show it again while pyplot holds it.
        if "inline" in mpl.get_backend():
            plt.close(self)
        return {}


def grid(
    rows: int, columns: int, panel: tuple[float, float] = PANEL_SIZE, **options: Any
) -> np.ndarray:
    """A new figure's axes, as a (rows, columns) array."""
    size = (panel[0] * columns + 0.4, panel[1] * rows + 0.4)
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=_Figure)
    return figure.subplots(rows, columns, squeeze=False, **options)


def wrapped_grid(n_panels: int, most_columns: int, **options: Any) -> list[Axes]:
    """A new figure's axes, in as few rows as fit."""
    rows = -(-n_panels // most_columns)
    axes = grid(rows, -(-n_panels // rows), **options).ravel().tolist()
    for unused in axes[n_panels:]:
        unused.remove()
    return axes[:n_panels]


def single(ax: Axes | None, size: tuple[float, float] = (3.8, 2.8)) -> Axes:
    """The user's axes, or new ones."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return grid(1, 1, size)[0, 0] if ax is None else ax


def panel_each(count: int, ax: Axes | None) -> list[Axes]:
    """A panel for each of so many conditions: new ones, or the user's."""
    if ax is None:
        return wrapped_grid(count, 4, panel=(3.4, 3.0))
    if count > 1:
        raise ValueError(f"ax holds one comparison, and there are {count}. Pass conditions=.")
    return [single(ax)]


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    figure: Any = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def wrap(label: object, width: int = 28, lines: int = 3) -> str:
    """Break a long label over lines. One that is still too long loses its middle."""
    text = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", str(label)).split())
    room = width * lines - width // 2
    if len(text) > room:
        text = f"{text[: room // 2]}…{text[-room // 2 :]}"
    return textwrap.fill(text, width)


def decorate(ax: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    """Label the axes, and strip them of clutter."""
    ax.set_xlabel(xlabel, fontsize=LABEL_SIZE, **AS_TEXT)
    ax.set_ylabel(ylabel, fontsize=LABEL_SIZE, **AS_TEXT)
    # A given height spares matplotlib measuring the axes again at every draw.
    ax.set_title(title, fontsize=LABEL_SIZE, y=1.0, **AS_TEXT)
    ax.tick_params(which="both", labelsize=SMALL_SIZE)
    ax.yaxis.get_offset_text().set_fontsize(SMALL_SIZE)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)


def colors(result: Result) -> dict[Any, str]:
    """A colour for each condition: scanpy's, where `uns` has them."""
    count = len(result.conditions)
    if count <= len(PALETTE):
        defaults = list(PALETTE[:count])
    else:
        defaults = [
            to_hex(color) for color in mpl.colormaps["turbo"](np.linspace(0.03, 0.97, count))
        ]
    stored = _stored_colors(result)
    return {
        name: stored.get(str(name), default)
        for name, default in zip(result.conditions, defaults, strict=True)
    }


def _stored_colors(result: Result) -> dict[str, str]:
    key, adata = result.keys.condition_key, result.adata
    if isinstance(key, list) and len(key) == 1:
        key = key[0]
    if not isinstance(key, str) or f"{key}_colors" not in adata.uns or key not in adata.obs.columns:
        return {}
    values = column(adata, "obs", key, "condition_key")
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    names = values.cat.categories if categorical else read_labels(values).names
    stored = adata.uns[f"{key}_colors"]
    pairs = (
        stored.items() if isinstance(stored, dict) else zip(names, np.asarray(stored), strict=False)
    )
    return {str(name): to_hex(color) for name, color in pairs if is_color_like(color)}


def chosen_colors(result: Result, conditions: Any) -> dict[Any, str]:
    """The colours of the conditions to draw: one, several or by default all."""
    palette = colors(result)
    if conditions is None:
        return palette
    wanted = [conditions] if np.ndim(conditions) == 0 else list(conditions)
    if not wanted:
        raise ValueError("conditions is empty. Name one or more, or leave it out to draw all.")
    names = result.conditions[
        [find_label(name, result.conditions, "conditions") for name in wanted]
    ]
    return {name: palette[name] for name in names}


def compared_conditions(result: Result, conditions: Any, comparison: Comparison) -> dict[Any, str]:
    """The conditions to give a panel each, which the reference is not, and their titles."""
    shown = chosen_colors(result, conditions)
    if not comparison.tag:
        return {name: wrap(name, 40) if result.keys.condition_key else "" for name in shown}
    titles = {result.conditions[x.condition]: wrap(x.name, 42, 4) for x in comparison.contrasts}
    if not shown.keys() & titles.keys():
        raise ValueError(f"{listing(shown)} is the reference. Name one of {listing(titles)}.")
    return {name: titles[name] for name in shown if name in titles}


def genes_to_draw(result: Result, genes: Genes, gene_symbols: str | None) -> Selection:
    """Select genes for a plot that gives each its own row."""
    chosen = select_genes(result.adata, genes, gene_symbols)
    if not 0 < chosen.rows.size <= _MOST_ROWS:
        raise ValueError(
            f"This plot takes 1 to {_MOST_ROWS} genes, and got {chosen.rows.size:,}. "
            "pkf.pl.heatmap shows many at once."
        )
    return chosen


def split_genes(table: pd.DataFrame, count: int) -> list[pd.DataFrame]:
    """A getter's table in equal parts, one per gene. Names may repeat, so they cannot be used."""
    size = len(table) // count
    return [table.iloc[i * size : (i + 1) * size] for i in range(count)]


def condition_entries(result: Result, palette: dict[Any, str]) -> list[tuple[Artist, str]]:
    """Legend entries for the conditions, if the experiment names any."""
    if result.keys.condition_key is None:
        return []
    return [(Line2D([], [], color=color, lw=2), wrap(name)) for name, color in palette.items()]


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], outside: bool) -> None:
    """Add a legend: inside the axes, or in a margin that is added to the figure for it."""
    if not entries:
        return
    figure = figure_of(ax)
    # Placeholders, because matplotlib drops a label that starts with an underscore.
    handles, blanks = [handle for handle, _ in entries], ["x"] * len(entries)
    style: dict[str, Any] = {"frameon": False, "fontsize": SMALL_SIZE, "handlelength": 1.4}
    drawn: Legend
    if outside:
        tallest = max(text.count("\n") for _, text in entries) * 1.3 + 1.6
        rows = max(int((figure.get_figheight() - 0.2) * 72 / (tallest * SMALL_SIZE)), 1)
        columns = -(-len(entries) // rows)
        drawn = figure.legend(handles, blanks, loc="outside right center", ncols=columns, **style)
    else:
        drawn = ax.legend(handles, blanks, **style)
    for label, (_, text) in zip(drawn.get_texts(), entries, strict=True):
        label.set(text=text, **AS_TEXT)
    if outside:
        figure.set_figwidth(figure.get_figwidth() + drawn.get_window_extent().width / figure.dpi)


def say_empty(ax: Axes, text: str) -> None:
    """Explain a panel that has nothing in it."""
    ax.text(
        0.5,
        0.5,
        text,
        transform=ax.transAxes,
        ha="center",
        va="center",
        color=GREY,
        fontsize=LABEL_SIZE,
    )


def name_genes(ax: Axes, genes: pd.DataFrame, x: str) -> None:
    """Stack the names in a margin on the right, where they cover neither points nor each other."""
    if genes.empty:
        return
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    ax.set_xlim(left, right + 0.4 * (right - left))
    spacing = (top - bottom) / max(len(genes), 15)
    level, margin, leads = top + spacing / 2, right + 0.04 * (right - left), []
    for place, gene in enumerate(genes.itertuples()):
        level = max(
            min(gene.height, level - spacing), bottom + (len(genes) - place - 0.5) * spacing
        )
        ax.text(
            margin, level, wrap(gene.gene, 32, 1), va="center", fontsize=SMALL_SIZE - 1, **AS_TEXT
        )
        leads.append([(getattr(gene, x), gene.height), (margin - 0.01 * (right - left), level)])
    ax.add_collection(LineCollection(leads, lw=0.4, color="0.6"), autolim=False)
