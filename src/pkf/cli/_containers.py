"""Open an h5ad or zarr store without loading its matrices, and write it out with results."""

import inspect
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import anndata
import h5py
from anndata import AnnData
from anndata.abc import CSCDataset, CSRDataset
from anndata.experimental import read_dispatched, write_dispatched
from anndata.io import read_elem, sparse_dataset

from pkf._core.compiled import slices

# What a run may change. Everything else is copied over as it is.
_LOADED = ("obs", "var", "varm", "uns")
_SPARSE = ("csr_matrix", "csc_matrix")
_VALUES_PER_COPY = 2**23


def is_container(path: Path) -> bool:
    """Whether this is an h5ad or zarr store, and not a table."""
    if path.is_dir():
        return path.suffix == ".zarr" or any((path / x).exists() for x in ("zarr.json", ".zgroup"))
    return path.suffix.lower() == ".h5ad" or (path.is_file() and h5py.is_hdf5(path))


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
                _read_lazily(root["X"]) if "X" in root else None,
                layers=_read_lazily(root["layers"]) if "layers" in root else None,
                **{
                    name: read_elem(root[name]) for name in _LOADED if name in root or name == "obs"
                },
            )
        except Exception as error:
            raise ValueError(problem) from error
        yield adata, root


def _read_lazily(element: Any) -> Any:
    """Whatever anndata reads, but with each matrix left on disk."""

    def read(usual: Any, _name: str, elem: Any, *, iospec: Any) -> Any:
        if iospec.encoding_type in _SPARSE:
            return sparse_dataset(elem)
        is_matrix = getattr(elem, "ndim", 0) > 1 and elem.dtype.kind in "iufb"
        return elem if is_matrix else usual(elem)

    return read_dispatched(element, callback=read)


def write_h5ad(adata: AnnData, root: Any, path: Path) -> None:
    """Write `adata`. What it did not load from `root`, if it has one, is copied piece by piece."""
    with (
        anndata.settings.override(allow_write_nullable_strings=True),
        # Through a Python file, a full disk is a plain OSError; HDF5's own driver can crash on it.
        path.open("w+b") as stream,
        h5py.File(stream, "w") as out,
    ):
        out.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in (*_LOADED, "layers"):
            value = getattr(adata, name)
            named = (
                value if name in ("obs", "var") else {x: value[x] for x in value if x is not None}
            )
            _write(out, name, named)
        if root is None:
            _write(out, "X", adata.X)
        for name in [name for name in root or () if name not in out]:
            if isinstance(root, h5py.File):
                out.copy(root[name], name)
            elif (value := _read_lazily(root[name])) is None:
                continue
            elif name == "raw":
                raw = out.create_group(name)
                raw.attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})
                for part, element in {
                    "X": value.X,
                    "var": value.var,
                    "varm": {**value.varm},
                }.items():
                    _write(raw, part, element)
            else:
                _write(out, name, value)


def _write(parent: h5py.Group, name: str, value: Any) -> None:
    def write(
        usual: Any, store: Any, key: str, elem: Any, *, dataset_kwargs: Any, **_: Any
    ) -> None:
        if hasattr(elem, "attrs") and hasattr(elem, "chunks"):
            _copy(elem, store, key)
        elif isinstance(elem, CSRDataset | CSCDataset):
            _copy(elem.group, store, key)
        else:
            usual(store, key, elem, dataset_kwargs=dataset_kwargs)

    try:
        write_dispatched(parent, name, value, callback=write)
    except (ValueError, TypeError):
        # Names such as CD4/CD8 need the layout of anndata 0.14, which older versions cannot read.
        if "compat" not in inspect.signature(write_dispatched).parameters:
            raise
        write_dispatched(parent, name, value, callback=write, compat="0.14")


def _copy(element: Any, parent: h5py.Group, name: str) -> None:
    """Copy a matrix as it is stored, without loading it."""
    if isinstance(element, h5py.HLObject):
        parent.copy(element, name)
        return
    if hasattr(element, "dtype"):
        copy = parent.create_dataset(name, element.shape, element.dtype)
        step = _VALUES_PER_COPY * element.shape[0] // max(element.size, 1)
        for rows in slices(element.shape[0], step):
            copy[rows] = element[rows]
    else:
        copy = parent.create_group(name)
        for child in element:
            _copy(element[child], copy, child)
    copy.attrs.update(dict(element.attrs))
