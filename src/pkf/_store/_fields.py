"""The names and codes of all that is stored. docs/format.md describes them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

FORMAT = 3
STATUSES = ("ok", "constant", "too_few_points", "masked")
# Why a test has no p-value. Results hold places in this tuple, so it may only grow at its end.
REASONS = (*STATUSES, "too_few_common_times")
LAYERS = ("mean", "var", "Q")
MEASURED = (
    *("data_mean", "n", "sample_var", "precision", "between_ratio", "replicate_values"),
    *("batch_df", "batch_n", "batch_offset", "covariate_slope"),
)

# What each tool keeps in varm and in var, as f"{key}_{field}". Its settings are in uns[key].
ARRAYS = {
    "filter": (*LAYERS, "data_var", "design", *MEASURED),
    "smooth": (
        "smooth_mean",
        "smooth_var",
        "smooth_noise",
        "smooth_df",
        "smooth_widening",
        "smooth_shared",
        "smooth_data",
        "smooth_prior",
        "smooth_limits",
    ),
    "rank_genes": ("rank_stat", "rank_pval", "rank_pval_adj", "rank_reason"),
    "change_points": ("change_stat", "change_pval", "change_pval_adj"),
    "compare": (
        "compare_stat",
        "compare_pval",
        "compare_pval_adj",
        "compare_reason",
        "compare_reference",
    ),
    "switches": tuple(
        f"switch_{name}"
        for name in ("condition", "time", "lower", "upper", "size", "probability", "fdr")
    ),
    "responses": (
        *(
            f"response_{name}"
            for name in (
                "shape",
                "change",
                "lower",
                "upper",
                "peak_time",
                "half_time",
                "period",
                "phase",
                "amplitude",
            )
        ),
        *(f"response_{name}" for name in ("stat", "pval", "pval_adj", "reason")),
        *(
            f"response_{name}"
            for name in ("contrast", "contrast_se", "contrast_pval", "contrast_pval_adj")
        ),
    ),
    "regimes": ("regime", "regime_noise_ratio"),
    "rates": (
        "rate",
        "rate_lower",
        "rate_upper",
        "rate_exp",
        "rate_exp_lower",
        "rate_exp_upper",
        "rate_flag",
    ),
}
ARRAYS = {tool: (*ARRAYS.get(tool, ()), f"{tool}_origin") for tool in (*ARRAYS, "cluster")}
COLUMNS = {"filter": ("status",), "cluster": ("cluster",)}


def is_result(entry: Any) -> bool:
    """Whether an entry of uns is one that the filter wrote."""
    return isinstance(entry, Mapping) and {"format", "params", "points"} <= entry.keys()


def slots(key: str) -> Iterator[tuple[str, str]]:
    """The (attribute, name) of all that any tool may write."""
    yield from (("layers", f"{key}_{field}") for field in LAYERS)
    for attribute, table in (("varm", ARRAYS), ("var", COLUMNS)):
        for fields in table.values():
            yield from ((attribute, f"{key}_{field}") for field in fields)


def versus(name: str, reference: int | None) -> str:
    """A tool's or a field's name for its result against the condition in this place."""
    return name if reference is None else f"{name}_vs_{reference}"


def plain(name: str) -> str:
    """Undo `versus`."""
    return re.sub(r"_vs_\d+$", "", name)
