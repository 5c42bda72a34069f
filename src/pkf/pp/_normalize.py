"""Depth normalisation for bulk counts."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from pkf import _store
from pkf._core.compiled import Floats
from pkf._design import check_anndata
from pkf._docs import documented
from pkf._measure import choose_matrix, is_in_memory
from pkf._messages import listing, logger, progress_bar, warn

_FEW_GENES = 10
_ROUNDS = 5


@documented
def normalize(
    adata: AnnData, *, log: bool = True, layer: str | None = None, copy: bool = False
) -> AnnData | None:
    """Divide bulk counts by median-of-ratios size factors (Anders and Huber 2010), and take logs.

    A sample's size factor is the median, over the genes counted in every sample, of its count
    over the gene's geometric mean. If such genes are too few, missing values are passed over; and
    if zeros are still in the way, it is a weighted total. A sample with no counts becomes missing.
    The tests use the size factors to give shallow samples less weight.

    Parameters
    ----------
    adata
        Raw counts of bulk or pseudobulk samples, in memory.
    log
        Whether to take log2(x + 1) afterwards. Rates need `log=False`.
    layer
        Normalise this layer, not `X`.
    copy
        Return a normalised copy, and leave `adata` as it is.

    Returns
    -------
    `None`, or with `copy` the new object. It sets:

    `X`, or `layers[layer]`
        The normalised values, in place of the counts.
    `obs["size_factor"]`
        What each sample was divided by.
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
    with progress_bar(None, "Normalising"):
        factors = _size_factors(counts)
    if (empty := np.isnan(factors)).any():
        warn(
            f"These samples have no counts, and are now missing: {listing(adata.obs_names[empty])}."
        )
        counts = _dense(counts)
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
    adata.obs["size_factor"] = factors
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


def _size_factors(counts: Any) -> Floats:
    """NaN for a sample with no counts."""
    used = np.asarray((counts > 0).sum(axis=1)).ravel() > 0
    if not used.any():
        raise ValueError("No sample has any counts. Check that this is the right matrix or layer.")
    factors, counts = np.full(used.size, np.nan), counts if used.all() else counts[used]
    enough = min(_FEW_GENES, counts.shape[1] / 2)
    everywhere = np.asarray((counts > 0).sum(axis=0)).ravel() == counts.shape[0]
    if everywhere.sum() >= enough:
        logs = np.log(_dense(counts[:, everywhere]), order="C")
        logs -= logs.mean(axis=0)
        factors[used] = np.exp(np.median(logs, axis=1, overwrite_input=True))
        return factors
    counts = _dense(counts)
    counts = counts[:, (counts > 0).any(axis=0)]
    never_zero = ~(counts == 0).any(axis=0)
    if np.all(np.count_nonzero(counts[:, never_zero] > 0, axis=1) >= enough):
        logs, log_factors = np.log(counts[:, never_zero]), np.zeros(len(counts))
        for _ in range(_ROUNDS):
            log_factors = np.nanmedian(
                logs - np.nanmean(logs - log_factors[:, None], axis=0), axis=1
            )
    else:
        logger.info("Too few genes are counted in every sample, so size factors come from totals.")
        log_factors, known, counts = np.zeros(len(counts)), ~np.isnan(counts), np.nan_to_num(counts)
        for _ in range(_ROUNDS):
            # The root keeps a few abundant genes from deciding.
            root = np.sqrt(counts.sum(axis=0) / (np.exp(log_factors) @ known))
            log_factors = np.log(counts @ (1 / root) / (known @ root))
    factors[used] = np.exp(log_factors - log_factors.mean())
    return factors


def _dense(counts: Any) -> Floats:
    return np.asarray(counts.toarray() if sparse.issparse(counts) else counts, np.float64)
