"""The columns that optional tools add to the report's table of genes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pkf import get
from pkf._core.compiled import Floats
from pkf._report._summary import Summary
from pkf._store import REASONS, with_bounds

_Column = tuple[Floats, np.ndarray]


class Measure(NamedTuple):
    """One number for each gene and view, with its interval and a remark."""

    key: str
    headings: tuple[str, str]
    """In a condition's own course, and against a reference."""
    values: Floats
    """(genes, views, 3): the estimate and its bounds."""
    remark: np.ndarray
    """(genes, views): a place in `remarks`."""
    remarks: list[str]


def measures(summary: Summary) -> Iterator[Measure]:
    """Of the tools that have run."""
    result = summary.result
    unit = f" ({result.time_unit})" * bool(result.time_unit)
    if result.has("rhythms"):

        def waves(names: tuple[str, str], stored: pd.DataFrame, compared: bool) -> _Column:
            values = stored[list(with_bounds(names[compared]))].to_numpy(copy=True)
            if names[0] != "phase":
                return values, (get.verdicts(stored, summary.fdr) + 1) * compared
            # A phase means nothing without a rhythm.
            is_unsure = values[:, 2] - values[:, 0] > result.tool("rhythms").settings["period"] / 2
            is_unsure |= (stored["kind"] > 0).to_numpy()
            values[is_unsure if compared else stored["pval_adj"] > summary.fdr] = np.nan
            return values, np.zeros(len(values), int)

        for names, headings in {
            ("phase", "phase_shift"): (f"Peak{unit}", f"Shift of the peak{unit}"),
            ("amplitude", "amplitude_change"): ("Amplitude", "Change of amplitude"),
        }.items():
            found = _by_view(summary, "rhythms", partial(waves, names))
            words = ["", *(f"rhythm {x}" if x != "none" else "no rhythm" for x in get.VERDICTS)]
            yield Measure(names[0], headings, *found, words)
    if result.has("kinetics"):
        grows = result.tool("kinetics").settings["experiment"] == "growth"
        remarks = ["", *(reason.replace("_", " ") for reason in REASONS[1:])]

        def rates(stored: pd.DataFrame, compared: bool) -> _Column:
            values = stored[list(with_bounds("ratio" if compared else "rate"))].to_numpy()
            with np.errstate(divide="ignore"):
                return values if compared else np.log(2) / values[:, [0, 2, 1]], stored["reason"]

        headings = ("Doubling time" if grows else "Half-life") + unit, "Ratio of rates"
        yield Measure("rate", headings, *_by_view(summary, "kinetics", rates), remarks)


def _by_view(summary: Summary, tool: str, read: Callable[[pd.DataFrame, bool], _Column]) -> _Column:
    views, ran = summary.views(), summary.views_of(tool)
    values = np.full((summary.adata.n_vars, len(views), 3), np.nan)
    remark = np.zeros(values.shape[:2], np.uint8)
    for i, view in enumerate(views):
        if view in ran:
            values[:, i], remark[:, i] = read(summary.stored(tool, view), bool(view.comparison.tag))
    return values, remark
