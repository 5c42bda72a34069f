"""Put results into an AnnData."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import __version__
from pkf._design import Comparison, Design
from pkf._measure import NORMALIZED, Measured
from pkf._messages import Message, Option, noted_warnings, warn
from pkf._store._copies import detach, make_writable
from pkf._store._fields import (
    FIELDS,
    FORMAT,
    STATUSES,
    array_names,
    is_result,
    slots,
    split_tag,
    versus,
)
from pkf._store._measurements import describe
from pkf._store._origin import checksum, design_stamp, origin
from pkf._store._result import Result


def check_key(adata: AnnData, key: object) -> None:
    """Raise unless a filter result can be stored under `key` without harming anything else."""
    if not isinstance(key, str) or not key.strip(". ") or "/" in key or "\\" in key:
        raise ValueError(
            Message(Option("key_added"), f" must be a name with no slash in it, not {key!r}.")
        )
    if key in adata.uns and not is_result(adata.uns[key]):
        raise ValueError(
            Message(
                f"adata.uns[{key!r}] holds something else. Choose another ",
                Option("key_added"),
                ".",
            )
        )
    for other, entry in adata.uns.items():
        if other != key and is_result(entry) and set(slots(key)) & set(slots(other)):
            raise ValueError(
                Message(
                    Option("key_added", key),
                    f" would share names with the result {other!r}, such as "
                    f"varm['{max(key, other, key=len)}_mean']. "
                    "Choose another ",
                    Option("key_added"),
                    ".",
                )
            )


def write_filter(
    adata: AnnData,
    key: str,
    design: Design,
    measured: Measured,
    params: dict[str, Any],
    scale: str,
    arrays: Mapping[str, np.ndarray],
    status: np.ndarray,
    layers: Mapping[str, Any],
) -> None:
    """Store a filter result, in place of any earlier one and all that was derived from it."""
    make_writable(adata, "uns", "var", "varm", "layers")
    owned = set(slots(key))
    for attribute in ("layers", "varm", "var"):
        for name in list(container := getattr(adata, attribute)):
            if isinstance(name, str) and (attribute, split_tag(name)[0]) in owned:
                del container[name]
    entry = {
        "format": FORMAT,
        "params": params,
        "points": design.points,
        "source": design.point_source,
        "time_unit": design.time_unit,
        "n_obs": adata.n_obs,
        "scale": scale,
    }
    if NORMALIZED in adata.uns and (measured.counts or scale == "log2 counts"):
        entry["size_factors"] = dict(adata.uns[NORMALIZED])
    if design.levels.size:
        entry["levels"] = design.levels
    if design.batches is not None:
        entry["batches"] = np.array([str(name) for name in design.batches], dtype=object)
    described, measured_arrays = describe(adata, design, measured)
    stamp = checksum({**params, "scale": scale, "arrays": sorted(measured_arrays)})
    adata.uns[key] = entry = entry | described | {"origin": stamp} | _warnings()
    arrays = {
        **arrays,
        **measured_arrays,
        "design": np.full((adata.n_vars, 1), design_stamp(entry)),
        "origin": origin(stamp, adata.var_names),
    }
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
    comparison: Comparison | None = None,
) -> AnnData | None:
    """Store what a tool derived from the filter result `key`; with `copy`, in a returned copy."""
    for warning in Result(adata, key).subset_warnings:
        warn(warning)
    stamp = checksum(settings)
    fields = {**fields, "origin": origin(stamp, adata.var_names)}
    settings = settings | {"origin": stamp, "version": __version__} | _warnings()
    adata = detach(adata) if copy else adata
    make_writable(adata, "uns", "var", "varm")
    varm = adata.varm
    for name in set(array_names(key, tool, comparison).values()).intersection(varm):
        del varm[name]
    _write_fields(adata, key, tool, fields, comparison)
    # A new dictionary, because AnnData objects can share the old one.
    adata.uns[key] = {**adata.uns[key], "format": FORMAT, versus(tool, comparison): settings}
    return adata if copy else None


def write_both(
    adata: AnnData,
    key: str,
    tool: str,
    settings: dict[str, Any],
    courses: Sequence[Mapping[str, np.ndarray]],
    contrasts: Sequence[Mapping[str, np.ndarray]],
    copy: bool,
    comparison: Comparison,
) -> AnnData | None:
    """Store the fields of each condition; and of each of a comparison's contrasts, if any."""
    out = write_tool(adata, key, tool, settings, side_by_side(courses), copy)
    if contrasts:
        target = adata if out is None else out
        write_tool(target, key, tool, settings, side_by_side(contrasts), False, comparison)
    return out


def side_by_side(columns: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join each field's columns."""
    return {name: np.column_stack([each[name] for each in columns]) for name in columns[0]}


def of_all(values: np.ndarray, rows: np.ndarray, n_genes: int) -> np.ndarray:
    """The values of some genes, with NaN for the others."""
    whole = np.full((n_genes, *values.shape[1:]), np.nan)
    whole[rows] = values
    return whole


def _warnings() -> dict[str, np.ndarray]:
    # HDF5 cannot hold a NUL or half of a surrogate pair.
    noted = [x.replace("\0", " ").encode(errors="replace").decode() for x in noted_warnings()]
    return {"warnings": np.array(noted, dtype=object)} if noted else {}


def _write_fields(
    adata: AnnData,
    key: str,
    tool: str,
    fields: Mapping[str, Any],
    comparison: Comparison | None = None,
) -> None:
    # anndata checks every array in varm each time that it is asked for.
    names, varm = array_names(key, tool, comparison), adata.varm
    for field, values in fields.items():
        if field in FIELDS[tool].in_var:
            adata.var[f"{key}_{field}"] = values
        else:
            varm[names[field]] = values
