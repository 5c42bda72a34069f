"""Find the time in sample names, or say why that would be a guess."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from pkf._design import parse_times, unit_of
from pkf._messages import Message, Option, listing

_NUMBER = re.compile(r"(?:(?<![^\s_])-)?\d+(?:[.,]\d+)?(?::\d\d(?::\d\d)?)?")
_CLEAR_PREFIX = re.compile(
    r"(?:(?<![a-z])(?:ct|tp|time[ _.]?point|time|days?|weeks?|wk|hours?|hr|min)|zt)[ _.=-]?$", re.I
)
_POSSIBLE_PREFIX = re.compile(r"(?<![a-z])(?:[tdephw][ _.=]?|[td]-)$", re.IGNORECASE)
_SUFFIX = re.compile(r"[ _.]?([a-z]+)", re.IGNORECASE)
REPLICATE = r"(?:bio|tech)?(?:replicate|repl|rep|br|r|#)"
INDIVIDUAL = r"sample|mouse|animal|donor|patient|subject|plant|well|lane|run|gsm|[sed]rr"
_NOT_TIME = re.compile(rf"(?<![a-z])(?:{REPLICATE}|{INDIVIDUAL}|batch|plate|[slmv])[ _.-]?$", re.I)
_CALENDAR = re.compile(r"\d ?[ap]m(?![a-z])|(?<!\d)20\d\d[01]\d[0-3]\d(?!\d)", re.IGNORECASE)
_CLEAR, _POSSIBLE, _BARE = range(3)


class _Number(NamedTuple):
    """A number in a name, with the prefix and unit that belong to it."""

    start: int
    stop: int
    label: str
    digits: str
    kind: int


def unclear(names: Sequence[str], problem: str) -> ValueError:
    return ValueError(
        Message(
            f"Cannot read the design from the sample names {listing(names, 4)}: {problem}. Pass a "
            "sample sheet with a time column (",
            Option("samples"),
            "), or a regular expression with named groups, such as ",
            Option("pattern", r"(?P<condition>.+)_(?P<time>\d+)_(?P<replicate>\d+)"),
            ".",
        )
    )


def has_clear_time(name: str) -> bool:
    """Whether a name has a number with a unit, or with a prefix such as ZT."""
    return any(number.kind == _CLEAR for number in _numbers(name))


def times_from_names(names: Sequence[str]) -> tuple[pd.Series, list[str], list[str]]:
    """Each name's time, and its text before and after the time."""
    # Where a dot or a colon is not allowed, people write 0p5h and 8h30.
    stems = [re.sub(r"(?<=\d)p(?=\d+h)", ".", stem) for stem in _without_repeat_suffix(names)]
    stems = [re.sub(r"(?<=\d)h(?=(00|15|30|45)(?![^\W_]))", ":", stem) for stem in stems]
    if any(re.match(r"X\.\d", stem) for stem in stems):
        raise unclear(names, "R writes both a minus and a plus as 'X.'")
    if not all(map(has_clear_time, stems)) and any(map(_CALENDAR.search, stems)):
        raise unclear(names, "they seem to hold dates or times of day")
    found = _find_times(stems, names)
    digits = {number.digits for number in found}
    if any(re.fullmatch(r"0[1-9]\d*", d) for d in digits) and any(
        re.fullmatch("[1-9]", d) for d in digits
    ):
        raise unclear(names, "a time such as 05 beside one such as 1 may mean 0.5")
    try:
        times = pd.Series(parse_times([number.label for number in found]).values)
    except ValueError as error:
        raise unclear(names, "their times are not all on one axis") from error
    pairs = list(zip(stems, found, strict=True))
    return times, [stem[: n.start] for stem, n in pairs], [stem[n.stop :] for stem, n in pairs]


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
        raise unclear(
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
            # One letter that stands apart, or follows ZT4, is more likely a replicate's.
            lone = (
                len(suffix[1]) == 1 and (suffix[0][0] in "_." or bool(prefix)) and suffix[1] != "h"
            )
            next_prefix = len(suffix[0]) > len(suffix[1]) and name[suffix.end() :][:1].isdigit()
            if unit_of(suffix[1]) and not lone and not next_prefix:
                kind, stop = _CLEAR, suffix.end()
        if not prefix and (prefix := _POSSIBLE_PREFIX.search(before)):
            kind = min(kind, _POSSIBLE)
        start = prefix.start() if prefix else start
        found.append(_Number(start, stop, name[start:stop], match[0], kind))
    return found


def is_counter(values: Sequence[str]) -> bool:
    """Whether these are 1, 2, 3, ... or A, B, C, ..., as replicates are labelled."""
    distinct = {value.casefold().lstrip("0") for value in values}
    numbers = {str(i + 1) for i in range(len(distinct))}
    return distinct in (numbers, {chr(ord("a") + i) for i in range(len(distinct))})


def _find_times(stems: Sequence[str], names: Sequence[str]) -> list[_Number]:
    numbers = [_numbers(stem) for stem in stems]
    if lacking := [name for name, found in zip(names, numbers, strict=True) if not found]:
        raise unclear(lacking, "they hold no time")
    for kind in (_CLEAR, _POSSIBLE):
        # A plain 0 needs no unit.
        marked = [
            [n for n in found if n.kind == kind]
            or [n for n in found if n.label.strip("0") == ""][:1]
            for found in numbers
        ]
        if all(marked) and (slots := _varying_slots(marked, names)):
            # A number with letters after it is a dose or part of a name, and no rival.
            others = [
                [n for n in found if n not in own and not stem[n.stop :][:1].isalpha()]
                for stem, found, own in zip(stems, numbers, marked, strict=True)
            ]
            if len(slots) > 1 or _is_contested(slots[0], others):
                raise unclear(names, "more than one of their numbers could be the time")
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
        raise unclear(names, problem)
    return slots[0]


def _bare(number: _Number, stem: str) -> _Number:
    start = stem.index(number.digits, number.start)
    return _Number(start, start + len(number.digits), number.digits, number.digits, _BARE)


def _varying_slots(numbers: list[list[_Number]], names: Sequence[str]) -> list[list[_Number]]:
    """The first number of every name, the second, and so on, where they differ between names."""
    if len(set(map(len, numbers))) > 1:
        raise unclear(names, "they are not all built the same way")
    slots = (list(slot) for slot in zip(*numbers, strict=True))
    return [slot for slot in slots if len({number.label.casefold() for number in slot}) > 1]


def _is_contested(chosen: list[_Number], others: list[list[_Number]]) -> bool:
    """As in D1_0, D1_4 (a donor?) or 12m_T0, 12m_T4 (an age?)."""
    digits = [number.digits for number in chosen]
    rivals = [[number.digits for number in slot] for slot in zip(*others, strict=False)]
    rivals = list(filter(_could_be_times, rivals))
    if chosen[-1].kind == _POSSIBLE and chosen[-1].label[0] not in "tT" and is_counter(digits):
        return bool(rivals)

    def has_zero(values: list[str]) -> bool:
        return any(not value.strip("0.") for value in values)

    in_hours = re.search(r"(?i)^[zc]t|\d ?(h|min)", chosen[-1].label)
    return not in_hours and not has_zero(digits) and any(map(has_zero, rivals))


def _could_be_times(digits: Sequence[str]) -> bool:
    """Times start at 0, recur or are evenly spaced; accession and running numbers do not."""
    if len(set(digits)) < 2 or is_counter(digits):
        return False
    values = sorted({float(text.replace(",", ".").partition(":")[0]) for text in digits})
    gaps = {later - earlier for earlier, later in pairwise(values)}
    return values[0] <= 0 or len(values) < len(digits) or (len(gaps) == 1 and gaps != {1})
