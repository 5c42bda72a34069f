"""The tables and figures that the command writes; `pkf --help` loads no library to list them."""

# The names are fixed, so that no label ever becomes part of a path.
TABLES = (
    "responses",
    "responses_vs_reference",
    "contrasts",
    "contrasts_vs_reference",
    "onsets",
    "onsets_vs_reference",
    "switches",
    "switches_vs_reference",
    "rhythms",
    "rhythms_vs_reference",
    "kinetics",
    "kinetics_vs_reference",
    "ranked_genes",
    "change_points",
    "comparison",
    "trajectories",
    "smoothed",
    "q_percentiles",
    "samples",
)
PLOTS = (
    "trajectory",
    "responses",
    "responses_vs_reference",
    "switches",
    "switches_vs_reference",
    "kinetics",
    "kinetics_vs_reference",
    "rhythms",
    "rhythms_vs_reference",
    "heatmap",
    "q_percentile",
    "change_points",
    "compare",
    "samples",
)

TABLE_FORMATS = ("tsv", "parquet")
PLOT_FORMATS = ("png", "pdf", "svg")
