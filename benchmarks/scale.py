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
from common import main, real_path, rivals_in_r, show, side_by_side
from comparisons import for_edger
from experiments import cell_atlas, make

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

TIMED = """
import re, sys, time, anndata, pkf
start = time.perf_counter()
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.perf_counter() - start, int(peak) / 1e6)
"""
RUN = "import pkf.cli; pkf.cli.main(standalone_mode=False)"
RESPOND = """
cells = anndata.read_h5ad(sys.argv[1], backed="r")
sums = pkf.pp.pseudobulk(cells, "mouse", "day", ["genotype", "cell_type"])
pkf.pp.normalize(sums, groupby="cell_type")
pkf.tl.filter(sums, "day", ["genotype", "cell_type"])
pkf.tl.responses(sums, {"genotype": "WT"})
"""
AGGREGATE = """
import scanpy
cells = anndata.read_h5ad(sys.argv[1])
sums = scanpy.get.aggregate(cells, ["mouse", "day", "genotype", "cell_type"], "sum")
anndata.AnnData(sums.layers["sum"], obs=sums.obs).write_h5ad(sys.argv[2])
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


def write_atlas(path, commonest):
    """Cells of 20 types. To save time, a sample repeats its first 100 cells."""
    sizes = np.geomspace(commonest, 20, 20).round().astype(int)
    obs, counts, _ = cell_atlas(np.random.default_rng(0), N_GENES, sizes, n_times=5)
    anndata.AnnData(sparse.csr_matrix((len(obs), N_GENES), dtype=np.float32), obs=obs).write_h5ad(
        path
    )
    with h5py.File(path, "r+") as file:
        del file["X"]
        for rows in obs.groupby(["cell_type", "mouse"], observed=True).indices.values():
            drawn = counts(rows[:100])
            piece = drawn[np.arange(rows.size) % drawn.shape[0]]
            piece.indptr = piece.indptr.astype(np.int64)
            if "X" in file:
                anndata.io.sparse_dataset(file["X"]).append(piece)
            else:
                anndata.io.write_elem(file, "X", piece, dataset_kwargs={"indptr_dtype": "int64"})
    return len(obs)


def cells_to_report():
    """scanpy runs only on the smaller atlas, since the larger needs over 23 GB of memory."""
    from_cells(1400, with_rivals=True)
    from_cells(7700, with_rivals=False)


def from_cells(commonest, with_rivals):
    """Each run is a process of its own. edgeR's time leaves out passing it the sums."""
    with tempfile.TemporaryDirectory() as folder:
        n_cells = write_atlas(path := Path(folder) / "cells.h5ad", commonest)
        flags = (
            "--time-key day --condition-key genotype --condition-key cell_type --sample-key mouse "
            "--pseudobulk --normalize --normalize-by cell_type --reference genotype=WT "
            f"--report {folder}/r.html"
        )
        rows = []
        for name, script in (
            ("pkf run", RUN),
            ("sums to responses, in Python", RESPOND),
            ("sc.get.aggregate", AGGREGATE),
        )[: 2 + with_rivals]:
            arguments = (
                ["run", path, *flags.split()] if script is RUN else [path, f"{folder}/sums.h5ad"]
            )
            done = subprocess.run(
                [sys.executable, "-c", TIMED.format(script), *arguments],
                capture_output=True,
                check=True,
            )
            rows.append((name, *map(float, done.stdout.split()[-2:])))
        if with_rivals:
            sums = for_edger(anndata.read_h5ad(f"{folder}/sums.h5ad"))
            rows.append(("then edgeR", rivals_in_r(sums, "edgeR", script="by_type.R")[1], ""))
    print(f"{n_cells:,} cells:\n")
    show(["what", "seconds", "peak memory (GB)"], rows)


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
    main([in_memory, from_disk, cells_to_report, real_cells])
