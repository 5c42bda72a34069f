"""What a command shows of a result: its summary, and its figures."""

import io
from typing import Any

from pkf._messages import counted, listing
from pkf._report import Summary
from pkf.cli._console import say

_MOST_LINES = 30


def _say_lines(lines: list[str]) -> None:
    rest = len(lines) - _MOST_LINES
    for line in lines[:_MOST_LINES] + [f"and {rest} more"] * (rest > 0):
        say(f"  {line}")


def say_design(summary: Summary) -> None:
    """Print the conditions, with their times and replicates."""
    adata, unit = summary.adata, f" {summary.result.time_unit}".rstrip()
    say(f"Design: {counted(adata.n_vars, 'gene')}, {adata.n_obs:,} observations")
    _say_lines(
        [
            f"{name}: {times.size} times from {times[0]:g} to {times[-1]:g}{unit}; replicates: "
            f"{replicates}"
            for name, times, replicates in summary.design()
        ]
    )


def say_findings(summary: Summary) -> None:
    """Print the answers to the two questions, and the first genes."""
    for question, answers in summary.findings().items():
        say(f"{question}, at a false discovery rate of {summary.level}:")
        _say_lines([f"{title}: {answer}" for title, answer in answers])
    say(f"Genes: {summary.statuses()}")
    say(f"Top genes: {listing(summary.top_genes(8), 8)}")


def picture(
    summary: Summary, name: str, suffix: str, genes: list[str] | None = None, conditions: Any = None
) -> bytes:
    """One of `PLOTS`, as a file's content."""
    import matplotlib as mpl

    mpl.use("agg")
    from matplotlib import pyplot as plt

    from pkf import pl

    shown = genes or (summary.top_genes(4) if name == "trajectory" else None)
    figure = summary.call(pl, name, genes=shown, conditions=conditions).figure
    plt.close(figure)
    # Left with an engine, savefig would draw everything twice.
    figure.set_dpi(200)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(content := io.BytesIO(), format=suffix, dpi=200)
    return content.getvalue()
