"""The experiment's timeline of switches."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pkf import get
from pkf._core.compiled import Floats
from pkf._docs import documented
from pkf._messages import check_fdr
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

DIRECTION_COLORS = {"up": "#B2182B", "down": "#2166AC"}
_ONSET_LINE: dict[str, Any] = {"color": "black", "lw": 0.7, "marker": "o", "ms": 2}
_MOST_COLUMNS = 4
_PIXELS = 240
_MOST_ROWS = 1200


@documented
def switches(
    adata: AnnData,
    *,
    fdr: float = 0.05,
    reference: Any = None,
    conditions: Any = None,
    time_scale: TimeScale = "auto",
    interaction: bool = False,
    key: str = "pkf",
) -> Figure:
    """Draw how many genes switch up and down at each time, and a map of which genes do.

    The map has a row for each gene that responds or switches, in the order of their first changes,
    so that a wave of regulation is a slanting band. Each change is spread over its 95% interval,
    and so a vague one is pale. The line over the bars counts those first changes.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.switches`.
    $fdr
    $reference
    $interaction
    $conditions
    $time_scale
    $key

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.switches(adata)
    >>> pkf.pl.switches(adata).axes[0].get_title()
    'clock_on'
    """
    result = Result(adata, key)
    check_fdr(fdr)
    axis, comparison = TimeAxis(result, time_scale), result.comparison(reference, interaction)
    table = get.changes(result, comparison, fdr, np.arange(adata.n_vars))
    table["condition"] = result.conditions[comparison.conditions][table["column"]]
    shown = _style.compared_conditions(result, conditions, comparison)
    n_rows = -(-len(shown) // _MOST_COLUMNS)
    axes = _style.grid(
        2 * n_rows, -(-len(shown) // n_rows), (3.1, 2.0), height_ratios=[1, 1.7] * n_rows
    )
    tops, maps = axes[::2].ravel(), axes[1::2].ravel()
    for unused in (*tops[len(shown) :], *maps[len(shown) :]):
        unused.remove()
    edges = axis.edges(axis.bars)
    most = 1
    for top, bottom, (condition, title) in zip(tops, maps, shown.items(), strict=False):
        own = table[table["condition"] == condition]
        most = max(most, _draw_counts(top, own, edges, axis))
        image = _draw_map(bottom, own, edges, axis)
        for ax in (top, bottom):
            axis.apply(ax, None)
            ax.set_xlim(edges[0], edges[-1])
        _style.decorate(top, "", f"switches ({100 * fdr:g}% FDR)", title)
        _style.decorate(bottom, axis.label, f"{own['row'].nunique():,} genes, by onset")
    for top in tops[: len(shown)]:
        top.set_ylim(-1.08 * most, 1.08 * most)
    figure = _style.figure_of(tops[0])
    bar = figure.colorbar(image, ax=maps[: len(shown)].tolist(), shrink=0.8 / n_rows, aspect=18)
    bar.set_ticks([-1, 0, 1], labels=["1, down", "0", "1, up"], fontsize=_style.SMALL_SIZE)
    bar.set_label("probability per sampling interval", fontsize=_style.SMALL_SIZE)
    entries: list[tuple[Artist, str]] = [
        (Patch(color=color), name) for name, color in DIRECTION_COLORS.items()
    ]
    entries.append((Line2D([], [], **_ONSET_LINE), "genes that\nstart here"))
    if table["at_start"].any():
        entries.append((Patch(color=_style.GREY, alpha=0.4, lw=0), "at or before\nthe first time"))
    _style.legend(tops[0], entries, outside=True)
    return figure


def _draw_counts(ax: Axes, table: pd.DataFrame, edges: Floats, axis: TimeAxis) -> int:
    """Count each switch at its nearest time, and return the highest count."""
    at, most = axis.position(edges), 0
    left, right = (axis.time(at[:-1] + share * np.diff(at)) for share in (0.08, 0.92))
    for (direction, color), sign in zip(DIRECTION_COLORS.items(), (1, -1), strict=True):
        own = table[(table["direction"] == direction) & table["listed"]]
        below = np.zeros(left.size, int)
        for at_start, alpha in ((False, 1.0), (True, 0.4)):
            counts = np.histogram(own["time"][own["at_start"] == at_start], edges)[0]
            some = counts > 0
            ax.bar(
                left[some],
                sign * counts[some],
                (right - left)[some],
                sign * below[some],
                align="edge",
                color=color,
                alpha=alpha,
                lw=0,
            )
            below = below + counts
        first = table.drop_duplicates("row")
        starting = np.histogram(first["time"][first["direction"] == direction], edges)[0]
        ax.plot(axis.bars, sign * starting, **_ONSET_LINE)
        most = max(most, int(below.max()), int(starting.max()))
    ax.axhline(0, color="black", lw=0.6)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, symmetric=True))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):,.0f}"))
    return most


def _draw_map(ax: Axes, table: pd.DataFrame, edges: Floats, axis: TimeAxis) -> Any:
    """Draw a row of pixels for each gene, or for a few if there are many; return the image."""
    first = table.sort_values("time", kind="stable").drop_duplicates("row")
    # Within each time, the genes that go up come first.
    order = np.lexsort(
        (first["time"], first["direction"] == "down", np.searchsorted(edges, first["time"]))
    )
    row = pd.Index(first["row"].iloc[order]).get_indexer(table["row"])
    n_rows = int(np.clip(len(first), 1, _MOST_ROWS))
    row = row * n_rows // max(len(first), 1)

    left, right = axis.position(edges[[0, -1]])
    borders = axis.time(np.linspace(left, right, _PIXELS + 1))
    cell = partial(np.interp, xp=edges, fp=np.arange(edges.size))
    low, high = cell(table["time_lower"]) - 0.15, cell(table["time_upper"]) + 0.15
    height = table["probability"].astype(float).fillna(1) / np.maximum(high - low, 1)
    height *= np.where(table["direction"] == "up", 1, -1)
    steps = np.zeros((n_rows, _PIXELS + 2))
    for end, sign in ((low, 1), (high, -1)):
        np.add.at(steps, (row, np.searchsorted(cell(borders), end)), sign * height)
    genes_per_row = np.bincount(np.arange(len(first)) * n_rows // max(len(first), 1), minlength=1)
    pixels = np.cumsum(steps, axis=1)[:, 1:-1] / np.maximum(genes_per_row, 1)[:, None]
    colors = LinearSegmentedColormap.from_list(
        "switches", [DIRECTION_COLORS["down"], "white", DIRECTION_COLORS["up"]]
    )
    ax.set(ylim=(n_rows, 0), yticks=[])
    if table.empty:
        _style.say_empty(ax, "no switches")
    return ax.pcolormesh(
        borders, np.arange(n_rows + 1), pixels, cmap=colors, vmin=-1, vmax=1, rasterized=True
    )
