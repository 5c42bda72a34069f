"""Turn the library's log lines, warnings and errors into a command's messages."""

import atexit
import gc
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from pkf._messages import Option, Step, clear_bars, logger
from pkf.cli._signals import exiting_on_signals

_OBJECTS_BETWEEN_COLLECTIONS = 300_000
# The arguments whose flags have other names.
_FLAGS = {"groupby": "normalize_by"}
WARNINGS: list[str] = []
"""Those that the running command has printed."""


def say(text: str, *, err: bool = False) -> None:
    """Print text that may hold users' labels, without their control characters."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        clear_bars()
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)
    except BrokenPipeError:
        # Nobody is reading any more, which is no reason to lose the results.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _with_flags(message: object) -> str:
    return "".join(map(_spell, getattr(message, "parts", [message])))


def _spell(part: object) -> str:
    if isinstance(part, Step):
        return part.command
    if not isinstance(part, Option):
        return str(part)
    flag = "--" + _FLAGS.get(part.name, part.name).replace("_", "-")
    if part.value is ... or (part.value is True and part.name not in ("to_layers", "dayfirst")):
        return flag
    values = part.value if isinstance(part.value, list) else [part.value]
    if isinstance(part.value, dict):
        values = [f"{label}={time}" for label, time in part.value.items()]
    quoted = (
        "'" + x.replace("'", "'\\''") + "'" if isinstance(x, str) else str(x).lower()
        for x in values
    )
    return " ".join(f"{flag} {value}" for value in quoted)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        serious = record.levelno >= logging.WARNING
        if serious:
            WARNINGS.append(_with_flags(record.msg))
        say(("Warning: " if serious else "") + _with_flags(record.msg), err=serious)


@contextmanager
def reporting() -> Iterator[None]:
    """Print each warning once, and end a user's mistake with one message and no traceback."""
    shown: set[str] = set()
    WARNINGS.clear()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is UserWarning and str(message) not in shown:
            shown.add(str(message))
            logger.warning(message.args[0] if isinstance(message, Warning) else message)

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
        warnings.showwarning = show
        logger.addHandler(printer := _Printer())
        stack.callback(logger.removeHandler, printer)
        stack.enter_context(exiting_on_signals())
        # Imports and figures make many objects that live on, and little garbage worth looking for.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        try:
            yield
        except (ValueError, KeyError, TypeError, OSError, ImportError, MemoryError) as error:
            text = error.args[0] if len(error.args) == 1 else error
            say(f"Error: {_with_flags(text) or 'out of memory.'}", err=True)
            sys.exit(1)
