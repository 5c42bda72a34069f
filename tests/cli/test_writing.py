import os
import sys
import time
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import pkf
from pkf._core.switches import _scan, compile_scan
from pkf._messages import progress_bar
from pkf.cli import _tables, main
from pkf.cli._ahead import working_ahead


@given(st.lists(st.floats(), min_size=1, max_size=12), st.sampled_from("\t,"))
def test_a_table_reads_back_exactly(values, delimiter):
    names = ['5" end', "a,b", "Ä", None]
    table = pd.DataFrame({"x": values, "time": 4.0, "n": 3, "odd": True, "none": np.nan})
    table["gene"] = [names[i % 4] for i in range(len(table))]
    _tables.write_tsv(table, Path("t.tsv"), delimiter=delimiter)
    found = pd.read_csv(
        "t.tsv", sep=delimiter, converters={"x": lambda x: float(x.replace("NA", "nan"))}
    )
    pd.testing.assert_frame_equal(found.fillna(np.nan), table.fillna(np.nan), check_exact=True)


@pytest.mark.parametrize("n_rows", [0, 1, 100])
def test_blocks_join_into_what_pandas_writes(n_rows, monkeypatch):
    monkeypatch.setattr(_tables, "_ROWS_PER_BLOCK", 3)
    table = pd.DataFrame({"gene": [f"g{i}" for i in range(n_rows)], "x": np.arange(n_rows) + 0.25})
    _tables.write_tsv(table, Path("t.tsv"))
    assert Path("t.tsv").read_text() == table.to_csv(sep="\t", index=False)


def test_parquet_holds_the_getters_tables_and_replaces_text():
    adata = pkf.datasets.circadian(30)
    adata.var_names = ["=1+1", *adata.var_names[1:]]
    adata.write_h5ad("in.h5ad")
    words = ["run", "in.h5ad", "-o", "out.h5ad", "--tables", "t", "--force"]
    for extra in ([], ["--table-format", "parquet"]):
        assert CliRunner().invoke(main, words + extra).exit_code == 0
    assert {path.suffix for path in Path("t").iterdir()} == {".parquet"}
    pkf.tl.filter(adata, "time", "condition")
    pd.testing.assert_frame_equal(
        pd.read_parquet("t/trajectories.parquet"), pkf.get.trajectories(adata)
    )


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_what_fails_or_warns_ahead_is_done_again_here():
    here = os.getpid()

    def work(name):
        if name == "dies" and os.getpid() != here:
            os._exit(1)
        if name == "warns":
            warnings.warn("look", stacklevel=1)
        return {"fine": b"", "warns": b"", "dies": b"", "own": b""}[name] + b"%d" % os.getpid()

    with working_ahead(work, ["fine", "warns", "fails"]) as result:
        assert int(result("own")) == here != int(result("fine"))
        with pytest.warns(UserWarning, match="look"):
            assert int(result("warns")) == here
        with pytest.raises(KeyError):
            result("fails")
    with working_ahead(work, ["fine", "dies"]) as result:
        assert int(result("fine")) == here


def test_the_scan_is_compiled_ahead_for_the_types_that_it_gets(monkeypatch):
    kernel, seen = _scan._scan, set()

    def noting(*arguments):
        seen.add(tuple(map(numba.typeof, arguments)))
        kernel(*arguments)

    monkeypatch.setattr(_scan, "_scan", noting)
    compile_scan()
    (ahead,) = seen
    adata = pkf.datasets.circadian(100)
    pkf.pp.normalize(adata)
    pkf.tl.filter(adata, "time", "condition")
    for reference in (None, "clock_off"):
        pkf.tl.switches(adata, reference)
    assert seen == {ahead}


def test_a_long_step_shows_its_clock(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar(None, "Clustering"):
        time.sleep(1.8)
    assert "Clustering: 00:01" in capsys.readouterr().err
