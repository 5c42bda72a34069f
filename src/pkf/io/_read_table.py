"""`read_table`: find the best reading of a file, build it, and log what was read."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
from anndata import AnnData

from pkf._messages import listing, logger, progress_bar
from pkf.io._find import find_reading
from pkf.io._request import Request


def read_table(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    samples: str | os.PathLike[str] | pd.DataFrame | None = None,
    *,
    pattern: str | re.Pattern[str] | None = None,
    time_key: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
    orientation: Literal["columns", "rows", "long"] | None = None,
    id_key: str | None = None,
    values: str | Sequence[str] | None = None,
    time_map: Mapping[Any, Any] | None = None,
    repeats: Literal["replicates", "features"] | None = None,
    subset: bool = False,
    na_values: str | float | Sequence[str | float] | None = None,
    dayfirst: bool | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
) -> AnnData:
    r"""Read a time course from a table, a workbook, or a file for each sample.

    Most files need no option. What was understood is logged, and where a file can be read in two
    ways, the error gives the option that settles it. See :doc:`/input`.

    Parameters
    ----------
    path
        A text table, workbook or archive; or a folder or list of files with one sample each.
    samples
        A sample sheet, as a file or a DataFrame, with a column of sample names and one of times.
        It can also be a plate map, or a GEO series matrix.
    pattern
        A regular expression that is searched for in each sample name. Its named groups become
        columns of `obs`, and one must be `time`: `r"(?P<condition>\w+)_(?P<time>\d+)"`.
    time_key
        The column with times, in the sheet or the table. One without a heading is `"#1"`, `"#2"`...
    decimal
        The decimal mark.
    encoding
        The encoding of a text file that is not Unicode.
    worksheet
        The worksheet, or the file in an archive or folder, that holds the table.
    orientation
        Whether each sample is a column or a row, or each value is a row (`"long"`).
    id_key
        The column that names the features.
    values
        The columns with the measurements: their headings, a block such as `"LFQ intensity"`, or a
        wildcard such as `"*_TPM"`.
    time_map
        Times for labels that have none or the wrong one, such as `{"pre": 0, "late": "2h"}`.
    repeats
        Whether features that share a name are `"replicates"` of one, or `"features"` of their own.
    subset
        Allow a sheet to leave out most of the samples.
    na_values
        More words or numbers that mean missing. `[]` keeps the zeros of a table of proteins.
    dayfirst
        Whether a date such as 03/10/2024 starts with the day.
    header_row
        The header's row, counted from 1; or 0 if there is none.
    delimiter
        The character between cells.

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
    options = {name: value for name, value in locals().items() if name not in ("path", "samples")}
    with progress_bar(None, "Reading the table"):
        table, reading = find_reading(path, samples, Request.checked(**options))
        table.say()
        adata = reading.build()
    logger.info(f"Read {table.name}: {_summary(adata)}")
    return adata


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
