"""Name the columns of obs that the call does not use, and should."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, Ints
from pkf._core.replicates import omitted_terms
from pkf._design import (
    Design,
    Keys,
    as_key_list,
    batch_column,
    build_design,
    combine,
    n_spanned,
    read_labels,
)
from pkf._messages import Message, Option, listing

_MOST_COLUMNS, _MOST_REPLICATES = 60, 1000
_FEWEST_FEATURES = 10


def unused_column_warnings(
    adata: AnnData, design: Design, probe: Floats, noise: Floats, gaps_count: bool
) -> list[str]:
    """One, with the arguments that put them to use.

    `probe` has the values of some genes, and `noise` each replicate's variance. With `gaps_count`,
    a column also matters if it explains which values are missing.
    """
    if len(probe) < _FEWEST_FEATURES or probe.shape[1] > _MOST_REPLICATES:
        return []
    labels = dict(_replicates_labels(adata, design))
    group = design.replicates.group
    if group is not None:
        labels = {
            name: x if x.dtype.kind == "f" else combine(group, x)[0] for name, x in labels.items()
        }
    terms = {
        name: (x - x.mean())[None] / x.std()
        if x.dtype.kind == "f"
        else 1.0 * (np.unique(x)[:, None] == x)
        for name, x in labels.items()
    }
    # By condition, since the samples' own noise would absorb much of what a column explains.
    condition = np.zeros(design.point_source.max() + 1, int)
    condition[design.point_source] = pd.factorize(design.points["condition"])[0]
    noise = (
        pd.Series(noise).groupby(condition[design.replicates.source]).transform("median").to_numpy()
    )
    found = omitted_terms(probe, design.replicates._replace(quality=1 / noise), terms)
    if gaps_count and not found:
        found = omitted_terms(1.0 * np.isnan(probe), design.replicates, terms)
    keys, named, left = design.keys, list[str](), 1.0
    for name, share in found.items():
        if better := _with_column(adata, design, keys, name, labels[name]):
            keys, named, left = better, [*named, name], left * (1 - share)
    advice = [
        Option(argument, value)
        for argument, value, before in zip(Keys._fields, keys, design.keys, strict=True)
        if value is not before
    ]
    return [
        Message(
            f"{1 - left:.0%} of the variance between replicates goes with {listing(named)}, which "
            "the design leaves out. That can hide real changes, and make false ones. Pass ",
            *[part for option in advice for part in (" and ", option)][1:],
            ".",
        )
    ] * bool(named)


def _replicates_labels(adata: AnnData, design: Design) -> Iterator[tuple[str, np.ndarray]]:
    """Each unused column that describes whole replicates: as numbers, or as the codes of labels.

    A label that recurs in other conditions may be another subject there, so that is tried too.
    """
    keys, replicate = design.keys, design.obs_replicate
    conditions = as_key_list(keys.condition_key, "", optional=True)
    batches = as_key_list(keys.batch_key, "", optional=True)
    used = {
        keys.time_key,
        keys.sample_key,
        keys.weight_key,
        keys.groupby,
        "n_cells",
        *conditions,
        *batches,
    }
    used |= set(as_key_list(keys.covariates, "", optional=True))
    names = [x for x in adata.obs.columns if isinstance(x, str) and "size_factor" not in x]
    rows, first = np.flatnonzero(replicate >= 0), design.replicate_rows

    def of_replicates(name: str) -> np.ndarray | None:
        with suppress(TypeError, ValueError, KeyError):
            values = batch_column(adata, name)
            own = read_labels(values.iloc[first]).codes
            codes = (
                own[replicate[rows]] if first.size == rows.size else pd.factorize(values)[0][rows]
            )
            if own.min() < 0 or not np.ptp(own) or n_spanned(replicate[rows], codes + 1).max() > 1:
                return None
            is_measured = values.dtype.kind in "iuf" and own.max() >= own.size / 2
            is_measured &= (
                n_spanned(own, design.replicates.source).max() > 1 or own.max() + 1 == own.size
            )
            numbers = values.iloc[first].to_numpy(float) if is_measured else own
            return numbers if np.isfinite(numbers).all() else None
        return None

    found = {x: of_replicates(x) for x in [x for x in names if x not in used][:_MOST_COLUMNS]}
    grouped = [x for x, own in found.items() if own is not None and own.dtype.kind != "f"]
    for name in [*batches, *grouped] if design.points["condition"].nunique() > 1 else ():
        if ":" not in name and (within := ":".join([name, *conditions])) not in batches:
            found[within] = of_replicates(within)
    return ((name, own) for name, own in found.items() if own is not None)


def _with_column(
    adata: AnnData, design: Design, keys: Keys, name: str, labels: Ints
) -> Keys | None:
    """The first way to use a column that gives a valid design."""
    is_label = labels.dtype.kind != "f"
    ways: list[tuple[str, Any]] = []
    if (
        is_label
        and keys.sample_key is None
        and n_spanned(labels, design.replicates.source).max() == 1
    ):
        ways.append(("sample_key", name))
    for argument in ["batch_key"] * is_label + ["covariates"]:
        before = as_key_list(getattr(keys, argument), argument, optional=True)
        ways.append((argument, [*before, name] if before else name))
    for argument, value in ways:
        with suppress(ValueError, KeyError):
            build_design(adata, better := keys._replace(**{argument: value}))
            return better
    return None
