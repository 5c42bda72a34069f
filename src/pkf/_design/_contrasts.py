"""What a tool looks at: each condition's own course, or its difference from a reference."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pkf._design._annotations import find_label
from pkf._messages import Message, Option, Step, check_flag, listing, suggestion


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
    """What tells its stored results from those of other comparisons: the place of a reference
    condition; or for each factor, "f" and its place, and "c" and a condition that has the level.
    An interaction ends in "x"."""
    interaction: bool = False
    unmatched: Sequence[str] = ()
    """The conditions that lack a partner."""

    @property
    def conditions(self) -> list[int]:
        """The place of the condition that each contrast is listed under."""
        return [contrast.condition for contrast in self.contrasts]

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that ask a tool for it."""
        return {"reference": self.reference} | ({"interaction": True} if self.interaction else {})

    @property
    def call(self) -> str:
        """The same as text."""
        return ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())


def read_comparison(
    conditions: pd.Index, factors: pd.DataFrame, reference: Any, interaction: bool = False
) -> Comparison:
    """Resolve a tool's `reference`, or say why it cannot be. `factors` is `Result.factors`."""
    check_flag("interaction", interaction)
    if reference is None and not interaction:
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
    levels = _levels(conditions, factors, reference)
    if interaction and len(levels) != 2:
        example = {name: factors[name].iloc[0] for name in factors.columns[:2]}
        cure: Any = (
            ["Pass one such as ", Option("reference", example)]
            if len(example) == 2
            else ["Name two columns in ", Option("condition_key")]
        )
        raise ValueError(
            Message(Option("interaction"), " needs a reference level of two factors. ", *cure, ".")
        )
    if levels and (interaction or len(levels) < factors.shape[1]):
        return _within(conditions, factors, levels, interaction)
    if levels:
        whole = (factors[list(levels)] == pd.Series(levels)).all(axis=1).to_numpy()
        reference = conditions[whole][0] if whole.any() else " | ".join(levels.values())
    base = find_label(reference, conditions, "reference")
    label = conditions[base]
    contrasts = [
        Contrast(f"{name} against {label}", {i: 1.0, base: -1.0}, label)
        for i, name in enumerate(conditions)
        if i != base
    ]
    return Comparison(contrasts, label, str(base))


def _levels(conditions: pd.Index, factors: pd.DataFrame, reference: Any) -> dict[str, str]:
    """The level of each factor that a reference names; none if it names a condition.

    A label that only one factor has will do for it.
    """
    if not isinstance(reference, Mapping):
        holders = [name for name in factors if str(reference) in set(factors[name])]
        is_level = len(holders) == 1 and str(reference) not in conditions.map(str)
        return {holders[0]: str(reference)} if is_level else {}
    for name in [name for name in reference if name not in factors.columns] or [""] * (
        not reference
    ):
        raise ValueError(
            Message(
                Option("reference"),
                " must name columns of ",
                Option("condition_key"),
                f", and {name!r} is none. {suggestion(name, factors.columns)}",
            )
        )
    found = {}
    for name in factors.columns.intersection(list(reference), sort=False):
        labels, wanted = factors[name].unique(), reference[name]
        numbers = pd.to_numeric(
            pd.Series([wanted, *labels], dtype=object).map(str), errors="coerce"
        ).to_numpy()
        matches = [*labels[labels == str(wanted)], *labels[numbers[1:] == numbers[0]]]
        if not matches:
            raise ValueError(
                Message(
                    Option("reference", {name: wanted}),
                    f" is no level of {name!r}. {suggestion(wanted, labels)}",
                )
            )
        found[name] = matches[0]
    return found


def _within(
    conditions: pd.Index, factors: pd.DataFrame, levels: dict[str, str], interaction: bool
) -> Comparison:
    """Each condition less the one that has these levels and is otherwise the same.

    An interaction is (both - first alone) - (second alone - neither).
    """
    rows = factors.to_dict("records")
    place = {tuple(row.values()): i for i, row in enumerate(rows)}
    steps = [({name: level}, -1.0) for name, level in levels.items()] * interaction
    steps = [({}, 1.0), *steps, (levels, 1.0 if interaction else -1.0)]
    contrasts, unmatched = [], []
    for name, row in zip(conditions, rows, strict=True):
        weights = {place.get(tuple((row | step).values()), -1): sign for step, sign in steps}
        if (all if interaction else any)(row[factor] != level for factor, level in levels.items()):
            if -1 in weights:
                unmatched.append(str(name))
                continue
            others = conditions[list(weights)[1:]]
            against = "{} + {} − {}".format(*others) if interaction else others[0]
            title = f"{name}, interaction" if interaction else f"{name} against {against}"
            contrasts.append(Contrast(title, weights, against))
    if not contrasts:
        raise ValueError(
            Message(
                "No condition has the partners that ",
                Option("reference", levels),
                f" needs, among {listing(conditions)}. Name a whole condition instead.",
            )
        )
    tag = "".join(
        f"f{factors.columns.get_loc(name)}c{(factors[name] == level).argmax()}"
        for name, level in levels.items()
    )
    return Comparison(contrasts, levels, tag + "x" * interaction, interaction, unmatched)


def tagged_comparison(conditions: pd.Index, factors: pd.DataFrame, tag: str) -> Comparison:
    """The comparison that has this `tag`."""
    pairs = re.findall(r"f(\d+)c(\d+)", tag)
    levels = {factors.columns[int(f)]: factors.iloc[int(c), int(f)] for f, c in pairs}
    return read_comparison(conditions, factors, levels or conditions[int(tag)], tag.endswith("x"))
