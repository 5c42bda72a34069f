"""The stored format: the only module that knows where results live in an AnnData."""

import copy as copying
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._annotations import check_anndata, column, in_memory
from pkf._design import Design, Keys, courses_of
from pkf._matrix import is_in_memory
from pkf._report import listing
from pkf.core._batches import Strata
from pkf.core._moments import Course, Moments
from pkf.core._types import Floats

FORMAT = 1
STATUSES = ("ok", "constant", "too_few_points", "masked")
# Why a test has no p-value. Results hold places in this tuple, so it may only grow at its end.
REASONS = (*STATUSES, "too_few_common_times")
LAYERS = ("mean", "var", "Q")

# What each tool keeps in varm and in var, as f"{key}_{field}". Its settings are in uns[key].
_ARRAYS = {
    "filter": (
        *LAYERS,
        *("data_mean", "data_var", "n", "sample_var", "batch_df", "batch_n", "batch_offset"),
    ),
    "smooth": ("smooth_mean", "smooth_var", "smooth_noise", "smooth_df", "smooth_widening"),
    "rank_genes": ("rank_stat", "rank_pval", "rank_pval_adj", "rank_reason"),
    "change_points": ("change_stat", "change_pval", "change_pval_adj"),
    "compare": ("compare_stat", "compare_pval", "compare_pval_adj", "compare_reason"),
    "regimes": ("regime", "regime_noise_ratio"),
    "rates": (
        "rate",
        "rate_lower",
        "rate_upper",
        "rate_exp",
        "rate_exp_lower",
        "rate_exp_upper",
        "rate_flag",
    ),
}
_COLUMNS = {"filter": ("status",), "cluster": ("cluster",)}


def _is_result(entry: Any) -> bool:
    return isinstance(entry, Mapping) and {"format", "params", "points"} <= entry.keys()


def _slots(key: str) -> Iterator[tuple[str, str]]:
    """The (attribute, name) of all that any tool may write."""
    yield from (("layers", f"{key}_{field}") for field in LAYERS)
    for attribute, table in (("varm", _ARRAYS), ("var", _COLUMNS)):
        for fields in table.values():
            yield from ((attribute, f"{key}_{field}") for field in fields)


def check_key(adata: AnnData, key: object) -> None:
    """Raise unless a filter result can be stored under `key` without harming anything else."""
    if not isinstance(key, str) or not key.strip(". ") or "/" in key or "\\" in key:
        raise ValueError(f"key_added must be a name with no slash in it, not {key!r}.")
    if key in adata.uns and not _is_result(adata.uns[key]):
        raise ValueError(f"adata.uns[{key!r}] holds something else. Choose another key_added.")
    for other, entry in adata.uns.items():
        if other != key and _is_result(entry) and set(_slots(key)) & set(_slots(other)):
            raise ValueError(
                f"key_added={key!r} would share names with the result {other!r}, such as "
                f"varm['{max(key, other, key=len)}_mean']. Choose another key_added."
            )


def detach(adata: AnnData) -> AnnData:
    """A copy to write results into. Matrices on disk or in dask are shared, not loaded."""
    matrices = [adata.X, *adata.layers.values()]
    on_disk = adata.isbacked or not isinstance(adata.obs, pd.DataFrame)
    if not on_disk and all(matrix is None or is_in_memory(matrix) for matrix in matrices):
        return adata.copy()

    def own(value: Any) -> Any:
        return value.copy() if is_in_memory(value) or isinstance(value, pd.DataFrame) else value

    mappings = {
        name: {key: own(value) for key, value in getattr(adata, name).items() if key is not None}
        for name in ("layers", "obsm", "varm", "obsp", "varp")
    }
    return AnnData(
        own(matrices[0]),
        obs=in_memory(adata.obs).copy(),
        var=in_memory(adata.var).copy(),
        uns=_copy_tree(adata.uns),
        **mappings,
    )


def _copy_tree(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return {name: _copy_tree(value) for name, value in entry.items()}
    return copying.copy(entry) if is_in_memory(entry) or isinstance(entry, list) else entry


def make_writable(adata: AnnData) -> None:
    """Turn a view into an object of its own, as scanpy's tools do, and load a lazy var."""
    if adata.is_view:
        adata._init_as_actual(detach(adata))
    if not isinstance(adata.var, pd.DataFrame):
        adata.var = in_memory(adata.var)


def write_filter(
    adata: AnnData,
    key: str,
    design: Design,
    params: dict[str, Any],
    arrays: Mapping[str, np.ndarray],
    status: np.ndarray,
    layers: Mapping[str, Any],
) -> None:
    """Store a filter result, in place of any earlier one and all that was derived from it."""
    make_writable(adata)
    for attribute, name in _slots(key):
        if name in getattr(adata, attribute):
            del getattr(adata, attribute)[name]
    entry = {
        "format": FORMAT,
        "params": params,
        "points": design.points,
        "source": design.point_source,
        "time_unit": design.time_unit,
    }
    if design.batches is not None:
        entry["strata"] = design.strata._asdict()
        entry["batches"] = np.array([str(name) for name in design.batches], dtype=object)
    adata.uns[key] = entry
    _write_fields(
        adata, key, "filter", {**arrays, "status": pd.Categorical.from_codes(status, STATUSES)}
    )
    for field, layer in layers.items():
        adata.layers[f"{key}_{field}"] = layer


def write_tool(
    adata: AnnData,
    key: str,
    tool: str,
    settings: dict[str, Any],
    fields: Mapping[str, Any],
    copy: bool,
) -> AnnData | None:
    """Store what a tool derived from the filter result `key`; with `copy`, in a returned copy."""
    adata = detach(adata) if copy else adata
    make_writable(adata)
    for field in _ARRAYS.get(tool, ()):
        adata.varm.pop(f"{key}_{field}", None)
    _write_fields(adata, key, tool, fields)
    # A new dictionary, because AnnData objects can share the old one.
    adata.uns[key] = {**adata.uns[key], tool: settings}
    return adata if copy else None


def _write_fields(adata: AnnData, key: str, tool: str, fields: Mapping[str, Any]) -> None:
    for field, values in fields.items():
        if field in _COLUMNS.get(tool, ()):
            adata.var[f"{key}_{field}"] = values
        elif field in _ARRAYS[tool]:
            adata.varm[f"{key}_{field}"] = values
        else:
            raise KeyError(f"{field!r} is not a stored field of {tool}.")


class Result:
    """Read access to one stored filter result, and to what was derived from it."""

    def __init__(self, adata: AnnData, key: str) -> None:
        check_anndata(adata)
        if not _is_result(adata.uns.get(key)):
            others = [name for name, entry in adata.uns.items() if _is_result(entry)]
            cure = f"Pass key= one of {listing(others)}" if others else "Run pkf.tl.filter first"
            raise KeyError(f"adata.uns has no pkf result called {key!r}. {cure}.")
        self.adata, self.key, self._entry = adata, key, adata.uns[key]
        if (stored := int(np.asarray(self._entry["format"]))) > FORMAT:
            raise ValueError(
                f"This result has format {stored}, and this pkf reads up to {FORMAT}. Upgrade pkf."
            )

    @cached_property
    def params(self) -> dict[str, Any]:
        """The arguments of the filter."""
        return _loaded(self._entry["params"])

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
        if isinstance(given["condition_key"], np.ndarray):
            given["condition_key"] = given["condition_key"].tolist()
        return Keys(**given)

    @property
    def strata(self) -> Strata | None:
        """The layout of batches, if there were any."""
        return Strata(**_loaded(self._entry["strata"])) if "strata" in self._entry else None

    @property
    def moments(self) -> Moments:
        """The replicates' own statistics."""
        return Moments(self.array("n"), self.array("data_mean"), self.array("sample_var"))

    @property
    def df(self) -> Floats | None:
        """The degrees of freedom of `moments.var`, where batches make them less than n - 1."""
        return None if self.strata is None else self.array("batch_df")

    def array(self, field: str) -> np.ndarray:
        """A (genes, ...) array of any tool."""
        name = f"{self.key}_{field}"
        if name not in self.adata.varm:
            tool = next(tool for tool, fields in _ARRAYS.items() if field in fields)
            raise KeyError(f"adata.varm has no {name!r}. Run pkf.tl.{tool} first.")
        return np.ascontiguousarray(self.adata.varm[name])

    def column(self, field: str) -> pd.Series:
        """A column of var that a tool wrote."""
        name = f"{self.key}_{field}"
        if name not in self.adata.var.columns:
            tool = next(tool for tool, fields in _COLUMNS.items() if field in fields)
            raise KeyError(f"adata.var has no {name!r}. Run pkf.tl.{tool} first.")
        return column(self.adata, "var", name, field)

    def has(self, tool: str) -> bool:
        """Whether a tool has been run on this result."""
        return tool in self._entry

    def settings(self, tool: str) -> dict[str, Any]:
        """What a tool recorded."""
        if not self.has(tool):
            raise KeyError(f"{self.key!r} has no result of {tool}. Run pkf.tl.{tool} first.")
        return _loaded(self._entry[tool])


def _loaded(entry: Any) -> Any:
    """Plain values, whether the entry is fresh, read from a file or lazy."""
    if isinstance(entry, Mapping):
        return {name: _loaded(value) for name, value in entry.items()}
    if hasattr(entry, "__array__"):
        array = np.asarray(entry)
        return array.item() if array.ndim == 0 else array
    return entry
