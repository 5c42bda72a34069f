"""Find the columns that may hold the times, and give each a strength (see `_scores`)."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from pkf._core.kinetics import MIN_POINTS
from pkf._design import parse_label
from pkf._messages import Message, Option, listing, logger
from pkf.io import _scores as scores
from pkf.io._grid._numbers import MISSING
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import find_column, has_role
from pkf.io._samples._file_names import base_names
from pkf.io._samples._name_times import time_clues
from pkf.io._samples._times import is_date

# These often mean something else: a qPCR threshold, a t statistic, the day of sequencing.
_DOUBTFUL = ("ct", "t", "date", "datetime")
_TIME_WORD = re.compile(
    r"(?<![a-z])(time(point|stamp)?s?|hours?|days?|age|zeit|temps|tiempo|tempo|[zc]t)(?![a-z])",
    re.I,
)
_MOST_COLUMNS_WEIGHED, _MOST_CLOCKS_TRIED = 40, 6
_MOST_NAMES = 2000
# Times recur if at most this share is distinct, and are even if their gaps vary by less than this.
_MOST_DISTINCT, _MOST_UNEVEN = 0.7, 0.2


class TimeColumn(NamedTuple):
    """A column that gives the times."""

    column: int
    strength: float
    is_named: bool
    """Whether its heading or the user named it, so that it is no guess."""
    in_names: bool = False
    """Its labels hold more than the time, as WT_4h_1 does."""
    rivals: tuple[int, ...] = ()
    """Other columns that could as well be the time."""

    def confirm(self, table: Table) -> None:
        """Raise if other columns could as well be the time, and warn if this one is a guess."""
        titles = [table.titles[column] for column in (self.column, *self.rivals)]
        if self.rivals:
            raise ValueError(
                Message(
                    f"Any of {listing(titles)} in {table.name} could be the time. Name one, as in ",
                    Option("time_key", titles[0]),
                    ", or add a column 'time' that combines them.",
                )
            )
        if not self.is_named:
            logger.warning(
                Message(
                    f"Took {titles[0]!r} in {table.name} for the time. If not, pass ",
                    Option("time_key"),
                    ".",
                )
            )


def named_time_column(table: Table, request: Request) -> TimeColumn | None:
    """The column that the user named, or else the one with a usual heading for time."""
    header = table.header
    if request.time_key is not None:
        column = table.place_of(request.time_key, "time_key")
        return TimeColumn(column, scores.SETTLED, True, _holds_names(table, column, request))
    found = [column for column, name in enumerate(header) if has_role(name, "time")]
    likely = [column for column in found if header[column].casefold() not in _DOUBTFUL]
    if (best := find_column(header, "time", likely or found)) is None:
        return None
    # Beside dates or a wall clock, the time that has elapsed is the better clock.
    elapsed = [
        c for c, x in enumerate(header) if has_role(x, "clock") and "elapsed" in x.casefold()
    ]
    if elapsed and table.is_numeric[elapsed[0]] and re.search("[:/-]", table.cells[0, best]):
        best, likely = elapsed[0], elapsed[:1]
    rivals = [c for c in likely if c != best and header[best].casefold() != "time"]
    values = _values(table, best, request)
    # "Time" can be a corner cell over the names of genes, or a time of retention.
    known = values[np.isfinite(values)]
    in_names = False
    if 2 * known.size < values.size:
        are_numbered = all(re.search(r"\d", x) for x in header[1:])
        in_names = _holds_names(table, best, request) and not are_numbered
        strength = scores.EVIDENT_COLUMN if in_names else scores.HEADING_ALONE
    elif _are_times(values, 2):
        strength = scores.HEADED_REGULAR
    else:
        is_rising = (np.diff(known) > 0).all()
        strength = scores.HEADED_RISING if is_rising and likely else scores.HEADED_NUMBERS
    return TimeColumn(best, strength, len(likely) == 1, in_names, tuple(rivals))


def guessed_time_columns(table: Table, request: Request) -> list[TimeColumn]:
    """Every column that might give the times, the best first. One of strength 0 is only a hint."""
    width = len(table.header)
    text = np.flatnonzero(~table.is_numeric)[:_MOST_COLUMNS_WEIGHED].tolist()
    columns = dict.fromkeys([*range(min(width, _MOST_COLUMNS_WEIGHED)), *text])
    found = (_weighed(table, column, request) for column in columns)
    return sorted(filter(None, found), key=lambda time: -time.strength)


def possible_clocks(table: Table, request: Request) -> list[int]:
    """The few columns that are worth trying as the time, the likeliest first."""
    header = table.header[:_MOST_COLUMNS_WEIGHED]
    named = [
        c for c, name in enumerate(header) if has_role(name, "time") or has_role(name, "clock")
    ]
    guessed = [time.column for time in guessed_time_columns(table, request)]
    return list(dict.fromkeys(named + guessed))[:_MOST_CLOCKS_TRIED]


def _weighed(table: Table, column: int, request: Request) -> TimeColumn | None:
    """Weigh a column that has no usual heading for time. None if it cannot hold the times."""
    heading = table.header[column]
    names_features = has_role(heading, "feature") and heading.casefold() not in ("id", "name")
    if (
        names_features
        or has_role(heading, "time")
        or has_role(heading, "replicate")
        or re.search("(?i)retention|half", heading)
    ):
        return None
    says_time = _TIME_WORD.search(heading) is not None and not re.search(r"\d", heading)
    is_mapped = bool(request.time_map) and any(x in request.time_map for x in table.some(column))
    if table.is_numeric[column] and not says_time and not is_mapped:
        return _weighed_numbers(table, column, request)
    # Thousands of labels that hardly recur name features.
    if (
        not says_time
        and len(table.cells.arrow(column, slice(10 * _MOST_NAMES)).unique()) > 5 * _MOST_NAMES
    ):
        return None
    if not _holds_names(table, column, request):
        values = _values(table, column, request)
        if np.isfinite(values).mean() < 0.5 or np.unique(values[np.isfinite(values)]).size < 2:
            return None
        some = table.some(column).tolist()
        if says_time or is_mapped or time_clues(some, request).strength > scores.UNSURE_NAMES_MAX:
            is_clear = says_time or _are_times(values, 2)
            strength: float = scores.EVIDENT_COLUMN if is_clear else scores.LIKELY_COLUMN
            return TimeColumn(column, strength, False)
        if any(map(is_date, some)):
            return TimeColumn(column, scores.DATES, False)
    return _weighed_names(table, column, request)


def _weighed_numbers(table: Table, column: int, request: Request) -> TimeColumn | None:
    """Weigh plain numbers, which are likely times only if they rise in column 1 or 2."""
    heading, is_tall = table.header[column], len(table) > _MOST_NAMES
    values = table.glance.values[column] if is_tall else _values(table, column, request)
    distinct = np.unique(values)
    if not np.isfinite(values).all() or distinct.size < MIN_POINTS:
        return None
    if (np.diff(values) > 0).all() and column < 2:
        counts = np.ptp(values) == len(table) - 1 or has_role(heading, "annotation")
        is_clear = not (counts or is_tall or re.search(r"\d", heading)) and _are_times(values)
        return TimeColumn(column, scores.LIKELY_COLUMN if is_clear else scores.HINT, False)
    return TimeColumn(column, scores.HINT, False) if 2 * distinct.size <= values.size else None


def _weighed_names(table: Table, column: int, request: Request) -> TimeColumn | None:
    """Weigh a column as sample names that hold the time, such as WT_4h_1."""
    cells = table.cells[:_MOST_NAMES, column].tolist()
    names = table.cells.arrow(column).unique()[:_MOST_NAMES].to_pylist()
    is_long = len(table) > _MOST_NAMES or int(table.is_numeric.sum()) < MIN_POINTS
    strength, count, is_even = time_clues(base_names(names if is_long else cells), request)
    if not strength and has_role(table.header[column], "sample") and 2 * len(names) <= len(table):
        return TimeColumn(column, scores.RECURRING_SAMPLES, True, True)
    if not strength or count < scores.MOSTLY_TIMED * len(names) or len(names) == _MOST_NAMES:
        return None
    if request.pattern is not None:
        return TimeColumn(column, strength, False, True)
    is_clear = is_even or strength >= scores.CLEAR or (strength > scores.LETTER_T and is_long)
    strength = min(strength, scores.UNSURE_NAMES_MAX) if is_clear else scores.HINT
    return TimeColumn(column, strength, False, True)


def _holds_names(table: Table, column: int, request: Request) -> bool:
    """Whether the labels have words of their own beside the number."""
    cells = table.cells.arrow(column).unique()[:_MOST_NAMES].to_pylist()
    cells = [cell for cell in cells if re.search(r"\d", cell)]
    if any(cell in request.time_map or is_date(cell) for cell in cells):
        return False
    labels = [parse_label(re.sub(r"(?i) ?[ap]m$", "", cell)) for cell in cells]
    scales = [label.scale if label else None for label in labels]
    most = max(Counter(scale for scale in scales if scale is not None).values(), default=0)
    return bool(cells) and most <= len(cells) / 2


def _values(table: Table, column: int, request: Request) -> np.ndarray:
    """Roughly each row's time, for weighing: NaN where it has none."""
    cells = [x for x in table.cells[:_MOST_NAMES, column] if x.casefold() not in MISSING] or [""]
    lookup, counts = {}, Counter(cells)
    for place, cell in enumerate(counts):
        label = parse_label(re.sub(r"(?i) ?[ap]m$", "", cell))
        is_other = is_date(cell) or cell in request.time_map
        lookup[cell] = (
            place
            if is_other
            else label.value
            if label and (not label.scale or counts[cell] > 1)
            else np.nan
        )
    return np.array([lookup[cell] for cell in cells], float)


def _are_times(values: np.ndarray, fewest: int = MIN_POINTS) -> bool:
    """Whether the values are regular: they start at 0, recur, or are about evenly spaced."""
    known = values[np.isfinite(values)]
    distinct = np.unique(known).tolist()
    if 2 * known.size < values.size or len(distinct) < fewest:
        return False
    gaps = np.diff(distinct)
    recur = len(distinct) <= _MOST_DISTINCT * known.size
    return bool(distinct[0] == 0 or recur or np.ptp(gaps) < _MOST_UNEVEN * gaps.min())
