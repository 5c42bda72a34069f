"""Turn a file's labels into times, including dates, clock times and those in `time_map`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from dateutil import parser

from pkf._core.compiled import Floats
from pkf._design import CLOCK_HINT, UnreadableTimesError, is_daily_clock, parse_label, parse_times
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io._grid._numbers import MISSING
from pkf.io._request import BLANK, Request
from pkf.io._roles import UNTIMED

_OF_DAY = r"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_EITHER_ORDER = re.compile(rf"(\d\d?)([./-])(\d\d?)\2(?:\d\d)?\d\d{_OF_DAY}", re.IGNORECASE)
_ONE_ORDER = re.compile(
    rf"(?:\d{{4}}[./-]\d\d?[./-]\d\d?|20\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?\.?[ -]?{_MONTH}[ ,-]*(?:\d\d)?\d\d|{_MONTH} \d\d?,? \d{{4}}){_OF_DAY}",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?:[01]?\d|2[0-3]):\d\d(?::\d\d)?(?: ?[ap]m)?", re.IGNORECASE)
_MOST_LABELS_TO_MAP = 60
_SERIAL_DATES = 32_874, 54_789  # The years 1990 to 2050.
_LONGEST_STEADY_STEP = 1.5  # As a multiple of the usual step.


def spelt_out(text: str) -> str:
    """Rewrite 0p5h as 0.5h and 8h30 as 8:30. The length is kept, so places stay valid."""
    text = re.sub(r"(?<=\d)p(?=\d+h)", ".", text)
    return re.sub(r"(?<=\d)h(?=(00|15|30|45)(?![^\W_]))", ":", text)


def is_date(label: str) -> bool:
    """Whether this is a date in some usual form."""
    return bool(_ONE_ORDER.fullmatch(label) or _EITHER_ORDER.fullmatch(label))


def read_times(
    labels: Sequence[str], source: str, request: Request, names: Sequence[str] | None = None
) -> Floats:
    """The time of each label. One that is blank, or a word such as QC, gets NaN and a warning."""
    distinct = list(dict.fromkeys(labels))
    mapped = {x.casefold(): time for x, time in request.time_map.items()} | {**request.time_map}
    plain: dict[str, Any] = {
        x: mapped[key] for x in distinct for key in (x.casefold(), x) if key in mapped
    }
    rest = [label for label in distinct if label not in plain]
    untimed = [
        label for label in rest if not re.search(r"\d", label) or label.casefold() in MISSING
    ]
    numbered = [label for label in rest if re.fullmatch(rf"(?i){UNTIMED}[\W_]*0?[1-9]\d?", label)]
    # QC1 is no time beside 4h, but post1 can be one beside post2.
    untimed += numbered * (len(untimed) + len(numbered) < len(rest))
    timed = [label for label in rest if label not in untimed]
    words = [label for label in untimed if label.casefold() not in MISSING]
    if len(timed) + len(plain) < 2 and (words or len(distinct) == len(untimed)):
        raise _needs_map(
            f"{source}: Cannot read a time from {listing(untimed)}.", distinct, request
        )
    plain |= zip(timed, _plain_labels(timed, source, request), strict=True)
    try:
        times, request.memo["unit"] = parse_times([*plain.values()], "time")
    except UnreadableTimesError as error:
        problem = error.problem.replace(" in 'time'", "").replace(" of 'time'", "")
        raise _needs_map(f"{source}: {problem}", timed, request) from None
    if untimed:
        named = (x for x, label in zip(names or labels, labels, strict=True) if label in untimed)
        cure = Option("time_map", {**request.time_map, words[0]: BLANK} if words else ...)
        warn(
            Message(
                f"These samples have no time, so the filter will leave them out: "
                f"{listing(dict.fromkeys(named), 20)}.",
                *([Message(" To give them one, fill in ", cure, ".")] * bool(words)),
            )
        )
    if is_daily_clock(timed, source.partition(" of ")[0] * source.startswith("column")):
        logger.info(CLOCK_HINT)
    if _SERIAL_DATES[0] < min(times, default=0) <= max(times) < _SERIAL_DATES[1]:
        logger.warning(f"The times in {source} look like a spreadsheet's dates, which count days.")
    lookup = dict(zip(plain, times, strict=True))
    values = np.array([lookup.get(label, np.nan) for label in labels])
    return _past_midnight(values, source) if all(map(_CLOCK.fullmatch, distinct)) else values


def _needs_map(problem: str, labels: Sequence[str], request: Request) -> ValueError:
    labels = [label for label in labels if label.casefold() not in MISSING]
    if not 0 < len(labels) <= _MOST_LABELS_TO_MAP:
        return ValueError(
            Message(f"{problem} Name the column of times with ", Option("time_key"), ".")
        )
    # Labels like the first keep their own numbers. Where the others lie, only the user knows.
    kinds = [re.sub(r"[\d.,]+", "0", label) for label in labels]
    cure = {
        label: part.value if kind == kinds[0] and (part := parse_label(label)) else BLANK
        for label, kind in zip(labels, kinds, strict=True)
    }
    return ValueError(
        Message(
            f"{problem} Put each label's time since one common start for the {BLANK} in ",
            Option("time_map", {**request.time_map, **cure}),
            ".",
        )
    )


def _plain_labels(labels: list[str], source: str, request: Request) -> list[Any]:
    """Rewrite dates, times such as 0830 and the like in forms that `parse_times` reads."""
    if labels and all(map(is_date, labels)):
        return _dates(labels, source, request.dayfirst)
    on_quarters = all(re.fullmatch(r"[0-4]\d(00|15|30|45)", label) for label in labels)
    if labels and on_quarters and max(labels) >= "0100" and min(labels)[0] == "0":
        logger.warning(f"Took {listing(labels, 3)} in {source} for hours and minutes.")
        return [f"{label[:2]}:{label[2:]}" for label in labels]
    return [
        f"{parser.parse(label):%H:%M:%S}"
        if _CLOCK.fullmatch(label) and label[-1] in "mM"
        else spelt_out(label)
        for label in labels
    ]


def _dates(labels: list[str], source: str, dayfirst: bool | None) -> list[Any]:
    """Parse dates. Without `dayfirst`, infer the order of day and month, or raise if it is open."""
    open_ = {label: match for label in labels if (match := _EITHER_ORDER.fullmatch(label))}
    day_leads, month_leads = (any(int(m[i]) > 12 for m in open_.values()) for i in (1, 3))
    if dayfirst is None:
        unclear = [label for label, m in open_.items() if int(m[1]) != int(m[3]) and m[2] != "."]
        if unclear and not day_leads and not month_leads:
            raise ValueError(
                Message(
                    f"{source}: the date {unclear[0]!r} can start with the day or with the month. "
                    "Pass ",
                    Option("dayfirst", True),
                    " or ",
                    Option("dayfirst", False),
                    ".",
                )
            )
        dayfirst = not month_leads
    try:
        if month_leads if dayfirst else day_leads:
            raise ValueError(f"they do not all start with the {'day' if dayfirst else 'month'}")
        return [parser.parse(label, dayfirst=dayfirst and label in open_) for label in labels]
    except ValueError as error:
        raise ValueError(
            f"{source}: cannot read the dates {listing(labels, 4)}: {error}. Write them as "
            "2024-03-10."
        ) from None


def _past_midnight(hours: Floats, source: str) -> Floats:
    """Add 24 hours each time that a steadily running clock passes midnight."""
    steps = np.diff(hours) % 24
    falls = np.diff(hours, prepend=0) < 0
    if not falls.any() or not steps.any():
        return hours
    usual = np.median(steps[steps > 0])
    # Courses of one day each, listed in turn, also fall back; but they repeat their times.
    repeats = usual > 1 and np.unique(hours).size < np.count_nonzero(steps)
    if repeats or steps.max() > _LONGEST_STEADY_STEP * usual:
        return hours
    logger.warning(f"The clock in {source} passes midnight, so 24 hours were added from there on.")
    return hours + 24 * falls.cumsum()
