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

from pkf._annotations import Labels, column, distinct_strings, find_label, read_labels
from pkf._report import check_count, listing
from pkf._times import parse_times
from pkf.core._batches import Strata, link_sources
from pkf.core._moments import Course
from pkf.core._types import Floats, Ints
from pkf.core._windows import MIN_POINTS

ONLY_CONDITION = "all"
MAX_TIMES = 100_000
_USUAL_MIN_CELLS = 10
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


def combine(*columns: Ints) -> tuple[Ints, list[Ints]]:
    """Number the distinct rows of code columns in sorted order; a row with a -1 gets -1.

    Also returns each column's code in each distinct row.
    """
    valid = np.logical_and.reduce([codes >= 0 for codes in columns])
    joint = np.zeros(np.count_nonzero(valid), np.int64)
    for codes in columns:
        joint, _ = pd.factorize(joint * (int(codes.max(initial=0)) + 1) + codes[valid], sort=True)
    example = np.empty(joint.max(initial=-1) + 1, np.int64)
    example[joint] = np.flatnonzero(valid)
    combined = np.full(valid.size, -1, np.int32)
    combined[valid] = joint
    return combined, [codes[example] for codes in columns]


def as_key_list(key: Any, argument: str) -> list[str]:
    """One column name or several, as a list."""
    keys = list(key) if isinstance(key, list | tuple | np.ndarray | pd.Index) else [key]
    if not keys:
        raise ValueError(f"{argument} is an empty list. Name at least one column of adata.obs.")
    return keys


def read_conditions(adata: AnnData, key: str | Sequence[str] | None) -> Labels:
    """Each observation's condition; several columns are joined with " | "."""
    if key is None:
        return Labels(np.zeros(adata.n_obs, np.int32), pd.Index([ONLY_CONDITION], dtype=object))
    keys = as_key_list(key, "condition_key")
    parts = [read_labels(column(adata, "obs", name, "condition_key")) for name in keys]
    if len(parts) == 1:
        return parts[0]
    codes, levels = combine(*(part.codes for part in parts))
    words = (part.names[level].map(str) for part, level in zip(parts, levels, strict=True))
    return Labels(codes, distinct_strings(map(" | ".join, zip(*words, strict=True))))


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
        raise ValueError("min_cells counts the cells of a sample, so it needs sample_key.")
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
    courses = _choose_courses(source_condition, grid[source_time], conditions.names, keys, warnings)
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


def drop_unlabelled(labelled: dict[str, Ints], warnings: list[str]) -> np.ndarray:
    """Which observations have every one of these labels."""
    kept = np.logical_and.reduce([codes >= 0 for codes in labelled.values()])
    lacking = " or ".join(name for name, codes in labelled.items() if (codes < 0).any())
    if not kept.any():
        raise ValueError(f"Every observation lacks its {lacking}. Fill in adata.obs.")
    if lacking:
        count = np.count_nonzero(~kept)
        warnings.append(f"Left out {count} of {kept.size} observations that have no {lacking}.")
    return kept


def large_enough(sample: Ints, min_cells: int | None, warnings: list[str]) -> np.ndarray:
    """Which cells are in a sample of at least `min_cells`."""
    sizes = np.bincount(sample[sample >= 0])
    if min_cells is None:
        # The cap keeps bulk data, where a "sample" is a few technical replicates, whole.
        min_cells = int(np.clip(np.median(sizes) // 2, 1, _USUAL_MIN_CELLS))
    check_count("min_cells", min_cells, low=0)
    small = sizes < min_cells
    if small.all():
        raise ValueError(
            f"No sample has min_cells={min_cells} cells; the largest has {sizes.max()}. "
            "Lower min_cells, or check that sample_key names the biological samples."
        )
    if small.any():
        warnings.append(
            f"Left out {small.sum()} of {small.size} samples ({sizes[small].sum()} cells) that "
            f"have fewer than {min_cells} cells. Set min_cells to change that."
        )
    return np.append(~small, False)[sample]


def _refuse_continuous(
    adata: AnnData, time_key: str, grid: Floats, condition: Ints, time: Ints
) -> None:
    """Tell pseudotime from a densely sampled course, whose times an instrument spaces evenly."""
    if grid.size <= 50 or combine(condition, time)[1][0].size < 0.8 * time.size:
        return
    named = any(word in time_key.casefold() for word in ("pseudo", "dpt", "latent"))
    ragged = adata.n_vars > 1 and np.median(np.abs(np.diff(np.log(np.diff(grid))))) > 0.5
    omics = adata.n_vars > _MOST_WELLS or (not adata.isbacked and sparse.issparse(adata.X))
    if named or ragged or (omics and grid.size > 500):
        raise ValueError(
            f"{time_key!r} looks continuous: it has {grid.size:,} distinct times among "
            f"{time.size:,} observations. Group them with pkf.pp.bin_time(adata, {time_key!r}) and "
            f"filter on '{time_key}_bin'. If each value really is a sampling time, say so by "
            "making the column categorical."
        )


def _choose_courses(
    condition: Ints, time: Floats, names: pd.Index, keys: Keys, warnings: list[str]
) -> dict[int, Ints]:
    """The sources of each condition that can be filtered."""
    edges = np.searchsorted(condition, np.arange(names.size + 1))
    courses = {code: np.arange(edges[code], edges[code + 1]) for code in range(names.size)}
    if keys.baseline is not None:
        _start_from_baseline(courses, time, names, keys, warnings)
    if (longest := max(map(len, courses.values()))) > MAX_TIMES:
        raise ValueError(
            f"A condition has {longest:,} times, and the limit is {MAX_TIMES:,}. "
            "Group them with pkf.pp.bin_time."
        )
    short = {code: len(course) for code, course in courses.items() if len(course) < MIN_POINTS}
    if not short:
        return courses
    counts = ", ".join(f"{str(names[code])!r} has {short[code]}" for code in list(short)[:20])
    counts += f", and {len(short) - 20} more have too few" if len(short) > 20 else ""
    if keys.condition_key is None:
        counts = f"{keys.time_key!r} has {short[0]}"
    problem = f"The filter needs at least three times in a condition, but {counts}."
    if len(short) < len(courses) and not isinstance(keys.condition_key, str):
        warnings.append(f"{problem} Skipped them.")
        return {code: course for code, course in courses.items() if code not in short}
    cure = "Leave those observations out, or check time_key and condition_key."
    single = [code for code, count in short.items() if count == 1]
    if single and keys.baseline is None and len(courses) > 1:
        first = min(single, key=lambda code: time[courses[code][0]])
        label = names[[first]].tolist()[0]
        cure += f" If {label!r} is the untreated start of the others, pass baseline={label!r}."
    raise ValueError(" ".join([problem, cure, *warnings]))


def _start_from_baseline(
    courses: dict[int, Ints], time: Floats, names: pd.Index, keys: Keys, warnings: list[str]
) -> None:
    if keys.condition_key is None or len(courses) < 2:
        raise ValueError("baseline names one of several conditions, so it needs a condition_key.")
    code = find_label(keys.baseline, names, "baseline")
    is_course = len(courses[code]) >= MIN_POINTS
    start = courses[code][:1] if is_course else courses.pop(code)
    others = [other for other, course in courses.items() if other != code and course.size]
    unstarted = []
    for other in others:
        earlier = start[time[start] < time[courses[other][0]]]
        courses[other] = np.concatenate([earlier, courses[other]])
        if earlier.size < max(start.size, 1):
            unstarted.append(names[other])
    if len(unstarted) == len(others) and not any(np.isin(start, courses[o]).any() for o in others):
        raise ValueError(
            f"baseline={keys.baseline!r} has no observations earlier than the first time of any "
            "other condition, so it cannot start them. Check its times, or leave baseline out."
        )
    if unstarted:
        warnings.append(
            f"The baseline does not come wholly before {listing(unstarted)}: from their own first "
            "time on, those conditions use their own observations alone."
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
                f"batch_key={keys.batch_key!r} is confounded with time: in condition "
                f"{str(name)!r}, no batch links time {course.times[0]:g} to time "
                f"{course.times[apart][0]:g}, so a batch's offset cannot be told from a change "
                "over time. Leave batch_key out, or use batches that span several times."
            )
