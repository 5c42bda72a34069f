"""The paper's genome-wide summary: its circadian figure, D."""

from typing import Any, Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pkf import get
from pkf._docs import documented
from pkf._store import Result
from pkf.pl import _style

_RANKED_BY = {"time_variance": "variance over time", "data_variance": "data variance V(Z)"}


@documented
def q_percentile(
    adata: AnnData,
    *,
    by: Literal["time_variance", "data_variance"] = "time_variance",
    n_bins: int = 20,
    conditions: Any = None,
    key: str = "pkf",
    ax: Axes | None = None,
) -> Axes:
    """Draw each condition's mean score against the genes' percentile of variance.

    Parameters
    ----------
    $adata
    by, n_bins
        As in :func:`pkf.get.q_percentiles`.
    $conditions
    $key
    $ax

    Returns
    -------
    The axes.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> ax = pkf.pl.q_percentile(adata)
    >>> len(ax.lines)
    2
    """
    result = Result(adata, key)
    table = get.q_percentiles(adata, by=by, n_bins=n_bins, key=key)
    palette = _style.chosen_colors(result, conditions)
    panel = _style.single(ax)
    for condition, color in palette.items():
        own = table[table["condition"] == condition]
        low, high = own["score"] - own["sem"], own["score"] + own["sem"]
        panel.fill_between(own["percentile"], low, high, color=color, alpha=0.25, lw=0)
        panel.plot(own["percentile"], own["score"], color=color, lw=1.3, marker="o", ms=2.5)
    if table.empty:
        _style.say_empty(panel, "no gene has a score")
    panel.set_xlim(0, 100)
    _style.decorate(panel, f"percentile of {_RANKED_BY[by]}", "mean score, ln(Q / V(Z))")
    band = (Patch(color=_style.GREY, alpha=0.25, lw=0), "± s.e.m. over genes")
    _style.legend(panel, [*_style.condition_entries(result, palette), band], outside=ax is None)
    return panel
