"""Turn the rows of a features-by-samples table into var."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pkf._core.compiled import Floats, Ints
from pkf._messages import listing, logger, warn
from pkf.io._numbers import MISSING, is_number, is_numeric
from pkf.io._roles import find_column
from pkf.io._table import Table

# The tallies that htseq-count and STAR append to their counts.
_TALLY = re.compile(
    r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def read_features(table: Table, samples: Sequence[int]) -> tuple[Floats, pd.DataFrame]:
    """The (samples, features) values of these columns, and var from all the others."""
    others = sorted(set(range(len(table.header))) - set(samples))
    id_column = _id_column(table, others)
    while len(table.cells) > 1 and _is_remark(table.cells[0], samples, id_column):
        table = table.without_first_row()
    ids = table.cells[:, id_column] if id_column is not None else (table.lines - 1).astype(str)
    if id_column is None:
        warn(f"{table.name} has no column of feature names, so the features are numbered.")
    rows = _feature_rows(table, ids)
    values = table.numbers(samples, rows)
    annotations = [c for c in others if c != id_column and not _is_row_counter(table, c)]
    var = table.annotations(annotations, rows)
    var.index = unique_names(ids[rows], table.name)
    return np.ascontiguousarray(values.T), var


def unique_names(ids: Sequence[str] | np.ndarray, source: str) -> pd.Index:
    """Names for var, made unique as anndata would, with a warning."""
    from anndata.utils import make_index_unique

    names = pd.Index([re.sub(r'^="(.*)"$', r"\1", name) or "unnamed" for name in ids], dtype=object)
    if names.is_unique:
        return names
    repeated = names[names.duplicated()].unique()
    warn(
        f"{source} has duplicate feature names: {listing(repeated)}. They were made unique by "
        "adding -1, -2 and so on."
    )
    return make_index_unique(names)


def _is_row_counter(table: Table, column: int) -> bool:
    cells = table.cells[:, column]
    if table.header[column].casefold() not in ("", "x", "index", "no", "no.", "row"):
        return False
    return cells[0] in ("0", "1") and all(c == str(i) for i, c in enumerate(cells, int(cells[0])))


def _id_column(table: Table, others: list[int]) -> int | None:
    candidates = [column for column in others if not _is_row_counter(table, column)] or others
    if not candidates:
        return None
    named = find_column(table.header, "feature", candidates)
    if candidates[0] == 0 and not table.header[0]:
        # R keeps the old row numbers of a table that was filtered.
        return named if named and all(map(str.isdigit, table.cells[:, 0])) else 0
    if named == 0:
        return 0

    def merit(column: int) -> tuple[bool, bool, bool]:
        cells = table.cells[:, column]
        distinct = len(set(cells)) > 0.8 * cells.size
        is_text = not is_numeric(cells)
        suits = column == named or (column == 0 and not any(" " in cell for cell in cells[:20]))
        return distinct and (is_text or suits), suits, is_text

    return max(candidates, key=merit)


def _is_remark(row: np.ndarray, samples: Sequence[int], id_column: int | None) -> bool:
    """A row of units has words where the values belong, or has no name."""
    cells = row[list(samples)]
    words = sum(cell.casefold() not in MISSING for cell in cells)
    nameless = id_column is not None and not re.search(r"\w", row[id_column])
    return not any(map(is_number, cells)) and (nameless or 2 * words > cells.size)


def _feature_rows(table: Table, ids: np.ndarray) -> Ints:
    keep = np.array([not _TALLY.fullmatch(name) for name in ids])
    if not keep.all():
        logger.info(f"Skipped the tallies {listing(ids[~keep])}.")
    if not keep.any():
        raise ValueError(f"{table.name} has no rows of features.")
    return np.flatnonzero(keep)
