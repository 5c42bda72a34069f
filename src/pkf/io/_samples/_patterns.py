"""Regular expressions for sample names: follow the user's, or write one that fits."""

import re
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from pkf._messages import Message, Option, listing
from pkf.io._request import Request
from pkf.io._roles import as_labels
from pkf.io._samples._slots import Number
from pkf.io._samples._times import read_times

_RUN = re.compile(r"[^\W\d_]+|\d+|[\W_]+")
_CLASSES = ("[0-9]+", "[0-9.]+", "[A-Za-z]+", "[A-Za-z0-9]+")
_REPLICATE = re.compile(r"\d\d?|[A-Za-z]|[IV]{1,4}")


def design_by_pattern(names: Sequence[str], request: Request) -> pd.DataFrame:
    """A column for each named group. Every name must match."""
    matches = [re.search(request.pattern or "", name) for name in names]
    groups = pd.DataFrame([match.groupdict("") for match in matches if match], dtype=object)
    if len(groups) < len(names):
        unmatched = (name for name, match in zip(names, matches, strict=True) if not match)
        raise ValueError(Message(Option("pattern"), f" does not match {listing(unmatched)}."))
    for part in groups.filter(regex=r"^condition_part\d$") if "condition" in groups else ():
        groups["condition"] = (groups["condition"] + "_" + groups.pop(part)).str.strip("_")
    times = read_times(groups.pop("time").tolist(), "the sample names", request, names)
    return pd.DataFrame({"time": times, **{name: as_labels(groups[name], name) for name in groups}})


def pattern_for(
    names: Sequence[str], numbers: Sequence[Number | None], with_replicates: bool = True
) -> str | None:
    """One that takes these numbers for the time, and the rest for condition or replicate."""
    own = [(name, n) for name, n in zip(names, numbers, strict=True) if n]
    times = [name[n.start : n.stop] for name, n in own]
    before = _columns([name[: n.start] for name, n in own])
    columns = [*before, times, *_columns([name[n.stop :] for name, n in own])]
    roles = ["condition" if len(set(column)) > 1 else "" for column in columns]
    roles[len(before)] = "time"
    varying = [place for place, role in enumerate(roles) if role == "condition"]
    for place in varying:
        # Labels that do not recur at other times name individuals.
        if len(set(zip(columns[place], times, strict=True))) < 1.5 * len(set(columns[place])):
            roles[place] = "individual"
    small = [i for i in varying if all(map(_REPLICATE.fullmatch, filter(None, columns[i])))]
    if small and with_replicates:
        roles[max(small, key=lambda i: (columns[i][-1].isdigit(), i))] = "replicate"
    for place in range(1, len(roles)):
        following = next(filter(None, roles[place:]), "")
        is_inside = roles[place - 1] == following == "condition"
        starts = (
            roles[place] == "condition" and columns[place - 1][0].isalpha() and not roles[place - 1]
        )
        roles[place] = "condition" if is_inside else roles[place]
        roles[place - 1] = "condition" if starts else roles[place - 1]
    for exact in (False, True):
        pattern = _joined(roles, columns, exact)
        found = (re.search(pattern, name) for name, _ in own)
        if [match and match["time"] for match in found] == times:
            return pattern
    return None


def _columns(texts: list[str]) -> list[list[str]]:
    """Runs of letters, digits and signs, lined up from the ends; what differs between is one."""
    runs = [_RUN.findall(text) for text in texts]
    sides: tuple[list[list[str]], list[list[str]]] = [], []
    for end, side in zip((-1, 0), sides, strict=True):
        while all(runs) and len({_kind(run[end]) for run in runs}) == 1:
            side.append([run.pop(end) for run in runs])
    middle = ["".join(run) for run in runs]
    return [*sides[1], *[middle] * any(middle), *sides[0][::-1]]


def _kind(run: str) -> str:
    return r"\d+" if run.isdigit() else r"[^\W\d_]+" if run.isalpha() else _literal(run)


def _literal(text: str) -> str:
    """With few backslashes, which shells and string literals treat differently."""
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
    return "^" + "".join(parts) + "$"
