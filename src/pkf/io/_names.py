"""Read an experiment's design from its sample names, or say why that would be a guess."""

import re
import string
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from pkf._design import parse_times
from pkf._messages import Message, Option, listing
from pkf.io._name_times import INDIVIDUAL, REPLICATE, is_counter, times_from_names, unclear
from pkf.io._roles import as_labels, numbered_within

_USUAL_CONDITION = r"wt|ko|het|mut|ctrl|ctl|control|mock|veh|vehicle|dmso|treated|untreated"
# More numbers than this, at the end of the names, label individuals and not doses.
_MOST_DOSES = 12
# A hyphen parts words, but not in -LPS or Cry1-/-.
_TOKEN = re.compile(
    rf"(?:{REPLICATE}|sample|mouse|donor)[ _.-]\d+(?![^\W_])"
    r"|(?:(?<![^\s_])-(?=[a-z]))?(?:\d[.,]\d|[-+]/[-+]|[^\s_.|()\[\],;:-])+",
    re.IGNORECASE,
)


def compile_pattern(pattern: str | re.Pattern[str]) -> re.Pattern[str]:
    """Check a user's pattern."""
    try:
        compiled = re.compile(pattern)
    except (re.error, TypeError) as error:
        raise ValueError(
            Message(Option("pattern", pattern), f" is not a regular expression: {error}.")
        ) from error
    if "time" not in compiled.groupindex:
        raise ValueError(r"pattern needs a group named time, as in r'ZT(?P<time>\d+)'.")
    return compiled


def design_by_pattern(names: Sequence[str], pattern: re.Pattern[str]) -> pd.DataFrame:
    """A column for each named group. Every name must match."""
    matches = [pattern.search(name) for name in names]
    groups = pd.DataFrame([match.groupdict() for match in matches if match])
    if len(groups) < len(names):
        unmatched = (name for name, match in zip(names, matches, strict=True) if not match)
        raise ValueError(f"pattern does not match the samples {listing(unmatched)}.")
    labels = {name: as_labels(groups[name].fillna(""), name) for name in groups if name != "time"}
    return pd.DataFrame({"time": parse_times(groups["time"]).values, **labels})


def design_from_names(names: Sequence[str]) -> pd.DataFrame:
    """Time and, where the names have them, condition and replicate."""
    times, before, after = times_from_names(names)
    later = [_TOKEN.findall(text.removeprefix("-")) for text in after]
    words = [_TOKEN.findall(text) + rest for text, rest in zip(before, later, strict=True)]
    replicates = _take_replicates(words, [bool(rest) for rest in later])
    design = pd.DataFrame({"time": times})
    if (conditions := _conditions(words)) is not None:
        design["condition"] = as_labels(conditions, "condition", may_be_missing=False)
        _check_conditions(design, names, has_replicates=replicates is not None)
    if replicates is None and design.duplicated().any():
        replicates = [str(number) for number in numbered_within(design)]
    if replicates is not None:
        design["replicate"] = as_labels(replicates, "replicate")
    return design


def _take_replicates(words: list[list[str]], ends_after_time: list[bool]) -> list[str] | None:
    """Remove the words that label replicates or single samples, and return the labels."""

    def take(pattern: str, only_last: bool = False) -> list[str] | None:
        places = [
            [i for i, word in enumerate(name) if re.fullmatch(pattern, word, re.IGNORECASE)]
            for name in words
        ]
        if not all(places):
            return None
        if only_last and any(p[-1] != len(n) - 1 for p, n in zip(places, words, strict=True)):
            return None
        return [name.pop(place[-1]) for name, place in zip(words, places, strict=True)]

    labelled = take(rf"{REPLICATE}[ _.-]?\d+|(?:replicate|rep)[a-z]")
    if labelled:
        labelled = [re.sub(rf"^{REPLICATE}[ _.-]?", "", word, flags=re.I) for word in labelled]
    individuals = None
    while taken := take(rf"(?:{INDIVIDUAL})[ _.-]?\d+|l\d{{3}}"):
        individuals = taken if len(set(taken)) > 1 else individuals
    last = [name[-1] if name else "" for name in words]
    many = all(map(str.isdigit, last)) and len(set(last)) > _MOST_DOSES
    if not labelled and all(ends_after_time) and (many or is_counter(last)):
        labelled = take(r"\d+|[a-z]", only_last=True)
    if not labelled and (glued := take(rf"(?:{_USUAL_CONDITION})\d\d?")):
        labelled = [word.lstrip(string.ascii_letters) for word in glued]
        for name, word in zip(words, glued, strict=True):
            name.append(word.rstrip(string.digits))
    # Beside a replicate's label, M1 or S2 is a condition; without one, a mouse or a sample.
    if not labelled and (taken := take(r"[sm]\d+")):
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
    if all(name[:1] == ["X"] for name in words):
        words = [name[1:] for name in words]  # R puts it before a name that starts with a digit.
    shared = set.intersection(*({word.casefold() for word in name} for name in words))
    varying = [[word for word in name if word.casefold() not in shared] for name in words]
    if not all(varying):
        varying = words
    return ["_".join(name) or "unnamed" for name in varying] if any(varying) else None


def _check_conditions(design: pd.DataFrame, names: Sequence[str], has_replicates: bool) -> None:
    labels = design["condition"].cat.categories
    if len(labels) == 1:
        return
    if "unnamed" in labels:
        raise unclear(names, "only some of them name a condition")
    endings = [re.sub(r".*\D(?=\d+$)", "", label).rpartition("_")[2] for label in labels]
    # 1, 2, 4 may be replicates of which one was dropped.
    small = all(re.search(r"(^|_)(\d[a-z]?|[IV]{1,4})$", label) for label in labels)
    if (small or is_counter(endings)) and not has_replicates and not design.duplicated().any():
        raise unclear(names, f"{listing(labels, 4)} can be conditions, or replicates of one")
    n_times = design.groupby("condition", observed=True)["time"].nunique()
    lone = n_times.index[n_times == 1]
    # In WT_0_5h, the 0 may be the start of the time.
    if len(lone) == len(labels) or any(re.search(r"_\d+$", label) for label in lone):
        raise unclear(names, f"{listing(lone, 4)} would be conditions with one time each")
