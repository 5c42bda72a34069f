"""Inside the filter: its weights over time, and its convergence over iterations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pkf import get
from pkf._core.kinetics import Model
from pkf._design import find_label, select_genes
from pkf._docs import documented
from pkf._messages import check_count, listing
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

_WEIGHTS = {
    "w_data": ("data weight w", _style.PALETTE[0]),
    "w_model": ("model weight v", _style.PALETTE[1]),
    "w_filter": ("filter weight u", _style.PALETTE[2]),
}
_VARIANCES = {"Q": ("Q", _style.PALETTE[3]), "var": ("filter variance", "black")}


@documented
def weights(
    adata: AnnData,
    gene: str,
    *,
    condition: Any = None,
    iteration: int | None = None,
    model: Model | None = None,
    loss: Callable[..., Any] | None = None,
    gene_symbols: str | None = None,
    time_scale: TimeScale = "auto",
    key: str = "pkf",
    ax: Axes | None = None,
) -> Axes:
    """Draw the weights of data, model and previous path over time, in one iteration.

    Parameters
    ----------
    $adata
    gene
        One name.
    condition
        By default the first.
    iteration
        From 1; by default the last.
    model, loss, gene_symbols, key
        As in :func:`pkf.get.history`.
    $time_scale
    $ax

    Returns
    -------
    The axes.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> len(pkf.pl.weights(adata, "population", iteration=1).lines)
    3
    """
    result = Result(adata, key)
    axis = TimeAxis(result, time_scale)
    table, name = _series_history(result, gene, condition, gene_symbols, model=model, loss=loss)
    last = int(table["iteration"].max())
    iteration = last if iteration is None else iteration
    check_count("iteration", iteration, high=last)
    panel = _style.single(ax)
    entries = _draw_lines(panel, table[table["iteration"] == iteration], "time", _WEIGHTS)
    axis.apply(panel)
    # In the user's axes, the legend needs room above the lines.
    panel.set(yticks=np.linspace(0, 1, 6), ylim=(-0.03, 1.03 if ax is None else 1.4))
    _style.decorate(panel, axis.label, f"weight in iteration {iteration}", name)
    _style.legend(panel, entries, outside=ax is None)
    return panel


@documented
def convergence(
    adata: AnnData,
    gene: str,
    *,
    condition: Any = None,
    times: ArrayLike | None = None,
    model: Model | None = None,
    loss: Callable[..., Any] | None = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
) -> Figure:
    """Draw Q, the filter variance and the weights against the iteration: the paper's appendix.

    Parameters
    ----------
    $adata
    gene
        One name.
    condition
        By default the first.
    times
        The sampled times to give a row each; by default those of the lowest and highest Q.
    model, loss, gene_symbols, key
        As in :func:`pkf.get.history`.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death", n_iter=30)
    >>> len(pkf.pl.convergence(adata, "population", times=[2, 15]).axes)
    4
    """
    result = Result(adata, key)
    table, name = _series_history(result, gene, condition, gene_symbols, model=model, loss=loss)
    final = table[table["iteration"] == table["iteration"].max()].set_index("time")["Q"]
    if times is None:
        times = np.unique([final.idxmin(), final.idxmax()])
    chosen = [final.index[np.isclose(final.index, time, 1e-9, 0)] for time in np.ravel(times)]
    if not chosen or not all(len(match) for match in chosen):
        raise ValueError(f"times must be among the gene's own: {listing(final.index, 20)}.")
    axes = _style.grid(len(chosen), 2, sharex=True)
    for (left, right), (time, *_) in zip(axes, chosen, strict=True):
        own = table[table["time"] == time]
        entries = _draw_lines(left, own, "iteration", _VARIANCES)
        entries += _draw_lines(right, own, "iteration", _WEIGHTS)
        left.set_yscale("log")
        left.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        right.set_ylim(-0.03, 1.03)
        xlabel, title = (
            "iteration" if left is axes[-1, 0] else "",
            f"time {time:g} {result.time_unit}",
        )
        _style.decorate(left, xlabel, "variance", title)
        _style.decorate(right, xlabel, "weight", title)
    figure = _style.figure_of(axes[0, 0])
    figure.suptitle(name, fontsize=_style.LABEL_SIZE + 1, **_style.AS_TEXT)
    _style.legend(axes[0, 0], entries, outside=True)
    return figure


def _series_history(
    result: Result, gene: str, condition: Any, gene_symbols: str | None, **code: Any
) -> tuple[pd.DataFrame, str]:
    """One series' history, and a title for it."""
    names = select_genes(result.adata, gene, gene_symbols).names
    if names.size != 1:
        raise ValueError(
            f"This plot takes one gene, and {gene!r} selects {names.size}. If names repeat, "
            "use adata.var_names_make_unique()."
        )
    place = 0 if condition is None else find_label(condition, result.conditions, "condition")
    condition = result.conditions[place]
    table = get.history(result.adata, names, gene_symbols=gene_symbols, key=result.key, **code)
    table = table[table["condition"] == condition]
    if table.empty:
        raise ValueError(
            f"{names[0]!r} was not filtered in {str(condition)!r}: it is constant, masked or has "
            "too few points there. Choose another gene or condition."
        )
    title = names[0] if result.keys.condition_key is None else f"{names[0]} in {condition}"
    return table, _style.wrap(title, 44)


def _draw_lines(
    ax: Axes, table: pd.DataFrame, x: str, columns: dict[str, tuple[str, str]]
) -> list[tuple[Artist, str]]:
    marker = "o" if len(table) <= 50 else ""
    for name, (_, color) in columns.items():
        ax.plot(table[x], table[name], color=color, lw=1.3, marker=marker, ms=2.5)
    return [(Line2D([], [], color=color, lw=2), label) for label, color in columns.values()]
