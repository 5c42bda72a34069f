"""Find the numbers in sample names, and score each choice of them as the time (see `_scores`)."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pkf._core.kinetics import MIN_POINTS
from pkf._design import unit_of
from pkf.io import _scores as scores
from pkf.io._scores import BARE, CLEAR, HOURS, LETTER, LETTER_T

REPLICATE = r"(?:bio|tech)?(?:replicate|repl|rep|br|r|#)"
INDIVIDUAL = r"sample|mouse|animal|donor|patient|subject|plant|well|lane|run|gsm|[sed]rr"
_NUMBER = re.compile(
    r"(?:\d+(?:d|hr?)(?=\d+(?:h|min|m)(?![a-z])))?(?:(?<![^\s_])-)?\d+(?:[.,]\d+)?(?::\d\d(?::\d\d)?(?!\d))?"
)
_CLEAR_PREFIX = re.compile(
    r"(?:(?<![a-z])(?:ct|tp|time[ _.]?point|time|days?|weeks?|wk|hours?|hr|min)|zt)[ _.=-]?$", re.I
)
_LETTER_PREFIX = re.compile(
    r"(?<![a-z])[tdephw]$|(?<![^\W_])(?:[tdephw][ _.=]|[td]-)$", re.IGNORECASE
)
_GLUED = re.compile(r"([^\W\d_]+(?:\.(?!0)|(?<=[Rr]ep)[_ -])?\d+)(\.\d+)?(?=([^\W\d_]*))")
_SUFFIX = re.compile(r"([ _.-]?)([a-z]+)", re.IGNORECASE)
_NOT_TIME = re.compile(
    rf"(?<![a-z])(?:{REPLICATE}|{INDIVIDUAL}|batch|plate)[ _.-]?$|(?<![a-z])[slm]$", re.I
)
_MOST_NUMBERS_TRIED = 6
_LONGEST_SHORT_COUNT = 4


class Number(NamedTuple):
    """A number in a name, with the prefix and unit that belong to it."""

    start: int
    stop: int
    digits: str
    mark: float


class Slot(NamedTuple):
    """A candidate for the time: one number from each name, or None where a name has none."""

    numbers: tuple[Number | None, ...]
    mark: float
    score: float
    is_plausible: bool
    """Whether it could be the time at all, whatever its score."""
    fit: float
    """The share of its names whose other letters recur at several times."""

    def contradicts(self, other: "Slot") -> bool:
        """Whether the two take different numbers from some name."""
        pairs = zip(self.numbers, other.numbers, strict=True)
        return any(a and b and (a.stop <= b.start or b.stop <= a.start) for a, b in pairs)


def _with_dots_as_gaps(names: Sequence[str]) -> list[str]:
    """Replace by "_" each dot that is no decimal mark: in rep1.2h, or A549.2h beside A549.6h."""
    endings = defaultdict(set)
    for match in (match for name in names for match in _GLUED.finditer(name)):
        endings[match[1]].add(match[2])

    def parted(match: re.Match[str]) -> str:
        word, fraction, after = match.groups()
        before = word.rstrip("0123456789")
        is_time = _CLEAR_PREFIX.search(before) or _LETTER_PREFIX.search(before)
        has_unit = after.islower() and unit_of(after)
        is_varied = len(endings[word]) >= MIN_POINTS and None not in endings[word]
        is_gap = (is_varied and (has_unit or not is_time)) or (
            is_time
            and len(after) > 0
            and not has_unit
            and after[-1].isupper()
            and after not in "ABCDEF"
        )
        return (
            f"{word}_{fraction[1:]}"
            if fraction and (is_gap or _NOT_TIME.search(before))
            else match[0]
        )

    return [_GLUED.sub(parted, name) for name in names]


@lru_cache(4096)
def _numbers(name: str) -> list[Number]:
    """The numbers in a name, each with its mark. Those such as rep2 or batch1 are left out."""
    found = []
    for match in _NUMBER.finditer(name):
        start, stop = match.span()
        prefix = _CLEAR_PREFIX.search(before := name[:start][-12:])
        if _NOT_TIME.search(before) and not prefix:
            continue
        mark = CLEAR if prefix or name.strip().removeprefix("X") == match[0] else BARE
        mark = HOURS if ":" in match[0] or re.search("(?i)zt.?$", before) else mark
        if suffix := _SUFFIX.match(name, stop):
            gap, word = suffix.groups()
            # One letter that stands apart, or follows ZT4, is more likely a replicate's.
            lone = len(word) == 1 and (gap in ("_", ".", "-") or bool(prefix)) and word != "h"
            is_next_prefix = gap and name[suffix.end() :][:1].isdigit()
            if (unit := unit_of(word)) and not lone and not is_next_prefix:
                # 16S, 3D and 12m are as often something else.
                doubtful = word in ("m", "s") or (len(word) == 1 and word in "SMDWY")
                mark = max(mark, LETTER if doubtful else HOURS if unit in ("h", "min") else CLEAR)
                stop = suffix.end()
        # The D of D_4h is a condition.
        is_apart = stop > match.end() and not re.search("[A-Za-z]$|[tT].$", before)
        if not prefix and not is_apart and (prefix := _LETTER_PREFIX.search(before)):
            mark = max(mark, LETTER_T if prefix[0][0] in "tT" else LETTER)
        found.append(Number(start - len(prefix[0] if prefix else ""), stop, match[0], mark))
    return found


def is_counter(values: Sequence[str]) -> bool:
    """Whether these are 1, 2, 3, ... or A, B, C, ..., as replicates are labelled."""
    distinct = {value.casefold().lstrip("0") for value in values}
    numbers = {str(i + 1) for i in range(len(distinct))}
    return distinct in (numbers, {chr(ord("a") + i) for i in range(len(distinct))})


def weigh_slots(names: Sequence[str]) -> list[Slot]:
    """Every slot with at least two distinct times: the plausible first, and then by score."""
    numbers = list(map(_numbers, _with_dots_as_gaps(names)))
    n_numbered = sum(map(bool, numbers))
    distinct = dict.fromkeys(_consistent(names, picked) for picked in _alignments(numbers))
    slots = list(filter(None, (_weighed(names, picked, n_numbered) for picked in distinct)))
    if any(slot.is_plausible and slot.fit >= scores.GOOD_FIT for slot in slots):
        slots = [slot for slot in slots if slot.fit >= scores.GOOD_FIT]
    return sorted(slots, key=lambda slot: (not slot.is_plausible, -slot.score))


def _alignments(numbers: list[list[Number]]) -> Iterator[list[Number | None]]:
    """Ways to pick a number from each name: the first, the last, and so on.

    Places are counted in the names that have the usual count of numbers, then among all numbers,
    and then among the marked ones alone.
    """
    usual = Counter(len(found) for found in numbers if found).most_common(1)
    views = [[found * (len(found) == count) for found in numbers] for count, _ in usual]
    for least in (BARE, LETTER, CLEAR):
        # A plain 0 needs no unit.
        views.append(
            [
                [n for n in found if n.mark >= least]
                or [n for n in found if not n.digits.strip("0")]
                for found in numbers
            ]
        )
    for view in views:
        most = min(max(map(len, view), default=0), _MOST_NUMBERS_TRIED)
        for place in range(-most, most):
            yield [found[place] if -len(found) <= place < len(found) else None for found in view]


def _consistent(names: Sequence[str], picked: list[Number | None]) -> tuple[Number | None, ...]:
    """Drop the picked numbers that are unlike the others.

    If at least half are marked, an unmarked one stays only if it is 0 or the rest of its name is
    that of a marked one; so the 1 of QC_1 goes. Otherwise, marks below `CLEAR` are taken for chance
    and removed.
    """
    marked = [bool(n and n.mark) for n in picked]
    if 2 * sum(marked) < sum(map(bool, picked)):
        letters = [re.sub(r"[\W\d_]", "", name) for name in names]
        counts = Counter(each for each, n in zip(letters, picked, strict=True) if n)
        most_recur = 3 * list(counts.values()).count(1) < counts.total()
        # A name such as Q3, whose letters no other has, is not part of the course.
        return tuple(
            None
            if n is None
            or (most_recur and counts[own] == 1 and n.mark < CLEAR and n.digits.strip("0"))
            else n
            if n.mark >= CLEAR
            else _bare(name, n)
            for name, own, n in zip(names, letters, picked, strict=True)
        )
    rests = [n and name[: n.start] + name[n.stop :] for name, n in zip(names, picked, strict=True)]
    usual = {rest for rest, is_marked in zip(rests, marked, strict=True) if is_marked}
    return tuple(
        n if n and (rest in usual or not n.digits.strip("0")) else None
        for n, rest in zip(picked, rests, strict=True)
    )


def _bare(name: str, number: Number) -> Number:
    start = name.index(number.digits, number.start)
    return Number(start, start + len(number.digits), number.digits, BARE)


def _weighed(
    names: Sequence[str], picked: tuple[Number | None, ...], n_numbered: int
) -> Slot | None:
    """Score the picked numbers as times, and judge whether they are plausible at all.

    None if they do not vary. `n_numbered` is how many names have any number.
    """
    own = [(name, n) for name, n in zip(names, picked, strict=True) if n]
    labels = [name[n.start : n.stop].casefold() for name, n in own]
    if len(set(labels)) < 2:
        return None
    digits = [n.digits for _, n in own]
    values = sorted({float(re.split("[:dh]", text.replace(",", "."))[0]) for text in digits})
    marks = sorted(n.mark for _, n in own)
    has_hours = marks.count(HOURS) / len(marks) >= scores.SOME_HOURS
    mark = max(marks[(len(marks) - 1) // 2], CLEAR * has_hours)
    is_whole = all(name.strip().lstrip("X") == n.digits for name, n in own)
    counts = is_counter(digits) and (mark < LETTER_T or is_whole)
    from_zero = values[0] <= 0
    counts_from_zero = values == list(range(len(values))) and len(values) <= _LONGEST_SHORT_COUNT
    score = (
        mark
        + scores.ENOUGH_TIMES_BONUS * (len(set(labels)) >= MIN_POINTS)
        + (scores.SHORT_COUNT_BONUS if counts_from_zero else scores.FROM_ZERO_BONUS) * from_zero
        - scores.COUNTER_PENALTY * counts
    )
    if not mark:
        glued = (
            re.match(r"[^\W\d_]", name[n.start - 1 : n.start] + name[n.stop :]) for name, n in own
        )
        score -= scores.GLUED_PENALTY * all(glued)
    if not mark or is_whole:
        score -= scores.ID_PENALTY * (values[0] >= scores.SMALLEST_ID)
    cover, fit = len(own) / n_numbered, _share_in_courses(own, labels)
    are_ids = (
        is_whole
        and values[0] >= scores.SMALLEST_ID
        and any(value % 5 for value in values)
        and len(values) == len(own)
        and np.ptp(np.diff(values)) > 0
    )
    # Just two weakly marked values are no times if the names have other numbers (H1_4, H9_4), or if
    # they end in S (16S, 18S).
    is_alone = all(len(_numbers(name)) == 1 for name, _ in own) and not labels[0].endswith("s")
    is_sure = mark >= LETTER_T or (
        mark and (from_zero or len(values) >= MIN_POINTS or is_alone or values[0] % 1)
    )
    could_be = fit >= scores.GOOD_FIT and could_be_times(digits, values)
    is_plausible = cover >= scores.LEAST_COVER and bool(
        is_sure and not are_ids if mark else could_be
    )
    score = score - scores.COVER_PENALTY * (1 - cover) - scores.FIT_PENALTY * (1 - fit)
    return Slot(picked, mark, score, is_plausible, fit)


def _share_in_courses(own: list[tuple[str, Number]], labels: list[str]) -> float:
    """The share of names that are in a course: their other letters recur at several times.

    A name at time 0 also counts, since one baseline can serve several courses.
    """
    stems = [re.sub(r"[\W\d_]", "", name[: n.start] + name[n.stop :]).casefold() for name, n in own]
    times = defaultdict(set)
    for stem, label in zip(stems, labels, strict=True):
        times[stem].add(label)
    enough = max(min(MIN_POINTS, len(set(labels))), len(set(labels)) / scores.SPARSEST_COURSE)
    good = [len(times[stem]) >= enough for stem in stems]
    starts = [not n.digits.strip("0") and any(good) for _, n in own]
    return sum(map(max, good, starts)) / len(own)


def could_be_times(digits: Sequence[str], values: Sequence[float]) -> bool:
    """Whether bare numbers start at 0, recur or are evenly spaced, and do not just count.

    `values` are the distinct ones, in order.
    """
    if len(values) < 2 or is_counter(digits) or re.fullmatch(r"0\d{4,}", digits[0]):
        return False
    gaps = {round(later - earlier, 6) for earlier, later in pairwise(values)}
    return values[0] <= 0 or len(values) < len(digits) or (len(gaps) == 1 and gaps != {1})
