"""What a tool looks at: each condition's own course, or its difference from a reference."""

from typing import Any, NamedTuple

import pandas as pd

from pkf._design._annotations import find_label
from pkf._messages import Message, Option, Step


class Contrast(NamedTuple):
    """A weighted sum of conditions' courses, as a contrast is in limma.

    A plain course is `{0: 1}`, and a difference from the condition in place 2 is `{0: 1, 2: -1}`.
    """

    name: str
    weights: dict[int, float]
    """By the conditions' places. Tables list the contrast under the first of them."""
    reference: Any = None
    """The label of what that condition is compared with."""

    @property
    def condition(self) -> int:
        """The place of the condition that it is listed under."""
        return next(iter(self.weights))


class Comparison(NamedTuple):
    """All the contrasts that one value of a tool's `reference` stands for."""

    contrasts: list[Contrast]
    reference: Any = None
    """That value, spelt as the result spells it; None for the plain courses."""
    tag: str = ""
    """What tells its stored results from those of other comparisons."""

    @property
    def conditions(self) -> list[int]:
        """The place of the condition that each contrast is listed under."""
        return [contrast.condition for contrast in self.contrasts]


def read_comparison(conditions: pd.Index, reference: Any) -> Comparison:
    """Resolve a tool's `reference`, or say why it cannot be."""
    if reference is None:
        return Comparison([Contrast(str(name), {i: 1.0}) for i, name in enumerate(conditions)])
    if len(conditions) < 2:
        raise ValueError(
            Message(
                "A comparison needs two or more conditions, and this result has one. Pass ",
                Option("condition_key"),
                Step(" to pkf.tl.filter", ""),
                ".",
            )
        )
    base = find_label(reference, conditions, "reference")
    label = conditions[base]
    contrasts = [
        Contrast(f"{name} against {label}", {i: 1.0, base: -1.0}, label)
        for i, name in enumerate(conditions)
        if i != base
    ]
    return Comparison(contrasts, label, str(base))


def tagged_comparison(conditions: pd.Index, tag: str) -> Comparison:
    """The comparison that has this `tag`."""
    return read_comparison(conditions, conditions[int(tag)] if tag else None)
