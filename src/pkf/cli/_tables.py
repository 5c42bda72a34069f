"""Write tables: as text that a spreadsheet will not take for formulas, or as Parquet."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from pkf._core.compiled import run_blocks, slices

_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_BREAK = re.compile(r"[\t\r\n]")
_ROWS_PER_BLOCK = 2**14
_BLOCKS_AT_ONCE = 16


def write_parquet(table: pd.DataFrame, path: Path, n_jobs: int | None = None) -> None:
    """Labels are kept as they are, unless one column has several kinds of them."""
    mixed = [name for name in table if pd.api.types.infer_dtype(table[name]).startswith("mixed")]
    table.astype(dict.fromkeys(mixed, "string")).to_parquet(path, index=False)


def write_tsv(
    table: pd.DataFrame, path: Path, n_jobs: int | None = None, delimiter: str = "\t"
) -> None:
    """Numbers get the fewest digits that read back the same, and what is missing becomes NA."""
    columns = [_prepared(table[name], delimiter) for name in table]

    def lines(rows: slice) -> Any:
        cells = [column[rows].cast(pa.string()) for column in columns]
        joined = compute.binary_join_element_wise(
            *cells, delimiter, null_handling="replace", null_replacement="NA"
        )
        whole = pa.ListArray.from_arrays([0, len(joined)], joined)
        return compute.binary_join(whole, "\n")[0].as_buffer()

    blocks = slices(len(table), _ROWS_PER_BLOCK)
    with path.open("wb") as stream:
        stream.write(delimiter.join(_cell(name, delimiter) for name in table).encode() + b"\n")
        for some in slices(len(blocks), _BLOCKS_AT_ONCE):
            for text in run_blocks(lines, blocks[some], n_jobs):
                stream.writelines([text, b"\n"])


def _prepared(column: pd.Series, delimiter: str) -> Any:
    """Measurements are left to Arrow. It would write 4.0 as 4, which changes a column's type."""
    if (
        column.dtype.kind == "f"
        and (np.abs(np.modf(values := column.to_numpy(float))[0]) > 0).any()
    ):
        return pa.array(values, from_pandas=True)
    codes, distinct = pd.factorize(column)
    words = [str(x) if column.dtype.kind in "iufb" else _cell(x, delimiter) for x in distinct]
    return pa.DictionaryArray.from_arrays(
        pa.array(codes, mask=codes < 0), pa.array(words, pa.string())
    )


def _cell(value: object, delimiter: str) -> str:
    text = _BREAK.sub(" ", str(value))
    text = f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text
    return '"' + text.replace('"', '""') + '"' if '"' in text or delimiter in text else text


TABLE_WRITERS = {"tsv": write_tsv, "parquet": write_parquet}
