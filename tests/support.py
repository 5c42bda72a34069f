"""Small experiments, real data and comparisons for the tests."""

import functools
import html
import io
import json
import os
import re
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from click.testing import CliRunner

import pkf
from experiments import make
from pkf.cli import main

STORED = Path(__file__).parent / "data"
PAPER = {"variance": "sample", "q_init": "variance"}
MODELS = ["constant_regulation", "birth_death"]
FIELDS = ["mean", "var", "Q", "data_mean", "data_var"]
ignoring_hints = pytest.mark.filterwarnings("ignore:.*(design leaves out|stands? out|gene moves)")


def experiment(
    n_genes=12, times=(0, 1, 2, 4, 8, 12), conditions=("a", "b"), n_replicates=3, seed=0
):
    """Every gene takes its own irregular course in every condition."""
    rng = np.random.default_rng(seed)
    rows = [(c, t, r) for c in conditions for t in times for r in range(n_replicates)]
    truth = rng.normal(20, 3, (len(rows) // n_replicates, n_genes)).repeat(n_replicates, axis=0)
    condition, time, replicate = map(list, zip(*rows, strict=True))
    return make(rng.normal(truth, 0.5), time, condition=condition, replicate=replicate)


def filtered(adata=None, **options):
    adata = experiment() if adata is None else adata
    condition_key = "condition" if "condition" in adata.obs.columns else None
    pkf.tl.filter(adata, "time", **{"condition_key": condition_key, **options})
    return adata


def analysed(adata=None, **options):
    adata = filtered(adata, **options)
    for tool in (
        pkf.tl.responses,
        pkf.tl.switches,
        pkf.tl.rank_genes,
        pkf.tl.change_points,
        pkf.tl.smooth,
        pkf.tl.regimes,
        pkf.tl.rates,
    ):
        tool(adata)
    pkf.tl.kinetics(adata, "decay", log_base=2 if (adata.varm["pkf_data_mean"] < 0).any() else None)
    pkf.tl.rhythms(adata, np.ptp(adata.uns["pkf"]["points"]["time"]) * 0.9)
    pkf.tl.cluster(adata, min(2, adata.n_vars))
    if pkf.get.scores(adata).shape[1] > 1:
        pkf.tl.compare(adata)
    return adata


def all_tables(adata, genes=("g0", "g1")):
    names = [
        "trajectories",
        "ranked_genes",
        "comparison",
        "smoothed",
        "regimes",
        "rates",
        "history",
        "replicates",
    ]
    tables = {name: getattr(pkf.get, name)(adata, genes) for name in names}
    tables["change_points"] = pkf.get.change_points(adata, fdr=1, genes=genes)
    if "switches" in adata.uns["pkf"]:
        tables["responses"] = pkf.get.responses(adata, genes=genes)
        tables["contrasts"] = pkf.get.contrasts(adata, genes=genes)
        tables["switches"] = pkf.get.switches(adata, 1, genes=genes)
    tables["between"] = pkf.get.smoothed(adata, genes, times=[0.5, 3.0])
    tables["scores"] = pkf.get.scores(adata).loc[list(genes)]
    return tables


def assert_same_tables(actual, expected):
    for name, table in expected.items():
        pd.testing.assert_frame_equal(
            actual[name],
            table,
            check_dtype=False,
            check_index_type=False,
            check_column_type=False,
            obj=name,
        )


def assert_same_result(actual, expected, rtol=1e-8):
    for field in FIELDS:
        name = f"pkf_{field}"
        np.testing.assert_allclose(actual.varm[name], expected.varm[name], rtol=rtol, err_msg=name)


def contents(adata):
    """What a failed call must leave as it was."""
    slots = (adata.obs.columns, adata.var.columns, adata.uns, adata.varm, adata.layers)
    return (
        [list(slot) for slot in slots],
        adata.X.tobytes(),
        [a.tobytes() for a in adata.varm.values()],
    )


def real_path(name):
    if not os.environ.get("PKF_DATA"):
        pytest.skip("needs real data: set PKF_DATA (see docs/contributing.md)")
    return Path(os.environ["PKF_DATA"]) / name


def real_table(name):
    """Read with pandas, so that these tests do not rest on pkf's reader."""
    matrix = pd.read_csv(real_path(name) / "matrix.tsv.gz", sep="\t", index_col=0)
    samples = pd.read_csv(real_path(name) / "samples.tsv", sep="\t", index_col=0)
    var = pd.DataFrame(index=matrix.index.astype(str))
    return AnnData(matrix[samples.index].to_numpy(float).T.copy(), obs=samples, var=var)


def real_counts(name):
    adata = real_table(name)
    return pkf.pp.normalize(adata[:, adata.X.mean(axis=0) >= 10], copy=True)


def command(line, *more):
    return CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)


def succeeds(line, *more):
    result = command(line, *more)
    assert result.exit_code == 0, result.stderr
    return result


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def report_text(path="r.html"):
    body = Path(path).read_text("utf-8").partition("<body>")[2].partition("<script")[0]
    return html.unescape(re.sub(r"<[^>]*>", "", body))


def report_findings(title="Which genes change", path="r.html"):
    """The table under that heading, with numbers as numbers."""
    table = Path(path).read_text("utf-8").partition(f"<h3>{title}")[2].partition("</table>")[0]
    rows = [re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t", row) for row in table.split("<tr>")[1:]]
    text = "\n".join(html.unescape("\t".join(row)) for row in rows)
    return pd.read_csv(io.StringIO(text), sep="\t", index_col=0, thousands=",")


def report_data(name="gene", path="r.html"):
    text = Path(path).read_text("utf-8")
    return json.loads(re.search(rf'id="{name}-data".*?>(.*?)</script>', text)[1])


def write(content, name="table.csv"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@functools.cache
def compiled(helper):
    """A helper of kernels, as a kernel would call it."""
    return numba.njit(lambda *arguments: helper(*arguments))
