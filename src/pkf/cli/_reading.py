"""Read a table by the command's flags."""

import inspect
from typing import Any

from pkf import io
from pkf._messages import Message, Option

_OPTIONS = [x for x in inspect.signature(io.read_table).parameters if x not in ("path", "time_key")]


def take_table_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the reader's own from `options`, and return those that were given."""
    return {name: value for name in _OPTIONS if (value := options.pop(name)) not in (None, ())}


def reader_options(time_key: str, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `read_table`, from those of `take_table_options`."""
    pairs = [text.rpartition("=") for text in given.get("time_map", ())]
    if not all(label for label, _, _ in pairs):
        raise ValueError(Message(Option("time_map"), " takes a label and a time, as in 'pre=0'."))
    time_map = {label: time for label, _, time in pairs}
    return given | {"time_map": time_map, "time_key": None if time_key == "time" else time_key}
