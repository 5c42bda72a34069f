"""In a table whose samples are rows, find the measured columns, and tell whether it is long."""

import re

import numpy as np

from pkf._core.compiled import Ints
from pkf._messages import Message, Option, listing, logger
from pkf.io._grid._table import Table
from pkf.io._matrix._blocks import chosen_columns, is_derived, rank_of
from pkf.io._matrix._long import combined, is_constant
from pkf.io._request import Request
from pkf.io._roles import WELL, find_column, has_role
from pkf.io._samples._slots import REPLICATE

_MOST_LEVELS_OF_A_FACTOR = 20
# Labels are sought among this many columns; a table with more numeric ones has no traits.
_MOST_LABELS, _FEWEST_VISITS = 30, 4
_ID = re.compile(r"(?i:[\W_]id|name|symbol|accession|entrez|locus|orf)s?$|[a-z]I[Dd]$")


def measured_columns(table: Table, columns: list[int], group: Ints, request: Request) -> list[int]:
    """The numeric columns that hold measurements, and not ids, codes or traits of subjects."""
    header = table.header
    numeric = [c for c in columns if table.is_numeric[c] and not has_role(header[c], "label")]
    if request.values:
        return chosen_columns(table, numeric, request.values)
    last_label = max(set(range(min(len(header), _MOST_LABELS))) - set(numeric), default=0)
    lead = last_label if 3 * sum(c < last_label for c in numeric) <= len(numeric) else 0

    def is_code(column: int) -> bool:
        """Whether a factor, or a column among the leading labels, only numbers rows or groups."""
        if column > lead and not has_role(header[column], "factor"):
            return False
        values = table.glance.values[column]
        is_counter = values.size > 2 and np.unique(np.diff(values)).size == 1 and column < lead
        return bool(is_counter or 2 * np.unique(values).size <= values.size)

    labels = [
        c
        for c in columns[:_MOST_LABELS]
        if any(has_role(header[c], x) for x in ("subject", "factor"))
    ]
    groups = [codes for codes in map(table.codes, labels) if 2 * (codes.max() + 1) <= len(table)]

    def is_trait(column: int) -> bool:
        """Whether a column is constant within each subject or group, as a body weight is."""
        codes = table.codes(column) if groups and len(numeric) < _MOST_LABELS else np.zeros(1, int)
        return int(codes.max()) > 0 and any(is_constant(codes, group) for group in groups)

    def is_label(column: int) -> bool:
        """Whether it numbers subjects that are followed, or is a setting of the next column."""
        if len(numeric) >= _MOST_LABELS:
            return False
        codes, after = table.codes(column), "".join(header[column + 1 : column + 2])
        if (n := codes.max() + 1) == 1:
            return bool(re.match(re.escape(header[column]) + r"[\W_]", after))
        visits = np.bincount(combined(group, codes))
        is_orderly = (np.diff(codes) >= 0).all() or (codes == np.arange(codes.size) % n).all()
        return bool(
            visits.max() == 1 and is_orderly and _FEWEST_VISITS * n <= codes.size > group.max() + 1
        )

    measured = [c for c in numeric if not (is_code(c) or is_trait(c) or is_label(c))]
    # A concentration is what was measured, if nothing else is.
    amounts = [c for c in columns if table.is_numeric[c] and header[c].casefold() == "conc"]
    return measured or amounts or numeric


def long_columns(
    table: Table, columns: list[int], numeric: list[int], group: Ints, request: Request
) -> tuple[int | None, list[int]] | None:
    """The column of feature names (or None) and those of values; None if the table is not long."""
    header, is_long = table.header, request.orientation == "long" or request.id_key is not None
    if request.orientation == "rows" and not is_long:
        return None
    is_guess = False
    if request.id_key is not None:
        feature: int | None = table.place_of(request.id_key, "id_key")
    else:
        # A column "protein" can hold amounts, not names.
        counts = [c for c in numeric[:_MOST_LABELS] if all(map(str.isdigit, table.cells[:50, c]))]
        text = [column for column in columns if not table.is_numeric[column]]
        digits = (
            set(columns[:_MOST_LABELS]) - set(numeric) - set(text)
            if request.values
            else set(counts)
        )
        fewest = {
            c: _MOST_LEVELS_OF_A_FACTOR if has_role(header[c], "label") else 1 for c in digits
        }
        digits = {column for column in digits if table.codes(column).max() >= fewest[column]}
        feature = find_column(header, "feature", sorted({*text, *digits}))
        if feature is None or has_role(header[feature], "label"):
            ids = [column for column in sorted(digits) if _ID.search(header[column])]
            crossing = _crossing_names(table, [*text, *ids], group, is_long)
            feature, is_guess = feature if crossing is None else crossing, True
    numeric = [column for column in numeric if column != feature]
    are_replicates = all(re.fullmatch(rf"(?i).*?{REPLICATE}[ _.]?\d+", header[c]) for c in numeric)
    if len(numeric) == 1 or (
        numeric and feature is not None and (request.values or are_replicates)
    ):
        return feature, numeric
    value = find_column(header, "value", numeric if request.values else columns)
    kinds = [c for c in numeric if rank_of(header[c]) and not is_derived(header[c])]
    if value is None and kinds and (is_long or feature is not None):
        value = min(kinds, key=lambda column: rank_of(header[column]))
    is_plain = (
        value is not None
        and has_role(header[value], "value")
        and "value" in header[value].casefold()
    )
    if (
        not is_long
        and not is_plain
        and numeric
        and (feature is None or (value is None and is_guess))
    ):
        return None
    if value is None:
        cures = [
            part
            for column in numeric[:4]
            for part in (" or ", Option("values", table.titles[column]))
        ]
        raise ValueError(
            Message(
                f"{table.name} is a long table, but it is unclear which column holds the values. "
                "Pass ",
                *(cures[1:] or [Option("values")]),
                ".",
            )
        )
    if others := [
        table.titles[c]
        for c in numeric
        if c != value and (c in kinds or has_role(header[c], "value"))
    ]:
        logger.warning(
            Message(
                f"Took the values from {header[value]!r}, not {listing(others)}. For others, pass ",
                Option("values", others[0]),
                ".",
            )
        )
    return feature, [value]


def _crossing_names(table: Table, text: list[int], group: Ints, is_long: bool) -> int | None:
    """The likeliest column of feature names in a long table: one whose labels recur in samples.

    Unless the table is known to be long, the labels must look like ids, and not like a factor such
    as the strain.
    """
    found = []
    for column in text[:_MOST_LABELS]:
        heading, codes = table.header[column], table.codes(column)
        n_levels = codes.max() + 1
        is_factor = (
            has_role(heading, "label")
            or has_role(heading, "factor")
            or all(map(WELL.fullmatch, table.some(column)))
        )
        is_id = _ID.search(heading) or n_levels > _MOST_LEVELS_OF_A_FACTOR
        crosses = combined(group, codes).max() + 1 >= max(
            0.5 * n_levels * (group.max() + 1), 2 * n_levels
        )
        if n_levels > 1 and crosses and (is_long or (is_id and not is_factor)):
            found.append((not is_factor, n_levels, -column))
    return -max(found)[2] if found else None
