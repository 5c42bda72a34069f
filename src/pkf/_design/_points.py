"""From columns of obs to points: which observations are replicates of what.

A *source* is one observed (condition, time), and a *point* is one step of a condition's course.
They are the same thing, except that a baseline's sources are points of several conditions.
A *replicate* is a sample of cells, or else one observation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import Course, Strata
from pkf._design._annotations import Labels, column, read_labels
from pkf._design._batches import (
    batch_column,
    n_spanned,
    read_batches,
    refuse_confounded_batches,
    refuse_continuous_batches,
    with_batches,
)
from pkf._design._conditions import choose_courses, read_conditions
from pkf._design._groups import combine, drop_unlabelled, large_enough
from pkf._design._nuisance import (
    covariate_columns,
    read_covariates,
    read_weights,
)
from pkf._design._times import noted_unit, parse_times
from pkf._messages import Message, Option

_MOST_WELLS = 1536


class Keys(NamedTuple):
    """The arguments of `tl.filter` that describe the experiment."""

    time_key: str
    condition_key: str | Sequence[str] | None = None
    sample_key: str | None = None
    batch_key: str | Sequence[str] | None = None
    baseline: Any = None
    min_cells: int | None = None
    covariates: str | Sequence[str] | None = None
    weight_key: str | None = None
    groupby: str | None = None
    """That of `pp.normalize`. Its groups share no offsets, slopes or weights."""


@dataclass(frozen=True)
class Design:
    """The layout of an experiment."""

    keys: Keys
    """As they were understood."""
    points: pd.DataFrame
    """condition, time and n, by condition and then time."""
    point_source: Ints
    levels: np.ndarray
    """(conditions, columns of `condition_key`): each condition's labels, as text."""
    time_unit: str
    replicates: Strata
    batches: pd.Index | None
    covariates: list[str]
    """The name of each column of `replicates.covariates`."""
    samples: pd.Index | None
    """With `sample_key`, each replicate's label."""
    obs_source: Ints
    """The source of each observation, or -1."""
    obs_replicate: Ints
    """The replicate of each observation, or -1."""
    obs_weight: Floats | None
    """They add up to the effective number of observations in each sample, or else source."""
    warnings: list[str]

    @property
    def replicate_rows(self) -> Ints:
        """An observation of each replicate."""
        return _one_of_each(self.obs_replicate)


def _one_of_each(group: Ints) -> Ints:
    rows = np.zeros(group.max() + 2, int)
    rows[group] = np.arange(group.size)
    return rows[:-1]


def courses_of(points: pd.DataFrame) -> list[Course]:
    """Split a table of points into its conditions."""
    codes = pd.factorize(points["condition"])[0]
    edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
    times = points["time"].to_numpy(np.float64)
    return [
        Course(slice(int(start), int(stop)), times[start:stop].copy())
        for start, stop in pairwise(edges)
    ]


def build_design(adata: AnnData, keys: Keys) -> Design:
    """Work out the design, or raise an error that says what is wrong with it."""
    time_column = column(adata, "obs", keys.time_key, "time_key")
    times = parse_times(time_column, keys.time_key)
    time_codes, grid = pd.factorize(times.values, sort=True)
    conditions = read_conditions(adata, keys.condition_key)
    labelled = {"time": time_codes, "condition": conditions.codes}
    batches, samples = read_batches(adata, keys.batch_key), None
    keys = _take_out_samples(keys, batches, conditions.codes, time_codes)
    if keys.sample_key is not None:
        samples = read_labels(column(adata, "obs", keys.sample_key, "sample_key"))
        labelled["sample"] = samples.codes
    elif keys.min_cells is not None:
        raise ValueError(
            Message(
                Option("min_cells"),
                " counts the cells of a sample, so it needs ",
                Option("sample_key"),
                ".",
            )
        )
    if batches:
        labelled["batch"] = np.min([each.codes for each in batches.values()], axis=0)

    covariates = read_covariates(adata, keys.covariates)
    labelled |= {name: np.where(values.isna(), -1, 0) for name, values in covariates.items()}
    weight = read_weights(adata, keys.weight_key)
    if weight is not None:
        labelled["weight"] = np.where(np.isnan(weight), -1, 0)

    warnings: list[str] = []
    kept = drop_unlabelled(labelled, warnings)
    if weight is not None:
        kept &= weight > 0
    if not isinstance(time_column.dtype, pd.CategoricalDtype):
        _refuse_continuous(adata, keys.time_key, grid, conditions.codes[kept], time_codes[kept])
    if samples is not None:
        sample, _ = combine(np.where(kept, conditions.codes, -1), time_codes, samples.codes)
        kept &= large_enough(sample, keys.min_cells, warnings)

    source, (source_condition, source_time) = combine(
        np.where(kept, conditions.codes, -1), time_codes
    )
    courses = choose_courses(
        conditions, source_condition, grid[source_time], keys.baseline, warnings
    )
    used, point_source = np.unique(np.concatenate(list(courses.values())), return_inverse=True)
    renumber = np.full(source_time.size + 1, -1, np.int32)
    renumber[used] = np.arange(used.size)
    source = renumber[source]

    if samples is None:
        first: Ints = np.flatnonzero(source >= 0)
        replicate: Ints = np.full(source.size, -1, np.int32)
        replicate[first] = np.arange(first.size)
    else:
        replicate, _ = combine(source, *(x.codes for x in batches.values()), samples.codes)
        first = _one_of_each(replicate)
    strata = Strata.plain(source[first], np.broadcast_to(np.int32(-1), first.shape))
    if weight is not None:
        weight = _effective_counts(weight, source if samples is None else replicate)
        strata = strata._replace(share=weight[first]) if samples is None else strata
    if samples is not None:
        strata = _with_sizes(strata, np.bincount(replicate + 1, weight)[1:], samples.codes[first])

    names = conditions.names[np.repeat(list(courses), [len(c) for c in courses.values()])]
    points = pd.DataFrame(
        {
            "condition": pd.Categorical(names, names.unique()) if names.dtype == object else names,
            "time": grid[source_time[used[point_source]]],
            "n": strata.counts[point_source],
        }
    )
    places = {"condition": source_condition[used], "time": source_time[used]}
    for key, labels in batches.items():
        alone = strata._replace(batch=labels.codes[first])
        refuse_continuous_batches(alone, batch_column(adata, key))
        refuse_confounded_batches(alone, places, points, point_source, key)
    group = _groups(adata, keys.groupby, first, source, points, point_source)
    strata, batch_names = with_batches(
        strata._replace(group=group), batches, first, places["time"][strata.source]
    )
    columns, column_names = covariate_columns(covariates, replicate, weight, strata, places)
    return Design(
        keys,
        points,
        point_source,
        np.array([[str(part[c]) for part in conditions.parts] for c in courses], dtype=object),
        times.unit or noted_unit(adata.uns, times.values),
        strata._replace(covariates=columns),
        batch_names,
        column_names,
        None if samples is None else samples.names[samples.codes[first]],
        source,
        replicate,
        weight,
        warnings,
    )


def _effective_counts(weight: Floats, group: Ints) -> Floats:
    """Scale weights so that each group's add up to Kish's effective size."""
    weight = np.where(group >= 0, weight / weight[group >= 0].max(), 0.0)
    total, squares = np.bincount(group + 1, weight), np.bincount(group + 1, weight**2)
    return weight * (total / np.where(squares > 0, squares, 1))[group + 1]


def _take_out_samples(keys: Keys, batches: dict[str, Labels], condition: Ints, time: Ints) -> Keys:
    """Among several groupings, one whose every label is at a single point names the samples."""
    for key in list(batches) if len(batches) > 1 else ():
        is_sample = n_spanned(batches[key].codes, combine(condition, time)[0]).max(initial=0) == 1
        if is_sample and keys.sample_key in (None, key):
            del batches[key]
            return keys._replace(sample_key=key, batch_key=list(batches))
    return keys


def _groups(
    adata: AnnData,
    key: str | None,
    rows: Ints,
    source: Ints,
    points: pd.DataFrame,
    point_source: Ints,
) -> Ints | None:
    """The group of each of these rows, if there are several and each condition lies within one."""
    if key is None:
        return None
    group = pd.factorize(read_labels(column(adata, "obs", key, "groupby")).codes[rows], sort=True)[
        0
    ]
    pairs = points.assign(source=point_source).merge(
        pd.DataFrame({"source": source[rows], "group": group})
    )
    is_nested = pairs.groupby("condition", observed=True)["group"].nunique().max() == 1
    return group if is_nested and group.any() else None


def _with_sizes(strata: Strata, cells: np.ndarray, label: Ints) -> Strata:
    """A sample in several batches is one replicate, which its parts share by their cells."""
    sample = combine(strata.source, label)[0]
    totals = np.bincount(sample, cells)
    strata = strata._replace(size=totals[sample] / np.median(totals))
    is_split = totals.size < sample.size
    return strata._replace(sample=sample, share=cells / totals[sample]) if is_split else strata


def _refuse_continuous(
    adata: AnnData, time_key: str, grid: Floats, condition: Ints, time: Ints
) -> None:
    """Tell pseudotime from a densely sampled course, whose times an instrument spaces evenly."""
    if grid.size <= 50:
        return
    points_per_observation = combine(condition, time)[1][0].size / time.size
    named = any(word in time_key.casefold() for word in ("pseudo", "dpt", "latent"))
    log_gaps = np.log(np.diff(grid))
    # A schedule can be uneven too, but it repeats a few gaps.
    ragged = np.median(np.abs(np.diff(log_gaps))) > 0.5 and np.unique(log_gaps.round(1)).size > 10
    omics = adata.n_vars > _MOST_WELLS or (not adata.isbacked and sparse.issparse(adata.X))
    like_cells = (ragged and adata.n_vars > 1) or (omics and grid.size > 500)
    if points_per_observation >= (0.25 if named else 0.8) and (named or like_cells):
        raise ValueError(
            f"{time_key!r} looks continuous: it has {grid.size:,} distinct times among "
            f"{time.size:,} observations. Group them with pkf.pp.bin_time(adata, {time_key!r}) and "
            f"filter on '{time_key}_bin'. If each value really is a sampling time, say so by "
            "making the column categorical."
        )
