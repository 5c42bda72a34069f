"""Many genes at once, ordered by their peak."""

from functools import reduce
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from pkf import get
from pkf._core.compiled import Floats, Ints
from pkf._core.filter import q_ratio
from pkf._design import Comparison, Genes, select_genes
from pkf._docs import documented
from pkf._messages import check_choice, check_count
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

_MOST_NAMES = 60
_MOST_COLUMNS = 6


@documented
def heatmap(
    adata: AnnData,
    genes: Genes | None = None,
    *,
    values: Literal["mean", "Q", "difference"] = "mean",
    order: Literal["peak", "phase"] = "peak",
    conditions: Any = None,
    reference: Any = None,
    interaction: bool = False,
    n_genes: int = 50,
    gene_symbols: str | None = None,
    time_scale: TimeScale = "auto",
    key: str = "pkf",
    ax: Axes | None = None,
) -> Figure:
    """Draw genes by time, with a panel per condition, ordered by their peak in the liveliest.

    Parameters
    ----------
    $adata
    genes
        Any number of names; by default the `n_genes` most significant in any condition. They come
        from :func:`pkf.tl.responses`, or else from :func:`pkf.tl.rank_genes`, which goes first for
        `"Q"`; for `"difference"`, from a test against the reference. Before any test, they are
        those with the highest score, or the largest difference.
    values
        `"mean"`: the filter's mean, as a z-score over all that is drawn of the gene. `"Q"`:
        Q / V(Z). `"difference"`: a condition's mean less the reference's, at their common times.
    order
        `"peak"`: by the time of the highest value. `"phase"`: by that of :func:`pkf.tl.rhythms`, in
        the most rhythmic condition; the default genes are then the most rhythmic.
    $conditions
    reference
        What `"difference"` subtracts; by default that of a test that has run, or else the first
        condition.
    $interaction
    n_genes
        How many genes to choose, if `genes` is not given.
    $gene_symbols
    time_scale
        `"linear"` or `"log"` give each column the width of its time. Otherwise all are equally
        wide.
    $key
    ax
        Where to draw a single condition; by default a new figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> figure = pkf.pl.heatmap(adata, values="difference", reference="clock_off")
    >>> figure.axes[0].get_title()
    'clock_on − clock_off'
    """
    check_choice("values", values, ["mean", "Q", "difference"])
    check_choice("order", order, ["peak", "phase"])
    check_count("n_genes", n_genes)
    result = Result(adata, key)
    axis = TimeAxis(result, "rank" if time_scale == "auto" else time_scale)
    shown = list(_style.chosen_colors(result, conditions))
    comparison = _comparison(result, reference, interaction) if values == "difference" else None
    places = result.conditions.get_indexer(shown)
    waves = result.tool("rhythms") if order == "phase" else None
    rows: Ints
    if genes is None and waves:
        rows = np.argsort(np.fmin.reduce(waves["pval"][:, places], axis=1))[:n_genes]
    elif genes is None:
        rows = get.top_genes(result, n_genes, places, comparison, values == "Q")
    else:
        rows = select_genes(adata, genes, gene_symbols).rows
    if not rows.size:
        raise ValueError("There are no genes to draw. Pass at least one.")
    names = select_genes(adata, None, gene_symbols).names[rows]
    Q, var, mean = (result.array(name)[rows] for name in ("Q", "data_var", "mean"))
    # A condition with two times has no path.
    mean = np.where(np.isnan(mean), result.array("data_mean")[rows], mean)
    wide = pd.DataFrame(q_ratio(Q, var) if values == "Q" else mean, columns=result.points["time"])
    blocks = {name: wide.loc[:, result.point_conditions == name] for name in result.conditions}
    panels = (
        _differences(blocks, shown, comparison)
        if comparison
        else {str(name): blocks[name] for name in shown}
    )
    if values == "mean":
        together = pd.concat(panels.values(), axis=1)
        centre, spread = together.mean(axis=1), together.std(axis=1, ddof=0).replace(0, 1)
        panels = {
            title: block.sub(centre, axis=0).div(spread, axis=0) for title, block in panels.items()
        }
    if ax is not None and len(panels) > 1:
        raise ValueError(f"ax holds one condition, and there are {len(panels)}. Pass conditions=.")
    liveliest = max(panels.values(), key=lambda block: block.var(axis=1).sum())
    times = liveliest.fillna(-np.inf).to_numpy().argmax(axis=1)
    if waves:
        times = waves["phase"][rows, places[np.nansum(waves["stat"][rows][:, places], 0).argmax()]]
    return _draw(result, panels, names, np.argsort(times, kind="stable"), values, axis, ax)


def _comparison(result: Result, reference: Any, interaction: bool) -> Comparison:
    usual = result.usual_comparison if reference is None else None
    return usual or result.comparison(
        result.conditions[0] if reference is None else reference, interaction
    )


def _differences(
    blocks: dict[Any, pd.DataFrame], shown: list[Any], comparison: Comparison
) -> dict[str, pd.DataFrame]:
    """Each shown condition's contrast, at the times that its conditions have in common."""
    names, panels = list(blocks), {}
    for contrast in comparison.contrasts:
        terms = [weight * blocks[names[i]] for i, weight in contrast.weights.items()]
        common = reduce(pd.Index.intersection, (term.columns for term in terms))
        if (name := names[contrast.condition]) in shown and len(common):
            panels[
                contrast.name if comparison.interaction else f"{name} − {contrast.reference}"
            ] = sum(term[common] for term in terms)
    if not panels:
        raise ValueError(
            "A difference needs another condition with times in common with "
            f"{str(comparison.reference)!r}."
        )
    return panels


def _scale(values: str, everything: Floats) -> tuple[str, str, Normalize]:
    """The colour bar's label, colours and range."""
    known = np.abs(everything[~np.isnan(everything)])
    top = float(np.percentile(known, 99)) if known.any() else 1.0
    if values == "Q":
        return "Q / V(Z)", "magma_r", LogNorm(0.3, max(top, 3))
    label = "filter mean, z-score" if values == "mean" else "difference of filter means"
    return label, "RdBu_r", Normalize(-(top or known.max()), top or known.max())


def _draw(
    result: Result,
    panels: dict[str, pd.DataFrame],
    names: np.ndarray,
    order: np.ndarray,
    values: str,
    axis: TimeAxis,
    ax: Axes | None,
) -> Figure:
    """Draw each panel's (genes, times) block, with one order of genes and one scale of colour."""
    label, palette, norm = _scale(values, np.hstack(list(panels.values())))
    colormap = mpl.colormaps[palette].with_extremes(bad="0.75")
    named = names.size <= _MOST_NAMES
    ticks = [_style.wrap(name, 56, 1) for name in names[order]] if named else []
    if ax is not None:
        axes = [_style.single(ax)]
    else:
        margin = (1.0 + 0.06 * max(map(len, ticks), default=0)) / min(len(panels), _MOST_COLUMNS)
        size = (2.0 + margin, 1.3 + 0.115 * names.size if named else 4.5)
        axes = _style.wrapped_grid(len(panels), _MOST_COLUMNS, panel=size)
    for panel, (title, block) in zip(axes, panels.items(), strict=True):
        image = _draw_block(panel, block.iloc[order], axis, cmap=colormap, norm=norm)
        spec = panel.get_subplotspec()
        leftmost = ax is not None or (spec is not None and spec.is_first_col())
        panel.set_yticks(range(len(ticks) * leftmost), ticks * leftmost, **_style.AS_TEXT)
        _style.decorate(
            panel,
            axis.label,
            f"{names.size:,} genes" if leftmost and not named else "",
            "" if result.keys.condition_key is None else _style.wrap(title, 26, 4),
        )
        panel.tick_params(axis="y", length=0, labelsize=_style.SMALL_SIZE - 1)
        panel.spines[:].set_visible(False)
    figure = _style.figure_of(axes[0])
    shrink = min(2.0 / figure.get_figheight(), 1)
    bar = figure.colorbar(image, ax=axes, shrink=shrink, aspect=15, extend="both", pad=0.02)
    bar.set_label(label, fontsize=_style.LABEL_SIZE)
    bar.ax.tick_params(labelsize=_style.SMALL_SIZE)
    return figure


def _draw_block(ax: Axes, block: pd.DataFrame, axis: TimeAxis, **colors: Any) -> Any:
    if axis.scale != "rank" and block.shape[1] > 1:
        axis.apply(ax, None)
        ax.set_ylim(len(block) - 0.5, -0.5)
        edges = axis.edges(block.columns.to_numpy()), np.arange(len(block) + 1) - 0.5
        return ax.pcolormesh(*edges, block.to_numpy(), rasterized=True, **colors)
    image = ax.imshow(block.to_numpy(), aspect="auto", interpolation="nearest", **colors)
    step = -(-block.shape[1] // 6)
    ax.set_xticks(range(0, block.shape[1], step), [f"{time:.4g}" for time in block.columns[::step]])
    return image
