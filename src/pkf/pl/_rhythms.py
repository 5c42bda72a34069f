"""Phases on a clock face, or amplitudes against a reference's."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from pkf import get
from pkf._design import Genes
from pkf._docs import documented
from pkf._messages import check_count
from pkf._store import Result
from pkf.pl import _style

_COLORS = {"lost": "#2166AC", "gained": "#B2182B", "changed": "#E69F00", "same": "#777777"}


@documented
def rhythms(
    adata: AnnData,
    genes: Genes | None = None,
    *,
    reference: Any = None,
    fdr: float = 0.05,
    n_labels: int = 8,
    conditions: Any = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
    ax: Axes | None = None,
) -> Figure:
    """Draw rhythmic genes on a clock face: the angle is the phase, and the radius the amplitude.

    With a `reference`, draw each gene's amplitude against the reference's, coloured by its verdict.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.rhythms`.
    genes
        The genes to name, whether or not they are significant; by default the most significant.
    $reference
    $fdr
    n_labels
        How many to name, if `genes` is not given.
    $conditions
    $gene_symbols
    $key
    ax
        Ordinary axes on which to draw a single condition; by default a new figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.rhythms(adata)
    >>> len(pkf.pl.rhythms(adata).axes)
    2
    """
    check_count("n_labels", n_labels, low=0)
    result = Result(adata, key)
    options: dict[str, Any] = {"fdr": fdr, "gene_symbols": gene_symbols, "key": key}
    comparison, table = result.comparison(reference), get.rhythms(adata, reference, **options)
    called = table[table["pval_adj"] <= fdr]
    named = called.groupby("condition", observed=True).head(n_labels)
    if genes is not None:
        named = get.rhythms(adata, reference, genes=genes, **options).dropna(subset="amplitude")
    titles, colors = (
        _style.compared_conditions(result, conditions, comparison),
        _style.colors(result),
    )
    axes, unit = _style.panel_each(len(titles), ax), ", log2" * result.is_log2
    top = 1.05 * np.max(pd.concat([called, named])["amplitude"].dropna().to_numpy(), initial=0) or 1
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        every, own, labelled = (x[x["condition"] == name] for x in (table, called, named))
        count = f"{len(own):,} {'differ' if comparison.tag else 'rhythmic'} at {100 * fdr:g}% FDR"
        if comparison.tag:
            _against_reference(panel, every[every["verdict"].isin(_COLORS)], labelled)
            labels = f"amplitude in the reference{unit}", f"amplitude{unit}"
        else:
            _clock(
                panel, own, labelled, result.tool("rhythms").settings["period"], top, colors[name]
            )
            labels = f"time of the peak; rings are amplitudes{unit}", ""
        _style.decorate(panel, *labels, f"{title}\n{count}".strip())
    entries: list[tuple[Artist, str]] = [(Patch(color=x), name) for name, x in _COLORS.items()]
    _style.legend(axes[0], entries * bool(comparison.tag), outside=ax is None)
    return _style.figure_of(axes[0])


def _dots(ax: Axes, x: Any, y: Any, colors: Any) -> None:
    ax.scatter(x, y, 4 if len(x) > 200 else 14, colors, lw=0, alpha=0.6, rasterized=True)


def _clock(
    ax: Axes, called: pd.DataFrame, named: pd.DataFrame, period: float, top: float, color: str
) -> None:
    """Time runs clockwise from the top. The radius is a root, since most amplitudes are small."""

    def place(phase: Any, amplitude: Any) -> tuple[Any, Any]:
        radius = np.sqrt(amplitude / top)
        return radius * np.sin(2 * np.pi * phase / period), radius * np.cos(
            2 * np.pi * phase / period
        )

    small: dict[str, Any] = {
        "size": _style.SMALL_SIZE,
        "color": _style.GREY,
        "va": "center",
        "ha": "center",
    }
    for ring in [*(float(f"{share * top:.1g}") for share in (0.1, 0.4)), top]:
        ax.add_patch(
            Circle((0, 0), (ring / top) ** 0.5, fill=False, color=_style.PALE, lw=0.5, zorder=0)
        )
        ax.text(*place(period * 15 / 16, ring), f"{ring:g}" * bool(ring < top), **small)
    for phase in np.arange(8) * period / 8:
        ax.plot(*place(phase, np.array([0, top])), color=_style.PALE, lw=0.5, zorder=0)
        ax.text(*place(phase, 1.28 * top), f"{phase:.4g}", **small).set_color("black")
    _dots(ax, *place(called["phase"], called["amplitude"]), color)
    x, y = place(named["phase"], named["amplitude"])
    ax.scatter(x, y, 12, "none", edgecolors="black", lw=0.5)
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), xticks=[], yticks=[], aspect=1)
    ax.spines[:].set_visible(False)
    _style.name_genes(ax, named.assign(x=x, height=y).sort_values("height", ascending=False), "x")


def _against_reference(ax: Axes, table: pd.DataFrame, named: pd.DataFrame) -> None:
    table, columns = table[::-1], ["reference_amplitude", "amplitude"]
    top = 1.05 * np.max(np.nan_to_num(pd.concat([table, named])[columns]), initial=0) or 1
    _dots(ax, table[columns[0]], table[columns[1]], list(table["verdict"].map(_COLORS)))
    ax.plot([0, top], [0, top], color=_style.GREY, lw=0.6, zorder=0)
    ax.set(xlim=(0, top), ylim=(0, top))
    named = named.dropna(subset=columns).rename(columns={"amplitude": "height"})
    _style.name_genes(ax, named.sort_values("height", ascending=False), columns[0])
