"""Turn the library's log lines, warnings and errors into a command's messages."""

import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from pkf._report import logger

# How the library words its advice, and the same on the command line.
_ARGUMENT = re.compile(
    r"(?<![\w'.])(?:(\w+_key|min_cells|mask_var|n_iter|n_jobs|key_added|to_layers|gene_symbols)\b"
    r"|(samples|pattern|decimal|encoding|worksheet|baseline|reference|layer|key|conditions)(?==)"
    r"|(?<=[Pp]ass )(encoding|worksheet)\b)(=)?"
)
_ADVICE = {
    "pkf.pp.normalize for": "--normalize for",
    "Run pkf.tl.filter first": "Make one with pkf run",
    " to pkf.tl.filter": "",
    "=r'": "='",
}


def say(text: str, *, err: bool = False) -> None:
    """Print text that may hold users' labels, without their control characters."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)
    except BrokenPipeError:
        # Nobody is reading any more, which is no reason to lose the results.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _with_flags(message: str) -> str:
    def flag(match: re.Match[str]) -> str:
        name = next(filter(None, match.groups()[:3])).replace("_", "-")
        has_value = match[4] and not re.match(r"[\s.,)]|$", match.string[match.end() :])
        return f"--{name} " if has_value else f"--{name}"

    for library, command in _ADVICE.items():
        message = message.replace(library, command)
    return _ARGUMENT.sub(flag, message)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        serious = record.levelno >= logging.WARNING
        say(("Warning: " if serious else "") + _with_flags(record.getMessage()), err=serious)


@contextmanager
def reporting() -> Iterator[None]:
    """Print each warning once, and end a user's mistake with one message and no traceback."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is UserWarning and str(message) not in shown:
            shown.add(str(message))
            logger.warning(str(message))

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
        warnings.showwarning = show
        logger.addHandler(printer := _Printer())
        stack.callback(logger.removeHandler, printer)
        if threading.current_thread() is threading.main_thread():
            # Leaving by an exception lets half-written files be removed.
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous)
        try:
            yield
        except (ValueError, KeyError, TypeError, OSError, ImportError, MemoryError) as error:
            text = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
            say(f"Error: {_with_flags(text) or 'out of memory.'}", err=True)
            sys.exit(1)
