"""Get an object that is safe to write into."""

import copy as copying
from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from pkf._design import in_memory
from pkf._measure import is_in_memory, main_matrix


def detach(adata: AnnData) -> AnnData:
    """A copy to write results into. Matrices on disk or in dask are shared, not loaded."""
    matrices = [
        main_matrix(adata),
        *(adata.layers[name] for name in adata.layers if name is not None),
    ]
    on_disk = adata.isbacked or not isinstance(adata.obs, pd.DataFrame)
    if not on_disk and all(matrix is None or is_in_memory(matrix) for matrix in matrices):
        return adata.copy()

    def own(value: Any) -> Any:
        return value.copy() if is_in_memory(value) or isinstance(value, pd.DataFrame) else value

    mappings = {
        name: {key: own(value) for key, value in _named(getattr(adata, name)).items()}
        for name in ("layers", "obsm", "varm", "obsp", "varp")
    }
    raw = (
        None
        if adata.raw is None
        else {
            "X": own(main_matrix(adata, raw=True)),
            "var": in_memory(adata.raw.var).copy(),
            "varm": {key: own(value) for key, value in adata.raw.varm.items()},
        }
    )
    return AnnData(
        own(matrices[0]),
        obs=in_memory(adata.obs).copy(),
        var=in_memory(adata.var).copy(),
        uns=_copy_tree(adata.uns),
        raw=raw,
        **mappings,
    )


def sharing(adata: AnnData) -> AnnData:
    """An object whose arrays are those of `adata`. Tools replace arrays and never write in them."""
    return AnnData(
        main_matrix(adata),
        obs=in_memory(adata.obs).copy(deep=False),
        var=in_memory(adata.var).copy(deep=False),
        uns=dict(adata.uns),
        varm=dict(adata.varm),
        layers=_named(adata.layers),
    )


def _named(mapping: Any) -> dict[str, Any]:
    """Newer anndata lists X among the layers, under None."""
    return {key: mapping[key] for key in mapping if key is not None}


def _copy_tree(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return {name: _copy_tree(value) for name, value in entry.items()}
    return copying.copy(entry) if is_in_memory(entry) or isinstance(entry, list) else entry


def make_writable(adata: AnnData, *attributes: str) -> None:
    """Give the object containers of its own for these attributes, so that no other sees a change.

    A view becomes an object of its own, as with scanpy's tools, and a lazy frame is loaded.
    """
    if adata.is_view:
        adata._init_as_actual(detach(adata))
    for name in attributes:
        value = getattr(adata, name)
        if name in ("obs", "var"):
            setattr(adata, name, in_memory(value).copy(deep=False))
        else:
            setattr(
                adata, name, _named(value) if adata.isbacked and name == "layers" else dict(value)
            )
