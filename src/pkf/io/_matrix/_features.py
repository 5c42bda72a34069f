"""Name the features, and turn the rows of a features-by-samples table into var."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from anndata import AnnData

from pkf._core.compiled import Bools, Floats
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io._grid._numbers import FORMULA, MISSING, is_number
from pkf.io._grid._table import Table
from pkf.io._matrix._traces import as_replicates
from pkf.io._request import Request
from pkf.io._roles import find_column, has_role

# The tallies that htseq-count and STAR append to their counts.
TALLY = (
    r"^((__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous))$"
)
_NEARLY_ALL = 0.8
_MOST_SERIES, _MANY_TIMES, _WOBBLE, _CLOCK_STEPS = 2000, 8, 0.02, (1, 24, 60, 3600)
_MOST_TIMES_THE_USUAL_REPEATS = 3


def read_features(table: Table, samples: list[int], obs: pd.DataFrame, request: Request) -> AnnData:
    """Build the result with these columns as samples, and ids and var from the other columns."""
    others = sorted(set(range(len(table.header))) - set(samples))
    counters = [column for column in others if _is_row_counter(table, column)]
    table.use(samples, "sample")
    table.use(counters, "counter")
    if request.id_key is not None:
        id_column: int | None = table.place_of(request.id_key, "id_key")
    else:
        id_column = _id_column(table, [c for c in others if c not in counters] or others)
    while len(table) > 1 and _is_remark(table.cells[0], samples, id_column):
        table = table.without_first_row()
    if id_column is None:
        warn(f"{table.name} has no column of feature names, so the features are numbered.")
        ids = (table.cells.lines - 1).astype(str).astype(object)
    else:
        table = table.pick(_feature_rows(table, id_column))
        ids = table.labels(id_column)
    var = table.annotations([c for c in others if c not in (id_column, *counters)])
    if request.repeats is None and _are_traces(ids, obs, var):
        logger.warning(
            Message(
                f"Took the rows of {table.name} that share a name for replicates. If not, pass ",
                Option("repeats", "features"),
                ".",
            )
        )
        return as_replicates(table.numbers(samples), obs, ids, var)
    return assemble(table.numbers(samples), obs, ids, var, table.name, request)


def _are_traces(ids: np.ndarray, obs: pd.DataFrame, var: pd.DataFrame) -> bool:
    """Whether rows that share a name are replicates.

    They are if nearly every name is repeated about equally often, the samples have only a time, and
    no annotation but the well tells all rows apart.
    """
    if list(obs) != ["time"] or any(
        var[name].is_unique for name in var if name.casefold() != "well"
    ):
        return False
    counts = np.bincount(pd.factorize(ids)[0])
    is_even = counts.max() <= _MOST_TIMES_THE_USUAL_REPEATS * np.median(counts)
    return bool((counts > 1).mean() >= _NEARLY_ALL and is_even)


def assemble(
    values: Floats,
    obs: pd.DataFrame,
    ids: Sequence[str] | np.ndarray,
    var: pd.DataFrame,
    source: str,
    request: Request,
) -> AnnData:
    """Make the AnnData. Repeated feature names are made unique, or become replicates if asked."""
    from anndata.utils import make_index_unique

    if (clocks := _clocks(values, obs["time"].to_numpy(), ids)).any() and not request.values:
        ids = np.array(ids, object)
        logger.info(f"{listing(ids[clocks])} only count the time or the rows, and went to obs.")
        obs = obs.assign(
            **{
                name.replace("/", "_"): x
                for name, x in zip(ids[clocks], values.T[clocks], strict=True)
                if name not in obs
            }
        )
        values, ids, var = values[:, ~clocks], ids[~clocks], var[~clocks]
    if request.repeats == "replicates":
        return as_replicates(values, obs, ids, var)
    names = pd.Index([x[2:-1] if x[:2] == '="' else x or "unnamed" for x in ids], dtype=object)
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique())
        unique = [name for name in var if var[name].dtype.kind == "O" and var[name].is_unique]
        warn(
            Message(
                f"{source} has duplicate feature names: {repeated}. They were made unique by "
                "adding -1, -2 and so on. If they are replicates, pass ",
                Option("repeats", "replicates"),
                *(Message("; for other names, ", Option("id_key", name)) for name in unique[:1]),
                ".",
            )
        )
        names = make_index_unique(names)
    return AnnData(values, obs=obs, var=var.set_axis(names))


@np.errstate(all="ignore")
def _clocks(values: Floats, times: Floats, ids: Sequence[str] | np.ndarray) -> Bools:
    """The features that rise in step with the time, its rank or the row, unless all do.

    One needs a clock's name, or else many times and whole steps of 1 or the times' own.
    """
    found = np.zeros(len(ids), bool)
    if len(ids) > _MOST_SERIES or np.isnan(times).any():
        return found
    distinct, rank = np.unique(times, return_inverse=True)
    for i, (name, x) in enumerate(zip(ids, values.T, strict=True)):
        for along in (times, rank, np.arange(rank.size)) if distinct.size > 2 else ():
            step = (x.max() - x.min()) / np.ptp(along)
            is_even = 0 < step < np.inf and np.ptp(x - step * along) <= _WOBBLE * np.ptp(x)
            is_plain = (
                distinct.size >= _MANY_TIMES
                and step in _CLOCK_STEPS
                and not np.ptp(x - step * along)
            )
            found[i] |= is_even and (has_role(name, "clock") or is_plain)
    return found & ~found.all()


def _is_row_counter(table: Table, column: int) -> bool:
    if table.header[column].casefold() not in ("", "x", "index", "no", "no.", "row"):
        return False
    cells = table.cells[:, column]
    return cells[0] in ("0", "1") and all(c == str(i) for i, c in enumerate(cells, int(cells[0])))


def _id_column(table: Table, candidates: list[int]) -> int | None:
    """The column that best names the features.

    Mostly distinct values count first, then a usual heading or the first place, and then being
    text.
    """
    if not candidates:
        return None
    varied = [c for c in candidates if len(set(table.some(c))) > 1] or candidates
    named = find_column(table.header, "feature", varied)
    if varied[0] == 0 and not table.header[0]:
        # R keeps the old row numbers of a table that was filtered.
        return named if named and all(map(str.isdigit, table.some(0))) else 0
    if named == 0:
        return 0

    def merit(column: int) -> tuple[bool, bool, bool, int]:
        n_distinct = len(table.cells.arrow(column).unique())
        # A list of positions, such as 12;40, is no name.
        is_text = not table.is_numeric[column] and bool(
            re.search(r"[^\W\d]", "".join(table.some(column)))
        )
        suits = column == named or (column == 0 and not any(" " in x for x in table.cells[:20, 0]))
        is_order = len(table) > 3 and len(set(np.diff(table.glance.values[column]))) == 1
        suits &= column == named or not is_order
        is_distinct = n_distinct > _NEARLY_ALL * len(table) and (is_text or suits)
        return is_distinct, suits, is_text, 0 if is_distinct else n_distinct

    return max(
        [c for c in varied if c in (0, named) or not table.is_numeric[c]] or varied, key=merit
    )


def _is_remark(row: np.ndarray, samples: Sequence[int], id_column: int | None) -> bool:
    """Whether a row is a remark, such as units: it has no values, and mostly words or no name."""
    cells = row[list(samples)]
    words = sum(cell.casefold() not in MISSING for cell in cells)
    nameless = id_column is not None and not re.search(r"\w", row[id_column])
    has_values = any(is_number(cell) or cell.startswith(FORMULA) for cell in cells)
    return not has_values and (nameless or 2 * words > cells.size)


def _feature_rows(table: Table, id_column: int) -> Bools:
    ids = table.cells.arrow(id_column)
    is_tally = pc.match_substring_regex(ids, TALLY).to_numpy(zero_copy_only=False)
    if is_tally.any():
        logger.info(f"Skipped the tallies {listing(ids.filter(is_tally).to_pylist())}.")
    if is_tally.all():
        raise ValueError(f"{table.name} has no rows of features.")
    return ~is_tally
