"""Every kind of matrix gives the same result, on any scheduler."""

import logging
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import anndata
import dask
import dask.array as da
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

import pkf
from experiments import make
from pkf._measure import _matrix, _memory, _pass
from support import assert_same_result, experiment, filtered

FORMS = [np.asarray, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array, sparse.csc_array]
ON_DISK = FORMS[:3]


def cells(form=np.asarray):
    rng = np.random.default_rng(0)
    values = (rng.lognormal(size=(600, 23)) * (rng.random((600, 23)) < 0.3)).astype(np.float32)
    values[5, 2], values[:, 4] = np.nan, 0
    labels = {
        name: rng.integers(size, size=600)
        for name, size in (("time", 4), ("condition", 2), ("donor", 3))
    }
    return make(form(values), **labels)


def run(adata, **options):
    return filtered(adata, sample_key="donor", min_cells=1, **options)


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(_pass, "VALUES_PER_PIECE", 500)


@pytest.mark.parametrize("form", FORMS)
def test_in_memory(form):
    assert_same_result(run(cells(form)), run(cells()))


def test_moments_equal_scanpys():
    adata = filtered(cells(sparse.csr_matrix)[:, 5:], variance="sample")
    adata.obs = adata.obs.astype("category")
    expected = sc.get.aggregate(adata, ["condition", "time"], func=["mean", "var"])
    for name in ("mean", "var"):
        np.testing.assert_allclose(
            adata.varm[f"pkf_data_{name}"].T, expected.layers[name], rtol=1e-5
        )


@pytest.mark.parametrize("form", ON_DISK)
@pytest.mark.parametrize("how", ["backed", "lazy h5ad", "lazy zarr"])
def test_on_disk(form, how):
    cells(form).write_zarr("cells.zarr") if "zarr" in how else cells(form).write_h5ad("cells.h5ad")
    if how == "backed":
        adata = anndata.read_h5ad("cells.h5ad", backed="r")
    else:
        adata = anndata.experimental.read_lazy(f"cells.{how.split()[1]}")
    expected = run(cells())
    copy = pkf.tl.filter(adata, "time", "condition", sample_key="donor", min_cells=1, copy=True)
    assert "pkf" not in adata.uns
    assert_same_result(copy, expected)
    assert_same_result(run(adata[:400]), run(cells()[:400]))
    assert_same_result(run(adata), expected)
    np.testing.assert_allclose(
        np.asarray(adata.layers["pkf_Q"]), expected.layers["pkf_Q"], rtol=1e-8
    )
    pkf.tl.rank_genes(adata)
    pkf.tl.cluster(adata, 2)
    assert pkf.pl.trajectory(adata, ["g3", "g1"]).axes[0].collections
    np.testing.assert_allclose(
        pkf.pp.pseudobulk(adata, "donor", "time").X, pkf.pp.pseudobulk(cells(), "donor", "time").X
    )


@pytest.mark.parametrize("form", ON_DISK)
@pytest.mark.parametrize("chunks", [(50, -1), (-1, 5), (37, 10), ((0, 0, 250, 0, 350), -1)])
def test_dask_reads_each_chunk_once_and_gives_lazy_layers(form, chunks):
    adata, reads = cells(), []

    def read(block):
        reads.append(block.shape)
        return form(block)

    adata.X = da.from_array(adata.X, chunks).map_blocks(
        read, meta=form(np.ones((0, 0), np.float32))
    )
    reads.clear()
    expected = run(cells())
    assert_same_result(run(adata, to_layers=True), expected)
    assert isinstance(adata.layers["pkf_mean"], da.Array)
    np.testing.assert_allclose(
        adata.layers["pkf_mean"].compute(), expected.layers["pkf_mean"], rtol=1e-8
    )
    assert sum(rows * genes for rows, genes in reads) == adata.X.size


def test_a_configured_scheduler_is_used():
    adata, graphs = cells(), []
    adata.X = da.from_array(adata.X, (100, -1))
    with dask.config.set(
        scheduler=lambda graph, keys, **_: graphs.append(1) or dask.get(graph, keys)
    ):
        assert_same_result(run(adata), run(cells()))
    assert len(graphs) == 1


def test_a_cluster_survives_the_loss_of_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    def read(block, block_info):
        (tmp_path / f"read-by-{os.getpid()}").touch()
        marker = tmp_path / "killed"
        if block_info[0]["chunk-location"][0] == 11 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.02)
        return sparse.csr_matrix(block)

    adata, test_process = cells(), os.getpid()
    adata.X = da.from_array(adata.X, (25, -1)).map_blocks(
        read, meta=sparse.csr_matrix((0, 0), dtype=np.float32)
    )
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        run(adata)
    assert (tmp_path / "killed").exists()
    assert len(list(tmp_path.glob("read-by-*"))) >= 2
    assert not (tmp_path / f"read-by-{test_process}").exists()
    assert_same_result(adata, run(cells()))


def test_calls_from_several_threads():
    expected = filtered(experiment(6000))
    with ThreadPoolExecutor(4) as pool:
        for adata in pool.map(filtered, [experiment(6000) for _ in range(8)]):
            assert_same_result(adata, expected, rtol=0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_filter_after_its_parent():
    code = """
import os, signal, dask.array, pkf
adata = pkf.datasets.circadian(6000)
lazy = adata.copy()
lazy.X = dask.array.from_array(lazy.X, (10, -1))
def both():
    for each in (adata, lazy):
        pkf.tl.filter(each, "time", "condition")
    return adata.varm["pkf_Q"].sum(), lazy.varm["pkf_Q"].sum()
expected = both()
if (child := os.fork()) == 0:
    signal.alarm(60)
    os._exit(both() != expected)
raise SystemExit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


def test_a_large_sparse_matrix_is_never_made_dense(caplog):
    n_cells, n_genes, rng = 400_000, 50_000, np.random.default_rng(0)
    matrix = sparse.csr_matrix(
        (rng.random(n_cells), rng.integers(n_genes, size=n_cells), np.arange(n_cells + 1))
    )
    adata = make(matrix, np.arange(n_cells) % 4)
    filtered(adata[:400, :5].copy(), to_layers=False)
    tracemalloc.start()
    with caplog.at_level(logging.INFO, "pkf"):
        filtered(adata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert "Skipped the layers" in caplog.text
    assert "pkf_mean" not in adata.layers
    with pytest.raises(MemoryError, match=r"480\.0 GB"):
        filtered(adata, to_layers=True)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch, capsys):
    def slow(*arguments):
        time.sleep(0.15)
        return reduce_piece(*arguments)

    cells(sparse.csr_matrix).write_h5ad("cells.h5ad")
    reduce_piece = _pass.reduce_piece
    monkeypatch.setattr(_pass, "reduce_piece", slow)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    run(anndata.read_h5ad(Path("cells.h5ad"), backed="r"))
    assert ("Reading 600 observations" in capsys.readouterr().err) == terminal


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_view_of_a_backed_file_and_one_genes_replicates_are_streamed(monkeypatch):
    monkeypatch.setattr(_pass, "VALUES_PER_PIECE", 50_000)
    monkeypatch.setattr(_matrix, "_VALUES_PER_CHUNK", 50_000)
    matrix = sparse.csr_matrix(np.random.default_rng(0).normal(5, 1, (6000, 500)))
    make(matrix, np.arange(6000) % 5, donor=np.arange(6000) % 3).write_h5ad("big.h5ad")
    adata = run(anndata.read_h5ad("big.h5ad", backed="r"), to_layers=False)
    run(adata[:600], to_layers=False)
    view = adata[adata.obs["time"] < 4]
    assert peak_memory(lambda: run(view, to_layers=False)) < matrix.data.nbytes / 2
    assert peak_memory(lambda: pkf.get.replicates(adata, "g0")) < matrix.data.nbytes / 2


def test_masked_values_in_dask_are_missing():
    adata, expected = cells(), cells()
    hidden = np.random.default_rng(1).random(adata.shape) < 0.2
    expected.X[hidden] = np.nan
    adata.X = da.ma.masked_array(da.from_array(adata.X, (100, -1)), hidden)
    assert_same_result(run(adata), run(expected))


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/job",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_containers_memory_limit_is_kept(line, folder, files, monkeypatch):
    group = Path("cgroups", folder)
    group.mkdir(parents=True)
    Path("own").write_text(f"{line}\n")
    (group / files[0]).write_text("9000\n")
    (group / files[1]).write_text("5000\n")
    (group / "memory.stat").write_text(f"anon 7\n{files[2]} 300\n")
    monkeypatch.setattr(_memory, "_CGROUPS", Path("cgroups"))
    monkeypatch.setattr(_memory, "_OWN_CGROUPS", Path("own"))
    assert _memory.free_memory() == 4300
    (group / files[0]).write_text("max\n")
    assert _memory.free_memory() > 1e6
