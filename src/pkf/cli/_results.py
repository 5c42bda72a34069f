"""What a command shows of a result: its summary, and its figures."""

import io
import textwrap
from typing import Any

import pandas as pd

from pkf._messages import counted, listing
from pkf._report import Summary, findings
from pkf.cli._console import say

_MOST_LINES, _MOST_ROWS_AFTER_OVERVIEW = 40, 12


def _say_lines(lines: list[str]) -> None:
    rest = len(lines) - _MOST_LINES
    for line in lines[:_MOST_LINES] + [f"and {rest} more"] * (rest > 0):
        say(f"  {line}")


def _aligned(table: pd.DataFrame) -> list[str]:
    """Its lines, under headings that are broken in two."""
    columns = []
    for place, (heading, cells) in enumerate([(table.index.name, table.index), *table.items()]):
        top, _, bottom = str(heading).partition(" ") if place else ("", "", str(heading))
        words = [top, bottom] if bottom else ["", top]
        words += [" ".join(str(cell).split()) for cell in cells]
        width = max(map(len, words))
        columns.append([word.rjust(width) if place else word.ljust(width) for word in words])
    return [line for row in zip(*columns, strict=True) if (line := "  ".join(row).rstrip())]


def say_design(summary: Summary) -> None:
    """Print the conditions, with their times and replicates."""
    adata, unit = summary.adata, f" {summary.result.time_unit}".rstrip()
    say(f"Design: {counted(adata.n_vars, 'gene')}, {adata.n_obs:,} observations")
    _say_lines(
        [
            f"{summary.name_of(places)}: {times.size} times from {times[0]:g} to "
            f"{times[-1]:g}{unit}; replicates: {replicates}"
            for places, times, replicates in summary.design()
        ]
    )


def say_findings(summary: Summary) -> None:
    """Print the tables of findings, and the first genes."""
    found = findings(summary)
    for place, (title, table, notes) in enumerate(found):
        say(title + f", at a false discovery rate of {summary.level}" * (title != "How fast") + ":")
        if (
            place
            and len(table) > _MOST_ROWS_AFTER_OVERVIEW
            and found[0].table.index.name != "Course"
        ):
            say(f"  The report and the tables have all {len(table)} rows.")
        else:
            _say_lines(_aligned(table))
            _say_lines([line for note in notes for line in textwrap.wrap(note, 98)])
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
