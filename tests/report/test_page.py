import json
import re
from pathlib import Path

import anndata
import pytest
from click.testing import CliRunner
from scipy import sparse

import pkf
from pkf._report import _page
from pkf.cli import main
from support import STORED, report_data, report_findings, report_text


@pytest.fixture
def adata():
    adata = pkf.datasets.circadian(120, n_times=8)
    pkf.pp.normalize(adata)
    pkf.tl.filter(adata, "time", "condition")
    return adata


def test_it_runs_what_is_missing_and_leaves_the_object_alone(adata):
    before = set(adata.varm), set(adata.uns["pkf"]), list(adata.var)
    pkf.report(adata, "r.html", reference="clock_off", fdr=0.1)
    assert (set(adata.varm), set(adata.uns["pkf"]), list(adata.var)) == before
    text = report_text()
    pkf.tl.responses(adata, "clock_off")
    pkf.tl.switches(adata)
    differing = (pkf.get.responses(adata, "clock_off")["pval_adj"] <= 0.1).sum()
    found = pkf.get.switches(adata, 0.1).query("condition == 'clock_on'")
    assert report_findings().loc["clock_on against clock_off", "Genes that change"] == differing
    assert report_findings().loc["clock_on", "Switches"] == len(found)
    parts = [
        "Onset",
        "Timeline",
        "Sample quality",
        "None were recorded",
        "n_iter",
        "rate of 10%.",
        "arXiv",
    ]
    assert sorted(parts, key=text.rindex) == parts


def test_warnings_are_stored_and_reach_the_report(adata):
    alone = adata[::2].copy()
    with pytest.warns(UserWarning, match="no replicates") as caught:
        [
            pkf.tl.filter(alone, "time", "condition"),
            *(tool(alone) for tool in (pkf.tl.responses, pkf.tl.switches, pkf.tl.smooth)),
        ]
    alone.write_h5ad("a.h5ad")
    pkf.report(anndata.read_h5ad("a.h5ad", backed="r"), "r.html")
    assert len(caught) >= 4
    assert all(str(each.message) in report_text() for each in caught)
    assert not report_data()["curves"]["areMeans"]


def test_the_command_lists_the_readers_warnings_too(adata):
    table = adata.to_df().T.rename_axis("gene")
    Path("t.csv").write_bytes(table.rename(index={"sim001": "café"}).to_csv().encode("cp1252"))
    done = CliRunner().invoke(main, ["run", "t.csv", "-o", "o.h5ad", "--report", "r.html"])
    assert done.exit_code == 0, done.output
    warned = re.findall(r"(?m)^Warning: (.*)", done.stderr)
    assert warned
    assert all(text in report_text() for text in warned)
    assert "smooth" not in anndata.read_h5ad("o.h5ad").uns["pkf"]
    again = CliRunner().invoke(main, ["run", "t.csv", "-o", "p.h5ad", "--report", "r.html"])
    assert "--force" in again.stderr


@pytest.mark.parametrize(("spare", "lists_all"), [(20_000, True), (4000, False)])
def test_it_keeps_to_its_size_and_says_what_it_lacks(adata, monkeypatch, spare, lists_all):
    size = pkf.report(adata, "r.html").stat().st_size
    assert "holds curves for only" not in report_text()
    limit = size - len(json.dumps(report_data())) + spare
    monkeypatch.setattr(_page, "_MOST_BYTES", limit)
    assert pkf.report(adata, "r.html").stat().st_size < limit + 2000
    data = report_data()
    assert f"curves for only the {data['curves']['count']} most significant of 120" in report_text()
    assert (len(data["names"][0]) == 120) == lists_all == ("lists only" not in report_text())


def test_changed_values_give_means_and_sparse_ones_replicates(adata):
    adata.X = sparse.csr_matrix(adata.X)
    assert not report_data("gene", pkf.report(adata, "r.html"))["curves"]["areMeans"]
    adata.X = adata.X * 2
    assert report_data("gene", pkf.report(adata, "r.html"))["curves"]["areMeans"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_result_of_format_1_and_a_single_series():
    assert "against" in report_text(
        pkf.report(anndata.read_h5ad(STORED / "format_1.h5ad"), "r.html")
    )
    adata = pkf.datasets.population()
    pkf.tl.filter(adata, "time", model="birth_death")
    text = report_text(pkf.report(adata, "r.html"))
    assert report_findings()["Genes that change"].tolist() == [1]
    found = re.search(r"switches up at ([\d.]+); population switches down at ([\d.]+)\.", text)
    assert [float(time) for time in found.groups()] == pytest.approx([5, 15], abs=0.25)
    assert "exponential growth" in text


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("r.h5ad", {}, "end its name in .html"),
        ("r.html", {"fdr": 5}, "between 0 and 1"),
        ("r.html", {"reference": "clock_of"}, "clock_off"),
        ("r.html", {"key": "other"}, "no pkf result"),
        ("r.html/inner.html", {}, "Could not write"),
    ],
)
def test_a_mistake_leaves_the_earlier_report(adata, path, options, message):
    Path("r.html").write_text("earlier")
    with pytest.raises((ValueError, KeyError, OSError), match=message):
        pkf.report(adata, path, **options)
    assert [(each.name, each.read_text()) for each in Path().iterdir()] == [("r.html", "earlier")]
