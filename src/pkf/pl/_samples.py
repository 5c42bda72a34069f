"""The replicates side by side, so that a poor or swapped one is seen."""

from typing import Any

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pkf import get
from pkf._docs import documented
from pkf._store import Result
from pkf.pl import _style
from pkf.pl._time import TimeAxis, TimeScale

_MARKERS = "os^Dv<>PXph*"
_MOST_NAMED = 8


@documented
def samples(
    adata: AnnData, *, conditions: Any = None, time_scale: TimeScale = "auto", key: str = "pkf"
) -> Figure:
    """Draw the replicates on their first two principal components, and each one's noise.

    A line joins each condition's times, and a thin one ties each replicate to its time. Replicates
    that stand out are named. With weights, the size of a mark shows its weight.

    Parameters
    ----------
    $adata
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
    >>> pkf.pl.samples(adata).axes[0].get_xlabel()
    'PC1'
    """
    result = Result(adata, key)
    axis = TimeAxis(result, time_scale)
    palette = _style.chosen_colors(result, conditions)
    table = get.samples(adata, pca=True, key=key)
    table = table[table["condition"].isin(list(palette))]
    times = np.unique(table["time"])
    weighted = np.ptp(table["weight"]) > 0
    table = table.assign(
        rank=np.searchsorted(times, table["time"]),
        size=(22 if len(table) < 300 else 6) * np.clip(table["weight"], 0.15, 3),
    )
    left, right = _style.grid(1, 2, (3.7, 3.1))[0]
    norm, entries = mpl.colors.Normalize(0, times.size - 1), []
    for place, (condition, color) in enumerate(palette.items()):
        own, marker = table[table["condition"] == condition], _MARKERS[place % len(_MARKERS)]
        centres = own.groupby("time")[["PC1", "PC2"]].mean()
        left.plot(*centres.to_numpy().T, color=color, lw=1.1, zorder=1)
        ties = np.stack([own[["PC1", "PC2"]], centres.loc[own["time"]]], axis=1)
        left.add_collection(LineCollection(list(ties), colors=color, lw=0.4, alpha=0.5, zorder=0))
        style: dict[str, Any] = {"s": own["size"], "marker": marker, "lw": 0.5}
        dots = left.scatter(
            own["PC1"], own["PC2"], c=own["rank"], norm=norm, cmap="viridis", ec=color, **style
        )
        right.scatter(own["time"], own["noise"], color=color, alpha=0.75, **style)
        entries.append((Line2D([], [], color=color, marker=marker, ms=4), _style.wrap(condition)))
    for odd in table[table["stands_out"]].nlargest(_MOST_NAMED, "noise").itertuples():
        for ax, at in ((left, (odd.PC1, odd.PC2)), (right, (odd.time, odd.noise))):
            name = _style.wrap(odd.sample, 28, 1)
            ax.annotate(
                name,
                at,
                (4, 3),
                textcoords="offset points",
                fontsize=_style.SMALL_SIZE - 1,
                **_style.AS_TEXT,
            )
    axis.apply(right, 0.06)
    right.axhline(1, color=_style.GREY, lw=0.6, zorder=0)
    right.set_ylim(0, max(2.5, 1.12 * np.nan_to_num(table["noise"].max())))
    _style.decorate(left, "PC1", "PC2", "Replicates")
    title = "Noise over all genes" + "\n(size of a mark: its weight)" * bool(weighted)
    _style.decorate(right, axis.label, "variance over the median replicate's", title)
    figure = _style.figure_of(left)
    ticks = np.arange(times.size)[:: -(-times.size // 8)]
    bar = figure.colorbar(dots, ax=left, shrink=0.7, pad=0.02)
    bar.set_ticks(
        ticks.tolist(), labels=[f"{time:.4g}" for time in times[ticks]], fontsize=_style.SMALL_SIZE
    )
    bar.set_label(axis.label, fontsize=_style.LABEL_SIZE, **_style.AS_TEXT)
    _style.legend(left, entries if result.keys.condition_key is not None else [], outside=True)
    return figure
