"""Which genes to show when the user names none."""

from functools import reduce

import numpy as np

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import gene_means
from pkf._design import Comparison, Contrast
from pkf._store import Result
from pkf.get._scores import score_table


def top_genes(
    result: Result,
    count: int,
    conditions: Ints | None = None,
    comparison: Comparison | None = None,
    of_Q: bool = False,
) -> Ints:
    """The rows of the most significant genes, by the test that best fits what is to be drawn.

    Without any test, they are those with the highest score, or the largest difference.
    """
    comparison = comparison or result.comparison()
    shown = np.isin(
        comparison.conditions, comparison.conditions if conditions is None else conditions
    )
    tests: list[tuple[str, Comparison | None]] = [("responses", comparison)]
    if not comparison.tag:
        tests.insert(0 if of_Q else 1, ("rank_genes", None))
    elif comparison in result.comparisons("compare"):
        tests.append(("compare", None))
    for test in tests:
        if result.has(*test):
            stored = result.tool(*test)
            best = np.fmin.reduce(stored["pval"][:, shown], axis=1, initial=np.inf)
            stat = np.fmax.reduce(stored["stat"][:, shown], axis=1, initial=-np.inf)
            order = np.lexsort((-stat, best))
            return order[np.isfinite(best[order])][:count]
    if comparison.tag:
        merit = np.column_stack([_squared_gap(result, each) for each in comparison.contrasts])
    else:
        merit = score_table(result)
    merit = np.fmax.reduce(merit[:, shown], axis=1, initial=-np.inf)
    order = np.argsort(-merit, kind="stable")
    return order[np.isfinite(merit[order])][:count]


def _squared_gap(result: Result, contrast: Contrast) -> Floats:
    """Each gene's mean squared difference at the common times, over its noise."""
    courses = {i: result.courses[i] for i in contrast.weights}
    common = reduce(np.intersect1d, (course.times for course in courses.values()))
    at = np.array([x.points.start + np.searchsorted(x.times, common) for x in courses.values()])
    weights = np.array([*contrast.weights.values()])
    noise = weights**2 @ result.array("data_var")[:, at]
    gap = weights @ result.array("data_mean")[:, at]
    return gene_means(gap**2 / np.where(noise > 0, noise, np.nan))
