"""Readings in which each sample is a column."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from anndata import AnnData

from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io import _scores as scores
from pkf.io._grid._numbers import is_number
from pkf.io._grid._table import MOST_NAMED, Table
from pkf.io._matrix._blocks import (
    OTHER_KIND,
    Block,
    blocks_of,
    choose_block,
    chosen_columns,
    distance,
)
from pkf.io._matrix._design_rows import design_rows
from pkf.io._matrix._features import read_features
from pkf.io._matrix._reading import Reading
from pkf.io._request import Request
from pkf.io._roles import UNTIMED, has_role
from pkf.io._samples._name_times import find_times, time_clues
from pkf.io._samples._names import design_from_names
from pkf.io._samples._sheet import Match, Sheet

_A_SAMPLE = re.compile(rf"(?<![a-z]){UNTIMED}(?![a-z])", re.IGNORECASE)


def by_columns(table: Table, request: Request) -> Reading:
    """Read columns as samples, with the design from rows under the header, or from headings."""
    design = design_rows(table, request)
    table = design.rest
    candidates = possible_samples(table, request)
    if candidates and design.time is not None:

        def described() -> AnnData:
            chosen = (
                chosen_columns(table, candidates, request.values) if request.values else candidates
            )
            timed = [column for column in chosen if design.sheet.cells[column, design.time]]
            return read_features(table, timed, design.describe(timed, request), request)

        return Reading("columns", scores.ROW_OF_TIMES, described, "the row of times")
    if not (blocks := blocks_of(table, candidates, request)):
        return Reading(
            "columns", scores.NOTHING, lambda: _refuse_no_samples(table, candidates, request)
        )
    choice = choose_block(blocks, lambda block: _clues(block, request)[1])

    def named() -> AnnData:
        """Read the design from the headings, and say which columns were set aside."""
        if not choice.is_clear:
            choice.confirm(table, [])
        if request.pattern is None and request.header_row is None and request.orientation is None:
            _refuse_headless(table, choice.block.names)
        block = _without_strays(table, choice.block, request)
        choice.confirm(table, block.columns)
        aside = {column for each in (block, *choice.passed_over) for column in each.columns}
        _mention_strays(
            table,
            [
                c
                for c in candidates
                if c not in aside
                and (not request.annotations or (block.rank and c in choice.block.columns))
            ],
            request,
        )
        names = block.names
        if request.pattern is not None and not all(map(request.pattern.search, names)):
            names = [table.header[column] for column in block.columns]
        obs = design_from_names(names, request, block.stems)
        if len(design.sheet.header) > 1:
            obs = obs.assign(**design.describe(block.columns, request).set_axis(obs.index))
        return read_features(
            table, block.columns, obs.set_axis(distinct_strings(block.names)), request
        )

    strength = _clues(choice.block, request)[0]
    return Reading("columns", strength, named, f"the headings {listing(choice.block.names, 3)}")


def _clues(block: Block, request: Request) -> tuple[float, int]:
    """The strength of a block's headings as sample names, and how many of them hold a time."""
    if request.pattern is not None:
        return scores.PATTERN_IN_HEADINGS, len(block.columns)
    return time_clues(block.stems, request)[:2]


def by_columns_in(sheet: Sheet, table: Table, request: Request) -> Reading:
    """Read columns as samples, with the design from a sheet that lists their headings."""
    table = design_rows(table, request).rest
    request = replace(request, pattern=None)
    candidates = possible_samples(table, request)
    blocks = [] if sheet.is_draft else blocks_of(table, candidates, request)
    columns = blocks[0].columns if request.values and blocks else list(range(len(table.header)))
    names = list(distinct_strings(table.titles)) if sheet.is_draft else table.header
    match = sheet.match([names[column] for column in columns])
    choice = (
        choose_block(blocks, lambda block: sheet.match(_stripped(block)).n_found)
        if blocks
        else None
    )
    if choice and (in_block := sheet.match(_stripped(choice.block))).merit > match.merit:
        match, columns = in_block, choice.block.columns
    else:
        choice = None

    def build(match: Match = match) -> AnnData:
        taken = [column for column, row in zip(columns, match.rows, strict=True) if row >= 0]
        if not taken:
            raise sheet.unmatched(table)
        if choice:
            choice.confirm(table, taken)
        own = (block for block in blocks if set(block.columns) & set(taken))
        rest = [column for block in own for column in block.columns if column not in taken]
        alike = _like_samples(table, rest, taken, by_name=False)
        sheet.check(match, [table.header[column] for column in alike], table.name)
        if not request.annotations:
            _mention_strays(table, [column for column in rest if column not in alike], request)
        return read_features(table, taken, sheet.describe(match), request)

    return Reading("columns", match.merit, build)


def _stripped(block: Block) -> list[str]:
    return [stem.strip(" _.:-") for stem in block.stems]


def possible_samples(table: Table, request: Request) -> list[int]:
    """The columns that may be samples.

    These are the numeric ones that are no known annotation or id, and any whose heading differs
    from theirs only in its numbers: a sample with bad cells must be reported, not taken for text.
    """
    header = table.header
    ids = None if request.id_key is None else table.place_of(request.id_key, "id_key")
    open_columns = [
        column
        for column, name in enumerate(header)
        if (name or 0 < column < len(header) - 1)
        and (not has_role(name, "annotation") or (column > 0 and re.fullmatch("[XV]1", name)))
        and not has_role(name, "feature")
        and not has_role(name, "replicate")
        and column != ids
        and (request.values or not re.search(request.annotations or "(?!)", name))
    ]
    has_values = np.count_nonzero(~np.isnan(table.glance.values), axis=1)
    numeric = {
        c
        for c in open_columns
        if table.is_numeric[c] and (has_values[c] or table.cells.is_filled(c).any())
    }
    shapes = {_shape(header[column]) for column in numeric if re.search(r"\d", header[column])}
    found = [c for c in open_columns if c in numeric or _shape(header[c]) in shapes]
    # Numeric ids, such as Entrez's, under a heading that is not a known one.
    is_id = (
        len(found) == len(header)
        and not re.search(r"\d", header[0])
        and not _A_SAMPLE.search(header[0])
    )
    return found[is_id:]


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name.casefold())


def _without_strays(table: Table, block: Block, request: Request) -> Block:
    """The block without the columns that have no time and do not look like samples."""
    if request.pattern is not None or request.values:
        return block
    numbered = [i for i, stem in enumerate(block.stems) if re.search(r"\d", stem)]
    own = block.only(numbered) if len(numbered) > 1 and not request.time_map else block
    numbers, _ = find_times(own.names, own.stems, request)
    timed = [column for column, number in zip(own.columns, numbers, strict=True) if number]
    rest = sorted(set(block.columns) - set(timed))
    kept = {*timed, *_like_samples(table, rest, timed, by_name=True)}
    return block.only(place for place, column in enumerate(block.columns) if column in kept)


def _like_samples(table: Table, columns: list[int], samples: list[int], by_name: bool) -> list[int]:
    """Those of `columns` that look like samples.

    A heading does if it has a word such as "blank", or differs from a sample's only in its numbers.
    Otherwise the values must be on the samples' scale, and the heading built like theirs; without
    `by_name`, it only needs a number if all of theirs have one.
    """

    def words(column: int) -> set[str]:
        return set(re.findall(r"[^\W\d_]{2,}", table.header[column].casefold()))

    known, shapes = set().union(*map(words, samples)), {_shape(table.header[c]) for c in samples}
    lengths = {len(re.findall(r"[^\W_]+", shape)) for shape in shapes}
    are_numbered = all("0" in shape for shape in shapes)

    def is_like(column: int) -> bool:
        name = table.header[column]
        if _A_SAMPLE.search(name) or _shape(name) in shapes:
            return True
        is_numbered = "0" in _shape(name)
        is_built_alike = len(re.findall(r"[^\W_]+", name)) in lengths and words(column) & known
        fits = is_built_alike or (not by_name and (is_numbered or not are_numbered))
        return bool(fits) and distance(table, [column], samples[:50]) < OTHER_KIND

    return list(filter(is_like, columns))


def _mention_strays(table: Table, columns: list[int], request: Request) -> None:
    if columns and not request.values:
        names = listing((table.header[column] for column in columns), MOST_NAMED)
        warn(
            Message(
                f"The numbers in {names} went to var, not X, since they do not look like the "
                "samples. If they are, name all the samples with ",
                Option("values"),
                " or in a sample sheet.",
            )
        )


def _refuse_no_samples(table: Table, candidates: list[int], request: Request) -> AnnData:
    if candidates and request.pattern is not None:
        names = listing(table.header[column] for column in candidates)
        raise ValueError(
            Message(
                Option("pattern", request.pattern.pattern), f" matches none of the columns {names}."
            )
        )
    raise ValueError(
        Message(
            f"{table.name} has no columns of numbers under its header, {listing(table.header)}. If "
            "that is not the header, give its row with ",
            Option("header_row"),
            ".",
        )
    )


def _refuse_headless(table: Table, headings: list[str]) -> None:
    """Raise if a header of bare numbers looks like a first row of data, and not like times."""
    corner = table.header[0]
    if not all(map(is_number, headings)) or not corner or has_role(corner, "feature"):
        return
    names = table.cells[:50, 0]
    times = list(dict.fromkeys(headings))
    by_value = [
        float(re.sub(r"[^-\d.]", "", x.replace(",", ".")) or 0) for x in times if x.count(".") < 2
    ]
    orderly = all(a < b for a, b in pairwise(by_value)) or times == sorted(times)
    if not orderly or 2 * sum(_shape(name) == _shape(corner) for name in names) > len(names):
        raise ValueError(
            Message(
                f"{table.name} seems to have no header: its first row, {listing(table.header, 5)}, "
                "looks like data. If it is the header, pass ",
                Option("orientation", "columns"),
                "; if not, pass ",
                Option("header_row", 0),
                " with a sheet for sample1, sample2 and so on.",
            )
        )
    if not has_role(corner, "time"):
        logger.warning(
            f"Took the first row of {table.name}, {listing(table.header, 4)}, for the times."
        )
