"""Join the per-sample files of htseq-count, STAR, featureCounts, salmon, kallisto or RSEM."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pkf._messages import Message, Option, listing, progress_bar
from pkf.io._formats._source import Source
from pkf.io._grid._cells import Cells, Grid, Piece
from pkf.io._grid._files import File, check_total_size
from pkf.io._grid._header import table_in
from pkf.io._grid._load import grids_of
from pkf.io._grid._numbers import is_number
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import has_role
from pkf.io._samples._file_names import base_names

# Where a program's folder has one of these, its other files are not samples.
_MAIN_FILES = [
    r"quant\.sf",
    r"quant\.genes\.sf",
    r"abundance\.tsv",
    r"ReadsPerGene\.out\.tab",
    r"genes\.results",
]
_TEXT_FILE = re.compile(
    r"\.(txt|tsv|tab|csv|sf|counts?|htseq|out|results)(\.gz)?$|^[^.]*$", re.IGNORECASE
)
_COUNTS = ["NumReads", "est_counts", "expected_count"]
_GTF_ATTRIBUTE = re.compile(r"[A-Za-z_]+")
_STRANDS = ["unstranded", "forward", "reverse"]
# In a stranded library, at least this share of the reads is on one strand.
_STRANDED = 0.8


class _Sample(NamedTuple):
    file: str
    table: Table
    kind: tuple[str, ...]
    """The headings of the columns that could be its values."""


def per_sample_files(files: Sequence[File], request: Request) -> Source | None:
    """Join files of one sample each into a table; None if fewer than two are of that kind."""
    mains = ([f for f in files if re.search(rf"{main}(\.gz)?$", f.name)] for main in _MAIN_FILES)
    chosen = next(filter(None, mains), None) or [
        f for f in files if _TEXT_FILE.search(f.name.rpartition("/")[2])
    ]
    check_total_size(chosen)
    samples: list[_Sample] = []
    faults = {}
    with progress_bar(len(chosen), "Reading samples", "file") as bar:
        for file in chosen:
            try:
                samples += filter(None, [_sample(file, request)])
            except ValueError as error:
                faults[file.name] = error
            bar.update()
    # A sheet or a log beside the samples differs in its kind or in its features.
    usual = Counter(sample.kind for sample in samples).most_common(1)
    samples = [sample for sample in samples if sample.kind == usual[0][0]]
    ids = [sample.table.cells.arrow(0) for sample in samples]
    typical = sorted(ids, key=len)[len(ids) // 2] if ids else None
    samples = [
        s for s, own in zip(samples, ids, strict=True) if pc.any(pc.is_in(own, typical)).as_py()
    ]
    if len(samples) < 2:
        return None
    taken = [sample.file for sample in samples]
    shapes = {re.sub(r"\d+", "0", name) for name in taken}
    for name, fault in faults.items():
        if re.sub(r"\d+", "0", name) in shapes:
            raise fault
    heading = _heading(samples, request)
    table = _joined(samples, heading)
    warnings = list(table.warnings)
    if left := [file.name for file in chosen if file.name not in taken]:
        warnings.append(f"Left out {listing(left)}, which do not look like the samples' files.")
    notes = [f"Joined {len(samples)} files, by their column {heading!r}."]
    if others := [name for name in samples[0].kind if name != heading]:
        notes = [Message(notes[0], " For another, pass ", Option("values", others[-1]), ".")]
    table = replace(table, notes=tuple(notes), warnings=tuple(warnings))
    return Source(table, replace(request, orientation="columns", id_key="feature", values=["*"]))


def _sample(file: File, request: Request) -> _Sample | None:
    """Read a file as one sample, with headings for its values; None if it holds something else."""
    grid: Grid = next(iter(grids_of(file, request).values()))()
    rows = [row for row in grid.head(20) if not row.cells[0].startswith("#")]
    has_header = bool(rows) and not is_number(rows[0].cells[-1])
    table = table_in(grid, replace(request, header_row=rows[0].line if has_header else 0))
    header = table.header
    if any(has_role(name, role) for name in header for role in ("time", "condition")):
        return None
    if not has_header:
        is_star = len(header) == 4 and "N_unmapped" in table.cells[:4, 0]
        header = ["", *_STRANDS] if is_star else [*[""] * (len(header) - 1), "count"]
    elif len(header) == 2 or _is_featurecounts_of_one_sample(table):
        header = [*[""] * (len(header) - 1), "count"]
    table = replace(table, header=header)
    kind = tuple(
        name
        for name, is_numeric in zip(header[1:], table.is_numeric[1:], strict=True)
        if name and is_numeric
    )
    if not has_header and table.is_numeric[1:].sum() > len(kind):
        return None
    is_known = (
        len(kind) == 1
        or set(kind) & {*_COUNTS, *_STRANDS, *request.values}
        or not any(re.search(r"\d", x) for x in kind)
    )
    return _Sample(file.name, table, kind) if kind and is_known else None


def _is_featurecounts_of_one_sample(table: Table) -> bool:
    """Six fixed columns, any that --extraAttributes took from the GTF file, and the counts."""
    extras = zip(table.header[6:-1], table.is_numeric[6:-1], strict=True)
    return (
        table.header[0] == "Geneid"
        and len(table.header) >= 7
        and all(not is_numeric or _GTF_ATTRIBUTE.fullmatch(name) for name, is_numeric in extras)
    )


def _heading(samples: list[_Sample], request: Request) -> str:
    """The column to take from each file: the user's, STAR's strand, or else the counts."""
    first, kind = samples[0].table, samples[0].kind
    if request.values:
        return first.header[first.place_of(request.values[0], "values")]
    if list(kind) == _STRANDS:
        forward, reverse = np.hstack(
            [s.table.numbers([2, 3], slice(4, None)) for s in samples]
        ).sum(1)
        share = forward / max(forward + reverse, 1)
        return (
            "forward" if share > _STRANDED else "reverse" if share < 1 - _STRANDED else "unstranded"
        )
    if counts := [
        name for name in kind if len(kind) == 1 or name in _COUNTS or re.search("(?i)count", name)
    ]:
        return counts[0]
    cures = [part for name in kind[::-1][:4] for part in (" or ", Option("values", name))]
    raise ValueError(
        Message(
            f"It is unclear which column of {first.name} holds the values. Pass ", *cures[1:], "."
        )
    )


def _joined(samples: list[_Sample], heading: str) -> Table:
    """A table with this column of each file, aligned by feature and named by the file's path."""
    ids = [sample.table.cells.arrow(0) for sample in samples]
    columns = []
    for sample in samples:
        place = sample.table.header.index(heading)
        sample.table.numbers([place])  # A bad cell is named by its own file and row.
        columns.append(sample.table.cells.arrow(place))
    features, warnings = ids[0], [text for sample in samples for text in sample.table.warnings]
    if not all(features.equals(own) for own in ids):
        for sample, own in zip(samples, ids, strict=True):
            if len(own.unique()) < len(own):
                raise ValueError(
                    f"{sample.file} repeats a feature, so it cannot be joined to files that list "
                    "other features. Remove the repeat."
                )
        features = pa.concat_arrays(ids).unique()
        places = (pc.index_in(features, own) for own in ids)
        columns = [
            column.take(rows).fill_null("") for column, rows in zip(columns, places, strict=True)
        ]
        if short := [
            s.file for s, own in zip(samples, ids, strict=True) if len(own) < len(features)
        ]:
            warnings.append(
                f"{listing(short)} lack some of the features, which count as missing there."
            )
    names = base_names(
        [
            re.sub(r"(?<!\.gz)$", "" if "." in s.file.rpartition("/")[2] else ".txt", s.file)
            for s in samples
        ]
    )
    cells = Cells.joined([Piece.of_columns([features, *columns], 1)])
    first = samples[0].table
    return replace(
        first,
        name=f"{len(samples)} files",
        header=["feature", *names],
        cells=cells,
        warnings=tuple(warnings),
    )
