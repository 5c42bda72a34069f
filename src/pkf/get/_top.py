"""Which genes to show when the user names none."""

from typing import Literal

import numpy as np

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import gene_means
from pkf._store import Result, versus
from pkf.get._scores import score_table


def top_genes(
    result: Result,
    count: int,
    conditions: Ints | None = None,
    picture: Literal["mean", "Q", "difference"] = "mean",
    base: int | None = None,
) -> Ints:
    """The rows of the most significant genes, by the test that best fits the picture.

    Without any test, by score; or for a difference from the condition `base`, by its size.
    """
    places = np.arange(len(result.conditions))
    shown = np.isin(places, places if conditions is None else conditions)
    if picture == "difference":
        shown = np.delete(shown, base or 0)
        tests = [(versus("responses", base), "response", base)]
        if result.has("compare") and result.settings("compare")["reference_index"] == base:
            tests.append(("compare", "compare", None))
    else:
        tests = [("responses", "response", None), ("rank_genes", "rank", None)]
        tests = tests[::-1] if picture == "Q" else tests
    for tool, field, against in tests:
        if result.has(tool):
            pval, stat = (
                result.array(versus(f"{field}_{x}", against))[:, shown] for x in ("pval", "stat")
            )
            best = np.fmin.reduce(pval, axis=1, initial=np.inf)
            order = np.lexsort((-np.fmax.reduce(stat, axis=1, initial=-np.inf), best))
            return order[np.isfinite(best[order])][:count]
    merit = score_table(result) if picture != "difference" else _gaps(result, base or 0)
    merit = np.fmax.reduce(merit[:, shown], axis=1, initial=-np.inf)
    order = np.argsort(-merit, kind="stable")
    return order[np.isfinite(merit[order])][:count]


def _gaps(result: Result, base: int) -> Floats:
    """(genes, other conditions): the mean squared difference at common times, over its noise."""
    mean, var, gaps = result.array("data_mean"), result.array("data_var"), []
    theirs = result.courses[base]
    for own in result.courses[:base] + result.courses[base + 1 :]:
        _, one, two = np.intersect1d(own.times, theirs.times, return_indices=True)
        one, two = one + own.points.start, two + theirs.points.start
        noise = var[:, one] + var[:, two]
        gaps.append(
            gene_means((mean[:, one] - mean[:, two]) ** 2 / np.where(noise > 0, noise, np.nan))
        )
    return np.reshape(gaps, (-1, len(mean))).T
