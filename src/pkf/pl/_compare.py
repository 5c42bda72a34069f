"""A volcano plot for each comparison of conditions."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pkf import get
from pkf._docs import documented
from pkf._messages import check_count, check_fdr
from pkf._store import Result
from pkf.pl import _style


@documented
def compare(
    adata: AnnData,
    *,
    fdr: float = 0.05,
    n_labels: int = 8,
    conditions: Any = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
    ax: Axes | None = None,
) -> Figure:
    """Draw each gene's p-value against its difference in score, for each comparison.

    A significant gene takes the colour of the condition in which its score is higher. A gene that
    is constant in one of the two has no difference in score: it is counted, but not drawn.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.compare`.
    $fdr
    n_labels
        How many of the most significant genes to name.
    conditions
        One condition or several; by default all but the reference.
    $gene_symbols
    $key
    ax
        Where to draw a single comparison; by default a new figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.compare(adata, reference="clock_off")
    >>> len(pkf.pl.compare(adata).axes)
    1
    """
    check_fdr(fdr)
    check_count("n_labels", n_labels, low=0)
    result = Result(adata, key)
    table = get.comparison(adata, gene_symbols=gene_symbols, key=key)
    if table.empty:
        raise ValueError("There are no genes to draw. Pass an object with at least one.")
    palette = _style.colors(result)
    shown = list(_style.compared_conditions(result, conditions, *result.comparisons("compare")))
    references = table.groupby("condition")["reference"].first()[shown]
    axes = _style.panel_each(len(shown), ax)
    for panel, condition, reference in zip(axes, shown, references, strict=True):
        own = table[table["condition"] == condition]
        own = own.assign(
            height=-np.log10(own["pval"].clip(lower=1e-300)), called=own["pval_adj"] <= fdr
        )
        drawn = own.dropna(subset=["delta_score", "height"])
        higher = np.where(drawn["delta_score"] > 0, palette[condition], palette[reference])
        color = np.where(drawn["called"], higher, _style.PALE)
        size = 5 if len(drawn) > 200 else 16
        panel.scatter(
            drawn["delta_score"],
            drawn["height"],
            size,
            list(color),
            lw=0,
            alpha=0.7,
            rasterized=True,
        )
        top = 1.05 * np.max(drawn["height"].to_numpy(), initial=2)
        panel.set_ylim(-0.02 * top, top)
        panel.axvline(0, color=_style.GREY, lw=0.6, zorder=0)
        _style.name_genes(panel, drawn[drawn["called"]].head(n_labels), "delta_score")
        names = _style.wrap(f"{condition} against {reference}", 42, 4)
        count = f"{own['called'].sum():,} of {own['pval'].count():,} differ at {100 * fdr:g}% FDR"
        _style.decorate(panel, "score less the reference's", "−log10 p", f"{names}\n{count}")
    if ax is None:
        entries: list[tuple[Artist, str]] = [
            (Patch(color=palette[name]), _style.wrap(f"differs, higher score in {name}"))
            for name in dict.fromkeys([*shown, *references])
        ]
        _style.legend(
            axes[0], [*entries, (Patch(color=_style.PALE), "not significant")], outside=True
        )
    return _style.figure_of(axes[0])
