"""Read times as people label them: 4, "4", "ZT4", "day 4", "30min", timedeltas, datetimes."""

import datetime
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pkf._core.compiled import Floats
from pkf._messages import Message, Step, listing

_SECONDS = {
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400.0,
    "years": 365.25 * 86400.0,
}
_SPELLINGS = {
    "ms": "ms msec",
    "s": "s sec secs second seconds",
    "min": "m ' min mins minute minutes mpi",
    "h": "h hr hrs hour hours hpi hpf hpt hpa",
    "d": "d day days dpi dpf dpc dpt dpa div",
    "weeks": "w wk wks week weeks wpi wpc pcw",
    "months": "mo mos month months",
    "years": "y yr yrs year years",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# In front of a number, S1 is a sample or stage and M1 a month or mouse: neither is a unit.
_PREFIX_UNITS = {word: unit for word, unit in _UNITS.items() if word not in ("s", "m", "ms")}
_CLOCKS = {"zt": "h", "ct": "h", "e": "d", "p": "d"}
_NEUTRAL = {"", "t", "tp", "time", "timepoint"}
_MISSING = {"", "na", "n/a", "nan", "nat", "none", "null", "<na>"}

# In "Day.1", as R writes it, the dot only separates.
_NUMBER = r"(?:\d+(?:[.,]\d+)?|(?<![^\W\d_])\.\d+)"
_LABEL = re.compile(rf"(?P<prefix>\D*?)(?P<number>-?{_NUMBER}(?:e[-+]?\d+)?)(?P<suffix>\D*)")
_PART = re.compile(rf"({_NUMBER})[\s_]*([a-z']+)[\s_]*")
_CLOCK_TIME = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T].*)?")
_TIMEDELTA = re.compile(r"-?\d+ days?,? \+?\d+:\d\d:\d\d(?:\.\d+)?")
_ON_CLOCK = re.compile(r"\s*(?:[zc]t(?![a-z])|clock|zeitgeber|circadian|\d\d?:\d\d)", re.IGNORECASE)
_MOST_TIMES_TO_MERGE = 2000


class Times(NamedTuple):
    """Times as numbers."""

    values: Floats
    """NaN where the label is missing."""
    unit: str
    """Such as "h", or "" where the labels name none."""


class Label(NamedTuple):
    """One time label, taken apart."""

    value: float
    unit: str
    scale: str
    """Words that are no unit, such as "stage". Labels must agree in them to share an axis."""


class UnreadableTimesError(ValueError):
    """Labels that are no times. `problem` is the cause alone, for callers with another cure."""

    def __init__(self, problem: str, labels: Sequence[Any] = (), name: str = "time") -> None:
        pairs = ", ".join(f"{str(label)!r}: {i}" for i, label in enumerate(labels[:3]))
        cure = (
            " Map every label to its time, for example: "
            f"adata.obs['hours'] = adata.obs[{name!r}].astype(str).map({{{pairs}, ...}})"
        )
        super().__init__(problem + cure if pairs else problem)
        self.problem = problem


def parse_times(labels: Any, name: str = "time") -> Times:
    """Turn labels into numbers on one axis, or raise an error that names the labels at fault.

    Mixed units are converted to the most common one. Timedeltas are in hours, and datetimes in
    hours since the earliest.
    """
    column = pd.Series(labels)
    if column.dtype.kind in "iuf":
        times = Times(column.to_numpy(dtype=np.float64, na_value=np.nan), "")
    else:
        codes, distinct = pd.factorize(column)
        values, unit = _parse_distinct(list(distinct), name)
        times = Times(np.append(values, np.nan)[codes], unit)
    if np.isinf(times.values).any():
        raise ValueError(f"{name!r} has infinite times. Correct them, or set them to NaN.")
    values = _without_rounding(times.values)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        values = _in_stated_order(column, values, name)
    return times._replace(values=values)


def _in_stated_order(column: pd.Series, values: Floats, name: str) -> Floats:
    """Check times against the order of an ordered categorical, and raise if they disagree.

    A clock that passes midnight is allowed, and gets 24 hours added from there on.
    """
    codes = column.cat.codes.to_numpy()
    stated = pd.Series(values).groupby(codes).first().dropna()
    falls = np.diff(stated, prepend=-np.inf) < 0
    if not falls.any():
        return values
    labels = column.cat.categories[stated.index]
    unwrapped = stated + 24 * falls.cumsum()
    on_clock = _ON_CLOCK.match(name) or all(_ON_CLOCK.match(str(label)) for label in labels)
    if on_clock and stated.between(0, 24).all() and np.ptp(unwrapped) <= 24:
        return unwrapped.reindex(codes).to_numpy()
    place = int(falls.argmax())
    raise ValueError(
        f"{name!r} is an ordered categorical that puts {str(labels[place - 1])!r} before the "
        f"earlier {str(labels[place])!r}. If the labels are right, drop the order with "
        ".cat.as_unordered(); if the order is, map the labels to the time since the start."
    )


def _without_rounding(values: Floats) -> Floats:
    """Merge times that differ only by rounding, such as 0.3 and 3 * 0.1, or 0.3 as a float32."""
    codes, grid = pd.factorize(values, sort=True)
    if grid.size < 2:
        return values
    size = np.abs(grid[1:]) + 1e-6 * np.ptp(grid)
    same = np.diff(grid) <= np.minimum(2e-7 * size, 1e-6 * np.ptp(grid))
    # Among thousands of continuous values, some are that close by chance.
    if not same.any() or grid.size > _MOST_TIMES_TO_MERGE:
        return values
    for i in np.flatnonzero(same):
        grid[grid == grid[i]] = grid[i + 1] = min(
            grid[i : i + 2].tolist(), key=lambda x: len(repr(x))
        )
    return np.append(grid, np.nan)[codes]


def parse_label(text: str) -> Label | None:
    """Take one label apart, or return None if it does not hold exactly one time."""
    text = _plain(text)
    if re.search(r"\d\s*[ap]\.?m\.?$", text):
        return None  # The hour of the day does not say which day.
    if clock := _CLOCK_TIME.fullmatch(text):
        hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return Label(hours + minutes / 60 + seconds / 3600, "h", "")
    if _TIMEDELTA.fullmatch(text):
        return Label(pd.Timedelta(text).total_seconds() / 3600, "h", "")
    if match := _LABEL.fullmatch(text):
        return _simple_label(*match.groups())
    parts = _PART.findall(text)
    if parts and not _PART.sub("", text) and all(word in _UNITS for _, word in parts):
        unit = _UNITS[parts[0][1]]
        seconds = sum(float(n.replace(",", ".")) * _SECONDS[_UNITS[word]] for n, word in parts)
        return Label(seconds / _SECONDS[unit], unit, "")
    return None


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().casefold()
    return re.sub(r"[-−–—‐]\s*(?=[\d.])", "-", text)


def _simple_label(prefix: str, number: str, suffix: str) -> Label | None:
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", number):
        return None  # "1,440" is either 1440 or 1.44
    before, after = (re.findall(r"[^\W\d_]+|'", side) for side in (prefix, suffix))
    units = [_UNITS[word] for word in after if word in _UNITS]
    units += [{**_PREFIX_UNITS, **_CLOCKS}.get(word, "") for word in before]
    words = [word for word in before if word not in _PREFIX_UNITS and word not in _NEUTRAL]
    words += [word for word in after if word not in _UNITS]
    unit = next(filter(None, units), "")
    # Zeitgeber and circadian time count the same hours.
    scale = " ".join(word for word in words if word not in ("zt", "ct"))
    return Label(float(number.replace(",", ".")), unit, scale)


def _parse_distinct(labels: Sequence[Any], name: str) -> Times:
    values = np.full(len(labels), np.nan)
    given = [i for i, label in enumerate(labels) if str(label).strip().casefold() not in _MISSING]
    labels = [labels[i] for i in given]
    if not labels:
        return Times(values, "")
    if all(_is_date(label) for label in labels):
        dates = pd.to_datetime(labels, utc=True, format="mixed")
        values[given] = (dates - dates.min()).total_seconds() / 3600
        return Times(values, "h")
    values[given], unit = _on_one_axis(labels, _parse_all(labels, name), name)
    return Times(values, unit)


def _is_date(label: Any) -> bool:
    if isinstance(label, str):
        return _ISO_DATE.fullmatch(label.strip()) is not None
    return isinstance(label, datetime.date | np.datetime64)


def _parse_any(label: Any) -> Label | None:
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return Label(pd.Timedelta(label).total_seconds() / 3600, "h", "")
    if isinstance(label, numbers.Real) and not isinstance(label, bool):
        return Label(float(label), "", "")
    return parse_label(str(label))


def _parse_all(labels: Sequence[Any], name: str) -> list[Label]:
    parsed = [_parse_any(label) for label in labels]
    unreadable = [label for label, parts in zip(labels, parsed, strict=True) if parts is None]
    if unreadable:
        problem = f"Cannot read a time from {listing(unreadable)} in {name!r}."
        raise UnreadableTimesError(problem, unreadable, name)
    parsed_labels = [parts for parts in parsed if parts is not None]
    # In "day-1, day-2" the hyphen only separates; in "day-1, day0, day1" it is a sign.
    hyphenated = [re.search(r"[^\W\d_] ?-[\d.]", _plain(str(x))) is not None for x in labels]
    if all(hyphenated):
        return [parts._replace(value=abs(parts.value)) for parts in parsed_labels]
    if any(hyphenated) and all(parts.value <= 0 for parts in parsed_labels):
        unclear = [label for label, has in zip(labels, hyphenated, strict=True) if has]
        problem = f"In {listing(unclear)} of {name!r}, the hyphen may or may not be a minus."
        raise UnreadableTimesError(problem, unclear, name)
    return parsed_labels


def _on_one_axis(labels: Sequence[Any], parsed: Sequence[Label], name: str) -> Times:
    """Convert parsed labels to their most common unit.

    Raises if they differ in scale ("stage 1", "day 2"), or if some lack a unit among mixed units.
    """
    # A bare 0 fits any unit and any scale.
    telling = [
        (label, parts)
        for label, parts in zip(labels, parsed, strict=True)
        if parts != Label(0.0, "", "")
    ]
    units = Counter(parts.unit for _, parts in telling if parts.unit)
    kinds = {(parts.scale, len(units) > 1 and not parts.unit): label for label, parts in telling}
    if len(kinds) > 1:
        examples = list(kinds.values())
        problem = f"The labels {listing(examples)} in {name!r} are not clearly on one time axis."
        raise UnreadableTimesError(problem, examples, name)
    unit = max(units, key=lambda unit: (units[unit], _SECONDS[unit]), default="")
    values = [
        parts.value
        if parts.unit in (unit, "")
        # Rounding makes "6min" and "0.1h" the same time.
        else float(f"{parts.value * _SECONDS[parts.unit] / _SECONDS[unit]:.15g}")
        for parts in parsed
    ]
    return Times(np.array(values), unit)


def unit_of(word: str) -> str:
    """The unit of time that a word such as "hrs" names, or ""."""
    return getattr(parse_label(f"1 {word}"), "unit", "")


CLOCK_HINT = Message(
    "The times are those of a daily clock. For phases and amplitudes, ",
    Step("run pkf.tl.rhythms", "pass --period 24"),
    ".",
)


def is_daily_clock(labels: Iterable[Any], heading: str = "") -> bool:
    """Whether times are zeitgeber or circadian times, by their heading or their labels."""
    hours = {x[1] for label in labels if (x := re.match(r"(?i)[zc]t[ _.-]?(\d+)", str(label)))}
    return len(hours) > 2 or bool(re.search(r"(?i)(?<![a-z])(zt|ct.?time)(?![a-z])", heading))


TIME_UNIT = "pkf_time_unit"


def noted_unit(uns: Mapping[str, Any], times: np.ndarray) -> str:
    """The unit that the reader found, unless the times have been changed since."""
    noted = uns.get(TIME_UNIT, {})
    is_same = np.isin(times[~np.isnan(times)], np.asarray(noted.get("times", []))).all()
    return str(np.asarray(noted["unit"])) if noted and is_same else ""
