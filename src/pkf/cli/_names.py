"""The tables and figures that the command writes; `pkf --help` loads no library to list them."""

# The names are fixed, so that no label ever becomes part of a path.
TABLES = (
    "ranked_genes",
    "change_points",
    "comparison",
    "trajectories",
    "smoothed",
    "q_percentiles",
    "samples",
)
PLOTS = ("trajectory", "heatmap", "q_percentile", "change_points", "compare", "samples")
