"""The names and codes of all that is stored. docs/format.md describes them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pkf._design import Comparison

FORMAT = 3
STATUSES = ("ok", "constant", "too_few_points", "masked")
# Why a test has no p-value. Results hold places in this tuple, so it may only grow at its end.
REASONS = (
    *(*STATUSES, "too_few_common_times", "not_expressed"),
    *("too_stable", "too_fast", "undetermined", "no_growth", "misfit"),
)
LAYERS = ("mean", "var", "Q")
MEASURED = (
    *("data_mean", "n", "sample_var", "precision", "between_ratio", "replicate_values"),
    *("batch_df", "batch_n", "batch_offset", "covariate_slope", "expressed"),
)
_TEST = ("stat", "pval", "pval_adj", "reason")


def with_bounds(*names: str) -> tuple[str, ...]:
    """The fields of estimates and of their intervals."""
    return tuple(name + end for name in names for end in ("", "_lower", "_upper"))


class Fields(NamedTuple):
    """What one tool stores. Each field is `varm[f"{key}_{prefix}{field}"]`."""

    prefix: str
    rows: tuple[str, ...]
    """The fields that its main table shows, in that order."""
    others: tuple[str, ...] = ()
    in_var: tuple[str, ...] = ()
    """Those that are columns of `var` instead."""


# The one list of them: tools write, and getters read, by these names.
FIELDS = {
    "filter": Fields("", LAYERS, ("data_var", "design", *MEASURED), ("status",)),
    "responses": Fields(
        "response_",
        (
            *("shape", "change", "lower", "upper", "peak_time", "half_time"),
            *("half_time_lower", "half_time_upper", "period", "phase", "amplitude"),
            *("since", "bound", "outlier", *_TEST),
        ),
        (
            "contrast",
            "contrast_se",
            "contrast_pval",
            "contrast_pval_adj",
            "contrast_bound",
            "gap_pval",
        ),
    ),
    "switches": Fields(
        "switch_",
        ("condition", "time", "lower", "upper", "size", "probability", "fdr"),
        ("onset_direction", "onset_time", "onset_lower", "onset_upper"),
    ),
    "kinetics": Fields(
        "kinetics_",
        (*with_bounds("rate", "lag", "capacity", "ratio"), "reference_rate", *_TEST),
        ("curve",),
    ),
    "rhythms": Fields(
        "rhythm_",
        (
            *with_bounds("amplitude", "phase", "level", "amplitude_change", "phase_shift"),
            *("reference_amplitude", "reference_phase", "either_pval_adj", "kind", *_TEST),
        ),
    ),
    "smooth": Fields(
        "smooth_", ("mean", "var"), ("noise", "df", "widening", "shared", "data", "prior", "limits")
    ),
    "rank_genes": Fields("rank_", _TEST),
    "change_points": Fields("change_", _TEST[:-1]),
    "compare": Fields("compare_", _TEST, ("reference",)),
    "regimes": Fields("", ("regime", "regime_noise_ratio")),
    "rates": Fields("", with_bounds("rate", "rate_exp"), ("rate_flag",)),
    "cluster": Fields("", (), in_var=("cluster",)),
}


def is_result(entry: Any) -> bool:
    """Whether an entry of uns is one that the filter wrote."""
    return isinstance(entry, Mapping) and {"format", "params", "points"} <= entry.keys()


def array_names(key: str, tool: str, comparison: Comparison | None = None) -> dict[str, str]:
    """The name in varm of each of a tool's fields. Every tool also has an "origin"."""
    prefix, rows, others, _ = FIELDS[tool]
    names = {field: prefix + field for field in (*rows, *others)} | {"origin": f"{tool}_origin"}
    return {field: versus(f"{key}_{name}", comparison) for field, name in names.items()}


def slots(key: str) -> Iterator[tuple[str, str]]:
    """The (attribute, name) of all that any tool may write, without any comparison's tag."""
    yield from (("layers", f"{key}_{field}") for field in LAYERS)
    for tool, fields in FIELDS.items():
        yield from (("varm", name) for name in array_names(key, tool).values())
        yield from (("var", f"{key}_{field}") for field in fields.in_var)


def versus(name: str, comparison: Comparison | None) -> str:
    """A tool's or an array's name for its result in this comparison."""
    return f"{name}_vs_{comparison.tag}" if comparison and comparison.tag else name


def split_tag(name: str) -> tuple[str, str]:
    """Undo `versus`: the plain name, and the comparison's tag."""
    match = re.fullmatch(r"(.*)_vs_(\d+|(?:f\d+c\d+)+x?)", name)
    return (match[1], match[2]) if match else (name, "")
