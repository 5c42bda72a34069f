"""No input is replaced, and no file is removed that pkf did not write."""

import os
from pathlib import Path

import pandas as pd
import pytest

from pkf.io import read_table
from support import experiment, files, succeeds, write


@pytest.fixture(autouse=True)
def _table_and_sheet():
    adata = experiment(4)
    adata.to_df().T.to_csv("counts.tsv", sep="\t")
    adata.obs.to_csv("samples.tsv", sep="\t", index_label="sample")


@pytest.mark.parametrize("more", ["", "--force", "--force --table-format parquet"])
def test_the_sheet_in_the_folder_of_tables_is_left_alone(more):
    before = files()
    said = succeeds(f"run counts.tsv --samples samples.tsv -o r.h5ad --tables . {more}").stdout
    assert before.items() <= files().items()
    if "parquet" not in more:
        assert "'samples' went to samples_pkf.tsv" in said
        assert "stands_out" in pd.read_csv("samples_pkf.tsv", sep="\t")


@pytest.mark.parametrize("link", [os.rename, os.symlink, os.link])
@pytest.mark.parametrize("suffix", ["tsv", "parquet"])
def test_an_input_under_any_tables_name_is_left_alone(link, suffix):
    content = Path("counts.tsv").read_bytes()
    link("counts.tsv", "trajectories.tsv")
    source = "counts.tsv" if Path("counts.tsv").exists() else "trajectories.tsv"
    succeeds(f"run {source} --samples samples.tsv --tables . --force --table-format {suffix}")
    assert Path("trajectories.tsv").read_bytes() == content


def test_pkfs_own_table_is_left_alone_once_it_is_an_input():
    succeeds("run counts.tsv --samples samples.tsv --tables t")
    content = Path("t/samples.tsv").read_bytes()
    succeeds("run counts.tsv --samples t/samples.tsv --tables t --force --table-format parquet")
    assert Path("t/samples.tsv").read_bytes() == content


def test_only_what_pkf_wrote_and_nobody_changed_is_cleared_away():
    succeeds("run counts.tsv --samples samples.tsv --tables t --smooth")
    with Path("t/smoothed.tsv").open("a") as stream:
        stream.write("my note\n")
    for name in ("t/heatmap.pdf", "t/comparison.parquet.txt", "t/responses.tsv"):
        write("mine", name)
    line = "run counts.tsv --samples samples.tsv --tables t --plots t --table-format parquet"
    said = succeeds(f"{line} --force").stdout
    left = {path.name for path in Path("t").iterdir() if path.suffix not in (".parquet", ".png")}
    assert left == {"smoothed.tsv", "responses.tsv", "heatmap.pdf", "comparison.parquet.txt"}
    assert "left alone" in said


def test_a_sheet_that_this_run_does_not_read_is_not_replaced_either():
    experiment(4).write_h5ad("in.h5ad")
    write("id\tvariable\treference\n", "contrasts.tsv")
    before = files()
    for more in ("", "--force"):
        succeeds(f"run in.h5ad --tables . {more}")
    assert before.items() <= files().items()
    assert {"samples_pkf.tsv", "contrasts_pkf.tsv"} == {x for x in files() if "_pkf" in x}


@pytest.mark.parametrize("labels", [("+Dox", "-Dox"), ("'=1", "@home"), ("'tis", "＋x")])
def test_a_written_sheet_replaces_no_input_and_reads_back(labels):
    sheet = pd.read_csv("samples.tsv", sep="\t")
    sheet["time"] = (sheet["time"] - 1) * 1e-5
    sheet["+note"] = sheet["condition"] = sheet["condition"].map(
        dict(zip("ab", labels, strict=True))
    )
    sheet.replace("'=1", "''=1").to_csv("samples.tsv", sep="\t", index=False)
    before, expected = files(), read_table("counts.tsv", "samples.tsv").obs
    succeeds("inspect counts.tsv --samples samples.tsv --write-sheet samples.tsv --force")
    assert before.items() <= files().items()
    assert set(expected["condition"]) == set(labels)
    pd.testing.assert_frame_equal(read_table("counts.tsv", "samples_pkf.tsv").obs, expected)
