"""Depth normalisation for bulk counts."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike
from scipy import sparse

from pkf import _store
from pkf._core.compiled import Bools, Floats
from pkf._core.replicates import FEWEST_GENES
from pkf._design import as_key_list, check_anndata, column, gene_mask, read_labels
from pkf._docs import documented
from pkf._measure import NORMALIZED, choose_matrix, is_in_memory, looks_like_logs
from pkf._messages import Message, Option, Step, in_turn, listing, logger, suggestion, warn
from pkf.pp._size_factors import dense, median_of_ratios

# Given factors that are typically further than this from 1 are taken for library sizes.
_USUAL_FACTOR = 10
# Fewer features than this say too little about their scale to warn of it.
_SMALL_PANEL = 10
# Pipetting alone makes spike-ins differ by less than this factor.
_SPIKES_DISAGREE = 2.5


@documented
def normalize(
    adata: AnnData,
    *,
    log: bool = True,
    layer: str | None = None,
    size_factors: str | float | ArrayLike | None = None,
    control_genes: str | Sequence[str] | ArrayLike | None = None,
    groupby: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Divide bulk counts by median-of-ratios size factors (Anders and Huber 2010), and take logs.

    A sample's size factor is the median, over the genes counted in every sample, of its count
    over the gene's geometric mean. If such genes are too few, each sample uses those that it is
    deep enough for, or else a weighted total. A sample with no counts becomes missing. The tests
    use the size factors to give shallow samples less weight.

    This assumes that the typical gene does not change. :doc:`/choosing` says what to pass if it
    does.

    Parameters
    ----------
    adata
        Raw counts of bulk or pseudobulk samples, or other unlogged amounts, in memory.
    log
        Whether to take log2(x + 1) afterwards. Rates need `log=False`.
    layer
        Normalise this layer, not `X`.
    size_factors
        Divide by these instead: a column of `obs`, or numbers. 1 only takes logs. Library sizes are
        scaled to a geometric mean of 1.
    control_genes
        Estimate the factors from genes that should not change, such as spike-ins: a boolean column
        of `var`, names, or a pattern such as `"ERCC-*"`. `"stable"` takes those that vary least,
        which suits a response that goes mostly one way.
    groupby
        A column of `obs`, such as the cell type. Each group is normalised as if it were alone, so
        levels cannot be compared between groups.
    copy
        Return a normalised copy, and leave `adata` as it is.

    Returns
    -------
    `None`, or with `copy` the new object. It sets:

    `X`, or `layers[layer]`
        The normalised values, in place of the counts.
    `obs["size_factor"]`
        What each sample was divided by. A column of your own with that name moves to
        `obs["size_factor_before"]`, with a warning.
    `uns["pkf_size_factors"]`
        How they were found.
    `uns["log1p"]`
        As scanpy sets it, if `X` is logged.

    See Also
    --------
    pkf.pp.pseudobulk : Sum cells into samples first.

    References
    ----------
    $Anders2010

    Examples
    --------
    >>> adata = AnnData(np.array([[10, 20, 30], [40, 80, 120]]))
    >>> pkf.pp.normalize(adata, log=False)
    >>> adata.X.round(6)
    array([[20., 40., 60.],
           [20., 40., 60.]])
    """
    check_anndata(adata)
    counts = choose_matrix(adata, layer)
    _check_counts(adata, counts, layer)
    if size_factors is None:
        factors = _estimated_factors(adata, counts, control_genes, groupby)
        method = "all genes" if control_genes is None else "control genes"
    elif control_genes is None and groupby is None:
        factors, method = _given_factors(adata, size_factors), "given"
    else:
        other = Option("groupby" if control_genes is None else "control_genes")
        raise ValueError(
            Message(Option("size_factors"), " leaves nothing to estimate. Pass it or ", other, ".")
        )
    how = {"method": method, "groupby": groupby or ""}
    for doubt in _doubts(adata, counts, factors, method):
        warn(doubt)
    if replaces := _replaces_users(adata, factors, size_factors):
        warn(
            "obs['size_factor'] held other size factors, which are now in "
            "obs['size_factor_before']. To use those, normalise the counts with "
            "size_factors='size_factor'."
        )
    if np.isnan(factors).any():
        counts = dense(counts)
    if sparse.issparse(counts):
        scaled = counts.tocsr().astype(np.float64)
        scaled.sum_duplicates()
        values = scaled.data
        values /= np.repeat(factors, np.diff(scaled.indptr))
    else:
        scaled = values = np.asarray(counts, np.float64) / factors[:, None]
    if log:
        values += 1
        np.log2(values, out=values)

    adata = _store.detach(adata) if copy else adata
    _store.make_writable(adata, "obs", "uns", "layers")
    scaled = scaled.asformat(counts.format) if sparse.issparse(counts) else scaled
    if layer is None:
        adata.X = scaled
    else:
        adata.layers[layer] = scaled
    if replaces:
        adata.obs["size_factor_before"] = adata.obs["size_factor"]
    adata.obs["size_factor"], adata.uns[NORMALIZED] = factors, how
    if log and layer is None:
        adata.uns["log1p"] = {"base": 2}
    return adata if copy else None


def _check_counts(adata: AnnData, counts: Any, layer: str | None) -> None:
    if not is_in_memory(counts):
        raise ValueError(
            "normalize needs the counts in memory. Load bulk data with adata.to_memory(); for "
            "cells, normalise the result of pkf.pp.pseudobulk."
        )
    values = counts.data if sparse.issparse(counts) else counts
    if (values < 0).any() or np.isinf(values).any():
        raise ValueError(
            "normalize needs counts, and some values are negative or infinite. Data that are "
            "already normalised can go straight to pkf.tl.filter."
        )
    if "log1p" in adata.uns and layer is None and (np.nan_to_num(values) % 1 > 0).any():
        raise ValueError(
            "adata.uns['log1p'] shows that the values are already logs. Skip normalize, or pass "
            "the layer that has the raw counts."
        )


def _given_factors(adata: AnnData, given: Any) -> Floats:
    """The user's, as they are unless they are library sizes."""
    values = column(adata, "obs", given, "size_factors") if isinstance(given, str) else given
    if (
        isinstance(values, pd.Series)
        and set(values.index) == set(adata.obs_names)
        and values.index.is_unique
    ):
        values = values.loc[adata.obs_names]
    try:
        factors = np.broadcast_to(np.asarray(values, np.float64), adata.n_obs).copy()
    except (TypeError, ValueError):
        factors = np.full(1, np.nan)
    if not np.all((factors > 0) & (factors < np.inf)):
        raise ValueError(
            Message(
                Option("size_factors"),
                f" must hold a positive number for each of the {adata.n_obs:,} samples. Fill in or "
                "drop the samples that have none.",
            )
        )
    typical = np.exp(np.log(factors).mean())
    if 1 / _USUAL_FACTOR <= typical <= _USUAL_FACTOR:
        return factors
    logger.info(f"The size factors were divided by {typical:.3g}, to keep the values near counts.")
    return factors / typical


def _estimated_factors(
    adata: AnnData, counts: Any, control_genes: Any, groupby: str | None
) -> Floats:
    """Within each group, from the control genes or from all. NaN for a sample with no counts."""
    stable = (
        isinstance(control_genes, str) and control_genes == "stable" and "stable" not in adata.var
    )
    if control_genes is not None and not stable:
        counts = counts[:, _control_mask(adata, control_genes)]
    groups = np.zeros(adata.n_obs, int)
    if groupby is not None:
        groups = read_labels(column(adata, "obs", groupby, "groupby")).codes
    if (groups < 0).any():
        raise ValueError(
            f"The samples {listing(adata.obs_names[groups < 0])} have no {groupby!r}. Give them "
            "one, or drop them."
        )
    factors = np.empty(adata.n_obs)
    for group in in_turn(np.unique(groups), "Normalising", "group"):
        rows = groups == group
        factors[rows] = median_of_ratios(counts if rows.all() else counts[rows], stable)
    if np.isnan(factors).all():
        raise ValueError(
            "No sample has any counts"
            + " of the control genes" * (control_genes is not None)
            + ". Check that this is the right matrix or layer."
        )
    return factors


def _control_mask(adata: AnnData, given: Any) -> Bools:
    """From a boolean column of var, booleans, names, or patterns such as "ERCC-*"."""
    if isinstance(given, str) and given in adata.var.columns:
        return gene_mask(adata, given, "control_genes")
    if not isinstance(given, str) and pd.api.types.infer_dtype(given) == "boolean":
        return gene_mask(adata, given, "control_genes")
    mask = np.zeros(adata.n_vars, bool)
    for name in map(str, as_key_list(given, "control_genes")):
        found = adata.var_names == name
        found = found if found.any() else adata.var_names.str.match(fnmatch.translate(name))
        if not found.any():
            raise KeyError(
                Message(
                    Option("control_genes", name),
                    " is neither a gene nor a column of adata.var. ",
                    suggestion(name, [*adata.var.columns, *adata.var_names]),
                )
            )
        mask |= found
    return mask


def _doubts(adata: AnnData, counts: Any, factors: Floats, method: str) -> Iterator[str]:
    """What the user should hear before their values are replaced."""
    values = counts.data if sparse.issparse(counts) else counts
    if (empty := np.isnan(factors)).any():
        what = "counts" + " of the control genes" * (method == "control genes")
        names = listing(adata.obs_names[empty])
        yield f"These samples have no {what}, and are now missing: {names}."
    if adata.n_vars < _SMALL_PANEL:
        return
    if looks_like_logs(values):
        yield Message(
            "The values look like logs already: few are whole, and the largest is "
            f"{np.nanmax(values):.1f}. Normalising them as counts shrinks every change. Start from "
            "the unlogged values, or skip ",
            Step("pkf.pp.normalize", "--normalize"),
            ".",
        )
    elif method == "all genes" and adata.n_vars < FEWEST_GENES:
        yield Message(
            f"Size factors from just {adata.n_vars} genes follow any that change. Name those that "
            "should not with ",
            Option("control_genes"),
            ", or only take logs with ",
            Option("size_factors", 1),
            ".",
        )
    elif method == "all genes" and (spike_ins := _spike_ins(adata)):
        ratios = median_of_ratios(counts[:, _control_mask(adata, spike_ins)]) / factors
        if (fold := np.fmax.reduce(ratios) / np.fmin.reduce(ratios)) > _SPIKES_DISAGREE:
            yield Message(
                f"The spike-ins differ {fold:.1f}-fold between samples once normalised, so most "
                "genes may change together. If the same amount was added for each cell, pass ",
                Option("control_genes", spike_ins),
                ".",
            )


def _spike_ins(adata: AnnData) -> str | None:
    """A value of `control_genes` that names them, if the object has any."""
    for name, dtype in adata.var.dtypes.items():
        is_named = re.search(r"(?i)spike|ercc", str(name))
        if is_named and pd.api.types.is_bool_dtype(dtype) and adata.var[name].any():
            return str(name)
    # Not ERCC1 and its kin, which are genes.
    starts = adata.var_names.str.extract(r"(?i)^(ERCC[-_]|SIRV|spike)", expand=False).dropna()
    return f"{starts[0]}*" if len(starts) >= _SMALL_PANEL else None


def _replaces_users(adata: AnnData, factors: Floats, size_factors: Any) -> bool:
    """Whether obs has other size factors, which are not those of an earlier call."""
    if "size_factor" not in adata.obs or NORMALIZED in adata.uns or size_factors is not None:
        return False
    theirs = pd.to_numeric(adata.obs["size_factor"], errors="coerce").to_numpy(
        float, na_value=np.nan
    )
    return not np.allclose(theirs, factors, equal_nan=True)
