"""Find the time in each sample's name, or raise an error with the options that would settle it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dateutil import parser

from pkf._core.kinetics import MIN_POINTS
from pkf._messages import Message, Option, listing, logger
from pkf.io import _scores as scores
from pkf.io._request import BLANK, Request
from pkf.io._samples._patterns import pattern_for, repeat_bases
from pkf.io._samples._slots import REPLICATE, Number, Slot, weigh_slots
from pkf.io._samples._times import is_date, spelt_out

_DATE = re.compile(r"(?<!\d)(\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-]\d{4}|20\d{6})(?!\d)")
_HOUR_OF_DAY = re.compile(r"(?<![\d:])(1[0-2]|0?\d)(:\d\d)? ?[ap]m(?![a-z])", re.IGNORECASE)
_MOST_NAMES_WEIGHED = 2000
_MOST_WORDS_TO_MAP = 12


class UnclearNamesError(ValueError):
    """The samples are known, but not their design."""

    def __init__(
        self, names: Sequence[str], problem: str, cures: Sequence[Option | None] = ()
    ) -> None:
        distinct = {str(cure): cure for cure in cures if cure}
        start = f"Cannot read the design from the sample names {listing(names, 4)}: {problem}."
        offers = (Message(", or " if i else " Pass ", x) for i, x in enumerate(distinct.values()))
        super().__init__(Message(start, *offers, "." * bool(distinct)))


def by_pattern(
    names: Sequence[str], numbers: Sequence[Number | None], with_replicates: bool = True
) -> Option | None:
    """The `pattern` option that takes these numbers for the time, if one can be written."""
    pattern = pattern_for(names, numbers, with_replicates)
    return Option("pattern", pattern) if pattern else None


class TimeClues(NamedTuple):
    """How clearly a set of names holds times."""

    strength: float
    """On the scale of `_scores`; 0 if they hold none."""
    n_timed: int
    is_replicated: bool = False
    """Whether the times recur about equally often, unlike the numbers in the names of genes."""


def time_clues(names: Sequence[str], request: Request) -> TimeClues:
    """Weigh how clearly names hold times. Unlike `find_times`, this accepts unclear names."""
    names = names[:_MOST_NAMES_WEIGHED]
    if request.pattern is None and not all(name[-1:].isdigit() for name in names):
        names = repeat_bases(names)
    if request.pattern is not None:
        count = sum(request.pattern.search(name) is not None for name in names)
        return TimeClues(scores.SETTLED * count / max(len(names), 1), count)
    mapped = _mapped(names, [key for key in request.time_map if not key.isdigit()])
    slots = weigh_slots(["" if n else spelt_out(x) for x, n in zip(names, mapped, strict=True)])
    if not slots or not slots[0].is_plausible:
        # Dates and the labels of `time_map` still count, by the share of names that have one.
        n_dated = sum(_DATE.search(name) is not None for name in names)
        count = max(sum(map(bool, _mapped(names, list(request.time_map)))), n_dated)
        return TimeClues(scores.CLEAR * count / max(len(names), 1), count)
    best = slots[0]
    count = sum(map(bool, (*best.numbers, *mapped)))
    has_units = best.mark >= scores.CLEAR and any(
        re.search("[A-WYZa-z:]", x) for x, n in zip(names, best.numbers, strict=True) if n
    )
    is_sure = has_units and count >= MIN_POINTS and best.score >= scores.CLEAR
    sizes = Counter(number.digits for number in best.numbers if number).values()
    is_even = len(sizes) >= MIN_POINTS and min(sizes) >= max(2, max(sizes) / 2)
    unsure = min(max(best.score, scores.UNSURE_NAMES_MIN), scores.UNSURE_NAMES_MAX)
    return TimeClues(scores.SURE_NAMES if is_sure else unsure, count, is_even)


def find_times(
    names: Sequence[str], stems: Sequence[str], request: Request, aloud: bool = False
) -> tuple[list[Number | None], list[str]]:
    """Each name's time, if any, and the stems without R's suffixes. Unclear names raise.

    A stem is a name with the words of its block blanked out, so places in the two agree.
    """
    plain = _without_repeat_suffix([spelt_out(stem).rstrip() for stem in stems], names)
    if plain is None:
        readings = (weigh_slots(x) for x in ([re.sub(r"\.\d+$", "", s) for s in stems], stems))
        raise UnclearNamesError(
            names,
            "the last digits can be decimals of the time, or number its replicates",
            [by_pattern(names, slots[0].numbers) for slots in readings if slots],
        )
    mapped = _mapped(plain, [key for key in request.time_map if not key.isdigit()])
    rest = ["" if n else stem for stem, n in zip(plain, mapped, strict=True)]
    _refuse_lost_signs(names, rest)
    slots = weigh_slots(rest)
    if not (slots and slots[0].is_plausible and slots[0].mark >= scores.CLEAR) and (
        dates := _on_calendar(names, rest)
    ):
        return [a or b for a, b in zip(mapped, dates, strict=True)], plain
    if not slots or not slots[0].is_plausible:
        if any(mapped := _mapped(plain, list(request.time_map))):
            return mapped, plain
        raise _no_times(names, plain, slots)
    best, floor = slots[0], slots[0].score - scores.MARGIN
    rivals = [
        slot
        for slot in slots
        if slot.is_plausible
        and slot.contradicts(best)
        and (slot.score > floor or (slot.mark >= scores.CLEAR and all(slot.numbers)))
    ]
    if rivals:
        cures = [by_pattern(names, slot.numbers) for slot in (best, rivals[0])]
        raise UnclearNamesError(names, "more than one of their numbers could be the time", cures)
    _refuse_lost_points(names, plain, best)
    others = [
        x
        for x in slots
        if x.contradicts(best) and len({n and n.digits for n in x.numbers}) > MIN_POINTS
    ]
    if (
        aloud
        and others
        and not best.mark
        and all(n is None or n.digits.strip("0") for n in best.numbers)
    ):
        taken = listing(dict.fromkeys(n.digits for n in best.numbers if n))
        logger.warning(
            Message(
                f"Nothing in names such as {names[0]!r} marks the time, so {taken} were taken. If "
                "it is the other number, pass ",
                by_pattern(names, others[0].numbers) or Option("pattern"),
                ".",
            )
        )
    return [a or b for a, b in zip(mapped, best.numbers, strict=True)], plain


def _mapped(names: Sequence[str], keys: list[str]) -> list[Number | None]:
    """Where a label of `time_map` stands in each name."""
    bounded = (
        (r"(?<!\d)(?<!\d\.)" if key[0].isdigit() else r"(?<![^\W\d_])")
        + re.escape(key)
        + (r"(?!\d)" if key[-1].isdigit() else r"(?![^\W\d_])")
        for key in sorted(filter(None, keys), key=len, reverse=True)
    )
    pattern = re.compile("|".join(bounded) or "(?!)", re.IGNORECASE)
    return [m and Number(*m.span(), m[0], scores.CLEAR) for m in map(pattern.search, names)]


def _on_calendar(names: Sequence[str], stems: list[str]) -> list[Number | None]:
    """The date in each name, or [] unless the dates vary and no other number can be the time.

    Raises for hours such as 8am, which name no day, and for bare dates such as 20240310.
    """
    hours = dict.fromkeys(match[0] for match in map(_HOUR_OF_DAY.search, stems) if match)
    if len(hours) > 1:
        cure = {label: (at := parser.parse(label)).hour + at.minute / 60 for label in hours}
        raise UnclearNamesError(
            names, "times of day do not say which day", [Option("time_map", cure)]
        )
    dates = [m if m and is_date(m[0]) else None for m in map(_DATE.search, stems)]
    if len({match[0] for match in dates if match}) < 2:
        return []
    numbers = [match and Number(*match.span(), match[0], scores.CLEAR) for match in dates]
    undated = weigh_slots([_DATE.sub(lambda match: " " * len(match[0]), stem) for stem in stems])
    if undated and undated[0].is_plausible:
        return []
    if any(match and match[0].isdigit() for match in dates):
        problem = "they hold dates, which may be those of sampling or of measuring"
        raise UnclearNamesError(names, problem, [by_pattern(names, numbers)])
    return numbers


def _refuse_lost_signs(names: Sequence[str], stems: list[str]) -> None:
    if signed := {m[0]: "-" + m[1] for stem in stems if (m := re.match(r"X\.(\d+[a-z]*)", stem))}:
        raise UnclearNamesError(
            names, "R writes both a minus and a plus as 'X.'", [Option("time_map", signed)]
        )


def _refuse_lost_points(names: Sequence[str], stems: list[str], best: Slot) -> None:
    own = [
        (stem[n.start : n.stop], n.digits) for stem, n in zip(stems, best.numbers, strict=True) if n
    ]
    padded = {x: x.replace(d, f"0.{d[1:]}") for x, d in own if re.fullmatch(r"0[1-9]\d*", d)}
    if padded and any(re.fullmatch("[1-9]", digits) for _, digits in own):
        cures = [Option("time_map", padded), by_pattern(names, best.numbers)]
        raise UnclearNamesError(names, "a time such as 05 beside one such as 1 may mean 0.5", cures)


def _no_times(names: Sequence[str], stems: list[str], slots: list[Slot]) -> UnclearNamesError:
    """The error for names with no plausible time, with any `pattern` or `time_map` that may fit."""
    words = list(
        dict.fromkeys(re.sub(rf"(?i)[\W_]*{REPLICATE}?[\W_]*\d+$", "", s).strip() for s in stems)
    )
    if slots := [slot for slot in slots if 2 * sum(map(bool, slot.numbers)) > len(names)]:
        problem = "their numbers could be times, but also count samples or replicates"
        return UnclearNamesError(
            names, problem, [by_pattern(names, s.numbers) for s in slots[:2]] + _word_map(words)
        )
    return UnclearNamesError(names, "they hold no times", _word_map(words))


def _word_map(words: list[str]) -> list[Option | None]:
    """A `time_map` with blanks for words such as early, mid and late, if the names have such."""
    if not all(words) or not MIN_POINTS <= len(words) <= _MOST_WORDS_TO_MAP:
        return []
    # Of WT_early and KO_late, the part with more levels.
    parts = [re.split(r"[\W_]+", word) for word in words]
    levels = max((list(dict.fromkeys(column)) for column in zip(*parts, strict=False)), key=len)
    if len(levels) < MIN_POINTS or any(re.search(r"\d|^$", level) for level in levels):
        return []
    return [Option("time_map", dict.fromkeys(levels, BLANK))]


def _without_repeat_suffix(stems: list[str], names: Sequence[str]) -> list[str] | None:
    """Remove the suffixes that R and pandas add to repeated names, as in TP_2, TP_2.1.

    None if they could as well be decimals of the time.
    """
    stems = [re.sub(r"\.\.\.\d+$", "", stem) for stem in stems]
    bases = repeat_bases(names)
    if any(
        base != name and not base[-1].isdigit() for base, name in zip(bases, names, strict=True)
    ):
        return [stem[: len(base)] for stem, base in zip(stems, bases, strict=True)]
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
        return stems
    tenths = max(map(len, suffixes.values())) == 9
    if tenths or len(counting) < max(2, len(suffixes) / 2):
        return None
    return [re.sub(r"(?<=\d)\.(\d+)$", "", stem) for stem in stems]
