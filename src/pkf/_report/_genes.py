"""The genes' table and curves, packed to fit a given room. The clearest movers come first."""

import base64
import json
from contextlib import suppress
from typing import Any

import numpy as np

from pkf import get
from pkf._core.compiled import Floats, Ints
from pkf._core.responses import SHAPES
from pkf._design import select_genes
from pkf._report._measures import measures
from pkf._report._overview import MOST_REPLICATES
from pkf._report._summary import Summary
from pkf._store import Result

_TABLE_SHARE = 0.7
_BASE64 = 4 / 3
_BYTES_PER_ROW, _BYTES_PER_MEASURE, _BYTES_PER_SWITCH = 9, 13, 28
# A curve's values are steps of its gene's range, finer than a plot's pixels. The last means none.
_MISSING = 255


def _packed(values: np.ndarray, dtype: str) -> dict[str, str]:
    """For a typed array of JavaScript."""
    with np.errstate(over="ignore"):
        content = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()
    return {"dtype": dtype, "base64": base64.b64encode(content).decode()}


def gene_data(summary: Summary, room: float) -> dict[str, Any]:
    """`room` is in bytes."""
    result, views = summary.result, summary.views()
    stored = {each.tag: result.tool("responses", each).rows() for each in summary.comparisons}

    def by_view(field: str) -> np.ndarray:
        return np.hstack([fields[field] for fields in stored.values()])

    switches, extras = _switches(summary), list(measures(summary))
    is_gap = np.column_stack([summary.is_constant_gap(view) for view in views])
    order = _leading(
        by_view("pval_adj"), by_view("stat"), is_gap, len(result.conditions), summary.fdr
    )
    columns = dict.fromkeys([summary.gene_symbols, None])
    names = [
        [str(x) for x in select_genes(summary.adata, None, column).names[order]]
        for column in columns
    ]
    cost = _BASE64 * (
        (_BYTES_PER_ROW + _BYTES_PER_MEASURE * len(extras)) * len(views)
        + _BYTES_PER_SWITCH * np.bincount(switches["gene"], minlength=order.size)[order]
    )
    # The template spells out each of these characters in six.
    cost += [
        len(text := json.dumps(own)) + 5 * sum(map(text.count, "<>&'"))
        for own in zip(*names, strict=True)
    ]
    rows = order[: np.searchsorted(np.cumsum(cost), _TABLE_SHARE * room)]

    switches["gene"] = np.argsort(order)[switches["gene"]]
    kept = np.flatnonzero(switches["gene"] < rows.size)
    kept = kept[np.argsort(switches["gene"][kept], kind="stable")]
    reason = by_view("reason")
    shape = np.where(is_gap, len(SHAPES), by_view("shape"))
    room -= cost[: rows.size].sum()
    curves, drawn = _curves(result, rows, room / _BASE64, 9 * len(views))
    return {
        "names": [each[: rows.size] for each in names],
        "shape": _packed(np.where(reason == 0, shape, len(SHAPES) + reason)[rows], "uint8"),
        "change": _packed(by_view("change")[rows], "float32"),
        "logFdr": _packed(np.log10(np.maximum(by_view("pval_adj")[rows], 1e-300)), "float32"),
        **{end: _packed(by_view(end)[drawn], "float32") for end in ("lower", "upper")},
        "outlier": _packed(by_view("outlier")[drawn] == 1, "uint8"),
        "switches": {name: _packed(x[kept], "float32") for name, x in switches.items()},
        "measures": {
            x.key: x._asdict()
            | {
                "values": _packed(x.values[rows], "float32"),
                "remark": _packed(x.remark[rows], "uint8"),
            }
            for x in extras
        },
        "curves": curves,
    }


def _leading(fdr: Floats, stat: Floats, is_gap: np.ndarray, n_plain: int, level: float) -> Ints:
    """Genes that move over time, then those whose course differs, and then the rest."""
    moves = np.count_nonzero(fdr[:, :n_plain] <= level, axis=1) > 0
    counted = ~is_gap & (~moves[:, None] | (np.arange(fdr.shape[1]) < n_plain))
    best = np.fmin.reduce(np.where(counted, fdr, np.nan), axis=1)
    strength = np.fmax.reduce(np.where(counted, stat, np.nan), axis=1)
    best = np.where(best <= level, best, level + np.fmin.reduce(fdr, axis=1))
    return np.lexsort((-strength, best, ~moves))


def _switches(summary: Summary) -> dict[str, np.ndarray]:
    """The changes of all views. An onset that is not a listed switch has no probability."""
    parts, first = [], 0
    for comparison in summary.comparisons:
        table = summary.changes(comparison)
        parts.append(
            {
                "gene": table["row"],
                "view": first + table["column"],
                "time": table["time"],
                "lower": table["time_lower"],
                "upper": table["time_upper"],
                "size": np.where(table["direction"] == "up", 1, -1),
                "probability": table["probability"].astype(float),
            }
        )
        first += len(comparison.contrasts)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _curves(result: Result, rows: Ints, room: float, extra: int) -> tuple[dict[str, Any], Ints]:
    """For as many of the genes as fit with `extra` bytes each; and which those are."""
    n_points, n_replicates = len(result.points), int(result.points["n"].sum())
    n_dots = n_replicates if n_replicates <= MOST_REPLICATES else n_points
    fits = [result.tool("kinetics")["curve"]] if result.has("kinetics") else []
    rows = rows[: max(int(room // ((5 + len(fits)) * n_points + n_dots + 32 + extra)), 1)]
    point: Ints
    point, dots, are_means = np.arange(n_points), result.array("data_mean")[rows], True
    dots[result.undetected[rows]] = np.nan
    if n_replicates <= MOST_REPLICATES and rows.size:
        with suppress(ValueError):
            (point, dots), are_means = get.replicates_by_point(result, rows), False
    path = get.smoothed_arrays(result, rows)
    uncertainty = np.hstack([result.array(name)[rows] for name in ("Q", "data_var")])
    return {
        "count": rows.size,
        "points": n_points,
        "dots": point.tolist(),
        "areMeans": are_means,
        "values": _in_steps(
            np.hstack([path["mean"], path["lower"], path["upper"], dots, *(x[rows] for x in fits)])
        ),
        "logQ": _in_steps(np.log10(np.where(uncertainty > 0, uncertainty, np.nan))),
    }, rows


def _in_steps(values: Floats) -> dict[str, Any]:
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = (extreme.reduce(values, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    steps = np.rint((values - low) / np.where(high > low, high - low, 1) * (_MISSING - 1))
    return {
        "range": _packed(np.hstack([low, high]), "float64"),
        "steps": _packed(np.nan_to_num(steps, nan=_MISSING), "uint8"),
    }
