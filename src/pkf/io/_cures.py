"""Offer only cures that work: try each option that a refusal names, and search for others."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from anndata import AnnData

from pkf._core.kinetics import MIN_POINTS
from pkf._messages import Message, Option, logger
from pkf.io._grid._table import Table
from pkf.io._request import BLANK, Request
from pkf.io._samples._time_column import possible_clocks

Options = dict[str, Any]
# These settle how cells are read. The refusal that follows one of them may have a cure of its own.
_OF_CELLS = {"delimiter", "decimal", "encoding", "na_values", "header_row", "dayfirst", "subset"}
_MOST_STEPS, _MOST_OFFERED = 3, 3
WAY_OUT = (
    " A sample sheet always works: `pkf inspect FILE --write-sheet sheet.csv` lists the samples. "
    "Fill in their times, and pass it as ",
    Option("samples"),
    ".",
)


def _silent(_record: logging.LogRecord) -> bool:
    return False


@contextmanager
def quietly() -> Iterator[None]:
    """A trial says nothing."""
    logger.addFilter(_silent)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeFilter(_silent)


def _offered(error: Exception, given: Options) -> list[Option]:
    """The options with a new value that an error names. One with blanks is for the user to fill."""
    parts = getattr(error.args[0], "parts", ())
    return [
        x
        for x in parts
        if isinstance(x, Option)
        and x.value is not ...
        and x.value != given.get(x.name)
        and x.value != getattr(given.get(x.name), "pattern", None)
        and not (isinstance(x.value, dict) and BLANK in x.value.values())
    ]


def _tried(
    read: Callable[[Options], AnnData], given: Options, cure: Option, fewest: int, steps: int = 1
) -> list[Option]:
    """The cure, with any further ones that it needs to give so many times; [] if it fails."""
    options = given | {cure.name: cure.value}
    try:
        return [cure] * (read(options).obs["time"].nunique() >= fewest)
    except ValueError as error:
        further = _offered(error, options) * (cure.name in _OF_CELLS and steps < _MOST_STEPS)
    found = (_tried(read, options, x, fewest, steps + 1) for x in further if x.name != cure.name)
    return next(([cure, *rest] for rest in found if rest), [])


def _searched(table: Table | None, given: Options) -> Iterator[Option]:
    """The other ways round, and each column that may be a clock."""
    if table is not None and not given.get("time_key"):
        yield from (
            Option("orientation", x) for x in ("columns", "rows") if not given.get("orientation")
        )
        with suppress(ValueError):
            clocks = possible_clocks(table, Request.checked(**given))
            yield from (Option("time_key", table.titles[column]) for column in clocks)


def _without(message: str, failed: list[Option]) -> Message:
    """The message without the sentences that name these options."""
    sentences: list[list[Any]] = [[]]
    for part in getattr(message, "parts", [message]):
        for piece in re.split(r"(?<=\.)(?= [A-Z])", part) if isinstance(part, str) else [part]:
            so_far = "".join(map(str, sentences[-1]))
            sentences += [[]] * bool(so_far.endswith(".") and re.match(" [A-Z]", str(piece)))
            sentences[-1].append(piece)
    kept = [x for i, x in enumerate(sentences) if not i or not any(part in failed for part in x)]
    return Message(*(part for sentence in kept for part in sentence))


def with_cures(
    error: ValueError, read: Callable[[Options], AnnData], given: Options, table: Table | None
) -> Message:
    """The error's message with only the cures that `read` shows to work, and the way out.

    `table` is the one that was parsed, if any. If nothing works, a cure of the cells is kept,
    since a sheet would need it too.
    """
    offered = _offered(error, given)
    with quietly():
        tried = [_tried(read, given, cure, 2) for cure in offered]
        cures = list(filter(None, tried))
        needs_user = BLANK in str(error).replace("'", " ").split()
        if not cures and not needs_user:
            others = (x for x in _searched(table, given) if x not in offered)
            cures = list(filter(None, (_tried(read, given, x, MIN_POINTS) for x in others)))
    failed = [
        cure
        for cure, found in zip(offered, tried, strict=True)
        if len(found) != 1 and (cures or cure.name not in _OF_CELLS)
    ]
    message = _without(error.args[0], failed)
    rest = [x for x in cures if x[1:] or x[0] not in message.parts][:_MOST_OFFERED]
    parts = [
        part
        for i, cure in enumerate(rest)
        for j, option in enumerate(cure)
        for part in (" with " if j else ", or " if i else " It can be read with ", option)
    ]
    return Message(message, *parts, "." * bool(parts), *WAY_OUT * (table is not None))
