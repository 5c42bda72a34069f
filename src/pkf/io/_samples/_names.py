"""Read time, condition and replicate from sample names, or raise if that would be a guess."""

import re
import string
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pkf._messages import listing
from pkf.io._request import Request
from pkf.io._roles import as_labels, numbered_within
from pkf.io._samples._name_times import UnclearNamesError, by_pattern, find_times
from pkf.io._samples._patterns import design_by_pattern
from pkf.io._samples._slots import INDIVIDUAL, REPLICATE, is_counter
from pkf.io._samples._times import read_times

_USUAL_CONDITION = r"wt|ko|het|mut|ctrl|ctl|control|mock|veh|vehicle|dmso|treated|untreated"
# More numbers than this, at the end of the names, label individuals and not doses.
_MOST_DOSES = 12
# A hyphen parts words, but not in -LPS or Cry1-/-.
_TOKEN = re.compile(
    rf"(?:{REPLICATE}|sample|mouse|donor)[ _.-]\d+(?![^\W_])"
    r"|(?:(?<![^\s_])-(?=[a-z]))?(?:\d[.,]\d|[-+]/[-+]|[^\s_.|()\[\],;:-])+",
    re.IGNORECASE,
)


def design_from_names(
    names: Sequence[str],
    request: Request,
    stems: Sequence[str] | None = None,
    *,
    times_only: bool = False,
) -> pd.DataFrame:
    """Time and, where the names have them, condition and replicate."""
    if request.pattern is not None:
        return design_by_pattern(names, request)
    numbers, stems = find_times(names, stems or names, request, aloud=True)
    timed = [(stem, n) for stem, n in zip(stems, numbers, strict=True) if n]
    later = [_TOKEN.findall(stem[n.stop :].removeprefix("-")) for stem, n in timed]
    words = [_TOKEN.findall(s[: n.start]) + rest for (s, n), rest in zip(timed, later, strict=True)]
    design = pd.DataFrame({"time": [stem[n.start : n.stop] for stem, n in timed]}, dtype=object)
    replicates = _take_replicates(words, [bool(rest) for rest in later])
    if not times_only and (conditions := _conditions(words)) is not None:
        starts = {
            time for time, x in zip(design["time"], conditions, strict=True) if x == "unnamed"
        }
        # Samples from before any treatment need no name.
        if len(starts) == 1 and not re.search("[1-9]", starts.pop()) and len(set(conditions)) > 2:
            conditions = ["baseline" if name == "unnamed" else name for name in conditions]
        design["condition"] = as_labels(conditions, "condition", may_be_missing=False)
        if problem := _problem(design, has_replicates=replicates is not None):
            cures = [by_pattern(names, numbers, choice) for choice in (True, False)]
            raise UnclearNamesError(names, problem, cures)
    design.index = np.flatnonzero([number is not None for number in numbers])
    if replicates is not None:
        design["replicate"] = as_labels(replicates, "replicate")
    design = design.reindex(range(len(names)))
    labels = [
        label if number else _word_for_time(stem, design.get("condition"))
        for label, number, stem in zip(design["time"], numbers, stems, strict=True)
    ]
    design["time"] = read_times(labels, "the sample names", request, names)
    if replicates is None and not times_only and design.dropna().duplicated().any():
        design["replicate"] = as_labels(map(str, numbered_within(design)), "replicate")
    return design


def _word_for_time(stem: str, conditions: pd.Series | None) -> str:
    """The word in the place of the time, in a name that has none: the pre of WT_pre_1."""
    known = set() if conditions is None else set("_".join(conditions.cat.categories).split("_"))
    return next(
        (word for word in re.findall(r"(?<![^\W_])[^\W\d_]{2,}", stem) if word not in known), ""
    )


def _take_replicates(words: list[list[str]], ends_after_time: list[bool]) -> list[str] | None:
    """Remove the words that label replicates or single samples, and return the labels."""

    def last(pattern: str) -> list[int | None]:
        fits = (
            [i for i, word in enumerate(name) if re.fullmatch(pattern, word, re.I)]
            for name in words
        )
        return [max(places, default=None) for places in fits]

    def take(places: list[int | None], least: float = 1) -> list[str] | None:
        """Remove and return the words at these places, if a share `least` of names has one."""
        if sum(place is not None for place in places) < least * len(words):
            return None
        return [
            name.pop(i) if i is not None else "1" for name, i in zip(words, places, strict=True)
        ]

    def counting(places: list[int | None]) -> list[int | None]:
        """These places if their words count 1, 2, 3 or are too many for doses; else none."""
        found = [name[i] for name, i in zip(words, places, strict=True) if i is not None]
        many = all(map(str.isdigit, found)) and len(set(found)) > _MOST_DOSES
        implied = ["1"] * (len(found) < len(words))
        return places if many or is_counter(found + implied) else [None] * len(words)

    if labelled := take(last(rf"{REPLICATE}[ _.-]?\d+|(?:replicate|rep)[a-z]"), 0.5):
        labelled = [re.sub(rf"^{REPLICATE}[ _.-]?", "", word, flags=re.I) for word in labelled]
    individuals = None
    while taken := take(last(rf"(?:{INDIVIDUAL})[ _.-]?\d+|l\d{{3}}")):
        individuals = taken if len(set(taken)) > 1 else individuals
    if not labelled:
        ends = zip(last(r"\d+|[a-z]"), words, ends_after_time, strict=True)
        labelled = take(
            counting([i if after and i == len(x) - 1 else None for i, x, after in ends]), 0.5
        )
    if (
        not labelled
        and len({name[i] for name, i in zip(words, last(r"\d\d?"), strict=True) if i}) > 1
    ):
        labelled = take(counting([place or None for place in last(r"\d\d?")]))
    if not labelled and (glued := take(last(rf"(?:{_USUAL_CONDITION})\d\d?"))):
        labelled = [word.lstrip(string.ascii_letters) for word in glued]
        for name, word in zip(words, glued, strict=True):
            name.append(word.rstrip(string.digits))
    # Beside a replicate's label, M1 or S2 is a condition; without one, a mouse or a sample.
    if not labelled and (taken := take(last(r"[sm]\d+"))):
        individuals = taken if len(set(taken)) > 1 else individuals
    counts = Counter(word for name in words for word in name)
    unique = [[w for w in name if counts[w] == 1 and re.search(r"\d", w)] for name in words]
    if all(unique):
        for name, own in zip(words, unique, strict=True):
            name[:] = [word for word in name if word not in own]
        individuals = individuals or [own[0] for own in unique]
    return labelled or individuals


def _conditions(words: list[list[str]]) -> list[str] | None:
    """The words that vary between names; or, if none does, those that all have."""
    # R puts an X before a name that starts with a digit.
    if all(name[:1] in (["X"], []) for name in words):
        words = [name[1:] for name in words]
    shared = set.intersection(*({word.casefold() for word in name} for name in words))
    varying = [[word for word in name if word.casefold() not in shared] for name in words]
    if not all(varying):
        varying = words
    return ["_".join(name) or "unnamed" for name in varying] if any(varying) else None


def _problem(design: pd.DataFrame, has_replicates: bool) -> str:
    """Why these conditions do not look like those of a time course, if they do not."""
    labels = design["condition"].cat.categories
    if len(labels) == 1:
        return ""
    if "unnamed" in labels:
        return "only some of them name a condition"
    endings = [re.sub(r".*\D(?=\d+$)", "", label).rpartition("_")[2] for label in labels]
    # 1, 2, 4 may be replicates of which one was dropped.
    small = all(re.search(r"(^|_)(\d[a-z]?|[IV]{1,4}|(?<=_)[A-Fa-f])$", label) for label in labels)
    is_glued = all(label[-1].isdigit() for label in labels) and is_counter([x[-1] for x in labels])
    if (
        (small or is_glued or is_counter(endings))
        and not has_replicates
        and not design.duplicated().any()
    ):
        return f"{listing(labels, 4)} can be conditions, or replicates"
    n_times = design.groupby("condition", observed=True)["time"].nunique()
    lone = n_times.index[n_times == 1]
    # In WT_0_5h, the 0 may be the start of the time.
    if design["condition"].isin(lone).mean() > 0.5 or any(re.search(r"_\d+$", x) for x in lone):
        return f"{listing(lone, 4)} would be conditions with one time each"
    return ""
