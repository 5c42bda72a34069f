"""What the commands do."""

# Here, so that `pkf --help` can list them without loading the libraries.
PLOTS = ("trajectory", "heatmap", "q_percentile", "change_points", "compare")
