"""Match a sample sheet to a table's names, and read their design from it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pkf._core.compiled import Ints
from pkf._design import distinct_strings
from pkf._messages import Message, Option, listing, logger, warn
from pkf.io import _scores as scores
from pkf.io._grid._cells import Cells
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._roles import WELL, as_labels, find_column, has_role
from pkf.io._samples._file_names import base_names
from pkf.io._samples._name_times import UnclearNamesError, time_clues
from pkf.io._samples._names import design_from_names
from pkf.io._samples._obs import describe_rows, with_conditions
from pkf.io._samples._time_column import TimeColumn, guessed_time_columns, named_time_column

DRAFT = "sample_is_a"
_SHARED_BY = 0.8  # A word in this share of the names is no part of a sample's own name.


class Match(NamedTuple):
    """How a list of names is found in a sheet."""

    column: int
    rows: Ints
    """For each name, its row in the sheet, or -1."""
    merit: float
    """The number of rows found, weighted by the column; 0 if too few were. See `_scores`."""

    @property
    def n_found(self) -> int:
        """How many names were found."""
        return int(np.count_nonzero(self.rows >= 0))


def frame_as_table(frame: pd.DataFrame) -> Table:
    """A sheet that is already in memory."""
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise ValueError("The sample sheet is empty. It needs a row for each sample.")
    text = frame.astype(object).where(frame.notna(), "").map(lambda value: str(value).strip())
    header = [str(name).strip() for name in frame.columns]
    cells = Cells.of(text.to_numpy(object)).unescaped()
    return Table("the sample sheet", header, cells, decimal=".")


@dataclass(frozen=True)
class Sheet:
    """A table with a row for each sample, or for each well."""

    table: Table
    request: Request
    makes_conditions: bool = False
    """Whether to make a condition from its other columns, if none is headed as one."""
    is_draft: bool = False
    """Whether pkf wrote it. Then the rows with a time are the samples, and nothing is guessed."""

    @classmethod
    def of(cls, table: Table, request: Request) -> "Sheet":
        """A draft is known by its column `DRAFT`, and loses the rows and columns left blank."""
        if DRAFT not in table.header:
            return cls(table, request)
        way = "rows" if table.cells[0, table.header.index(DRAFT)] == "row" else "columns"
        time = table.place_of("time", "time_key")
        if not (timed := table.cells.is_filled(time)).any():
            raise ValueError(
                f"{table.name} has no times yet. Fill in those of the samples to read."
            )
        kept = [
            c
            for c, name in enumerate(table.header)
            if name != DRAFT and table.cells.is_filled(c)[timed].any()
        ]
        table = replace(
            table, header=[table.header[c] for c in kept], cells=table.cells.pick(timed, kept)
        )
        return cls(
            table,
            replace(request, orientation=way, subset=True, time_key=None, pattern=None),
            is_draft=True,
        )

    @cached_property
    def time(self) -> TimeColumn | None:
        """The column that is named as the time."""
        return named_time_column(self.table, self.request)

    @cached_property
    def _usual(self) -> int | None:
        """The column that is headed as the samples' names, or else as "id"."""
        header = self.table.header
        ids = (column for column, name in enumerate(header) if name.casefold() == "id")
        return next(ids, None) if (found := find_column(header, "sample")) is None else found

    @cached_property
    def _listed(self) -> dict[int, list[str]]:
        """Each column's cells, starting with the column most likely to name the samples."""
        time = self.time and self.time.column
        order = sorted(range(len(self.table.header)), key=lambda c: (c != self._usual, c == time))
        return {c: self.table.cells[:, c].tolist() for c in order}

    @property
    def names_its_samples(self) -> bool:
        """Whether a column is headed as that of the samples' names."""
        return self._usual is not None

    def identifies(self, match: Match) -> bool:
        """Whether the matched column tells samples apart, as that of conditions does not."""
        listed = list(filter(None, self._listed[match.column]))
        is_design = any(
            has_role(self.table.header[match.column], x) for x in ("time", "condition", "replicate")
        )
        return (
            match.column == self._usual
            or len(set(listed)) == len(listed)
            or not (is_design or self.names_its_samples)
        )

    def for_table(self, table: Table) -> "Sheet":
        """The sheet, without `time_key` if that names a column of the table and none of its own."""
        key = str(self.request.time_key).casefold()
        in_table, in_sheet = (key in map(str.casefold, x.titles) for x in (table, self.table))
        return (
            replace(self, request=replace(self.request, time_key=None))
            if in_table and not in_sheet
            else self
        )

    def match(self, names: Sequence[str]) -> Match:
        """Look the names up in each column of the sheet, and return the best match."""
        wells = [re.sub(rf"^({WELL.pattern})\W.*", r"\1", name) for name in names]
        keys = _loosely(names), _loosely(_without_shared(base_names(names))), _loosely(wells)
        found = []
        for column, listed in self._listed.items():
            rows = _match(names, keys, listed)
            factor = scores.SAMPLE_COLUMN_WEIGHT if column == self._usual else 1
            found.append(Match(column, rows, factor * np.unique(rows[rows >= 0]).size))
        best = max(found, key=lambda match: match.merit)
        return best if best.n_found >= min(2, len(self.table)) else best._replace(merit=0)

    def unmatched(self, table: Table) -> ValueError:
        """The error for a sheet that fits nothing."""
        listed = next(iter(self._listed.values()))
        return ValueError(
            Message(
                f"The samples of {self.table.name} ({listing(listed, 4)}) match neither the "
                f"columns of {table.name} ({listing(table.header, 4)}) nor its rows. Spell the "
                "names the same in both."
            )
        )

    def check(
        self, match: Match, unlisted: Sequence[str], source: str, may_be_few: bool = False
    ) -> None:
        """Warn of unmatched samples. Raise if most are unlisted, or if one has two designs."""
        name, listed = self.table.name, self._listed[match.column]
        logger.info(f"Matched samples by the column {self.table.titles[match.column]!r} of {name}.")
        self.table.say()
        if len(unlisted) > match.n_found and not (self.request.subset or may_be_few):
            raise ValueError(
                Message(
                    f"{name} names only {match.n_found} of the {match.n_found + len(unlisted)} "
                    f"samples of {source}, and not {listing(unlisted)}. Add them, or to leave "
                    "them out, pass ",
                    Option("subset", True),
                    ".",
                )
            )
        found = {"", *(listed[row] for row in match.rows if row >= 0)}
        problems = []
        if absent := [each for each in dict.fromkeys(listed) if each not in found]:
            problems.append(f"In {name} but not in {source}: {listing(absent, 20)}.")
        if unlisted:
            problems.append(f"In {source} but not in {name}: {listing(unlisted, 20)}.")
        if problems:
            warn(" ".join(["Unmatched samples were left out.", *problems]))
        self._refuse_conflicts(match)

    def _refuse_conflicts(self, match: Match) -> None:
        """Raise if a sample is listed with two times or conditions. A plain repeat is allowed."""
        design = [self.time and self.time.column, find_column(self.table.header, "condition")]
        columns = [match.column, *(column for column in design if column is not None)]
        rows = pd.DataFrame(self.table.cells[:, columns]).drop_duplicates()
        if conflicts := [name for name in rows[0][rows[0].duplicated()] if name]:
            raise ValueError(
                f"{self.table.name} lists {listing(conflicts)} more than once, with different "
                "times or conditions. Give each sample one row."
            )

    def labels(self, match: Match, time: TimeColumn | None = None) -> pd.DataFrame:
        """The sheet's columns for the names that were found, under the sheet's names."""
        table, rows = self.table, match.rows[match.rows >= 0]
        names = [self._listed[match.column][row] for row in rows]
        others = [c for c, name in enumerate(table.header) if c != match.column and (name or c)]
        obs = describe_rows(table, time, others, rows, self.request, names)
        return obs.set_axis(distinct_strings(names))

    def describe(self, match: Match) -> pd.DataFrame:
        """Make obs for the names that were found. Times come from a column, or from names."""
        time = self.time
        if time is None and self.request.pattern is None:
            time = self._unnamed_time(match)
        obs = self.labels(match, time)
        if self.makes_conditions and "time" in obs:
            text = [
                name
                for name in obs.columns[1:]
                if name not in ("title", "description", "file", "source")
            ]
            obs = with_conditions(obs, text)
        wants_more = self.makes_conditions and "condition" not in obs
        if self.request.pattern is not None or time is None or wants_more:
            design = self._design_in_names(match, obs, required=not wants_more or time is None)
            design = design.drop(columns=obs.columns, errors="ignore").set_axis(obs.index)
            obs = pd.concat([design, obs], axis=1)
        n_times = (
            obs.groupby("condition", observed=True)["time"].nunique() if "condition" in obs else []
        )
        if len(n_times) == obs["time"].nunique() == sum(n_times) > 1:
            logger.info("The conditions only repeat the times, so they went to obs['time_label'].")
            obs = obs.assign(
                time_label=obs["condition"], condition=as_labels(["all"] * len(obs), "")
            )
        return obs

    def _unnamed_time(self, match: Match) -> TimeColumn | None:
        """Guess the column of times, where none is headed as such.

        None if the sample names should give the times. Raises if neither can.
        """
        own = time_clues(base_names(self._listed[match.column]), self.request).strength
        found = [
            t for t in guessed_time_columns(self.table, self.request) if t.column != match.column
        ]
        found.sort(key=lambda time: (time.strength < scores.CLEAR, time.in_names))
        if own < scores.CLEAR and found and found[0].strength >= scores.CLEAR:
            return found[0]
        if own:
            return None
        cure = Option("time_key", self.table.titles[found[0].column] if found else ...)
        raise ValueError(
            Message(
                f"{self.table.name} has no time column among {listing(self.table.header, 12)}, and "
                "the sample names hold no clear time. Name the column with ",
                cure,
                ", or add one called 'time'.",
            )
        )

    def _design_in_names(self, match: Match, obs: pd.DataFrame, required: bool) -> pd.DataFrame:
        """The design that the matched names, or GEO's titles, hold.

        Unless it is `required`, unclear names give no columns in place of an error.
        """
        rows = match.rows[match.rows >= 0]
        names = self.table.cells[rows, match.column].tolist()
        if self.makes_conditions and "title" in obs:
            names = obs["title"].astype(str).tolist()
        if self.request.pattern is not None:
            fits = all(map(self.request.pattern.search, names))
            return design_from_names(names if fits else base_names(names), self.request)
        try:
            design = design_from_names(base_names(names), self.request)
        except UnclearNamesError:
            if not required:
                return obs[[]]
            if self.makes_conditions:
                raise
            design = design_from_names(base_names(names), self.request, times_only=True)
        if required:
            logger.warning(
                f"{self.table.name} has no time column, so the sample names gave {listing(design)}."
            )
        return design


def _loosely(names: Sequence[str]) -> list[str]:
    """The names for loose matching: without case, punctuation, paths, R's X or the 0 of A01."""
    plain = (re.sub(r"[\W_]+", "_", name.casefold()).strip("_") for name in base_names(names))
    return [re.sub(r"^x(?=\d)|(?<=^[a-p])0(?=\d$)", "", name) for name in plain]


def _without_shared(names: Sequence[str]) -> list[str]:
    """Without the words at either end that most names have, such as a run's or a measure's."""
    words = [re.findall(r"[^\W_]+", name) for name in names]
    for end in (0, -1):
        while usual := Counter(each[end] for each in words if len(each) > 1).most_common(1):
            if usual[0][1] < max(_SHARED_BY * len(names), 2):
                break
            words = [
                each
                if len(each) < 2 or each[end] != usual[0][0]
                else each[1:]
                if end == 0
                else each[:-1]
                for each in words
            ]
    return ["_".join(each) for each in words]


def _match(names: Sequence[str], keys: tuple[list[str], ...], listed: Sequence[str]) -> Ints:
    """Each name's row in `listed`, or -1: by its exact spelling, or else by its loose `keys`.

    If both lists repeat a name, its copies are paired in order.
    """
    exact = defaultdict(list)
    for row, name in enumerate(listed):
        exact[name].append(row)
    exact.pop("", None)
    # A sheet from `pkf inspect` lists the second of a repeated name as "name (2)".
    if len(set(names)) < len(names) and all(
        x in exact for x in distinct_strings(names) if x[-1:] == ")"
    ):
        names = [
            x if x in exact else name
            for x, name in zip(distinct_strings(names), names, strict=True)
        ]
    present = set(names)
    free = [name for name in exact if name not in present]
    loose_keys = _loosely(free)
    counts = Counter(loose_keys)
    loose = {
        key: name for key, name in zip(loose_keys, free, strict=True) if key and counts[key] == 1
    }
    # The keys without shared words are a last resort, for when nothing else matches.
    own = next((each for each in keys if any(key in loose for key in each)), keys[0])
    own = keys[0] if len(free) < len(exact) else own
    rows, seen = [], Counter[str]()
    for name, key in zip(names, own, strict=True):
        found = name if name in exact else loose.get(key)
        # R's suffix for a repeated name.
        base = re.sub(r"\.+\d+$", "", name)
        if found is None and base in present and seen[base] < len(exact.get(base, ())):
            found = base
        rows.append(-1 if found is None else exact[found][min(seen[found], len(exact[found]) - 1)])
        seen[found or ""] += 1
    return np.array(rows, int)
