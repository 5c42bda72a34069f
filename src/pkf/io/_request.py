"""The options that the user gave to `read_table`, checked. What they settle is not guessed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pkf._messages import Message, Option, check_choice, check_count, check_flag

BLANK = "?"
"""Stands, in a cure, for what only the user can know."""
_CHOICES = {
    "decimal": [".", ","],
    "orientation": ["columns", "rows", "long"],
    "repeats": ["replicates", "features"],
}


@dataclass(frozen=True)
class Request:
    """The options of `read_table`. A known format fills in some that the user left open."""

    pattern: re.Pattern[str] | None = None
    time_key: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    worksheet: str | None = None
    orientation: str | None = None
    id_key: str | None = None
    values: Sequence[str] = ()
    time_map: Mapping[str, Any] = field(default_factory=dict)
    repeats: str | None = None
    subset: bool = False
    na_values: Sequence[str] | None = None
    dayfirst: bool | None = None
    header_row: int | None = None
    delimiter: str | None = None
    annotations: str = ""
    """For a known format, an expression for the headings of numbers that are no samples."""
    memo: dict[Any, Any] = field(default_factory=dict, compare=False)
    """The files that have been parsed, and the last "table", for the trials of one call."""

    @classmethod
    def checked(cls, **options: Any) -> "Request":
        """Check the arguments of `read_table`, and bring each into one form."""
        given = {name: value for name, value in options.items() if value is not None}
        for name, value in given.items():
            if name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif name in ("subset", "dayfirst"):
                check_flag(name, value)
            elif name in ("values", "na_values"):
                given[name] = list(map(str, value if _is_list(value) else [value]))
        check_count("header_row", given.get("header_row", 0), low=0)
        if "pattern" in given:
            given["pattern"] = _compiled(given["pattern"])
        if not hasattr(time_map := given.get("time_map", {}), "items"):
            raise TypeError(Message(Option("time_map"), " must be a dict such as {'pre': 0}."))
        given["time_map"] = {str(label): time for label, time in time_map.items()}
        if BLANK in given["time_map"].values():
            raise ValueError(
                Message(Option("time_map"), f" needs a time in place of each {BLANK}.")
            )
        if "delimiter" in given:
            given["delimiter"] = {"tab": "\t", r"\t": "\t"}.get(
                given["delimiter"], given["delimiter"]
            )
            if len(str(given["delimiter"]).encode()) != 1:
                raise ValueError(Message(Option("delimiter"), " must be one character, or 'tab'."))
        return cls(**given)


def _is_list(value: object) -> bool:
    return hasattr(value, "__iter__") and not isinstance(value, str)


def _compiled(pattern: Any) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern)
    except (re.error, TypeError) as error:
        raise ValueError(
            Message(Option("pattern", pattern), f" is not a regular expression: {error}.")
        ) from error
    if "time" not in compiled.groupindex:
        raise ValueError(
            Message(Option("pattern"), r" needs a group named time, as in 'ZT(?P<time>\d+)'.")
        )
    return compiled
