"""`Table`: text under a header, and its conversion to numbers and annotations."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pkf._core.compiled import Bools, Floats, Ints, run_blocks, slices
from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger, suggestion, warn
from pkf.io._grid._cells import Cells
from pkf.io._grid._files import reading_threads
from pkf.io._grid._numbers import FORMULA, find_decimal, holds, is_number, to_numbers

MOST_NAMED = 60
_ROWS_GLANCED_AT = 200
_CELLS_GLANCED_AT = 2_000_000
_CELLS_PER_BLOCK = 2**18
_MOST_WORDS_FOR_MISSING = 8
_NO_VALUE = (
    "is a formula with no stored value. Open the workbook in a spreadsheet program and save it, "
    "which computes them."
)


class Glance(NamedTuple):
    """The values of some evenly spread rows, and where they have text, as (columns, rows)."""

    values: Floats
    is_text: Bools


@dataclass(frozen=True)
class Table:
    """Cells under a header. Its notes and warnings wait for `say`, as it may be passed over."""

    name: str
    header: list[str]
    cells: Cells
    delimiter: str = ""
    decimal: str | None = None
    missing: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    uses: dict[int, str] = field(default_factory=dict, compare=False)
    """What became of each column that was read. Every part of the table shares this."""

    def __len__(self) -> int:
        return len(self.cells)

    def say(self) -> None:
        """Tell the user what was set aside."""
        for note in self.notes:
            logger.info(note)
        for warning in self.warnings:
            warn(warning)

    def account(self) -> None:
        """Name the columns of numbers that the reading did not use at all."""
        filled = self.is_numeric & ~np.isnan(self.glance.values).all(axis=1)
        if lost := [self.titles[c] for c in np.flatnonzero(filled) if c not in self.uses]:
            logger.warning(f"Left out the columns {listing(lost, MOST_NAMED)} of {self.name}.")

    def use(self, columns: Iterable[int], role: str) -> None:
        """Note what became of some columns, unless that is known."""
        self.uses.update({column: role for column in columns if column not in self.uses})

    def pick(self, rows: Any) -> "Table":
        """Some of the rows."""
        return replace(self, cells=self.cells.pick(rows))

    def without_first_row(self) -> "Table":
        """Drop the first row, such as one of units, with a warning."""
        logger.warning(f"Skipped row {self.cells.lines[0]} of {self.name}, which has no numbers.")
        return self.pick(slice(1, None))

    def place_of(self, heading: str, option: str) -> int:
        """The column that an option names. One without a heading is '#1', '#2' and so on."""
        for spelling in (str, str.casefold):
            if spelling(str(heading)) in (names := list(map(spelling, self.titles))):
                return names.index(spelling(str(heading)))
        raise ValueError(
            Message(
                Option(option, heading),
                f" is not a column of {self.name}. {suggestion(heading, self.titles)}",
            )
        )

    @cached_property
    def titles(self) -> list[str]:
        """What an option must call each column."""
        return [name or f"#{place}" for place, name in enumerate(self.header, 1)]

    @cached_property
    def _glanced_rows(self) -> slice:
        count = np.clip(_CELLS_GLANCED_AT // len(self.header), 5, _ROWS_GLANCED_AT)
        return slice(None, None, len(self) // int(count) + 1)

    @cached_property
    def glance(self) -> Glance:
        """A sample of the rows, enough to tell the kind and scale of each column."""
        cells = self.cells.arrow(slice(None), self._glanced_rows)
        values, is_text = to_numbers(cells, self.decimal, self.missing)
        if holds(cells, FORMULA.encode()):
            is_text &= ~pc.starts_with(cells, FORMULA).to_numpy(zero_copy_only=False)
        return Glance(values.reshape(len(self.header), -1), is_text.reshape(len(self.header), -1))

    @cached_property
    def is_numeric(self) -> Bools:
        """Whether at least half of each column's cells, missing ones aside, are numbers."""
        return np.count_nonzero(~np.isnan(self.glance.values), axis=1) >= self.glance.is_text.sum(1)

    def some(self, column: int) -> np.ndarray:
        """Evenly spread cells of a column."""
        return self.cells[self._glanced_rows, column]

    def codes(self, column: int) -> Ints:
        """A number for each distinct text of a column, in order of appearance."""
        return self.cells.arrow(column).dictionary_encode().indices.to_numpy().astype(int)

    def labels(self, column: int, rows: Any = slice(None)) -> np.ndarray:
        """A column's text. A formula with no stored value is an error."""
        self.use([column], "labels")
        if holds(self.cells.arrow(column, rows), FORMULA.encode()):
            first = next(cell for cell in self.cells[rows, column] if FORMULA in cell)
            raise ValueError(f"{self._locate(first, [column])} {_NO_VALUE}")
        return self.cells[rows, column]

    def numbers(self, columns: Sequence[int], rows: Any = slice(None)) -> Floats:
        """(columns, rows) as numbers, or an error that gives the row and column of a bad cell."""
        self.use(columns, "values")
        own, chosen = self.pick(rows), np.array(columns, int)
        runs = slices(chosen.size, _CELLS_PER_BLOCK // max(len(own), 1))
        values = np.empty((chosen.size, len(own)))
        decimal = cache(lambda: self.decimal or own._decimal(chosen, runs))

        def convert(run: slice) -> list[str]:
            cells = own.cells.arrow(chosen[run])
            mark = decimal() if holds(cells, b".") or holds(cells, b",") else "."
            found, bad = to_numbers(cells, mark, self.missing)
            values[run] = found.reshape(-1, len(own))
            return cells.filter(bad).unique()[:20].to_pylist() if bad.any() else []

        if words := list(dict.fromkeys(chain(*run_blocks(convert, runs, reading_threads())))):
            cure = self._cure(words, decimal)
            raise ValueError(Message(f"{own._locate(words[0], columns)} ", cure))
        return values

    def _cure(self, words: list[str], decimal: Callable[[], str]) -> str:
        if words[0].startswith(FORMULA):
            return _NO_VALUE
        if is_number(words[0]):
            return f"does not have the decimal mark {decimal()!r} of the other numbers. Correct it."
        if len(words) > _MOST_WORDS_FOR_MISSING:
            return Message(
                "is not a number. Correct it, or name the columns with ", Option("values"), "."
            )
        cure = Option("na_values", [*sorted(self.missing), *words])
        return Message("is not a number. Correct it, or if it means missing, pass ", cure, ".")

    def _decimal(self, columns: Ints, runs: list[slice]) -> str:
        """The decimal mark, judged from some rows, or from all if those leave it open."""
        cells = self.cells.arrow(
            columns[:: columns.size // 100 + 1], self._glanced_rows
        ).to_pylist()
        if not re.search(r"[.,](\d\d?\b|\d{4})", " ".join(cells)):
            for run in runs:
                block = self.cells.arrow(columns[run])
                if holds(block, b".") or holds(block, b","):
                    marked = block.filter(pc.match_substring_regex(block, r"[.,]"))
                    telling = marked.filter(pc.match_substring_regex(marked, r"[.,](\d\d?$|\d{4})"))
                    cells += pa.concat_arrays([marked[:200], telling[:200]]).to_pylist()
        return find_decimal(cells, self.delimiter, lambda text: self._locate(text, columns))

    def _locate(self, text: str, columns: Any) -> str:
        found = ((pc.index(self.cells.arrow(c), text).as_py(), c) for c in columns)
        row, column = min(place for place in found if place[0] >= 0)
        name = self.cells[row, 0]
        first = "" if is_number(name) else f" ({name[:40]!r})"
        return (
            f"{self.name}, row {self.cells.lines[row]}{first}, column {self.header[column]!r}: "
            f"{text.removeprefix(FORMULA)[:60]!r}"
        )

    def annotations(self, columns: Sequence[int], rows: Any = slice(None)) -> pd.DataFrame:
        """Columns for obs or var: numbers where all of a column is, and else text."""
        self.use(columns, "annotation")
        # h5ad cannot hold a slash in a name, and keeps "_index" for itself.
        names = (self.header[i].replace("/", "_") or f"column_{i + 1}" for i in columns)
        names = (
            name.strip("_.") or "column" if name in ("_index", ".", "..") else name
            for name in names
        )
        own = replace(self, cells=self.cells.pick(rows), missing=frozenset())
        values = map(own._annotation, columns)
        index = pd.RangeIndex(len(own))
        return pd.DataFrame(dict(zip(distinct_strings(names), values, strict=True)), index=index)

    def _annotation(self, column: int) -> np.ndarray | pd.Categorical:
        """A column as booleans, integers or floats if all its cells are such, or else as text."""
        text = self.cells.arrow(column)

        def matches(pattern: str) -> np.ndarray:
            return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)

        if matches("(?i)^(true|false)$").all():
            return matches("(?i)^true$")
        # 007 and a long accession are names, which a number would spoil.
        if not to_numbers(text[:100], None)[1].any() and not matches(r"^(0\d+|\d{16,})$").any():
            try:
                values = self.numbers([column])[0]
            except ValueError:
                pass
            else:
                if (np.abs(values) < 1e15).all() and (values % 1 == 0).all():
                    return values.astype(np.int64)
                if not np.isnan(values).all():
                    return values
        cells = pc.replace_substring(text, FORMULA, "").to_numpy(zero_copy_only=False)
        return cells if all(cells) else pd.Categorical(np.where(cells == "", None, cells))
