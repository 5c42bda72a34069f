"""From columns of obs to points: which observations are replicates of what.

A *source* is one observed (condition, time), and a *point* is one step of a condition's course.
They are the same thing, except that a baseline's sources are points of several conditions.
A *stratum* is the part of a source that lies in one batch.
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
from pkf._core.moments import Course, Strata, link_sources
from pkf._design._annotations import column, read_labels
from pkf._design._conditions import choose_courses, read_conditions
from pkf._design._groups import combine, drop_unlabelled, large_enough
from pkf._design._times import parse_times
from pkf._messages import Message, Option, listing

_MOST_WELLS = 1536


class Keys(NamedTuple):
    """The arguments of `tl.filter` that describe the experiment."""

    time_key: str
    condition_key: str | Sequence[str] | None = None
    sample_key: str | None = None
    batch_key: str | None = None
    baseline: Any = None
    min_cells: int | None = None


@dataclass(frozen=True)
class Design:
    """The layout of an experiment."""

    points: pd.DataFrame
    """condition, time and n, by condition and then time."""
    point_source: Ints
    time_unit: str
    strata: Strata
    batches: pd.Index | None
    obs_source: Ints
    """The source of each observation, or -1."""
    obs_group: Ints
    """What each observation is averaged into: its sample, or else its stratum; or -1."""
    sample_stratum: Ints | None
    warnings: list[str]

    @property
    def n_groups(self) -> int:
        """How many groups `obs_group` counts."""
        return len(self.strata.source if self.sample_stratum is None else self.sample_stratum)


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
    samples = batches = None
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
    if keys.batch_key is not None:
        batches = read_labels(column(adata, "obs", keys.batch_key, "batch_key"))
        labelled["batch"] = batches.codes

    warnings: list[str] = []
    kept = drop_unlabelled(labelled, warnings)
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

    stratum, levels = combine(source, np.zeros_like(source) if batches is None else batches.codes)
    strata = Strata(*levels)
    group, sample_stratum = stratum, None
    if samples is not None:
        group, (sample_stratum, sample_label) = combine(stratum, samples.codes)
        _refuse_split_samples(strata.source[sample_stratum], sample_label, samples.names, keys)
    replicate_stratum = stratum[stratum >= 0] if sample_stratum is None else sample_stratum

    names = conditions.names[np.repeat(list(courses), [len(c) for c in courses.values()])]
    points = pd.DataFrame(
        {
            "condition": pd.Categorical(names, names.unique()) if names.dtype == object else names,
            "time": grid[source_time[used[point_source]]],
            "n": np.bincount(strata.source[replicate_stratum])[point_source],
        }
    )
    if batches is not None:
        _refuse_confounded(points, link_sources(strata)[point_source], keys)
    batch_names = None if batches is None else batches.names
    return Design(
        points,
        point_source,
        times.unit,
        strata,
        batch_names,
        source,
        group,
        sample_stratum,
        warnings,
    )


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


def _refuse_split_samples(source: Ints, label: Ints, names: pd.Index, keys: Keys) -> None:
    split = pd.MultiIndex.from_arrays([source, label]).duplicated()
    if split.any():
        raise ValueError(
            f"The cells of sample {listing(names[np.unique(label[split])])} lie in several batches "
            f"of {keys.batch_key!r}. A sample is one replicate, so give all its cells one batch."
        )


def _refuse_confounded(points: pd.DataFrame, component: Ints, keys: Keys) -> None:
    for course in courses_of(points):
        apart = component[course.points] != component[course.points.start]
        if apart.any():
            name = points["condition"].iloc[course.points.start]
            raise ValueError(
                Message(
                    Option("batch_key", keys.batch_key),
                    f" is confounded with time: in condition {str(name)!r}, no batch links time "
                    f"{course.times[0]:g} to time {course.times[apart][0]:g}, so a batch's offset "
                    "cannot be told from a change "
                    "over time. Leave ",
                    Option("batch_key"),
                    " out, or use batches that span several times.",
                )
            )
