"""Get an object that is safe to write into."""

import copy as copying
from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from pkf._design import in_memory
from pkf._measure import is_in_memory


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
