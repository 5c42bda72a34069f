"""The texts of parameters and references that many public functions share."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PARAMETERS = {
    "adata": "With a result of :func:`pkf.tl.filter`.",
    "key": "The `key_added` of the filter.",
    "gene_symbols": "The column of `var` that names the genes. A table then has `gene_id` too.",
    "copy": "Return a copy with the result, and leave `adata` as it is.",
    "genes": "One name or several; by default, every gene.",
    "n_jobs": "The number of threads; by default, one per core.",
    "conditions": "One condition or several; by default all.",
    "ax": "Where to draw; by default a new figure.",
    "fdr": "The false discovery rate.",
    "reference": "Take the result that was computed against this condition, or `{factor: level}`.",
    "interaction": "Take the result that was computed with `interaction=True`.",
    "time_scale": (
        'The axis of time: `"linear"`, `"log"`, or `"rank"`, which spaces the samples evenly.\n'
        '    `"auto"` is `"rank"` for very uneven times, and else `"linear"`.'
    ),
    "cache_dir": (
        "Where downloads are kept. By default the folder that the environment variable\n"
        "    `PKF_CACHE` names, or else the user's cache folder. A copy in `PKF_DATA` serves too."
    ),
    "layer": "Use this layer, not `X`.",
}


REFERENCES = {
    "Agrahar2024": "Agrahar C, Poole W, Bianco S, El-Samad H (2024). Pathspace Kalman Filters with "
    "Dynamic Process Uncertainty for Analyzing Time-course Data. arXiv:2402.04498.",
    "Anders2010": "Anders S, Huber W (2010). Genome Biology 11: R106.",
    "Baranyi1994": "Baranyi J, Roberts TA (1994). Int J Food Microbiol 23: 277.",
    "Benjamini1995": "Benjamini Y, Hochberg Y (1995). J R Stat Soc B 57: 289.",
    "Cornelissen2014": "Cornelissen G (2014). Theor Biol Med Model 11: 16.",
    "George1997": "George EI, McCulloch RE (1997). Statistica Sinica 7: 339.",
    "McCarthy2009": "McCarthy DJ, Smyth GK (2009). Bioinformatics 25: 765.",
    "Newton2004": "Newton MA, Noueiry A, Sarkar D, Ahlquist P (2004). Biostatistics 5: 155.",
    "Rasmussen2006": "Rasmussen CE, Williams CKI (2006). Gaussian Processes for Machine Learning.",
    "Ritchie2006": "Ritchie ME and others (2006). BMC Bioinformatics 7: 261.",
    "Smyth2004": "Smyth GK (2004). Stat Appl Genet Mol Biol 3: article 3.",
    "Zwietering1990": "Zwietering MH and others (1990). Appl Environ Microbiol 56: 1875.",
}
_TEXTS = {name: f"{name}\n    {text}" for name, text in _PARAMETERS.items()}
_TEXTS |= {name: f"- {text}" for name, text in REFERENCES.items()}


def documented(function: _Function) -> _Function:
    """Turn each line such as `$key` of a docstring into that parameter's, or paper's, text."""
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = re.sub(r"(?m)^\$(\w+)$", lambda m: _TEXTS[m[1]], text)
    return function
