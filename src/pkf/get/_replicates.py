"""The replicates behind a result, read again from the matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import Readings, Strata, in_constant_courses
from pkf._design import Design, Genes, build_design, select_genes
from pkf._docs import documented
from pkf._measure import choose_matrix, read_columns, read_groups, replicate_names
from pkf._store import Result, stored_effects, stored_ratio, stored_strata
from pkf.get._tidy import point_labels, replicates_of_points, tidy

_MOST_VALUES_LOADED = 20_000_000
_CHANGED = "The replicates are not those that were filtered: {}. Run pkf.tl.filter again."


@documented
def replicates(
    adata: AnnData, genes: Genes, *, gene_symbols: str | None = None, key: str = "pkf"
) -> pd.DataFrame:
    """The single replicates that the filter averaged.

    With `sample_key` they are the samples' means, and the effects of batches and covariates are
    taken out. They are not stored, so this raises a `ValueError` if `obs` or the matrix has changed
    since.

    Parameters
    ----------
    $adata
    genes
        One name or several.
    $gene_symbols
    $key

    Returns
    -------
    A row per gene and replicate, with `condition`, `time` and `value`.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.get.replicates(adata, adata.var_names[0]).shape
    (56, 4)
    """
    result = Result(adata, key)
    chosen = select_genes(adata, genes, gene_symbols)
    point, values = replicates_by_point(result, chosen.rows)
    labels = {name: label[point] for name, label in point_labels(result).items()}
    return tidy(chosen, labels, {"value": values})


def replicates_by_point(result: Result, rows: Ints) -> tuple[Ints, Floats]:
    """The point of each column, and (genes, columns) values. A baseline's are repeated."""
    values, strata = replicate_values(result, rows)
    point, replicate = replicates_of_points(result.source, strata.source)
    return point, np.where(result.array("n")[rows][:, point] > 0, values[:, replicate], np.nan)


def design_again(result: Result) -> Design:
    """The filter's design from obs as it is now, with points and replicates in the stored order."""
    try:
        design = build_design(result.adata, result.keys)
    except (KeyError, ValueError) as error:
        raise ValueError(_CHANGED.format("obs has changed")) from error
    stored, now = (x.astype({"condition": str}) for x in (result.points, design.points))
    # Conditions may have been renamed, or their categories put in another order.
    place = _places(stored[["condition", "time"]], now[["condition", "time"]])
    if not np.array_equal(now[["time", "n"]].iloc[place], stored[["time", "n"]]):
        raise ValueError(_CHANGED.format("obs has changed"))
    source = np.zeros(design.point_source.max() + 1, int)
    source[design.point_source[place]] = result.source
    strata = design.replicates._replace(source=source[design.replicates.source])
    design = replace(design, points=result.points, point_source=result.source, replicates=strata)
    listed, filtered = result.note("samples"), stored_strata(result)
    if listed is None or filtered is None:
        return design
    names = [str(name) for name in replicate_names(result.adata, design)]
    order = _places(
        pd.DataFrame({"source": filtered.source, "name": listed["name"]}),
        pd.DataFrame({"source": strata.source, "name": names}),
    )
    if not np.array_equal(strata.source[order], filtered.source):
        raise ValueError(_CHANGED.format("obs has changed"))
    renumbered = np.append(np.argsort(order), -1)[design.obs_replicate]
    return replace(design, replicates=filtered, obs_replicate=renumbered)


def _places(stored: pd.DataFrame, now: pd.DataFrame) -> Ints:
    """Where each stored row is now. If the labels are no longer the same, where it was."""
    keys = [
        pd.MultiIndex.from_frame(rows.assign(repeat=rows.groupby(list(rows)).cumcount()))
        for rows in (stored, now)
    ]
    places = keys[1].get_indexer(keys[0])
    return places if len(now) == len(stored) and (places >= 0).all() else np.arange(len(now))


def replicate_values(result: Result, rows: Ints) -> tuple[Floats, Strata]:
    """(genes, replicates), less the effects of batches and covariates; and the replicates."""
    design = design_again(result)
    try:
        matrix = choose_matrix(result.adata, result.params.get("layer"))
    except (KeyError, ValueError) as error:
        raise ValueError(_CHANGED.format("the layer has changed")) from error
    columns, order = np.unique(rows, return_inverse=True)
    count = design.replicates.source.size
    if design.samples is not None and columns.size * matrix.shape[0] > _MOST_VALUES_LOADED:
        block, order = matrix, rows.astype(np.intp)
    else:
        block = read_columns(matrix, columns)
        # Another order in memory would be another kernel to compile.
        block = np.ascontiguousarray(block) if isinstance(block, np.ndarray) else block
    values = read_groups(block, design.obs_replicate, count, design.obs_weight, 1)[0].mean[order]
    strata, effects, ratio = design.replicates, stored_effects(result), stored_ratio(result)
    if effects is not None:
        data = Readings.of_replicates(values, strata)
        # Releases before format 3 moved constant courses too.
        is_kept = result.note("scale") is not None
        kept = in_constant_courses(data, strata, result.source, result.courses) & is_kept
        values -= strata.shifts(effects[rows]) * ~kept
    ratio = None if ratio is None or result.params["variance"] == "sample" else ratio[rows]
    weight = Readings.of_replicates(values, strata).n * strata.precision(ratio)
    means = strata.totals(weight * np.nan_to_num(values)) / np.maximum(
        strata.totals(weight), 1e-300
    )
    seen = result.array("n")[rows] > 0
    tolerance = 1e-5 * np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
    misses = np.abs(means[:, design.point_source] - result.array("data_mean")[rows])
    if not np.all((misses <= tolerance) | ~seen):
        raise ValueError(_CHANGED.format("the values have changed"))
    return values, strata
