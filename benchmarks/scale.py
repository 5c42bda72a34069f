"""Single-cell sizes: python benchmarks/scale.py [section ...]. It needs 9 GB of free disk."""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import anndata
import h5py
import numpy as np
import scanpy as sc
from scipy import sparse

import pkf
from common import main, real_path, show, side_by_side
from experiments import make

N_GENES, PER_CELL, CELLS_PER_BLOCK = 20_000, 1000, 20_000

READ_AND_FILTER = """
import re, sys, time, warnings, anndata, pkf
from pathlib import Path
warnings.simplefilter("ignore")
path, how = sys.argv[1:]
start = time.perf_counter()
lazy = how == "read_lazy"
adata = anndata.experimental.read_lazy(path) if lazy else anndata.read_h5ad(path, backed="r")
pkf.tl.filter(adata, "time", "condition", sample_key="donor")
peak = re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]
print(time.perf_counter() - start, int(peak) / 1e6)
"""


def block(rng):
    """Values and columns of cells that are 5% dense."""
    stride = N_GENES // PER_CELL
    columns = np.arange(0, N_GENES, stride, np.int32) + rng.integers(
        stride, size=(CELLS_PER_BLOCK, PER_CELL), dtype=np.int32
    )
    return rng.standard_exponential(columns.size, np.float32), columns.ravel()


def cells(matrix, n_cells, rng):
    time, condition, donor = (rng.integers(size, size=n_cells) for size in (10, 2, 3))
    adata = make(matrix, time, condition=condition, donor=donor)
    adata.obs = adata.obs.astype("category")
    return adata


def in_memory():
    rng, n_cells = np.random.default_rng(0), 200_000
    data, columns = map(np.concatenate, zip(*(block(rng) for _ in range(10)), strict=True))
    rows = np.arange(0, data.size + 1, PER_CELL, np.int32)
    adata = cells(sparse.csr_matrix((data, columns, rows), (n_cells, N_GENES)), n_cells, rng)
    ours = partial(pkf.tl.filter, adata, "time", "condition")
    theirs = partial(sc.get.aggregate, adata, ["condition", "time"], func=["mean", "var"])
    seconds = side_by_side(ours, theirs, rounds=5)
    np.testing.assert_allclose(adata.varm["pkf_sample_var"].T, theirs().layers["var"], rtol=1e-3)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    show(
        ["tl.filter (s)", "sc.get.aggregate (s)", "ratio", "peak extra (MB)"],
        [(*seconds, seconds[0] / seconds[1], peak)],
    )


def write_cells(path, n_cells):
    rng = np.random.default_rng(0)
    cells(sparse.csr_matrix((n_cells, N_GENES), dtype=np.float32), n_cells, rng).write_h5ad(path)
    with h5py.File(path, "r+") as file:
        matrix, size = file["X"], n_cells * PER_CELL
        for name in list(matrix):
            del matrix[name]
        matrix["indptr"] = np.arange(0, size + 1, PER_CELL)
        data, columns = (
            matrix.create_dataset("data", size, "f4"),
            matrix.create_dataset("indices", size, "i4"),
        )
        for start in range(0, size, step := CELLS_PER_BLOCK * PER_CELL):
            data[start : start + step], columns[start : start + step] = block(rng)


def from_disk():
    """Each run is a process of its own, and its peak includes Python and every import."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for n_cells in (100_000, 1_000_000):
            write_cells(path := Path(folder) / f"{n_cells}.h5ad", n_cells)
            for how in ("backed", "read_lazy"):
                command = [sys.executable, "-c", READ_AND_FILTER, path, how]
                runs = [subprocess.run(command, capture_output=True, check=True) for _ in range(3)]
                figures = np.median(
                    [[float(x) for x in run.stdout.split()] for run in runs], axis=0
                )
                rows.append((f"{n_cells:,}", how, *figures))
    show(["cells", "opened by", "seconds", "peak memory (GB)"], rows)


def real_cells():
    myoblast = anndata.read_h5ad(real_path("single_cell/myoblast.h5ad"))
    sc.pp.log1p(myoblast)
    pkf.pp.bin_time(myoblast, "Pseudotime", 8)
    smfish = anndata.read_h5ad(real_path("single_cell/smfish.h5ad"))
    runs = {
        "myoblast by hour": (myoblast, "time", None),
        "myoblast by pseudotime": (myoblast, "Pseudotime_bin", None),
        "smfish by sample": (smfish, "time", "sample"),
        "smfish by cell": (smfish, "time", None),
    }
    rows = []
    for name, (adata, time_key, sample_key) in runs.items():
        (seconds,) = side_by_side(
            partial(pkf.tl.filter, adata, time_key, sample_key=sample_key), rounds=3
        )
        pkf.tl.rank_genes(adata)
        n, ranked = adata.uns["pkf"]["points"]["n"], pkf.get.ranked_genes(adata)
        called = f"{(ranked['pval_adj'] <= 0.05).sum():,} of {ranked['pval'].count():,}"
        rows.append(
            (name, n.size, f"{n.min()} to {n.max()}", seconds, called, ranked["pval"].min())
        )
    show(["data", "points", "replicates", "seconds", "genes at 5% FDR", "smallest p"], rows)


if __name__ == "__main__":
    main([in_memory, from_disk, real_cells])
