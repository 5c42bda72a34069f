"""The data of the report's figures about the whole experiment."""

from typing import Any

import numpy as np
import pandas as pd

from pkf import get, pl
from pkf._core.responses import SHAPES
from pkf._messages import counted, listing
from pkf._report._summary import Summary
from pkf._store import REASONS, Result

MOST_REPLICATES = 3000


def _columns(table: pd.DataFrame, *names: str) -> dict[str, list[Any]]:
    """As JSON takes them, which has no NaN."""
    return {
        name: table[name].astype(object).where(table[name].notna(), None).tolist() for name in names
    }


def samples(result: Result) -> tuple[pd.DataFrame | None, list[str]]:
    """The table, or None if they cannot be listed; and a warning if the object has changed."""
    changes: list[str] = []
    for pca in (True, False) if result.points["n"].sum() <= MOST_REPLICATES else ():
        try:
            table = get.samples(result.adata, pca=pca, key=result.key)
        except ValueError as error:
            changes = [f"This report shows the stored means, and no single samples. {error}"]
        else:
            return table.assign(sample=table["sample"].astype(str)), changes
    return None, changes


def quality(table: pd.DataFrame | None) -> str:
    """A sentence on the samples."""
    if table is None or table["noise"].isna().all():
        return (
            "The samples' quality was not assessed. That takes replicate samples, and many genes."
        )
    odd = table["sample"][table["stands_out"]].unique()
    if not odd.size:
        return "No sample is much noisier than the others."
    return (
        f"{counted(odd.size, 'sample stands', 'samples stand')} out as noisy: {listing(odd, 12)}."
    )


def _counts(changes: pd.DataFrame, edges: np.ndarray) -> dict[str, list[list[int]]]:
    """For each direction, a histogram of the later changes and one of those at the start."""
    times = {
        way: [
            changes["time"][(changes["direction"] == way) & (changes["at_start"] == x)]
            for x in (False, True)
        ]
        for way in pl.DIRECTION_COLORS
    }
    return {
        way: [np.histogram(x, edges)[0].tolist() for x in parts] for way, parts in times.items()
    }


def overview(summary: Summary, replicates: pd.DataFrame | None) -> dict[str, Any]:
    """The axis of time, the conditions with their samples and scores, and each view's timeline."""
    result = summary.result
    axis, scores = pl.TimeAxis(result, "auto"), summary.table("q_percentiles")
    conditions = []
    for (name, color), (points, times) in zip(
        pl.colors(result).items(), result.courses, strict=True
    ):
        own: dict[str, Any] = {
            "name": str(name),
            "color": color,
            "first": points.start,
            "times": times.tolist(),
        }
        own["scores"] = _columns(scores[scores["condition"] == name], "percentile", "score", "sem")
        if replicates is not None:
            shown = replicates.columns.intersection(
                ["sample", "time", "noise", "stands_out", "PC1", "PC2"]
            )
            own["samples"] = _columns(replicates[replicates["condition"] == name], *shown)
        conditions.append(own)
    views = []
    for view in summary.views():
        changes = summary.changes(view.comparison)
        changes = changes[changes["column"] == view.column]
        tables = {"onsets": changes.drop_duplicates("row"), "switches": changes[changes["listed"]]}
        counts = {name: _counts(table, axis.edges(axis.bars)) for name, table in tables.items()}
        condition, *others = view.contrast.weights
        base, against = next(iter(others), None), str(view.contrast.reference)
        views.append(
            {
                "title": view.contrast.name,
                "condition": condition,
                "base": base,
                "weights": list(view.contrast.weights.items()),
                "against": against,
                "counts": counts,
            }
        )
    return {
        "axis": {
            "label": axis.label.replace("\n", " "),
            "ranks": axis.times.tolist() if axis.scale == "rank" else None,
            "ticks": axis.ticks,
            "bars": axis.bars.tolist(),
            "edges": axis.edges(axis.bars).tolist(),
        },
        "unit": "log2 count" if result.is_log2 else "value",
        "colors": pl.DIRECTION_COLORS,
        "shapes": [*SHAPES, "constant gap", *(x.replace("_", " ") for x in REASONS[1:])],
        "shapeColors": [*pl.SHAPE_COLORS.values(), "#777777"],
        "fdr": float(summary.fdr),
        "conditions": conditions,
        "views": views,
    }
