"""How many genes change when."""

from typing import Any

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pkf import get
from pkf._docs import documented
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale


@documented
def change_points(
    adata: AnnData,
    *,
    fdr: float = 0.05,
    conditions: Any = None,
    time_scale: TimeScale = "auto",
    key: str = "pkf",
    ax: Axes | None = None,
) -> Axes:
    """Draw how many genes have a change point at each time, in each condition.

    A condition's first and last times cannot hold a change, and are not drawn.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.change_points`.
    $fdr
    $conditions
    $time_scale
    $key
    $ax

    Returns
    -------
    The axes.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.change_points(adata)
    >>> pkf.pl.change_points(adata).get_ylabel()
    'genes that change (5% FDR)'
    """
    result = Result(adata, key)
    axis = TimeAxis(result, time_scale)
    table = get.change_points(adata, fdr=fdr, key=key)
    palette = _style.chosen_colors(result, conditions)
    panel = _style.single(ax)
    most = 1
    for condition, color in palette.items():
        times = result.points["time"][result.point_conditions == condition].iloc[1:-1]
        counts = table.loc[table["condition"] == condition, "time"].value_counts()
        counts = counts.reindex(times, fill_value=0)
        panel.plot(times, counts, color=color, lw=1.3, marker="o", ms=3)
        most = max(most, counts.max())
    axis.apply(panel)
    panel.set_ylim(-0.03 * most, 1.05 * most)
    panel.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    _style.decorate(panel, axis.label, f"genes that change ({100 * fdr:g}% FDR)")
    _style.legend(panel, _style.condition_entries(result, palette), outside=ax is None)
    return panel
