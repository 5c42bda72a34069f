"""Read a stored result."""

import weakref
import zlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats
from pkf._core.filter import profiles
from pkf._core.moments import Course
from pkf._design import Keys, check_anndata, column, courses_of, find_label, in_memory
from pkf._measure import may_be_logs
from pkf._messages import Message, Option, Step, listing, warn
from pkf._store._fields import ARRAYS, COLUMNS, FORMAT, MEASURED, is_result, plain, versus
from pkf._store._origin import GENE_SET, N_GENES, SETTINGS, design_stamp, loaded

_Value = TypeVar("_Value")
# By the id of an AnnData, which cannot be hashed.
_REMEMBERED: dict[int, dict[tuple[str, str], tuple[tuple[int, ...], Any]]] = {}


class Result:
    """Read access to one stored filter result, and to what was derived from it."""

    def __init__(self, adata: AnnData, key: str) -> None:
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
        self._checked: set[str] = set()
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

    def n_genes(self, tool: str, reference: int | None = None) -> int:
        """How many genes the tool ran on, before any subsetting. Older formats do not say."""
        runs = self.optional(versus(f"{tool}_origin", reference))
        if runs is None:
            return self.adata.n_vars
        return int(runs[np.unique(runs[:, GENE_SET], return_index=True)[1], N_GENES].sum())

    def _stamps(self, name: str) -> tuple[Any, Any]:
        """The checksum of a tool's settings in uns, and each gene's; NaN where it has none."""
        tool = plain(name)
        stated = loaded(
            (self._entry if tool == "filter" else self._entry.get(name, {})).get("origin")
        )
        field = f"{self.key}_{tool}_origin{name.removeprefix(tool)}"
        if field in self._varm:
            return stated, np.asarray(self._varm[field])[:, SETTINGS]
        # Formats 1 and 2 have no checksums.
        return (0, 0) if stated is None else (stated, np.nan)

    def _check_origin(self, name: str) -> None:
        """Refuse a tool's result that some genes lack, and warn of one from unlike runs."""
        if name in self._checked:
            return
        tool, (stated, own) = plain(name), self._stamps(name)
        if tool != "filter" and np.isnan(own).any():
            raise KeyError(
                f"Only some of these genes had a result of pkf.tl.{tool} when they were "
                f"concatenated. Run pkf.tl.{tool} again."
            )
        self._checked.add(name)
        if np.any(own != stated):
            warn(
                f"These genes come from runs of pkf.tl.{tool} that differ, and all are described "
                f"as the first run's. Run pkf.tl.{tool} again."
            )

    @cached_property
    def params(self) -> dict[str, Any]:
        """The arguments of the filter."""
        self._check_origin("filter")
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

    def optional(self, field: str) -> np.ndarray | None:
        """An array that is stored only where it applies."""
        return self.array(field) if f"{self.key}_{field}" in self._varm else None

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

    def reference(self, label: Any) -> int | None:
        """The place among the conditions of the one that others are compared with."""
        if label is None:
            return None
        if len(self.conditions) < 2:
            raise ValueError(
                Message(
                    "A comparison needs two or more conditions, and this result has one. Pass ",
                    Option("condition_key"),
                    Step(" to pkf.tl.filter", ""),
                    ".",
                )
            )
        return find_label(label, self.conditions, "reference")

    @property
    def usual_reference(self) -> int | None:
        """The place of the reference that a test has run with, if any has."""
        if self.has("compare"):
            return int(self.settings("compare")["reference_index"])
        tested = (
            i
            for i in range(len(self.conditions))
            for tool in ("responses", "switches")
            if self.has(versus(tool, i))
        )
        return next(tested, None)

    def compared(self, tool: str, label: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The settings and arrays of a tool that ran with this reference, or with none."""
        base = self.reference(label)
        self._check_origin(versus(tool, base))
        if not self.has(versus(tool, base)):
            given = "" if base is None else f", reference={label!r}"
            others = [name for i, name in enumerate(self.conditions) if self.has(versus(tool, i))]
            hint = f", or pass a reference that it ran with: {listing(others)}" * bool(others)
            raise KeyError(
                f"{self.key!r} has no such result. Run pkf.tl.{tool}(adata{given}) first{hint}."
            )
        arrays = {
            field.partition("_")[2]: self.array(versus(field, base))
            for field in ARRAYS[tool]
            if not field.endswith("_origin")
        }
        return self.settings(versus(tool, base)), arrays

    def profiles(self, by: str) -> Floats:
        """Each gene's "mean" or "Q" on a common scale."""
        return profiles(
            by, self.array("mean"), self.array("Q"), self.array("data_var"), self.courses
        )

    def array(self, field: str) -> np.ndarray:
        """A (genes, ...) array of any tool."""
        name = f"{self.key}_{field}"
        tool = next(tool for tool, fields in ARRAYS.items() if plain(field) in fields)
        if tool != "filter":
            self._check_origin(tool + field.removeprefix(plain(field)))
        if name not in self._varm:
            raise KeyError(f"adata.varm has no {name!r}. Run pkf.tl.{tool} first.")
        return np.ascontiguousarray(self._varm[name])

    def column(self, field: str) -> pd.Series:
        """A column of var that a tool wrote."""
        name = f"{self.key}_{field}"
        if name not in self.adata.var.columns:
            tool = next(tool for tool, fields in COLUMNS.items() if field in fields)
            raise KeyError(f"adata.var has no {name!r}. Run pkf.tl.{tool} first.")
        return column(self.adata, "var", name, field)

    def has(self, tool: str) -> bool:
        """Whether a tool has been run on this result, for all of its genes."""
        return tool in self._entry and not np.isnan(self._stamps(tool)[1]).any()

    def settings(self, tool: str) -> dict[str, Any]:
        """What a tool recorded."""
        self._check_origin(tool)
        if tool not in self._entry:
            raise KeyError(f"{self.key!r} has no result of {tool}. Run pkf.tl.{tool} first.")
        settings = loaded(self._entry[tool])
        own = self.optional("compare_reference") if tool == "compare" else None
        if own is not None and (own != settings["reference_index"]).any():
            raise ValueError(
                "These genes were compared with different references. Run pkf.tl.compare again."
            )
        return settings
