"""A volcano plot of responses, coloured by shape."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pkf import get
from pkf._core.responses import SHAPES
from pkf._docs import documented
from pkf._messages import check_count, check_fdr
from pkf._store import Result
from pkf.pl import _style

SHAPE_COLORS = dict(
    zip(SHAPES, ("#B2182B", "#2166AC", "#E69F00", "#56B4E9", "#009E73", "#7B3294"), strict=True)
)


@documented
def responses(
    adata: AnnData,
    *,
    reference: Any = None,
    fdr: float = 0.05,
    n_labels: int = 8,
    conditions: Any = None,
    gene_symbols: str | None = None,
    interaction: bool = False,
    key: str = "pkf",
    ax: Axes | None = None,
) -> Figure:
    """Draw each gene's p-value against its change, with significant genes coloured by shape.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.responses`.
    $reference
    $interaction
    $fdr
    n_labels
        How many of the most significant genes to name.
    $conditions
    $gene_symbols
    $key
    ax
        Where to draw a single condition; by default a new figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.responses(adata)
    >>> len(pkf.pl.responses(adata).axes)
    2
    """
    check_fdr(fdr)
    check_count("n_labels", n_labels, low=0)
    result = Result(adata, key)
    table = get.responses(
        adata, reference, interaction=interaction, gene_symbols=gene_symbols, key=key
    ).dropna(subset="pval")
    table = table.assign(
        height=-np.log10(table["pval"].clip(lower=1e-300)), called=table["pval_adj"] <= fdr
    )
    shown = _style.compared_conditions(
        result, conditions, result.comparison(reference, interaction)
    )
    axes = _style.panel_each(len(shown), ax)
    unit = ", log2" if result.is_log2 else ""
    origin = "the first time" if reference is None else "the reference"
    for panel, (condition, title) in zip(axes, shown.items(), strict=True):
        own = table[table["condition"] == condition]
        called, size = own[own["called"]], 5 if len(own) > 200 else 16
        style: dict[str, Any] = {"s": size, "lw": 0, "alpha": 0.7, "rasterized": True}
        panel.scatter("change", "height", data=own[~own["called"]], color=_style.PALE, **style)
        panel.scatter(
            called["change"], called["height"], c=list(called["shape"].map(SHAPE_COLORS)), **style
        )
        top = 1.05 * np.max(own["height"].to_numpy(), initial=2)
        panel.set_ylim(-0.02 * top, top)
        panel.axvline(0, color=_style.GREY, lw=0.6, zorder=0)
        _style.name_genes(panel, called.head(n_labels), "change")
        count = f"{len(called):,} of {len(own):,} at {100 * fdr:g}% FDR"
        _style.decorate(
            panel, f"largest change from {origin}{unit}", "−log10 p", f"{title}\n{count}".strip()
        )
    seen = set(table["shape"][table["called"]])
    entries: list[tuple[Artist, str]] = [
        (Patch(color=SHAPE_COLORS[name]), name) for name in SHAPES if name in seen
    ]
    _style.legend(
        axes[0], [*entries, (Patch(color=_style.PALE), "not significant")], outside=ax is None
    )
    return _style.figure_of(axes[0])
