"""Regular expressions for sample names: follow the user's, or write one that fits."""

import re
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from pkf._messages import Message, Option, listing
from pkf.io._request import Request
from pkf.io._roles import as_labels
from pkf.io._samples._slots import REPLICATE, Number
from pkf.io._samples._times import read_times

_RUN = re.compile(r"[^\W_]+|[\W_]+")
Part = tuple[str, list[str]]
"""A role, and each name's text."""
_LONGEST_PATTERN = 400
_FEWEST_TIMES_PER_CONDITION = 1.5  # On average.
_CLASSES = ("[0-9]", "[0-9]+", "[0-9.]+", "[A-Za-z]+", "[A-Za-z0-9]+")
_REPLICATE = re.compile(rf"(?i:{REPLICATE})?\d\d?|[A-Za-z]|[IV]{{1,4}}")


def design_by_pattern(names: Sequence[str], request: Request) -> pd.DataFrame:
    """The design by the user's `pattern`: a column for each named group. All names must match."""
    matches = [re.search(request.pattern or "", name) for name in names]
    groups = pd.DataFrame([match.groupdict("") for match in matches if match], dtype=object)
    if len(groups) < len(names):
        unmatched = (name for name, match in zip(names, matches, strict=True) if not match)
        raise ValueError(Message(Option("pattern"), f" does not match {listing(unmatched)}."))
    for part in groups.filter(regex=r"^condition_part\d$") if "condition" in groups else ():
        groups["condition"] = (groups["condition"] + "_" + groups.pop(part)).str.strip("_")
    times = read_times(groups.pop("time").tolist(), "the sample names", request, names)
    return pd.DataFrame({"time": times, **{name: as_labels(groups[name], name) for name in groups}})


def repeat_bases(names: Sequence[str]) -> list[str]:
    """The names without the .1, .2 that R and pandas add to one that they have seen before."""
    known = set(names)
    return [base if (base := re.sub(r"\.\d+$", "", name)) in known else name for name in names]


def pattern_for(
    names: Sequence[str], numbers: Sequence[Number | None], with_replicates: bool = True
) -> str | None:
    """A pattern that takes these numbers for the time, and the rest for condition or replicate.

    None if no pattern of a readable length does.
    """
    triples = zip(names, repeat_bases(names), numbers, strict=True)
    own = [(base if n.stop <= len(base) else name, n) for name, base, n in triples if n]
    times = [name[n.start : n.stop] for name, n in own]
    parts = [
        *_parts([name[: n.start] for name, n in own], times),
        ("time", times),
        *_parts([name[n.stop :] for name, n in own], times),
    ]
    if with_replicates:
        parts = _with_replicate(parts)
    roles = [role for role, _ in parts]
    for place in range(1, len(roles)):
        if roles[place - 1] == next(filter(None, roles[place:]), "") == "condition":
            roles[place] = "condition"
    timed = [name for name, number in zip(names, numbers, strict=True) if number]
    ending = "$" if timed == [name for name, _ in own] else "(?:[.][0-9]+)?$"
    for exact in (False, True):
        pattern = "^" + _joined(roles, [texts for _, texts in parts], exact) + ending
        if [(match := re.search(pattern, name)) and match["time"] for name in timed] == times:
            return pattern if len(pattern) <= _LONGEST_PATTERN else None
    return None


def _parts(texts: list[str], times: list[str]) -> list[Part]:
    """Split texts into parts that line up, and give each part a role.

    Words and gaps are lined up from both ends. What is left in the middle is one part.
    """
    runs = [_RUN.findall(text) for text in texts]
    sides: tuple[list[list[str]], list[list[str]]] = [], []
    for end, side in zip((-1, 0), sides, strict=True):
        while all(runs) and len({run[end].isalnum() or run[end] for run in runs}) == 1:
            side.append([run.pop(end) for run in runs])
    middle = ["".join(run) for run in runs]

    def role(column: list[str]) -> str:
        # Labels that do not recur at other times name individuals.
        n_pairs = len(set(zip(column, times, strict=True)))
        recurs = n_pairs >= _FEWEST_TIMES_PER_CONDITION * len(set(column))
        return "" if len(set(column)) == 1 else "condition" if recurs else "individual"

    return [(role(x), x) for x in (*sides[1], *[middle] * any(middle), *sides[0][::-1])]


def _with_replicate(parts: list[Part]) -> list[Part]:
    """Give the replicate's role to the last short label that varies, or to a word's last digit."""
    varying = [
        (place, texts) for place, (role, texts) in enumerate(parts) if role and role != "time"
    ]
    for place, texts in varying[::-1]:
        if all(map(_REPLICATE.fullmatch, texts)):
            return [*parts[:place], ("replicate", texts), *parts[place + 1 :]]
    for place, texts in varying[::-1]:
        if all(text[-1:].isdigit() for text in texts):
            stems, digits = [text[:-1] for text in texts], [text[-1] for text in texts]
            stem = (parts[place][0] if len(set(stems)) > 1 else "", stems)
            return [*parts[:place], stem, ("replicate", digits), *parts[place + 1 :]]
    return parts


def _literal(text: str) -> str:
    """Escape text with few backslashes, which shells and string literals treat differently."""
    return re.sub(r"[.$*+?{}|()]", r"[\g<0>]", re.sub(r"[\^\[\]\\]", r"\\\g<0>", text))


def _expression(texts: list[str], is_time: bool, exact: bool) -> str:
    if len(set(texts)) == 1:
        return _literal(texts[0])
    if exact:
        return "(?:" + "|".join(map(_literal, sorted(set(texts), key=lambda x: (-len(x), x)))) + ")"
    if is_time:
        shapes = (re.sub(r"\d+", "[0-9]+", _literal(text)) for text in texts)
        return "|".join(sorted(set(shapes), key=lambda shape: (-len(shape), shape)))
    fits = (each for each in _CLASSES if all(re.fullmatch(each, text) for text in texts))
    return next(fits, ".*")


def _joined(roles: list[str], columns: list[list[str]], exact: bool) -> str:
    parts, n_conditions = [], 0
    for role, run in groupby(zip(roles, columns, strict=True), key=lambda pair: pair[0]):
        inner = "".join(_expression(texts, role == "time", exact) for _, texts in run)
        if role == "condition" and (n_conditions := n_conditions + 1) > 1:
            role = f"condition_part{n_conditions}"
        parts.append(inner if role in ("", "individual") else f"(?P<{role}>{inner})")
    return "".join(parts)
