"""Turn (genes, columns) arrays into long tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pkf._core.compiled import Bools, Ints
from pkf._design import Comparison, Selection
from pkf._store import REASONS, Result


def tidy(genes: Selection, labels: Mapping[str, Any], values: Mapping[str, Any]) -> pd.DataFrame:
    """A row per gene and column. `labels` describe the columns; `values` hold chosen genes."""
    n_columns = len(next(iter(labels.values())))
    return pd.DataFrame(
        {
            **genes.columns(np.arange(genes.rows.size).repeat(n_columns)),
            **{name: np.tile(label, genes.rows.size) for name, label in labels.items()},
            **{name: array.ravel() for name, array in values.items()},
        }
    )


def point_labels(result: Result) -> dict[str, np.ndarray]:
    """The condition and time of each stored column."""
    return {"condition": result.point_conditions, "time": result.points["time"].to_numpy()}


def contrast_labels(result: Result, comparison: Comparison) -> dict[str, np.ndarray]:
    """Each contrast's condition, and what that is compared with if anything."""
    labels = {"condition": np.asarray(result.conditions)[comparison.conditions]}
    references = np.asarray(pd.Index([each.reference for each in comparison.contrasts]))
    return labels | {"reference": references} if comparison.tag else labels


def tidy_where(
    result: Result, genes: Selection, where: Bools, values: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each chosen gene and point at which `where` holds. Arrays are of all the genes."""
    gene, point = np.nonzero(where[genes.rows])
    return pd.DataFrame(
        {
            **genes.columns(gene),
            **{name: label[point] for name, label in point_labels(result).items()},
            **{name: array[genes.rows[gene], point] for name, array in values.items()},
        }
    )


def replicates_of_points(point_source: Ints, replicate_source: Ints) -> tuple[Ints, Ints]:
    """Each pair of a point and one of its replicates. A baseline's are in several points."""
    points = pd.DataFrame({"source": point_source}).reset_index(names="point")
    pairs = points.merge(pd.DataFrame({"source": replicate_source}).reset_index(names="replicate"))
    return pairs["point"].to_numpy(), pairs["replicate"].to_numpy()


def by_significance(
    genes: Selection, labels: Mapping[str, Any], values: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A test's table, by condition and then by p-value. Arrays are of all the genes.

    The codes under "reason" become the column `status`.
    """
    values = dict(values)
    values["status"] = np.array(REASONS, dtype=object)[reason := values.pop("reason")]
    table = tidy(genes, labels, {name: array[genes.rows] for name, array in values.items()})
    place = np.tile(np.arange(reason.shape[1]), genes.rows.size)
    return table.iloc[np.lexsort((-table["stat"], table["pval"], place))].reset_index(drop=True)
