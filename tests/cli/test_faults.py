"""Kills, damaged stores and awkward labels."""

import inspect
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from xml.dom import minidom

import anndata
import numpy as np
import pandas as pd
import psutil
import pytest

from support import command, experiment, files, succeeds

# Each sends its own signal, where a handler that raises would be lost or would wait.
IN_A_CALLBACK = """
def wait(*_):
    weakref.finalize(threading.Event(), lambda: (os.kill(os.getpid(), SIGNAL), time.sleep(30)))
"""
IN_COMPILED_CODE = """
@numba.njit("f8(f8)", nogil=True)
def spin(x):
    while x > 0:
        x = x ** 0.5
    return x
def wait(*_):
    threading.Timer(0.2, os.kill, (os.getpid(), SIGNAL)).start()
    spin(2.0)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "place"),
    [("SIGTERM", IN_A_CALLBACK), ("SIGHUP", IN_COMPILED_CODE), ("SIGINT", IN_COMPILED_CODE)],
    ids=["kill", "hang-up", "Ctrl-C"],
)
def test_a_signal_ends_the_run_and_leaves_the_input(name, place):
    experiment().write_h5ad("a.h5ad")
    before = files()
    code = f"""
import os, signal, threading, time, weakref, numba
from pkf.cli import main
SIGNAL = signal.{name}
signal.signal(SIGNAL, signal.SIG_DFL)
{place}
os.fsync = lambda *_: wait()
main("run a.h5ad -o a.h5ad --force".split())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300)
    assert done.returncode == 128 + getattr(signal, name), done.stderr
    assert files() == before


def test_awkward_labels_and_times():
    adata = experiment(4, 1.7e9 + np.arange(6) / 4, conditions=("+LPS", "-LPS"))
    adata.var_names = ["NA", "a\x01b", "x", "y"]
    adata.write_h5ad("a.h5ad")
    succeeds("run a.h5ad -o o.h5ad --tables t --plots p --plot-format svg")
    assert pd.read_csv("t/trajectories.tsv", sep="\t")["time"].nunique() == 6
    assert minidom.parse("p/heatmap.svg")
    succeeds("run a.h5ad -o o.h5ad --plots p --force")
    assert {path.suffix for path in Path("p").iterdir()} == {".png"}
    succeeds("plot o.h5ad --conditions +LPS -LPS -o f.png")
    succeeds("plot o.h5ad --genes=x y -o g.png")


def test_a_damaged_store_is_named():
    experiment().write_zarr("a.zarr")
    for path in Path("a.zarr/X").rglob("[0-9]*"):
        if path.is_file():
            os.truncate(path, 100)
    result = command("run a.zarr -o o.h5ad")
    assert result.exit_code == 1
    assert "a.zarr" in result.stderr
    assert "damaged" in result.stderr


@pytest.mark.skipif(
    "compat" not in inspect.signature(anndata.AnnData.write_h5ad).parameters,
    reason="needs anndata 0.14",
)
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_the_layout_of_anndata_014(kind):
    adata = experiment()
    adata.layers["counts"], adata.obs["CD4/CD8"] = adata.X + 1, 1.0
    adata.raw = adata
    getattr(adata, f"write_{kind}")(f"a.{kind}", compat="0.14")
    succeeds(f"run a.{kind} -o o.h5ad")
    written = anndata.read_h5ad("o.h5ad")
    np.testing.assert_array_equal(written.layers["counts"], adata.X + 1)
    np.testing.assert_array_equal(written.raw.X, adata.X)
    assert "CD4/CD8" in written.obs


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
@pytest.mark.parametrize("number", [signal.SIGTERM, 9])
def test_a_kill_ends_the_forked_process_too(number):
    code = f"""
import os, time
from pkf.cli._ahead import working_ahead
from pkf.cli._signals import exiting_on_signals
def work(_):
    open("child", "w").write(str(os.getpid()))
    os.kill(os.getppid(), {int(number)})
    time.sleep(60)
with exiting_on_signals(), working_ahead(work, ["slow"]) as result:
    result("slow")
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=50).returncode in (143, -9)
    deadline = time.monotonic() + 10
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int(Path("child").read_text()))
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)
