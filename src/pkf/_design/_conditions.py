"""Which conditions there are, and which sources make up the course of each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, Ints
from pkf._core.kinetics import MIN_POINTS
from pkf._design._annotations import column, distinct_strings, find_label, read_labels
from pkf._design._groups import as_key_list, combine
from pkf._messages import Message, Option, listing, sentences

ONLY_CONDITION = "all"
MIN_TIMES, MAX_TIMES = 2, 100_000
_MOST_NAMED = 20


class Conditions(NamedTuple):
    """The conditions of an experiment."""

    codes: Ints
    """Each observation's condition, or -1."""
    names: pd.Index
    parts: list[pd.Index]
    """For each column of `condition_key`, its label in each condition."""
    skip_short: bool


def read_conditions(adata: AnnData, key: str | Sequence[str] | None) -> Conditions:
    """Several columns are joined with " | "."""
    if key is None:
        names = pd.Index([ONLY_CONDITION], dtype=object)
        return Conditions(np.zeros(adata.n_obs, np.int32), names, [], False)
    keys = as_key_list(key, "condition_key")
    columns = [read_labels(column(adata, "obs", name, "condition_key")) for name in keys]
    if len(columns) == 1:
        codes, names = columns[0]
        return Conditions(codes, names, [names], not isinstance(key, str))
    codes, levels = combine(*(labels.codes for labels in columns))
    parts = [labels.names[level] for labels, level in zip(columns, levels, strict=True)]
    names = distinct_strings(" | ".join(map(str, words)) for words in zip(*parts, strict=True))
    return Conditions(codes, names, parts, True)


def choose_courses(
    conditions: Conditions, condition: Ints, time: Floats, baseline: Any, warnings: list[str]
) -> dict[int, Ints]:
    """Each usable condition's sources, given every source's `condition` and `time`."""
    names = conditions.names
    edges = np.searchsorted(condition, np.arange(names.size + 1))
    courses = {code: np.arange(edges[code], edges[code + 1]) for code in range(names.size)}
    if baseline is not None:
        _start_from_baseline(courses, time, conditions, baseline, warnings)
    if (longest := max(map(len, courses.values()))) > MAX_TIMES:
        raise ValueError(
            f"A condition has {longest:,} times, and the limit is {MAX_TIMES:,}. "
            "Group them with pkf.pp.bin_time."
        )
    short = {code: len(course) for code, course in courses.items() if len(course) < MIN_TIMES}
    if pairs := [
        names[code] for code, course in courses.items() if MIN_TIMES <= len(course) < MIN_POINTS
    ]:
        which = (
            f"{listing(pairs)} " + ("has" if len(pairs) == 1 else "have")
            if conditions.parts
            else "the data have"
        )
        warnings.append(
            f"The filter needs three times for a path, and {which} two. Responses and contrasts "
            "are still tested there, but there is no path, Q or switch."
        )
    if not short:
        return courses
    counts = [f"{str(names[code])!r} has {count}" for code, count in short.items()][:_MOST_NAMED]
    counts += [f"and {len(short) - _MOST_NAMED} more have too few"] * (len(short) > _MOST_NAMED)
    found = ", ".join(counts) if conditions.parts else f"the data have {short[0]}"
    problem = f"A condition needs at least two times, and three for the filter's path, but {found}."
    hint = _suggest_baseline(courses, time, conditions) if baseline is None else []
    if len(short) < len(courses) and conditions.skip_short:
        warnings.append(sentences(problem, "Skipped them.", *hint))
        return {code: course for code, course in courses.items() if code not in short}
    cure = Message(
        "Leave those observations out, or check ",
        Option("time_key"),
        " and ",
        Option("condition_key"),
        ".",
    )
    raise ValueError(sentences(problem, cure, *hint, *warnings[: -1 if pairs else None]))


def _suggest_baseline(courses: dict[int, Ints], time: Floats, conditions: Conditions) -> list[str]:
    """Name the earliest label all of whose conditions have just one time."""
    single = np.array([len(course) == 1 for course in courses.values()])
    for code in sorted(np.flatnonzero(single).tolist(), key=lambda code: time[courses[code][0]]):
        for part in conditions.parts:
            own = part == part[code]
            if single[own].all() and not own.all():
                label = part.tolist()[code]
                return [
                    Message(
                        f"If {label!r} is the untreated start of the others, pass ",
                        Option("baseline", label),
                        ".",
                    )
                ]
    return []


def _baselines(conditions: Conditions, baseline: Any) -> dict[int, int | None]:
    """Map each condition that is no baseline to the one that starts it.

    With several columns, a baseline starts the conditions that agree with it in the other columns.
    """
    if len(conditions.names) < 2:
        raise ValueError(
            Message(
                "baseline names one of several conditions, so it needs a ",
                Option("condition_key"),
                ".",
            )
        )
    parts = [part.map(str) for part in conditions.parts]
    holders = [i for i, part in enumerate(parts) if str(baseline) in part]
    holds = np.array([parts[i] == str(baseline) for i in holders])
    if (holds != holds[:1]).any():
        raise ValueError(
            Message(
                Option("baseline", baseline),
                " is in several columns of ",
                Option("condition_key"),
                ". Rename all but one.",
            )
        )
    if len(parts) == 1 or not holders:
        labels = dict.fromkeys(label for part in parts for label in part)
        whole = len(parts) == 1 or str(baseline) in conditions.names
        code = find_label(baseline, conditions.names if whole else pd.Index(labels), "baseline")
        return {other: code for other in range(len(conditions.names)) if other != code}
    is_baseline, others = holds[0], [part for i, part in enumerate(parts) if i not in holders]
    rest = [tuple(part[code] for part in others) for code in range(len(is_baseline))]
    starts = {rest[code]: code for code in np.flatnonzero(is_baseline).tolist()}
    return {code: starts.get(rest[code]) for code in np.flatnonzero(~is_baseline).tolist()}


def _start_from_baseline(
    courses: dict[int, Ints],
    time: Floats,
    conditions: Conditions,
    baseline: Any,
    warnings: list[str],
) -> None:
    """Put each baseline's sources at the head of the `courses` that it starts, in place."""
    started_by = _baselines(conditions, baseline)
    # A baseline that is a course of its own stays one, and lends only its first time.
    first = min(
        (time[courses[code][0]] for code in started_by if courses[code].size), default=np.inf
    )
    stays = [
        len(x) >= MIN_POINTS or (len(x) == MIN_TIMES and time[x[-1]] >= first)
        for x in courses.values()
    ]
    starts: dict[int | None, Ints] = {
        code: courses[code][:1] if stays[code] else courses.pop(code)
        for code in set(courses) - set(started_by)
    }
    unstarted, lent = [], 0
    for code, base in started_by.items():
        if not courses[code].size:
            continue
        start = starts.get(base, courses[code][:0])
        earlier = start[time[start] < time[courses[code][0]]]
        courses[code], lent = np.concatenate([earlier, courses[code]]), lent + earlier.size
        if earlier.size < max(start.size, 1):
            unstarted.append(conditions.names[code])
    if not lent:
        raise ValueError(
            Message(
                Option("baseline", baseline),
                " has no observations earlier than the first time of any other "
                "condition, so it cannot start them. Check its times, or leave "
                "baseline out.",
            )
        )
    if unstarted:
        warnings.append(
            f"No baseline comes wholly before {listing(unstarted)}: from their own first time on, "
            "those conditions use their own observations alone."
        )
