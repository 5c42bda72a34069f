"""The clusters' profiles."""

from typing import Any

from anndata import AnnData
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pkf import get
from pkf._docs import documented
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

_SCALES = {"mean": "filter mean, scaled", "Q": "√(Q / V(Z)), scaled"}


@documented
def clusters(
    adata: AnnData, *, conditions: Any = None, time_scale: TimeScale = "auto", key: str = "pkf"
) -> Figure:
    """Draw each cluster's median profile, with the middle half of its genes as a band.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.cluster`.
    $conditions
    $time_scale
    $key

    Returns
    -------
    The figure.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.cluster(adata, 4)
    >>> len(pkf.pl.clusters(adata).axes)
    4
    """
    result = Result(adata, key)
    axis = TimeAxis(result, time_scale)
    groups = get.clusters(adata, key=key).groupby("cluster", sort=False)
    if not groups.ngroups:
        raise ValueError("None of these genes is in a cluster. Run pkf.tl.cluster again.")
    palette = _style.chosen_colors(result, conditions)
    axes = _style.wrapped_grid(groups.ngroups, 4, panel=(2.4, 2.0), sharey=True)
    for ax, (name, table) in zip(axes, groups, strict=True):
        for condition, color in palette.items():
            own = table[table["condition"] == condition].dropna(subset="median")
            ax.fill_between(own["time"], own["lower"], own["upper"], color=color, alpha=0.2, lw=0)
            ax.plot(own["time"], own["median"], color=color, lw=1.3)
        axis.apply(ax)
        spec = ax.get_subplotspec()
        scale = (
            _SCALES[result.tool("cluster").settings["by"]] if spec and spec.is_first_col() else ""
        )
        title = f"cluster {_style.wrap(name, 20)}, n = {table['n_genes'].iloc[0]:,}"
        _style.decorate(ax, axis.label, scale, title)
    band = (Patch(color=_style.GREY, alpha=0.2, lw=0), "middle half of the genes")
    _style.legend(axes[0], [*_style.condition_entries(result, palette), band], outside=True)
    return _style.figure_of(axes[0])
