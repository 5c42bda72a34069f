"""How pkf talks to its user: log lines, warnings, progress bars and common errors."""

import difflib
import functools
import logging
import numbers
import sys
import threading
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

_Item = TypeVar("_Item")
_PACKAGE = Path(__file__).parent
_Tool = TypeVar("_Tool", bound=Callable[..., Any])
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_RUNNING_BARS: set[Any] = set()


@dataclass(frozen=True)
class Option:
    """An argument that a message names, with the value that it has or should have."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return self.name if self.value is ... else f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class Step:
    """Something to do that Python and the command line each have their own words for."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


class Message(str):
    """Text that keeps its options as data, so that the command can show them as flags."""

    parts: tuple[str | Option | Step, ...]

    def __new__(cls, *parts: str | Option | Step) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in getattr(part, "parts", [part]))
        return message


def sentences(*texts: str) -> Message:
    """Join texts by spaces, keeping the options of those that are messages."""
    return Message(*[part for text in texts if text for part in (" ", text)][1:])


class _FallbackHandler(logging.Handler):
    """Writes to stderr, unless the application has set up logging of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers and len(logger.handlers) == 1 and sys.stderr:
            clear_bars()
            sys.stderr.write(f"pkf: {record.getMessage()}\n")


logger = logging.getLogger("pkf")
logger.addHandler(_FallbackHandler())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside pkf."""
    if (noted := _NOTED.get()) is not None:
        noted.append(str(message))
    frame, level = sys._getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def noting_warnings(tool: _Tool) -> _Tool:
    """Keep a tool's warnings while it runs, so that they can be stored with its result."""

    @functools.wraps(tool)
    def run(*arguments: Any, **options: Any) -> Any:
        token = _NOTED.set([])
        try:
            return tool(*arguments, **options)
        finally:
            _NOTED.reset(token)

    return cast("_Tool", run)


def noted_warnings() -> list[str]:
    """Those of the tool that is running."""
    return list(dict.fromkeys(_NOTED.get() or ()))


@contextmanager
def progress_bar(total: int | None, description: str, unit: str = "it") -> Iterator[Any]:
    """A tqdm bar that appears after a second, and only on a terminal or in a notebook.

    Its clock runs during long steps too. Without a total, that is all it shows.
    """
    from tqdm import tqdm

    done = threading.Event()

    def keep_time() -> None:
        while not done.wait(0.5):
            bar.update(0)

    with tqdm(
        total=total,
        desc=description,
        unit=unit,
        bar_format=None if total else "{desc}: {elapsed}",
        delay=1,
        miniters=0,
        leave=False,
        disable=False if "ipykernel" in sys.modules else None,
    ) as bar:
        clock = threading.Thread(target=keep_time, name="pkf-progress", daemon=True)
        if not bar.disable:
            _RUNNING_BARS.add(bar)
            clock.start()
        try:
            yield bar
        finally:
            _RUNNING_BARS.discard(bar)
            done.set()
            if clock.is_alive():
                clock.join()


def clear_bars() -> None:
    """Make room for a line of text. A bar comes back at its next tick."""
    for bar in list(_RUNNING_BARS):
        if bar.format_dict["elapsed"] > bar.delay:
            bar.clear()


def in_turn(items: Collection[_Item], description: str, unit: str) -> Iterator[_Item]:
    """Go through the items, with a progress bar."""
    with progress_bar(len(items), description, unit) as bar:
        for item in items:
            yield item
            bar.update()


def counted(count: int, singular: str, plural: str = "") -> str:
    """Such as "1 gene" or "1,200 genes"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Quote the first few items for a message, and count the rest."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence with the known names nearest to `name`, or else with the first few."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    wanted = str(name).casefold()
    near = difflib.get_close_matches(wanted, folded, n=3)
    near += [item for item in folded if wanted in item and item not in near][:3]
    if near:
        return f"Did you mean {listing(folded[item] for item in near)}?"
    return f"Available: {listing(names, 12)}." if names else "There are none."


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless `value` is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            Message(Option(name), f" must be one of {listing(choices, 20)}, not {value!r}.")
        )


def check_count(name: str, value: object, low: int = 1, high: int | None = None) -> None:
    """Raise unless `value` is a whole number from `low` to `high`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return
    bounds = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise ValueError(Message(Option(name), f" must be a whole number {bounds}, not {value!r}."))


def check_flag(name: str, value: object) -> None:
    """Raise unless `value` is True or False."""
    if type(value).__name__ != "bool":
        raise ValueError(Message(Option(name), f" must be True or False, not {value!r}."))


def check_fdr(fdr: float) -> None:
    """Raise unless this is a rate."""
    if not (isinstance(fdr, numbers.Real) and 0 <= fdr <= 1):
        raise ValueError(
            Message(Option("fdr"), f" must be between 0 and 1, such as 0.05, not {fdr!r}.")
        )


def check_min_change(min_change: float) -> None:
    """Raise unless this is a size."""
    if not (isinstance(min_change, numbers.Real) and 0 <= min_change < float("inf")):
        raise ValueError(
            Message(Option("min_change"), f" must be a number of at least 0, not {min_change!r}.")
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the extra pkf[{extra}]. "
            f'In a clone of pkf, run: pip install ".[{extra}]"'
        ) from error
