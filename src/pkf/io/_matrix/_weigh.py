"""Choose between reading a table's samples as columns and as rows. `_scores` explains the scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._messages import Message, Option
from pkf.io import _scores as scores
from pkf.io._grid._table import Table
from pkf.io._matrix._columns import by_columns, by_columns_in
from pkf.io._matrix._reading import Reading
from pkf.io._matrix._rows import by_rows, by_rows_in
from pkf.io._matrix._traces import as_wells
from pkf.io._request import Request
from pkf.io._roles import WELL
from pkf.io._samples._obs import with_conditions
from pkf.io._samples._sheet import Sheet


# A step between huge values may become infinite, and still compares as it should.
@np.errstate(over="ignore")
def best_reading(table: Table, sheet: Sheet | None, request: Request) -> Reading:
    """The strongest reading of a table, with the sample sheet applied if there is one.

    There is always a result. If no times are found, or the sheet matches nothing, its strength is 0
    or less, and its `build` normally raises an error that says what to pass.
    """
    if sheet is None:
        return _by_itself(table, request)
    proposals = {"columns": by_columns_in, "rows": by_rows_in}
    if sheet.is_draft:
        return proposals[str(sheet.request.orientation)](sheet, table, request)
    matched = max(
        (proposals[way](sheet, table, request) for way in _ways(request)), key=lambda x: x.strength
    )
    if matched.strength > 0 and sheet.time is not None:
        return matched
    # The table may have clear times of its own, and the sheet only label its wells or samples.
    own = _by_itself(table, replace(request, time_key=None) if sheet.time else request)
    has_time_column = own.orientation == "rows" and own.strength >= scores.EVIDENT_COLUMN
    is_other_way = own.orientation != matched.orientation and own.strength >= scores.LIKELY_COLUMN
    if matched.strength > 0 and not is_other_way and not has_time_column:
        return matched

    def build() -> AnnData:
        if own.strength <= 0:
            raise sheet.unmatched(table)
        return _described(own.build(), sheet, table)

    return own._replace(
        build=build, strength=own.strength if matched.strength > 0 else min(own.strength, 0)
    )


def _ways(request: Request) -> list[str]:
    return (
        [request.orientation.replace("long", "rows")]
        if request.orientation
        else ["columns", "rows"]
    )


def _by_itself(table: Table, request: Request) -> Reading:
    """The stronger of the readings by columns and by rows, without a sheet.

    If the weaker is within the margin, building the result raises an error that offers both.
    """
    proposals = {"columns": by_columns, "rows": by_rows}
    ways = ["rows"] if request.time_key is not None else _ways(request)
    readings = [proposals[way](table, request) for way in ways]
    best, *others = sorted(readings, key=lambda reading: -reading.strength)
    if not others:
        return best
    across, down = readings

    def ask() -> AnnData:
        raise ValueError(
            Message(
                f"The times of {table.name} can be in {across.basis}, or in the column "
                f"{down.basis!r}. Pass ",
                Option("orientation", "columns"),
                " or ",
                Option("time_key", down.basis),
                ".",
            )
        )

    if best.strength <= 0 and down.basis:
        return across
    is_close = others[0].strength > max(best.strength - scores.MARGIN, scores.HEADING_ALONE)
    return best._replace(build=ask) if is_close else best


def _described(adata: AnnData, sheet: Sheet, table: Table) -> AnnData:
    """Add a sheet's labels to a table that was read with its own times.

    The sheet is matched to the samples, to the features (as wells) or to a column of obs, whichever
    fits best. What it does not list is left out.
    """
    obs = adata.obs
    places = {"samples": obs.index.to_numpy()}
    if sheet.time is None:
        places |= (
            {"wells": adata.var_names.to_numpy()}
            if not obs.duplicated(list(obs.filter(["time", "replicate"]))).any()
            else {}
        )
        places |= {
            f"obs/{name}": obs[name].astype(str).to_numpy() for name in obs if name != "time"
        }
    options = {place: (*pd.factorize(names),) for place, names in places.items()}
    matches = {place: sheet.match(names.tolist()) for place, (_, names) in options.items()}
    place = max(matches, key=lambda place: matches[place].merit)
    (codes, names), match = options[place], matches[place]
    if not match.merit:
        raise sheet.unmatched(table)
    is_found = match.rows >= 0
    sheet.check(
        match, names[~is_found].tolist(), table.name, all(map(WELL.fullmatch, names[is_found]))
    )
    labels = sheet.labels(match, sheet.time)
    if place == "wells":
        return as_wells(adata[:, is_found], labels)
    adata = adata[is_found[codes]].copy()
    labels = labels.iloc[(np.cumsum(is_found) - 1)[codes[is_found[codes]]]].set_axis(
        adata.obs_names
    )
    obs = adata.obs.assign(**{name: labels[name] for name in labels})
    adata.obs = with_conditions(obs, list(labels)) if all(map(WELL.fullmatch, names)) else obs
    return adata
