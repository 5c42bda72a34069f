"""Read a stored result."""

import weakref
import zlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Bools, Floats
from pkf._core.filter import profiles
from pkf._core.moments import Course
from pkf._design import (
    MOST_BULK_REPLICATES,
    Comparison,
    Contrast,
    Keys,
    as_key_list,
    check_anndata,
    column,
    courses_of,
    in_memory,
    read_comparison,
    tagged_comparison,
)
from pkf._measure import may_be_logs
from pkf._messages import Message, Step, listing
from pkf._store._fields import FIELDS, FORMAT, MEASURED, array_names, is_result, split_tag, versus
from pkf._store._origin import design_stamp, loaded
from pkf._store._tool_result import ToolResult

_Value = TypeVar("_Value")
# By the id of an AnnData, which cannot be hashed.
_REMEMBERED: dict[int, dict[tuple[str, str], tuple[tuple[int, ...], Any]]] = {}


class Result:
    """Read access to one stored filter result, and to what was derived from it."""

    def __init__(self, adata: AnnData, key: str) -> None:
        """Raise unless `uns[key]` is a result that this version reads, and fits the arrays."""
        check_anndata(adata)
        if not is_result(adata.uns.get(key)):
            others = [name for name, entry in adata.uns.items() if is_result(entry)]
            cure: Any = (
                Message("Pass ", Step("key=", "--key"), f" one of {listing(others)}")
                if others
                else Step("Run pkf.tl.filter first", "Make one with pkf run")
            )
            raise KeyError(Message(f"adata.uns has no pkf result called {key!r}. ", cure, "."))
        self.adata, self.key, self._entry = adata, key, adata.uns[key]
        # anndata checks every array in varm each time that it is asked for.
        self._varm = adata.varm
        self._filter = self._tool("filter")
        if (stored := int(np.asarray(self._entry["format"]))) > FORMAT:
            raise ValueError(
                f"This result has format {stored}, and this pkf reads up to {FORMAT}. Upgrade pkf."
            )
        stamps, n = self.optional("design"), self.optional("n")
        if stamps is None:
            is_format_1 = "n_obs" not in self._entry
            belongs = is_format_1 and (n is None or n.shape[1] == len(self.points))
        else:
            belongs = bool((stamps == design_stamp(self._entry)).all())
        if not belongs:
            raise ValueError(
                f"adata.uns[{key!r}] does not describe the arrays in adata.varm. That happens when "
                "genes of results with different designs are concatenated, or when uns is copied "
                "from another object. Run pkf.tl.filter again."
            )

    @property
    def n_obs(self) -> int:
        """How many observations were filtered. Format 1 shows only a loss of replicates."""
        fewest = int(self.points["n"].groupby(self.source).first().sum())
        return self.note("n_obs") or max(fewest, self.adata.n_obs)

    @property
    def subset_warnings(self) -> list[str]:
        """One, if the object no longer has the observations that the result is of."""
        return [
            f"This result is of all {self.n_obs:,} observations that were filtered, and the object "
            f"now has {self.adata.n_obs:,}. For a result of these alone, run pkf.tl.filter again."
        ] * (self.n_obs != self.adata.n_obs)

    @cached_property
    def params(self) -> dict[str, Any]:
        """The arguments of the filter."""
        self._filter.warn_if_mixed()
        return loaded(self._entry["params"])

    @cached_property
    def points(self) -> pd.DataFrame:
        """condition, time and n, by condition and then time."""
        return in_memory(self._entry["points"]).reset_index(drop=True)

    @cached_property
    def courses(self) -> list[Course]:
        """Each condition's points."""
        return courses_of(self.points)

    @cached_property
    def point_conditions(self) -> np.ndarray:
        """Each point's condition."""
        return np.asarray(self.points["condition"])

    @cached_property
    def conditions(self) -> pd.Index:
        """The conditions, in order."""
        starts = [course.points.start for course in self.courses]
        return pd.Index(self.point_conditions[starts], name="condition")

    @cached_property
    def factors(self) -> pd.DataFrame:
        """A row for each condition, with its label in each column of `condition_key`."""
        names = as_key_list(loaded(self._entry["params"].get("condition_key")), "", optional=True)
        if (levels := self.note("levels")) is None:
            # Formats 1 and 2 have only the joined labels.
            levels = [str(x).split(" | ", len(names) - 1)[: len(names)] for x in self.conditions]
        return pd.DataFrame(levels, columns=names, dtype=object)

    @property
    def groups(self) -> np.ndarray:
        """For each condition, a number that those which were normalised together share."""
        strata = self.note("strata") or {}
        of_source = np.zeros(self.source.max() + 1, int)
        of_source[strata.get("source", 0)] = strata.get("group", 0)
        return of_source[self.source[[course.points.start for course in self.courses]]]

    @property
    def source(self) -> np.ndarray:
        """For each point, a number that it shares with points made of the same observations."""
        return np.asarray(self._entry["source"])

    @property
    def time_unit(self) -> str:
        """Such as "h", or "" where the labels named none."""
        return str(self._entry["time_unit"])

    @property
    def keys(self) -> Keys:
        """The arguments that described the experiment."""
        given: dict[str, Any] = {name: self.params.get(name) for name in Keys._fields}
        return Keys._make(x.tolist() if isinstance(x, np.ndarray) else x for x in given.values())

    @property
    def scale(self) -> str:
        """What the filtered values were known to be: "log2 counts", some other "log", or ""."""
        if (stored := self.note("scale")) is not None:
            return stored
        # Formats 1 and 2 hold only these signs, and the object may have been logged since.
        layer, mean = self.params.get("layer"), self.array("data_mean")
        if self.note("counts") == "log2" or layer == f"{self.key}_normalized":
            return "log2 counts"
        return "log" if "log1p" in self.adata.uns and may_be_logs(mean) else ""

    @property
    def is_log2(self) -> bool:
        """Whether the values were log2 of normalised counts."""
        return self.scale == "log2 counts"

    @property
    def are_cells(self) -> bool:
        """Whether a point, or else a sample, typically has too many observations to be bulk."""
        samples = self.note("samples") if self.keys.sample_key else None
        counts = self.points["n"] if samples is None else samples["n_cells"]
        return bool(np.median(counts) >= MOST_BULK_REPLICATES)

    @property
    def undetected(self) -> Bools:
        """(genes, points): where `data_mean` only stands for a value below the detection limit."""
        return (self.array("n") == 0) & ~np.isnan(self.array("data_mean"))

    def detectable_range(self) -> tuple[float, float]:
        """With `missing="low"`, the detection limit and the highest mean of any gene; else NaN."""
        if (limit := self.note("detection_limit")) is None:
            return np.nan, np.nan
        return limit, np.nanmax(self.array("data_mean"))

    def note(self, name: str) -> Any:
        """Something that the filter recorded where it applied, or else None."""
        return loaded(self._entry.get(name))

    @property
    def warnings(self) -> list[str]:
        """What the filter, and each tool whose result is stored, warned of."""
        entries = [self._entry, *(x for x in self._entry.values() if isinstance(x, Mapping))]
        return list(
            dict.fromkeys(str(x) for each in entries for x in np.asarray(each.get("warnings", [])))
        )

    def remembered(self, name: str, compute: Callable[[], _Value]) -> _Value:
        """Work something out from the filter's measurements, once for as long as they stand."""
        if id(self.adata) not in _REMEMBERED:
            weakref.finalize(self.adata, _REMEMBERED.pop, id(self.adata), None)
        values = _REMEMBERED.setdefault(id(self.adata), {})
        if values.get((self.key, name), [None])[0] != self._checksum:
            values[self.key, name] = self._checksum, compute()
        return values[self.key, name][1]

    @cached_property
    def _checksum(self) -> tuple[int, ...]:
        stored = (field for field in MEASURED if f"{self.key}_{field}" in self._varm)
        arrays = [np.asarray(self._varm[f"{self.key}_{field}"]) for field in stored]
        return design_stamp(self._entry), *(zlib.crc32(array.ravel("K").data) for array in arrays)

    def comparison(self, reference: Any = None, interaction: bool = False) -> Comparison:
        """The contrasts that a tool's `reference` stands for."""
        return read_comparison(self.conditions, self.factors, reference, interaction)

    def span(self, contrast: Contrast) -> tuple[float, float]:
        """The first and last time that all of a contrast's courses cover."""
        ends = np.array([self.courses[i].times[[0, -1]] for i in contrast.weights])
        return ends[:, 0].max(), ends[:, 1].min()

    def comparisons(self, tool: str) -> list[Comparison]:
        """Those that a tool has run with, apart from the plain courses."""
        if tool == "compare":
            stored = self.tool(tool).settings if self.has(tool) else {}
            tags = (
                [str(stored.get("tag", stored["reference_index"]))]
                if "reference_index" in stored
                else []
            )
        else:
            tags = sorted(tag for name, tag in map(split_tag, self._entry) if name == tool and tag)
        return [tagged_comparison(self.conditions, self.factors, tag) for tag in tags]

    @property
    def usual_comparison(self) -> Comparison | None:
        """One that a test has run with, if any has."""
        tested = (
            x
            for tool in ("compare", "responses", "switches", "rhythms", "kinetics")
            for x in self.comparisons(tool)
        )
        return next(tested, None)

    def _tool(self, tool: str, comparison: Comparison | None = None) -> ToolResult:
        entry = self._entry if tool == "filter" else self._entry.get(versus(tool, comparison), {})
        return ToolResult(tool, entry, self._varm, array_names(self.key, tool, comparison))

    def has(self, tool: str, comparison: Comparison | None = None) -> bool:
        """Whether a tool has been run on this result, for all of its genes."""
        return versus(tool, comparison) in self._entry and self._tool(tool, comparison).is_whole

    def tool(self, tool: str, comparison: Comparison | None = None) -> ToolResult:
        """What a tool stored, or an error that says how to get it."""
        stored = self._tool(tool, comparison)
        if not stored.is_whole:
            raise KeyError(
                f"Only some of these genes had a result of pkf.tl.{tool} when they were "
                f"concatenated. Run pkf.tl.{tool} again."
            )
        if versus(tool, comparison) not in self._entry:
            call, others = "", []
            if comparison is not None:
                given = f", {comparison.call}" * bool(comparison.tag)
                call, others = f"(adata{given})", [x.call for x in self.comparisons(tool)]
            hint = f", or pass what it ran with: {'; '.join(others)}" * bool(others)
            raise KeyError(
                f"{self.key!r} has no result of {tool}. Run pkf.tl.{tool}{call} first{hint}."
            )
        stored.warn_if_mixed()
        return stored

    def profiles(self, by: str) -> Floats:
        """Each gene's "mean" or "Q" on a common scale."""
        return profiles(
            by, self.array("mean"), self.array("Q"), self.array("data_var"), self.courses
        )

    def array(self, field: str) -> np.ndarray:
        """One of the filter's (genes, ...) arrays."""
        return self._filter[field]

    def optional(self, field: str) -> np.ndarray | None:
        """One that is stored only where it applies."""
        return self._filter.get(field)

    def column(self, field: str) -> pd.Series:
        """A column of var that a tool wrote."""
        name = f"{self.key}_{field}"
        if name not in self.adata.var.columns:
            tool = next(tool for tool, fields in FIELDS.items() if field in fields.in_var)
            raise KeyError(f"adata.var has no {name!r}. Run pkf.tl.{tool} first.")
        return column(self.adata, "var", name, field)
