"""From obs to points: labels, times, conditions, and what is a replicate of what."""

from pkf._design._annotations import (
    Genes,
    Selection,
    check_anndata,
    column,
    distinct_strings,
    find_label,
    gene_mask,
    in_memory,
    read_labels,
    select_genes,
)
from pkf._design._batches import batch_column, n_spanned
from pkf._design._conditions import MAX_TIMES, ONLY_CONDITION
from pkf._design._contrasts import Comparison, Contrast, read_comparison, tagged_comparison
from pkf._design._groups import (
    MOST_BULK_REPLICATES,
    as_key_list,
    combine,
    drop_unlabelled,
    large_enough,
)
from pkf._design._points import Design, Keys, build_design, courses_of
from pkf._design._times import (
    CLOCK_HINT,
    TIME_UNIT,
    UnreadableTimesError,
    is_daily_clock,
    parse_label,
    parse_times,
    unit_of,
)

__all__ = [
    "CLOCK_HINT",
    "MAX_TIMES",
    "MOST_BULK_REPLICATES",
    "ONLY_CONDITION",
    "TIME_UNIT",
    "Comparison",
    "Contrast",
    "Design",
    "Genes",
    "Keys",
    "Selection",
    "UnreadableTimesError",
    "as_key_list",
    "batch_column",
    "build_design",
    "check_anndata",
    "column",
    "combine",
    "courses_of",
    "distinct_strings",
    "drop_unlabelled",
    "find_label",
    "gene_mask",
    "in_memory",
    "is_daily_clock",
    "large_enough",
    "n_spanned",
    "parse_label",
    "parse_times",
    "read_comparison",
    "read_labels",
    "select_genes",
    "tagged_comparison",
    "unit_of",
]
