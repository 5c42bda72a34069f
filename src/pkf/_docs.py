"""The texts of parameters that many public functions share."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PARAMETERS = {
    "adata": "With a result of :func:`pkf.tl.filter`.",
    "key": "The `key_added` of the filter.",
    "gene_symbols": "The column of `var` that names the genes.",
    "copy": "Return a copy with the result, and leave `adata` as it is.",
    "genes": "One name or several; by default, every gene.",
    "n_jobs": "The number of threads; by default, one per core.",
    "conditions": "One condition or several; by default all.",
    "ax": "Where to draw; by default a new figure.",
    "fdr": "The false discovery rate.",
    "reference": "Take the result that was computed against this condition.",
    "time_scale": (
        'The axis of time: `"linear"`, `"log"`, or `"rank"`, which spaces the samples evenly.\n'
        '    `"auto"` is `"rank"` for very uneven times, and else `"linear"`.'
    ),
    "layer": "Use this layer, not `X`.",
}


def documented(function: _Function) -> _Function:
    """Turn each line such as `$key` of a docstring into that parameter's name and text."""
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = re.sub(r"(?m)^\$(\w+)$", lambda m: f"{m[1]}\n    {_PARAMETERS[m[1]]}", text)
    return function
