import subprocess
import sys
import tracemalloc
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pkf
from experiments import make
from pkf._measure import _pass
from pkf.cli import _containers
from pkf.cli._names import PLOTS
from support import PAPER, assert_same_result, command, experiment, files, filtered, succeeds


@pytest.fixture
def counts():
    adata = pkf.datasets.circadian(100, n_times=6)
    adata.to_df().T.astype(int).to_csv("counts.csv")
    adata.obs.rename(columns={"time": "hour", "condition": "Genotype"}).to_csv("sheet.csv")
    adata.write_h5ad("counts.h5ad")
    return adata


def test_demo_writes_what_it_says_and_can_be_repeated():
    output = succeeds("demo").stdout
    assert "not real data" in output
    assert "Top genes" in output
    assert f"open {Path('pkf-demo/report.html')} in a browser" in output
    assert set(output.partition("Wrote:")[2].split()) == set(files())
    assert pkf.get.smoothed(anndata.read_h5ad("pkf-demo/result.h5ad"))["mean"].notna().all()
    assert "pkf-demo-2" in succeeds("demo").stdout
    assert "--force" in command("demo -o pkf-demo").stderr


def test_a_table_and_sheet_give_the_librarys_result(counts):
    result = succeeds(
        "run counts.csv --samples sheet.csv --time-key hour --condition-key Genotype --normalize "
        "--reference clock_off --variance sample --q-init variance "
        "-o out/a.h5ad --tables t --plots p"
    )
    assert "clock_on: 6 times from 0 to 20; replicates: 2" in result.stdout
    assert not result.stderr
    stored = anndata.read_h5ad("out/a.h5ad")
    np.testing.assert_array_equal(stored.X, counts.X)
    counts.obs["condition"] = counts.obs["condition"].astype(str)
    assert_same_result(stored, filtered(pkf.pp.normalize(counts, copy=True), **PAPER))
    table = pd.read_csv("t/comparison.tsv", sep="\t")
    pd.testing.assert_frame_equal(table, pkf.get.comparison(stored), check_dtype=False)
    assert len(list(Path("p").glob("*.png"))) == len(PLOTS) - 4  # no rhythms or kinetics
    succeeds("plot out/a.h5ad -o genes.svg --genes sim001 sim002,sim003")
    assert all(f"sim00{i}" in Path("genes.svg").read_text() for i in (1, 2, 3))


@pytest.mark.usefixtures("counts")
@pytest.mark.parametrize("only", ["--report out.html", "--tables out"])
def test_any_one_output_is_enough(only):
    before = set(files())
    nothing = command("run counts.h5ad --normalize")
    assert nothing.exit_code == 2
    assert "--report" in nothing.stderr
    succeeds(f"run counts.h5ad --normalize {only}")
    assert {name[:3] for name in set(files()) - before} == {"out"}


@pytest.mark.usefixtures("counts")
def test_a_forgotten_condition_is_pointed_out():
    assert (
        "'Genotype' should divide them, pass --condition-key"
        in succeeds("run counts.csv --samples sheet.csv -o a.h5ad").stderr
    )


@pytest.mark.parametrize("source", ["in.h5ad", "in.zarr"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_everything_else_in_a_store_is_carried_over(source, form):
    adata = experiment()
    adata.X = form(adata.X)
    adata.raw, adata.layers["other"], adata.uns["note"] = adata.copy(), adata.X * 2, {"a": [1, 2]}
    adata.obsm["frame"], adata.obsp["graph"] = (
        adata.obs[["condition"]].astype("category"),
        sparse.eye(36, format="csr"),
    )
    getattr(filtered(adata, n_iter=1), f"write_{source[3:]}")(source)
    succeeds(f"run {source} -o in.h5ad --force --layer other --to-layers false")
    stored = anndata.read_h5ad("in.h5ad")
    assert_same_result(stored, filtered(adata, layer="other"))
    assert [name for name in stored.layers if name] == ["other"]
    for name in ("X", "raw.X", "layers['other']", "obsp['graph']"):
        assert abs(eval(f"stored.{name} - adata.{name}")).max() == 0
    assert stored.obsm["frame"]["condition"].tolist() == adata.obs["condition"].tolist()
    assert stored.uns["note"]["a"].tolist() == [1, 2]


@pytest.mark.parametrize("source", ["big.h5ad", "big.zarr"])
def test_a_large_store_is_streamed(source, monkeypatch):
    monkeypatch.setattr(_pass, "VALUES_PER_PIECE", 2**18)
    monkeypatch.setattr(_containers, "_VALUES_PER_COPY", 2**18)
    cell = np.arange(8000)
    adata = make(np.random.default_rng(0).random((8000, 1000)), cell % 4, donor=cell % 3)
    adata.layers["other"] = sparse.csr_matrix(adata.X * (adata.X > 0.95))
    adata.write_zarr(source, chunks=(250, 1000)) if "zarr" in source else adata.write_h5ad(source)
    succeeds(line := f"run {source} --sample-key donor -o out.h5ad --force")
    tracemalloc.start()
    succeeds(line)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < adata.X.nbytes / 2
    assert_same_result(anndata.read_h5ad("out.h5ad"), filtered(adata, sample_key="donor"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nothing.csv -o a.h5ad", "does not exist"),
        ("run counts.h5ad -o counts.h5ad", "--force"),
        ("run counts.csv -o counts.csv --force", ".h5ad"),
        ("run counts.h5ad -o counts.csv/a.h5ad", "not a writable folder"),
        (
            "run counts.h5ad -o a.h5ad --time-key tim",
            "--time-key 'tim' is not a column of adata.obs. Did you mean 'time'",
        ),
        (
            "run counts.h5ad -o a.h5ad --reference wt --tables t",
            "--reference 'wt' is not a condition",
        ),
        (
            "run counts.h5ad -o a.h5ad --n-iter 1000000000",
            "--n-iter must be a whole number from 1 to 100,000",
        ),
        ("run counts.h5ad -o a.h5ad --fdr 5", "between 0 and 1"),
        ("run counts.h5ad -o a.h5ad --samples sheet.csv", "is for tables"),
        ("run counts.h5ad -o a.h5ad --gene-symbols name", "adata.var"),
        ("run counts.csv -o a.h5ad --pattern (", "regular expression"),
        ("run broken.h5ad -o a.h5ad", "not a readable h5ad"),
        ("run . -o a.h5ad", "holds a time course"),
        ("plot counts.h5ad -o a.png", "pkf run"),
        ("plot counts.h5ad -o a.doc", ".png"),
    ],
)
@pytest.mark.usefixtures("counts")
def test_a_mistake_gets_one_message_and_writes_nothing(line, message):
    Path("broken.h5ad").write_bytes(Path("counts.h5ad").read_bytes()[:3000])
    before, result = files(), command(line)
    assert result.exit_code != 0
    assert message in result.stderr
    assert result.stderr.count("Error") == 1
    assert files() == before


def test_labels_are_neither_paths_nor_formulas():
    adata = experiment(4, conditions=("../../escape", "=1+1"))
    adata.var_names = ["=SUM(A1)", "@x", "+y\tz", "-1"]
    adata.write_h5ad("in.h5ad")
    succeeds("run in.h5ad -o out/a.h5ad --tables out --plots out")
    assert all(
        Path(name).parent.name == "out" and name.isascii() and "=" not in name
        for name in set(files()) - {"in.h5ad"}
    )
    table = pd.read_csv("out/trajectories.tsv", sep="\t")
    assert table["gene"].unique().tolist() == ["'=SUM(A1)", "'@x", "'+y z", "-1"]
    assert table["condition"].unique().tolist() == ["../../escape", "'=1+1"]


FAILURES = {
    "full disk": "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))",
    "terminated": "import os; os.fsync = lambda _: os.kill(os.getpid(), 15)",
    "killed": "import os; os.fsync = lambda _: os.kill(os.getpid(), 9)",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")
@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.usefixtures("counts")
def test_a_failed_write_leaves_the_input_whole(failure):
    succeeds(line := "run counts.h5ad -o counts.h5ad --force")
    before = files()
    code = f"{FAILURES[failure]}\nfrom pkf.cli import main\nmain()"
    # Without -B, the limit leaves truncated bytecode that breaks every later import.
    arguments = [sys.executable, "-B", "-c", code, *line.split(), "--n-iter", "2"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == {"full disk": 1, "terminated": 143, "killed": -9}[failure], (
        done.stderr
    )
    assert "Traceback" not in done.stderr
    assert ("Could not write" in done.stderr) == (failure == "full disk")
    after = files()
    assert after["counts.h5ad"] == before["counts.h5ad"]
    assert len(after) == len(before) + (failure == "killed")


def test_help_and_import_load_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pkf", "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "Examples:" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "anndata", "numba"))
    code = "import sys, pkf; pkf.tl, pkf.get, pkf.pp, pkf.io"
    code += "; print({'scanpy', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


@pytest.mark.usefixtures("counts")
def test_a_rerun_says_when_it_leaves_the_normalised_layer():
    succeeds("run counts.h5ad -o a.h5ad --normalize")
    assert "pass --layer 'pkf_normalized'" in succeeds("run a.h5ad -o a.h5ad --force").stderr
    succeeds("plot --conditions clock_on clock_off --genes sim001 sim002 a.h5ad -o a.svg")
    assert "sim002" in Path("a.svg").read_text()


@pytest.mark.usefixtures("counts")
def test_a_closed_pipe_does_not_lose_the_result():
    line = [sys.executable, "-m", "pkf", "run", "counts.h5ad", "-o", "a.h5ad"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert "pkf" in anndata.read_h5ad("a.h5ad").uns


@pytest.mark.usefixtures("counts")
def test_options_become_flags_and_users_words_do_not():
    message = command("run counts.h5ad -o a.h5ad --condition-key", "my batch_key").stderr
    assert "--condition-key 'my batch_key' is not a column" in message
