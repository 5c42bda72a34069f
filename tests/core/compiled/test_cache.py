"""The cache of compiled code, in a copy of the package's own folder for it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pkf

KERNEL = """
from pkf._core.compiled import kernel
from pkf._core.constant import VALUE

@kernel
def value():
    return VALUE

@kernel
def half(x):
    return x / 2
"""


@pytest.fixture
def run(monkeypatch):
    shutil.copytree(Path(pkf.__file__).parent, "pkf", ignore=shutil.ignore_patterns("__pycache__"))
    Path("pkf/_core/user.py").write_text(KERNEL)
    Path("pkf/_core/constant.py").write_text("VALUE = 1")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def run(first=""):
        code = "import logging; logging.basicConfig(level='INFO')\n"
        code += f"from pkf._core.user import value\n{first}\nprint(value())"
        return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)

    return run


def test_a_constant_in_another_file_renews_the_cache(run):
    assert "Compiling" in run().stderr
    assert (run().stdout, run().stderr) == ("1\n", "")
    Path("pkf/_core/constant.py").write_text("VALUE = 2")
    assert run().stdout == "2\n"


def test_a_kernel_awaits_caching_until_some_process_has_run_it(run):
    ask = "from pkf._core.compiled import awaits_caching; print(awaits_caching(value))"
    assert [run(ask).stdout for _ in range(2)] == ["True\n1\n", "False\n1\n"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_or_damaged_cache_does_not_stop_the_work(run):
    full = run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert full.stdout == "1\n"
    assert "cannot be kept" in full.stderr
    run()
    assert [path.write_bytes(b"") for path in Path("cache").rglob("*.nb?")]
    assert run().stdout == "1\n"


def test_two_first_runs_cannot_leave_one_types_code_under_anothers_name(run):
    # Both see an empty index. The first to write its code is the last to write the index.
    race = """
from pkf._core.user import half
files = half._cache._cache_file
save_index, indexes = files._save_index, []
files._load_index, files._save_index = dict, indexes.append
half(5), half(5.0)
save_index(indexes[0])
"""
    assert run(race).returncode == 0
    later = run("from pkf._core.user import half; print(half(5), half.stats.cache_hits.total())")
    assert later.stdout.split()[:2] == ["2.5", "1"]
