"""`read_table`: find the best reading of a file, build it, and log what was read."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._design import TIME_UNIT
from pkf._messages import Message, Option, listing, logger, progress_bar
from pkf.io._cures import Options, with_cures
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
    ways, the error gives an option that it has tried. See :doc:`/input`.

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
    any, and the sheet's other columns. `var` has the table's annotation columns. If
    the times had a unit, `uns["pkf_time_unit"]` keeps it for plots and reports.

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
    return read_with(path, samples, options, {})


def read_with(path: Any, samples: Any, options: Options, memo: dict[Any, Any]) -> AnnData:
    """`read_table`, which leaves in `memo` what it parsed."""
    Request.checked(**options)

    def read(options: Options) -> AnnData:
        table, reading = find_reading(path, samples, Request.checked(**options, memo=memo))
        table.say()
        adata = reading.build()
        table.account()
        if unit := memo.pop("unit", ""):
            adata.uns[TIME_UNIT] = {"unit": unit, "times": adata.obs["time"].dropna().unique()}
        _remark_on_order(adata.obs, bool(options.get("time_map")))
        logger.info(f"Read {table.name}: {_summary(adata)}")
        return adata

    with progress_bar(None, "Reading the table"):
        try:
            return read(options)
        except ValueError as error:
            first = memo.copy()
            message = with_cures(error, read, options, memo.get("table"))
            memo.update(first)
            raise ValueError(message) from None


def _remark_on_order(obs: pd.DataFrame, is_mapped: bool) -> None:
    """Say so if the samples come in order of time, but for one step back."""
    timed = obs.dropna(subset="time")
    # An alphabetical order puts 12h before 4h.
    if timed.index.is_monotonic_increasing and not is_mapped:
        return
    for _, times in timed["time"].groupby(timed.get("condition", timed["time"] * 0), observed=True):
        order, runs = times.unique(), times[times.diff() != 0].to_numpy()
        (back,) = np.nonzero(np.diff(order) < 0)
        is_regular = np.array_equal(runs, np.resize(order, runs.size))
        if is_regular and back.size == 1 and 0 < back[0] < order.size - 2:
            logger.warning(
                Message(
                    f"The samples are in order of time, but for {order[back[0] + 1]:g} after "
                    f"{order[back[0]]:g}. If a clock starts again there, give the times with ",
                    Option("time_map"),
                    ".",
                )
            )
            return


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
