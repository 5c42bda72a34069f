"""Open an h5ad or zarr store without loading its matrices, and write it out with results."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import anndata
import h5py
from anndata import AnnData
from anndata.io import read_elem, sparse_dataset, write_elem

from pkf._core.compiled import slices
from pkf._measure import is_in_memory

# What a run may change. Everything else is copied over as it is.
_LOADED = ("obs", "var", "varm", "uns")
_SPARSE = ("csr_matrix", "csc_matrix")
_VALUES_PER_COPY = 2**23


def is_container(path: Path) -> bool:
    """Whether this is an h5ad or zarr store, and not a table."""
    return (
        path.is_dir() or path.suffix.lower() == ".h5ad" or (path.is_file() and h5py.is_hdf5(path))
    )


@contextmanager
def open_container(path: Path) -> Iterator[tuple[AnnData, Any]]:
    """An AnnData whose X and layers stay on disk, and the store's root group."""
    problem = (
        f"{str(path)!r} is not a readable {'zarr store' if path.is_dir() else 'h5ad file'} of an "
        "AnnData. Check that it is complete and that no program is writing to it; if it is from "
        "anndata before 0.8, read and write it once with a newer one."
    )
    try:
        if path.is_dir():
            import zarr

            opened: Any = nullcontext(zarr.open_group(path, mode="r"))
        else:
            opened = closing(h5py.File(path, "r"))
    except (OSError, ValueError) as error:
        raise ValueError(problem) from error
    with opened as root:
        try:
            adata = AnnData(
                _on_disk(root["X"]) if "X" in root else None,
                layers={name: _on_disk(root["layers"][name]) for name in root.get("layers", ())},
                **{
                    name: read_elem(root[name]) for name in _LOADED if name in root or name == "obs"
                },
            )
        except Exception as error:
            raise ValueError(problem) from error
        yield adata, root


def _on_disk(element: Any) -> Any:
    kind = element.attrs.get("encoding-type")
    return sparse_dataset(element) if kind in _SPARSE else None if kind == "null" else element


def write_h5ad(adata: AnnData, root: Any, path: Path) -> None:
    """Write `adata`. What it did not load from `root`, if it has one, is copied piece by piece."""
    with (
        anndata.settings.override(allow_write_nullable_strings=True),
        # Through a Python file, a full disk is a plain OSError; HDF5's own driver can crash on it.
        path.open("w+b") as stream,
        h5py.File(stream, "w") as out,
    ):
        out.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in _LOADED:
            value = getattr(adata, name)
            write_elem(out, name, value if name in ("obs", "var") else dict(value))
        write_elem(out, "layers", {})
        for name, layer in adata.layers.items():
            if name is not None and is_in_memory(layer):
                write_elem(out["layers"], name, layer)
            elif name is not None:
                _copy(root["layers"][name], out["layers"], name)
        if root is None:
            write_elem(out, "X", adata.X)
        for name in () if root is None else root:
            if name not in out:
                _copy(root[name], out, name)


def _copy(element: Any, parent: h5py.Group, name: str) -> None:
    kind = element.attrs.get("encoding-type")
    if isinstance(element, h5py.HLObject):
        parent.copy(element, name)
    elif hasattr(element, "dtype") and element.dtype.kind in "iufb" and element.ndim:
        copy = parent.create_dataset(name, element.shape, element.dtype)
        copy.attrs.update(dict(element.attrs))
        for rows in slices(
            element.shape[0], _VALUES_PER_COPY * element.shape[0] // max(element.size, 1)
        ):
            copy[rows] = element[rows]
    elif kind in ("dict", "raw", *_SPARSE):
        group = parent.create_group(name)
        group.attrs.update(dict(element.attrs))
        for child in element:
            _copy(element[child], group, child)
    elif (value := read_elem(element)) is not None:
        write_elem(parent, name, value)
