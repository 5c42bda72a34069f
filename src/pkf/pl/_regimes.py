"""The paper's four cases, over time."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pkf import get
from pkf._core.filter import REGIMES
from pkf._design import Genes
from pkf._docs import documented
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

# Hue tells the model's accuracy, and paleness the data's noise.
_COLORS = ("#0072B2", "#D55E00", "#A9D3EC", "#F5C396")


@documented
def regimes(
    adata: AnnData,
    genes: Genes | None = None,
    *,
    conditions: Any = None,
    gene_symbols: str | None = None,
    time_scale: TimeScale = "auto",
    key: str = "pkf",
    ax: Axes | None = None,
) -> Axes:
    """Draw a strip over time for each gene and condition, coloured by its regime.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.regimes`.
    genes
        One name or several. By default a condition's strip shows the shares of all genes.
    $conditions
    $gene_symbols
    $time_scale
    $key
    $ax

    Returns
    -------
    The axes.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.regimes(adata)
    >>> pkf.pl.regimes(adata, "population").get_xlabel()
    'time'
    """
    result = Result(adata, key)
    axis = TimeAxis(result, time_scale)
    shown = list(_style.chosen_colors(result, conditions))
    names = (
        ["all genes"] if genes is None else _style.genes_to_draw(result, genes, gene_symbols).names
    )
    table = get.regimes(adata, None if genes is None else names, gene_symbols=gene_symbols, key=key)
    strips = []
    for name, part in zip(names, _style.split_genes(table, len(names)), strict=True):
        for condition in shown:
            words = [name] if result.keys.condition_key is None else [name, condition]
            words = [_style.wrap(word, 80, 1) for word in (words[-1:] if genes is None else words)]
            label = (", " if sum(map(len, words)) < 30 else ",\n").join(words)
            strips.append((label, part[part["condition"] == condition]))

    height = 0.7 if genes is None and len(strips) <= 4 else 0.32
    longest = max(len(line) for label, _ in strips for line in label.splitlines())
    panel = _style.single(ax, (4.2 + 0.06 * longest, max(0.3 + height * len(strips), 1.2)))
    for row, (_, part) in enumerate(strips):
        _draw_strip(panel, row, part, axis)
    panel.set_yticks(range(len(strips)), [label for label, _ in strips], **_style.AS_TEXT)
    panel.set_ylim(len(strips) - 0.5, -0.5)
    panel.margins(x=0)
    axis.apply(panel, None)
    title = "Share of genes in each regime" if genes is None else ""
    _style.decorate(panel, axis.label, title=title)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    entries: list[tuple[Artist, str]] = [
        (Patch(color=color), "{} model, {} data".format(*name.split(", ")))
        for name, color in zip(REGIMES, _COLORS, strict=True)
    ]
    _style.legend(panel, entries, outside=ax is None)
    return panel


def _draw_strip(ax: Axes, row: int, table: Any, axis: TimeAxis) -> None:
    """Stack the regimes' shares at each time; for one gene, a single regime fills the strip."""
    times, place = np.unique(table["time"], return_inverse=True)
    counts = np.array([np.bincount(place, table["regime"] == name) for name in REGIMES])
    tops = np.cumsum([np.zeros(times.size), *counts / np.maximum(counts.sum(axis=0), 1)], axis=0)
    edges = axis.edges(times)
    levels = row + 0.42 - 0.84 * tops
    for i, color in enumerate(_COLORS):
        ax.stairs(levels[i + 1], edges, baseline=levels[i], fill=True, color=color, lw=0)
