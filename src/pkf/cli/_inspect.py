"""`pkf inspect`."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pkf._messages import listing, logger
from pkf.cli._console import say
from pkf.cli._containers import is_container
from pkf.cli._outputs import check_targets, free_name, is_input, sign, write_all
from pkf.cli._reading import reader_options, take_table_options
from pkf.cli._tables import write_tsv
from pkf.io import draft_sheet, read_with

_MOST_TIMES, _MOST_CONDITIONS = 14, 30


def inspect_command(
    *,
    source: tuple[Path, ...],
    write_sheet: Path | None,
    force: bool,
    time_key: str,
    **options: Any,
) -> None:
    """If the reading is refused, the sheet still lists the samples."""
    given = take_table_options(options)
    if is_container(source[0]):
        raise ValueError(f"{source[0].name} is no table. Its design is in obs, as it was stored.")
    if write_sheet is not None:
        if write_sheet.suffix.lower() not in (".csv", ".tsv", ".txt"):
            raise ValueError(f"End the sheet's name in .csv or .tsv: {str(write_sheet)!r}.")
        if write_sheet.exists() and any(map(write_sheet.samefile, source)):
            raise ValueError(f"{str(write_sheet)!r} is the input. Give the sheet another name.")
        inputs = [*source, given.get("samples", source[0])]
        if (free := free_name(write_sheet, partial(is_input, inputs=inputs))) != write_sheet:
            say(f"{write_sheet} is an input, so the sheet goes to {free}.")
        check_targets([write_sheet := free], force)
    options, memo, obs = reader_options(time_key, given), dict[Any, Any](), None
    try:
        adata = read_with(source, options.pop("samples", None), options, memo)
    except ValueError as error:
        if write_sheet is None or "table" not in memo:
            raise
        logger.info(error.args[0])
    else:
        obs = adata.obs
        say(f"Features: {listing(adata.var_names)}.\nSamples at each time:\n{_grid(obs)}")
    if write_sheet is not None:
        sheet = draft_sheet(memo["table"], obs, options)
        delimiter = "," if write_sheet.suffix.lower() == ".csv" else "\t"
        write_all({write_sheet: partial(write_tsv, sheet, delimiter=delimiter)}, lambda: None)
        sign(write_sheet)
        say(f"Wrote {write_sheet}. Give each sample to read its time, and pass it with --samples.")
        if obs is None and (sheet["sample_is_a"] == "column").all():
            say("It lists columns. If the samples are rows, add --orientation rows.")


def _grid(obs: pd.DataFrame) -> str:
    timed = obs[obs["time"].notna()]
    conditions = timed["condition"].astype(object).fillna("(none)") if "condition" in obs else "all"
    counts = timed.assign(condition=conditions).groupby(["condition", "time"]).size()
    grid = counts.unstack(fill_value=0).sort_index(axis=1).rename(columns="{:.6g}".format)
    text = grid.rename_axis(None).to_string(max_rows=_MOST_CONDITIONS, max_cols=_MOST_TIMES)
    untimed = obs.index[obs["time"].isna()]
    return text + (f"\nWithout a time: {listing(untimed, 20)}." if untimed.size else "")
