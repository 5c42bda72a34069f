"""What `--reference` means, and what it might have been."""

import re
from typing import Any

from pkf._messages import Message, Option, warn
from pkf._store import Result
from pkf.io import column_for

_CONTROL = re.compile(
    r"(?i)(?<![a-z])(wt|wild.?type|control|ctrl|mock|vehicle|veh|dmso|untreated|placebo|sham|none)(?![a-z])"
)


def read_reference(texts: tuple[str, ...], result: Result) -> Any:
    """A condition's label, or a level for each FACTOR=LEVEL; by default the first condition."""
    if not texts:
        _suggest(result)
        return result.conditions[0] if len(result.conditions) > 1 else None
    if not all("=" in text for text in texts) or texts[-1] in result.conditions.map(str):
        return texts[-1]
    pairs = (text.partition("=") for text in texts)
    return {column_for(name, result.adata.obs): level for name, _, level in pairs}


def _suggest(result: Result) -> None:
    """Say so if the first condition is probably not what the others should be compared with."""
    factors = result.factors.loc[:, result.factors.nunique() > 1]
    controls = {
        name: [x for x in labels.unique() if _CONTROL.search(x)] for name, labels in factors.items()
    }
    start = f"Every condition is compared with the first, {str(result.conditions[0])!r}. "
    if factors.shape[1] > 1:
        name = min(
            factors, key=lambda x: (x == result.keys.groupby, not controls[x], factors[x].nunique())
        )
        level = next(iter(controls[name]), factors[name].iloc[0])
        cure = f"To compare each with its own {level!r}, pass ", Option("reference", {name: level})
    elif any(controls.values()) and not _CONTROL.search(str(result.conditions[0])):
        (name,) = factors
        control = str(result.conditions[factors[name].tolist().index(controls[name][0])])
        cure = f"If {control!r} is the control, pass ", Option("reference", control)
    else:
        return
    warn(Message(start, *cure, "."))
