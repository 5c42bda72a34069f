"""Read labels and gene names from obs and var, be they in memory or lazy."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Bools, Ints
from pkf._messages import Message, Option, listing, suggestion

Genes = str | Iterable[str]


class Labels(NamedTuple):
    """A column as codes into its distinct values."""

    codes: Ints
    """-1 where the label is missing."""
    names: pd.Index


class Selection(NamedTuple):
    """Chosen genes."""

    rows: Ints
    names: np.ndarray
    ids: np.ndarray | None = None
    """Their `var_names`, if the names are symbols."""

    def columns(self, places: Ints) -> dict[str, np.ndarray]:
        """What names some of them in a table."""
        ids = {} if self.ids is None else {"gene_id": self.ids[places]}
        return {"gene": self.names[places], **ids}


def check_anndata(adata: object) -> None:
    """Raise unless `adata` is an AnnData."""
    if not isinstance(adata, AnnData) or hasattr(adata, "mod"):
        cure = "pkf.io.read_table makes one from a table, and pkf.filter_array takes plain arrays."
        if hasattr(adata, "to_adata"):
            cure = "Pass adata.raw.to_adata()."
        elif modalities := list(getattr(adata, "mod", ())):
            cure = (
                f"Pass one modality, such as mdata[{modalities[0]!r}]. If the design is in "
                "mdata.obs, mdata.push_obs() copies it there."
            )
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}. {cure}")


def in_memory(frame: Any) -> pd.DataFrame:
    """The frame itself, or a loaded copy of a lazy one."""
    return frame if isinstance(frame, pd.DataFrame) else frame.to_memory()


def column(adata: AnnData, axis: str, key: object, argument: str) -> pd.Series:
    """A column of "obs" or "var"; `argument` names the option that asked for it."""
    frame = getattr(adata, axis)
    if not isinstance(key, str):
        raise TypeError(
            Message(
                Option(argument), f" must be the name of a column of adata.{axis}, not {key!r}."
            )
        )
    if key not in frame.columns:
        raise KeyError(
            Message(
                Option(argument, key),
                f" is not a column of adata.{axis}. {suggestion(key, frame.columns)}",
            )
        )
    if list(frame.columns).count(key) > 1:
        raise ValueError(f"adata.{axis} has several columns called {key!r}. Rename all but one.")
    return frame[key] if isinstance(frame, pd.DataFrame) else frame[[key]].to_memory()[key]


def read_labels(values: pd.Series) -> Labels:
    """Code a column in the order of its categories, or else in natural order.

    The names are numbers, booleans or distinct strings, all of which h5ad can hold.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, names = values.cat.codes.to_numpy(), list(values.cat.categories)
        order: Ints = np.arange(len(names))
    else:
        codes, distinct = pd.factorize(values)
        names = list(distinct)
        order = _natural_order(distinct)
    used = np.bincount(codes[codes >= 0], minlength=len(names)) > 0
    blank = [isinstance(name, str) and not name.strip() for name in names]
    order = order[(used & ~np.array(blank, bool))[order]]
    recode = np.full(len(names) + 1, -1, np.int32)
    recode[order] = np.arange(order.size)
    index = pd.Index([names[i] for i in order], tupleize_cols=False)
    if getattr(values.dtype, "categories", values).dtype in (np.float32, pd.Float32Dtype()):
        index = pd.Index([float(str(np.float32(name))) for name in index])  # 0.1, as it was typed
    if index.dtype.kind not in "iufb":
        index = distinct_strings(index)
    return Labels(recode[codes], index)


def distinct_strings(names: Iterable[object]) -> pd.Index:
    """Write names as text, numbering any that would otherwise be the same."""
    seen: dict[str, None] = {}
    for name in names:
        text, copies = str(name), 1
        while text in seen:
            copies += 1
            text = f"{name} ({copies})"
        seen[text] = None
    return pd.Index(list(seen), dtype=object)


def _natural_order(names: pd.Index) -> Ints:
    if names.inferred_type not in ("string", "mixed", "mixed-integer"):
        return np.asarray(names.argsort())

    def key(i: int) -> list[Any]:
        parts = re.split(r"(\d+(?:\.\d+)?)", str(names[i]))
        return [float(part) if place % 2 else part for place, part in enumerate(parts)]

    return np.array(sorted(range(len(names)), key=lambda i: (key(i), str(names[i]))), int)


def find_label(wanted: Any, names: pd.Index, argument: str) -> int:
    """The place of a condition among `names`. Its text will do, as a command line gives it."""
    for matches in (lambda name: name == wanted, lambda name: str(name) == str(wanted)):
        for place, name in enumerate(names):
            if np.ndim(wanted) == 0 and matches(name):
                return place
    raise ValueError(
        Message(Option(argument, wanted), f" is not a condition. {suggestion(wanted, names)}")
    )


def select_genes(adata: AnnData, genes: Genes | None, gene_symbols: str | None) -> Selection:
    """Find genes in the order asked for. A name that several genes share selects them all."""
    names, ids = np.asarray(adata.var_names, dtype=object), None
    if gene_symbols is not None:
        symbols = column(adata, "var", gene_symbols, "gene_symbols").astype(object)
        is_blank = symbols.isna() | (symbols.map(str).str.strip() == "")
        names, ids = np.where(is_blank, names, symbols.map(str)), names
    if genes is None:
        return Selection(np.arange(names.size), names, ids)
    single = isinstance(genes, str) or not isinstance(genes, Iterable)
    wanted = list(dict.fromkeys(map(str, [genes] if single else genes)))
    rows, missing = pd.Index(names, dtype=object).get_indexer_non_unique(
        pd.Index(wanted, dtype=object)
    )
    if missing.size:
        absent = [wanted[i] for i in missing]
        where = "adata.var_names" if gene_symbols is None else f"adata.var[{gene_symbols!r}]"
        hint = (
            ""
            if gene_symbols
            else Message(" For names in a column of adata.var, pass ", Option("gene_symbols"), ".")
        )
        raise KeyError(
            Message(f"Not in {where}: {listing(absent)}. {suggestion(absent[0], names)}", hint)
        )
    return Selection(rows, names[rows], None if ids is None else ids[rows])


def gene_mask(adata: AnnData, mask_var: Any, argument: str = "mask_var") -> Bools:
    """Resolve `mask_var`: None, a boolean column's name, or booleans."""
    if mask_var is None:
        return np.ones(adata.n_vars, bool)
    if isinstance(mask_var, str):
        mask_var = column(adata, "var", mask_var, argument)
    elif isinstance(mask_var, pd.Series) and mask_var.index.is_unique:
        by_name = adata.var_names.isin(mask_var.index).all()
        mask_var = mask_var.loc[adata.var_names] if by_name else mask_var
    mask = np.asarray(mask_var)
    if mask.shape != (adata.n_vars,) or pd.api.types.infer_dtype(mask, skipna=False) != "boolean":
        raise ValueError(
            Message(
                Option(argument),
                f" must hold True or False for each of the {adata.n_vars:,} genes, but has shape "
                f"{mask.shape} and dtype {mask.dtype}. From names, use adata.var_names.isin(...).",
            )
        )
    if not mask.any():
        raise ValueError(
            Message(Option(argument), " leaves no gene. Set it to True for the genes to use.")
        )
    return mask.astype(bool)
