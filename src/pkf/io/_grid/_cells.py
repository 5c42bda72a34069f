"""Hold a rectangle of text in little more memory than its file takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pkf._core.compiled import Ints

# More columns than these say nothing more about where a table starts and ends.
_MOST_COLUMNS_SEEN = 500


class Row(NamedTuple):
    """One row that is not blank."""

    line: int
    """Counted from 1, as an editor or a spreadsheet shows it."""
    cells: list[str]


class Piece(NamedTuple):
    """Some rows. Cell j of row i is at `start[i] + j * stride[i]`, if j is under `width[i]`."""

    text: pa.Array
    start: Ints
    stride: Ints
    width: Ints
    lines: Ints

    @classmethod
    def of_rows(cls, rows: Sequence[Row]) -> "Piece":
        """From rows of any widths."""
        width = np.array([len(row.cells) for row in rows], int)
        text = pa.array([cell for row in rows for cell in row.cells], pa.string())
        lines = np.array([row.line for row in rows], int)
        return cls(text, width.cumsum() - width, np.ones_like(width), width, lines)

    @classmethod
    def of_columns(cls, columns: Sequence[pa.Array], first_line: int) -> "Piece":
        """From columns of one length."""
        rows = np.arange(len(columns[0]))
        sizes = (np.full_like(rows, size) for size in (rows.size, len(columns)))
        return cls(pa.concat_arrays(columns), rows, next(sizes), next(sizes), rows + first_line)


@dataclass(frozen=True)
class Cells:
    """Indexed like a two-dimensional array, which gives arrays of strings. Short rows end in ""."""

    whole: Piece
    columns: Ints

    @classmethod
    def joined(cls, pieces: list[Piece]) -> "Cells":
        """The rows of all the pieces, which are taken out of the list."""
        # Place 0 holds an empty cell, which stands for every cell past the end of a short row.
        parts, size = [Piece.of_rows([])._replace(text=pa.array([""]))], 1
        for place in range(len(pieces)):
            parts.append(pieces[place]._replace(start=pieces[place].start + size))
            size += len(parts[-1].text)
        text, *numbers = zip(*parts, strict=True)
        whole = Piece(pa.concat_arrays(text), *map(np.concatenate, numbers))
        del parts, text, pieces[:]
        pa.default_memory_pool().release_unused()
        return cls(whole, np.arange(whole.width.max(initial=0)))

    @classmethod
    def of(cls, rows: Iterable[Iterable[str]]) -> "Cells":
        """From rows of text, which are numbered from 1."""
        return cls.joined([Piece.of_rows([Row(i, list(row)) for i, row in enumerate(rows, 1)])])

    def __len__(self) -> int:
        return self.lines.size

    @property
    def lines(self) -> Ints:
        """Each row's number in its file."""
        return self.whole.lines

    def pick(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Cells":
        """Some rows and columns, without copying their text."""
        text, *numbers = self.whole
        rows = slice(None) if getattr(rows, "dtype", None) == np.bool_ and rows.all() else rows
        return replace(
            self, whole=Piece(text, *(x[rows] for x in numbers)), columns=self.columns[columns]
        )

    def unescaped(self) -> "Cells":
        """Without the apostrophe that keeps a spreadsheet from taking +Dox for a formula."""
        text = pc.replace_substring_regex(self.whole.text, r"^'('*\s*[-=+@＝＋－＠])", r"\1")
        return replace(self, whole=self.whole._replace(text=text))

    def _places(self, rows: Any, columns: Any) -> Ints:
        column = np.reshape(self.columns[columns], (-1, 1))
        start, stride, width = (x[rows] for x in self.whole[1:4])
        return np.where(column < width, start + column * stride, 0)

    def arrow(self, columns: Any, rows: Any = slice(None)) -> pa.Array:
        """The cells of one column after another."""
        return self.whole.text.take(self._places(rows, columns).ravel())

    def is_filled(self, column: int, rows: Any = slice(None)) -> np.ndarray:
        """Whether each cell of a column has any text."""
        ends = np.frombuffer(self.whole.text.buffers()[1], np.int32)
        places = self._places(rows, column)[0]
        return ends[places + 1] > ends[places]

    def first_filled(self) -> Ints:
        """For each row, its first column with text, or -1."""
        first, left = np.full(len(self), -1), np.arange(len(self))
        for column in range(self.columns.size):
            filled = self.is_filled(column, left)
            first[left[filled]] = column
            if not (left := left[~filled]).size:
                break
        return first

    def __getitem__(self, index: Any) -> Any:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        shape = np.shape(self.columns[columns]) + np.shape(self.lines[rows])
        return self.arrow(columns, rows).to_numpy(zero_copy_only=False).reshape(shape).T[()]

    def row(self, place: int, most: int | None = _MOST_COLUMNS_SEEN) -> Row:
        """As wide as it is in the file."""
        width = np.count_nonzero(self.columns < self.whole.width[place])
        return Row(
            int(self.lines[place]), self.arrow(slice(min(width, most or width)), place).to_pylist()
        )


class Grid(NamedTuple):
    """A text file or a worksheet, without its blank rows."""

    name: str
    cells: Cells
    delimiter: str
    """Empty for a worksheet."""
    worksheet: str = ""

    def head(self, count: int = 1000) -> list[Row]:
        """The first rows."""
        own = self.cells.pick(slice(count), slice(_MOST_COLUMNS_SEEN))
        rows = zip(own.lines.tolist(), own[:].tolist(), own.whole.width, strict=True)
        return [Row(line, cells[:width]) for line, cells, width in rows]
