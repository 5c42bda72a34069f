"""The reader's front door."""

import os
import re
from pathlib import Path
from typing import Literal

import pandas as pd
from anndata import AnnData

from pkf._core.kinetics import MIN_POINTS
from pkf._design import parse_label
from pkf._messages import check_choice, listing, logger
from pkf.io._long import read_long
from pkf.io._name_times import has_clear_time
from pkf.io._names import compile_pattern
from pkf.io._obs import find_time_column
from pkf.io._sheet import frame_as_table, read_with_sheet
from pkf.io._table import Table, load_table
from pkf.io._wide import read_wide


def read_table(
    path: str | os.PathLike[str],
    samples: str | os.PathLike[str] | pd.DataFrame | None = None,
    *,
    pattern: str | re.Pattern[str] | None = None,
    time_key: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
) -> AnnData:
    r"""Read a time course from a CSV, TSV, text, gzip or xlsx file.

    The table is features by samples, or long (feature, time, value). The design comes from a
    sample sheet, or else from the column names, and what was understood is logged. Where a file
    can be read in two ways, the error says which option settles it. See :doc:`/input`.

    Parameters
    ----------
    path
        The table.
    samples
        A sample sheet, as a file or a DataFrame, with a column of sample names and one of times.
        With it, the table may also be samples by features.
    pattern
        A regular expression that is searched for in each sample name. Its named groups become
        columns of `obs`, and one must be `time`: `r"(?P<condition>\w+)_(?P<time>\d+)"`.
    time_key
        The column with times in the sheet or long table, if it has no usual name.
    decimal
        The decimal mark, for a file that leaves it open.
    encoding
        The encoding of a text file that is neither Unicode nor Windows-1252.
    worksheet
        The worksheet of the table's workbook; by default the first with a table on it.

    Returns
    -------
    Samples by features. `obs` has `time` as numbers, `condition` and `replicate` where there are
    any, and the sheet's other columns. `var` has the table's annotation columns.

    Examples
    --------
    >>> from pathlib import Path
    >>> text = "gene,WT_0h,WT_4h,KO_0h,KO_4h\nPer2,5,9,4,4\n"
    >>> _ = Path("counts.csv").write_text(text)
    >>> pkf.io.read_table("counts.csv").obs
           time condition
    WT_0h   0.0        WT
    WT_4h   4.0        WT
    KO_0h   0.0        KO
    KO_4h   4.0        KO
    """
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    regex = None if pattern is None else compile_pattern(pattern)
    table = load_table(Path(path).expanduser(), encoding, decimal, worksheet)
    if isinstance(samples, pd.DataFrame):
        adata = read_with_sheet(table, frame_as_table(samples), time_key, regex)
    elif samples is not None:
        if Path(samples).expanduser().resolve() == Path(path).expanduser().resolve():
            raise ValueError("The sample sheet is the table itself. Save it as a file of its own.")
        sheet = load_table(Path(samples).expanduser(), encoding, decimal)
        adata = read_with_sheet(table, sheet, time_key, regex)
    elif regex is None and (time := _time_by_row(table, time_key)) is not None:
        adata = read_long(table, time)
    else:
        adata = read_wide(table, regex)
    logger.info(f"Read {table.name}: {_summary(adata)}")
    return adata


def _time_by_row(table: Table, time_key: str | None) -> int | None:
    """The column of times, unless the times run across the header."""
    if time_key is None and sum(map(has_clear_time, table.header)) >= MIN_POINTS:
        return None
    time = find_time_column(table, time_key)
    if time_key is None and time == 0 and all(re.search(r"\d", name) for name in table.header[1:]):
        # "Time" can be a corner cell over the names of genes.
        labels = [parse_label(cell) for cell in table.cells[:20, 0]]
        if 2 * sum(label is not None and not label.scale for label in labels) < len(labels):
            return None
    return time


def _summary(adata: AnnData) -> str:
    obs = adata.obs
    times = [f"{time:g}" for time in sorted(obs["time"].dropna().unique())]
    shown = times if len(times) <= 14 else [*times[:6], "...", *times[-2:]]
    parts = [
        f"{adata.n_vars:,} features in {adata.n_obs:,} samples",
        f"{len(times)} times ({', '.join(shown)})",
    ]
    for role in ("condition", "replicate"):
        if role in obs:
            parts.append(f"{role}s {listing(obs[role].cat.categories)}")
    if adata.var.shape[1]:
        parts.append(f"annotations {listing(adata.var.columns)}")
    return "; ".join(parts) + "."
