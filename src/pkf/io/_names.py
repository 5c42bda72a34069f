"""Read an experiment's design from its sample names, or say why that would be a guess."""

import re
import string
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from pkf._report import listing
from pkf._times import parse_label, parse_times
from pkf.io._roles import as_labels, numbered_within

_FILE_ENDING = re.compile(
    r"([._-]?(Aligned|sortedByCoord|sorted|sort|markdup|dedup|trimmed|out|counts?))*"
    r"\.(bam|sam|cram|txt|tsv|tab|csv|sf|cel|raw|fastq|fq)(\.gz)?$",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?:(?<![^\s_])-)?\d+(?:[.,]\d+)?(?::\d\d(?::\d\d)?)?")
_CLEAR_PREFIX = re.compile(
    r"(?:(?<![a-z])(?:ct|tp|time[ _.]?point|time|days?|weeks?|wk|hours?|hr|min)|zt)[ _.=-]?$", re.I
)
_POSSIBLE_PREFIX = re.compile(r"(?<![a-z])(?:[tdephw][ _.=]?|[td]-)$", re.IGNORECASE)
_SUFFIX = re.compile(r"[ _.]?([a-z]+)", re.IGNORECASE)
_REPLICATE = r"(?:bio|tech)?(?:replicate|repl|rep|br|r)"
_INDIVIDUAL = r"sample|mouse|animal|donor|patient|subject|plant|well|lane|run|gsm|[sed]rr|[slm]"
_USUAL_CONDITION = r"wt|ko|het|mut|ctrl|ctl|control|mock|veh|vehicle|dmso|treated|untreated"
# More numbers than this, at the end of the names, label individuals and not doses.
_MOST_DOSES = 12
_NOT_TIME = re.compile(rf"(?<![a-z])(?:{_REPLICATE}|{_INDIVIDUAL}|batch|plate|v)[ _.-]?$", re.I)
_TOKEN = re.compile(
    rf"(?:{_REPLICATE}|sample|mouse|donor)[ _.-]\d+(?![^\W_])|(?:\d[.,]\d|[^\s_.|()\[\],;:-])+",
    re.I,
)
_CLEAR, _POSSIBLE, _BARE = range(3)


class _Number(NamedTuple):
    """A number in a name, with the prefix and unit that belong to it."""

    start: int
    stop: int
    label: str
    digits: str
    kind: int


def base_names(names: Sequence[str]) -> list[str]:
    """Without folders and file endings; if the files share a name, the folders tell them apart."""
    parts = [
        re.split(r"[/\\]", _FILE_ENDING.sub("", name)) if _FILE_ENDING.search(name) else [name]
        for name in names
    ]
    for depth in range(1, min(map(len, parts), default=0) + 1):
        if len({part[-depth] for part in parts}) > 1:
            return [part[-depth] for part in parts]
    return [part[-1] for part in parts]


def _unclear(names: Sequence[str], problem: str) -> ValueError:
    return ValueError(
        f"Cannot read the design from the sample names {listing(names, 4)}: {problem}. Pass a "
        "sample sheet with a time column (samples=), or a regular expression with named groups, "
        r"such as pattern=r'(?P<condition>.+)_(?P<time>\d+)_(?P<replicate>\d+)'."
    )


def compile_pattern(pattern: str | re.Pattern[str]) -> re.Pattern[str]:
    """Check a user's pattern."""
    try:
        compiled = re.compile(pattern)
    except (re.error, TypeError) as error:
        raise ValueError(f"pattern={pattern!r} is not a regular expression: {error}.") from error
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


def times_from_names(names: Sequence[str]) -> tuple[pd.Series, list[list[str]], list[list[str]]]:
    """Each name's time, and its words before and after the time."""
    # 0p5h is how half an hour is written where a dot is not allowed.
    stems = [re.sub(r"(?<=\d)p(?=\d+h)", ".", stem) for stem in _without_repeat_suffix(names)]
    found = _find_times(stems, names)
    try:
        times = pd.Series(parse_times([number.label for number in found]).values)
    except ValueError as error:
        raise _unclear(names, "their times are not all on one axis") from error
    before = [_TOKEN.findall(stem[: n.start]) for stem, n in zip(stems, found, strict=True)]
    after = [_TOKEN.findall(stem[n.stop :]) for stem, n in zip(stems, found, strict=True)]
    return times, before, after


def design_from_names(names: Sequence[str]) -> pd.DataFrame:
    """Time and, where the names have them, condition and replicate."""
    times, before, after = times_from_names(names)
    words = [first + second for first, second in zip(before, after, strict=True)]
    replicates = _take_replicates(words, [bool(part) for part in after])
    design = pd.DataFrame({"time": times})
    if (conditions := _conditions(words)) is not None:
        design["condition"] = as_labels(conditions, "condition")
        _check_conditions(design, names, has_replicates=replicates is not None)
    if replicates is None and design.duplicated().any():
        replicates = [str(number) for number in numbered_within(design)]
    if replicates is not None:
        design["replicate"] = as_labels(replicates, "replicate")
    return design


def _without_repeat_suffix(names: Sequence[str]) -> list[str]:
    """R and pandas tell repeated names apart as TP_2, TP_2.1, TP_2.2: those are no decimals."""
    stems = [re.sub(r"\.\.\.\d+$", "", name) for name in names]
    suffixes: dict[str, list[str]] = defaultdict(list)
    for stem in stems:
        if match := re.fullmatch(r"(.*\d)\.(\d+)", stem):
            suffixes[match[1]].append(match[2])
        elif stem[-1:].isdigit():
            suffixes[stem] += []
    counting = [
        sorted(found) == sorted(str(i + 1) for i in range(len(found)))
        for found in suffixes.values()
        if found
    ]
    # A true decimal that is also repeated reads 0.5, 0.5.1: its own ".5" is then no suffix.
    decimals = {base for base in suffixes if re.search(r"\d\.\d+$", base) and suffixes[base]}
    if decimals:
        repeats = [re.fullmatch(r"(.*\d)\.([1-4])", stem) for stem in stems]
        return [
            m[1] if m and m[1] in stems and s not in decimals else s
            for m, s in zip(repeats, stems, strict=True)
        ]
    if not counting or not all(counting):
        return [
            re.sub(r"(?<=\D)\.\d+$", "", s) if re.sub(r"\.\d+$", "", s) in stems else s
            for s in stems
        ]
    tenths = max(map(len, suffixes.values())) == 9
    if tenths or len(counting) < max(2, len(suffixes) / 2):
        dotted = [name for name in names if re.search(r"\d\.\d+$", name)]
        raise _unclear(
            dotted, "the last digits can be decimals of the time, or number its replicates"
        )
    return [re.sub(r"(?<=\d)\.(\d+)$", "", stem) for stem in stems]


def _numbers(name: str) -> list[_Number]:
    found = []
    for match in _NUMBER.finditer(name):
        start, stop = match.span()
        before = name[:start]
        if _NOT_TIME.search(before) and not _CLEAR_PREFIX.search(before):
            continue
        prefix = _CLEAR_PREFIX.search(before)
        kind = _CLEAR if prefix or ":" in match[0] else _BARE
        if suffix := _SUFFIX.match(name, stop):
            unit = parse_label(f"1{suffix[1]}")
            # One letter that stands apart, or follows ZT4, is more likely a replicate's.
            lone = (
                len(suffix[1]) == 1 and (suffix[0][0] in "_." or bool(prefix)) and suffix[1] != "h"
            )
            next_prefix = len(suffix[0]) > len(suffix[1]) and name[suffix.end() :][:1].isdigit()
            if unit and unit.unit and not lone and not next_prefix:
                kind, stop = _CLEAR, suffix.end()
        if not prefix and (prefix := _POSSIBLE_PREFIX.search(before)):
            kind = min(kind, _POSSIBLE)
        start = prefix.start() if prefix else start
        found.append(_Number(start, stop, name[start:stop], match[0], kind))
    return found


def _is_counter(values: Sequence[str]) -> bool:
    """Whether these are 1, 2, 3, ... or A, B, C, ..., as replicates are labelled."""
    distinct = {value.casefold().lstrip("0") for value in values}
    numbers = {str(i + 1) for i in range(len(distinct))}
    return distinct in (numbers, {chr(ord("a") + i) for i in range(len(distinct))})


def _find_times(stems: Sequence[str], names: Sequence[str]) -> list[_Number]:
    numbers = [_numbers(stem) for stem in stems]
    if lacking := [name for name, found in zip(names, numbers, strict=True) if not found]:
        raise _unclear(lacking, "they hold no time")
    for kind in (_CLEAR, _POSSIBLE):
        # A plain 0 needs no unit.
        marked = [
            [n for n in found if n.kind == kind]
            or [n for n in found if n.label.strip("0") == ""][:1]
            for found in numbers
        ]
        if all(marked) and (slots := _varying_slots(marked, names)):
            rivals = [
                [n for n in found if n not in own]
                for found, own in zip(numbers, marked, strict=True)
            ]
            weak = kind == _POSSIBLE and slots[0][-1].label[0] not in "tT"
            contested = weak and _is_counter([n.digits for n in slots[0]]) and _rivals(rivals)
            if len(slots) > 1 or contested:
                raise _unclear(names, "more than one of their numbers could be the time")
            return slots[0]

    slots = _varying_slots(
        [[_bare(n, stem) for n in found] for found, stem in zip(numbers, stems, strict=True)], names
    )
    if len(slots) == 1 and all(re.fullmatch(r"X?[-\d.,]+", stem) for stem in stems):
        return slots[0]
    slots = [slot for slot in slots if _could_be_times([number.digits for number in slot])]
    if len(slots) != 1:
        problem = (
            "more than one of their numbers could be the time"
            if slots
            else ("their numbers could be times, but also count samples or replicates")
        )
        raise _unclear(names, problem)
    return slots[0]


def _bare(number: _Number, stem: str) -> _Number:
    start = stem.index(number.digits, number.start)
    return _Number(start, start + len(number.digits), number.digits, number.digits, _BARE)


def _varying_slots(numbers: list[list[_Number]], names: Sequence[str]) -> list[list[_Number]]:
    """The first number of every name, the second, and so on, where they differ between names."""
    if len(set(map(len, numbers))) > 1:
        raise _unclear(names, "they are not all built the same way")
    slots = (list(slot) for slot in zip(*numbers, strict=True))
    return [slot for slot in slots if len({number.label.casefold() for number in slot}) > 1]


def _rivals(others: list[list[_Number]]) -> bool:
    slots = zip(*others, strict=False)
    return any(_could_be_times([number.digits for number in slot]) for slot in slots)


def _could_be_times(digits: Sequence[str]) -> bool:
    """Times start at 0, recur or are evenly spaced; accession and running numbers do not."""
    if len(set(digits)) < 2 or _is_counter(digits):
        return False
    values = sorted({float(text.replace(",", ".").partition(":")[0]) for text in digits})
    gaps = {later - earlier for earlier, later in pairwise(values)}
    return values[0] <= 0 or len(values) < len(digits) or (len(gaps) == 1 and gaps != {1})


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

    labelled = take(rf"{_REPLICATE}[ _.-]?\d+|(?:replicate|rep)[a-z]")
    if labelled:
        labelled = [re.sub(rf"^{_REPLICATE}[ _.-]?", "", word, flags=re.I) for word in labelled]
    individuals = None
    while taken := take(rf"(?:{_INDIVIDUAL})[ _.-]?\d+"):
        individuals = taken if len(set(taken)) > 1 else individuals
    last = [name[-1] if name else "" for name in words]
    many = all(map(str.isdigit, last)) and len(set(last)) > _MOST_DOSES
    if not labelled and all(ends_after_time) and (many or _is_counter(last)):
        labelled = take(r"\d+|[a-z]", only_last=True)
    if not labelled and (glued := take(rf"(?:{_USUAL_CONDITION})\d\d?")):
        labelled = [word.lstrip(string.ascii_letters) for word in glued]
        for name, word in zip(words, glued, strict=True):
            name.append(word.rstrip(string.digits))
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
        raise _unclear(names, "only some of them name a condition")
    endings = [re.sub(r".*\D(?=\d+$)", "", label).rpartition("_")[2] for label in labels]
    if _is_counter(endings) and not has_replicates and not design.duplicated().any():
        raise _unclear(names, f"{listing(labels, 4)} can be conditions, or replicates of one")
    n_times = design.groupby("condition", observed=True)["time"].nunique()
    lone = n_times.index[n_times == 1]
    # In WT_0_5h, the 0 may be the start of the time.
    if len(lone) == len(labels) or any(re.search(r"_\d+$", label) for label in lone):
        raise _unclear(names, f"{listing(lone, 4)} would be conditions with one time each")
