"""Speed, as ratios taken side by side: python benchmarks/speed.py [section ...]"""

import cProfile
import os
import pstats
import re
import runpy
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import chdir
from functools import partial
from pathlib import Path

import numba
import numpy as np
import simdkalman
from anndata import AnnData, concat
from scipy import special

import browser
import pkf
from common import PAPER_GENES, main, rivals_in_r, show, spread, timings
from kinetics import kinetics_speed
from pkf._core.compiled import _jit
from pkf._core.compiled._threads import run_blocks
from pkf._core.filter import _update
from pkf._core.filter._iteration import run_filter
from pkf._core.kinetics import _curves
from pkf._filtering._options import Options
from pkf._store._result import _REMEMBERED, Result

SCALED_GENES = 10_000


def show_ratios(*rows):
    show(
        ["what", "first (s)", "second (s)", "ratio"],
        [
            (what, spread(first), spread(second), spread(first / second))
            for what, first, second in rows
        ],
    )


def paper_sized(n_genes=PAPER_GENES, n_times=14):
    adata = pkf.datasets.circadian(n_genes, n_times=n_times)
    pkf.pp.normalize(adata)
    return adata


def whole_call(adata, **options):
    return partial(pkf.tl.filter, adata, "time", "condition", **options)


def numpy_filter(Z, C, times, n_iter=10):
    """The leanest NumPy that we could write. It clamps far tails and narrow intervals."""
    point = np.arange(times.size)
    a, b = np.r_[1, point[:-2], point[-3]], np.r_[2, point[2:], point[-2]]
    slow, fast = (times - times[a]) / (times[b] - times[a]), np.ones(times.size)
    fast[0] = np.expm1(3) / np.expm1(-3 * (times[2] - times[1]) / (times[1] - times[0]))
    F, A, Q, sd = Z, C, None, np.sqrt(C)
    for _ in range(n_iter):
        ends = [(F[:, a] + (F[:, b] - F[:, a]) * phi - F) / sd for phi in (slow, fast)]
        sign = np.where(ends[0] + ends[1] < 0, -1.0, 1.0)
        low = np.minimum(sign * ends[0], sign * ends[1])
        high = np.maximum(np.maximum(sign * ends[0], sign * ends[1]), low + 1e-4)
        low = np.maximum(low, -25)
        ratio = np.exp((low - high) * (low + high) / 2)
        mass = np.sqrt(np.pi / 2) * (
            special.erfcx(low / 2**0.5) - ratio * special.erfcx(high / 2**0.5)
        )
        shift = (1 - ratio) / mass
        M, V_M = (
            F + sign * sd * shift,
            C * np.maximum(1 + (low - high * ratio) / mass - shift**2, 0),
        )
        L = (M - Z) ** 2
        Q = np.maximum(C, L) if Q is None else Q
        B = V_M + Q
        total = A * B + B * C + C * A
        w, v, u = A * B / total, A * C / total, B * C / total
        F, A, Q = w * Z + v * M + u * F, u * A, Q + (w + v) * (L - Q)
    return F


@numba.njit(nogil=True)
def arithmetic(work):
    """What two threads can gain on this machine, with no memory traffic and no Python."""
    for _ in range(14_000):
        _curves.predict_relaxation(
            work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7]
        )


def rivals():
    bare = partial(run_blocks, arithmetic, list(np.random.default_rng(0).random((2, 8, 520))))
    adata = paper_sized()
    whole_call(adata)()
    result = Result(adata, "pkf")
    Z, C, times = result.array("data_mean"), result.array("data_var"), result.courses[0].times
    kernel = partial(run_filter, Z, C, result.courses, Options.from_store(result.params).settings())
    series, noise = Z.reshape(-1, times.size), C.reshape(-1, times.size)
    in_numpy = partial(numpy_filter, series, noise, times)
    np.testing.assert_allclose(in_numpy(), kernel().mean.reshape(series.shape), atol=1e-3)
    reference = runpy.run_path(Path(__file__).parents[1] / "tests" / "reference.py")
    accurate = partial(reference["pathspace_filter"], series, noise, times)
    walk = simdkalman.KalmanFilter([[1]], [[0.1]], [[1]], 0.1)
    sample = adata.X[:28, :200].T.reshape(200, 14, 2)
    gaps = adata.copy()
    gaps.X[np.random.default_rng(0).random(gaps.shape) < 0.25] = np.nan

    def row(what, slow, fast, rounds=5, scale=1):
        first, second = timings(slow, fast, rounds=rounds)
        return what, scale * first, second

    unscented = partial(pkf.baselines.unscented_rts, sample, times)
    show_ratios(
        row("simdkalman over tl.filter", partial(walk.smooth, series), whole_call(adata)),
        row("NumPy, as accurate, over the kernel", accurate, kernel),
        row("NumPy, leanest, over the kernel", in_numpy, kernel),
        row("filterpy (scaled) over tl.filter", unscented, whole_call(adata), 3, len(series) / 200),
        row("1 thread over 2, the kernel", partial(kernel, 1), partial(kernel, 2), 21),
        row("1 thread over 2, bare arithmetic", partial(bare, 1), partial(bare, 2), 21),
        row("25% missing over none", whole_call(gaps), whole_call(adata)),
    )


def answers():
    """From raw counts to both answers, against limma-voom's fit and its version of the first."""

    def analyse(counts):
        adata = pkf.pp.normalize(counts, copy=True)
        pkf.tl.filter(adata, "time", "condition")
        pkf.tl.responses(adata)
        pkf.tl.switches(adata)

    counts = pkf.datasets.circadian(PAPER_GENES)
    analyse(counts)
    seconds = []
    for _ in range(5):
        voom, start = rivals_in_r(counts, "courses")[1], time.perf_counter()
        analyse(counts)
        seconds.append((voom, time.perf_counter() - start))
    show_ratios(("limma-voom over normalize, filter, responses, switches", *np.transpose(seconds)))


def afresh(adata, tool, **options):
    """Tools share their estimate of the noise, and here each has to make its own."""

    def call():
        _REMEMBERED.clear()
        tool(adata, **options)

    return call


def tool_calls(adata, compared):
    """`compared` is for the tools that take a reference."""
    whole_call(adata)()
    whole_call(compared)()
    calls = {"filter": whole_call(adata)}
    for name in (
        "responses",
        "switches",
        "rhythms",
        "smooth",
        "rank_genes",
        "change_points",
        "rates",
        "regimes",
        "cluster",
    ):
        calls[name] = afresh(adata, getattr(pkf.tl, name))
    for name in ("responses", "switches", "rhythms", "compare"):
        reference = compared.obs["condition"].iloc[0]
        calls[f"{name}, with a reference"] = afresh(
            compared, getattr(pkf.tl, name), reference=reference
        )
    return calls


def tools():
    adata = paper_sized()
    calls = tool_calls(adata, adata)
    seconds = timings(*calls.values(), rounds=5)
    show(
        ["tool", "seconds", "over tl.filter"],
        [
            (name, spread(own), spread(own / seconds[0]))
            for name, own in zip(calls, seconds, strict=True)
        ],
    )


def peak_bytes(call):
    """NumPy reports its arrays to tracemalloc, and the kernels allocate nothing themselves."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def with_conditions(n_genes, count):
    """The clock off and on by turns, each with its own noise."""
    parts = []
    for seed in range(count):
        part = pkf.datasets.circadian(n_genes, seed=seed)
        part = part[part.obs["condition"] == ("clock_on" if seed % 2 else "clock_off")]
        parts.append(AnnData(part.X, part.obs[["time"]].assign(condition=f"c{seed}")))
    return pkf.pp.normalize(concat(parts, index_unique="-"), copy=True)


def scaling():
    base = tool_calls(*[with_conditions(SCALED_GENES, 2)] * 2)
    sizes = {
        "genes": lambda: [with_conditions(10 * SCALED_GENES, 2)] * 2,
        # Eleven conditions make ten comparisons.
        "conditions": lambda: [with_conditions(SCALED_GENES, count) for count in (20, 11)],
    }
    rows = {name: [name] for name in base}
    for make in sizes.values():
        for name, call in tool_calls(*make()).items():
            big, small = timings(call, base[name], rounds=3)
            rows[name] += [spread(big / small), peak_bytes(call) / peak_bytes(base[name])]
    show(["tool", *(f"{x}: {y}" for x in sizes for y in ("time", "memory"))], rows.values())


def filter_scaling():
    adata = paper_sized()
    base = whole_call(adata)
    larger = {
        "genes": lambda: whole_call(paper_sized(n_genes=10 * PAPER_GENES)),
        "times": lambda: whole_call(paper_sized(n_times=140)),
        "iterations": lambda: whole_call(adata, n_iter=100),
    }
    rows = []
    for name, make in larger.items():
        call = make()
        big, small = timings(call, base, rounds=5)
        rows.append((name, spread(big / small), peak_bytes(call) / peak_bytes(base)))
    show(["ten times the", "time", "peak memory"], rows)
    arrays = [*adata.varm.values(), *(adata.layers[f"pkf_{name}"] for name in ("mean", "var", "Q"))]
    stored, peak = sum(array.nbytes for array in arrays), peak_bytes(base)
    show(["stored (MB)", "peak extra (MB)", "ratio"], [(stored / 1e6, peak / 1e6, peak / stored)])


def python(*arguments, **environment):
    """A call that runs a new process, with bytecode cached as in an installed package."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    return partial(
        subprocess.run,
        [sys.executable, *arguments],
        env=environment,
        capture_output=True,
        check=True,
    )


def command():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        pkf.datasets.circadian(PAPER_GENES).write_h5ad("counts.h5ad")
        run = "-m pkf run counts.h5ad --normalize --smooth -o result.h5ad --force"
        extras = ("", "--tables t --plots p", "--tables t --plots p --table-format parquet")
        alone, tsv, parquet = timings(*(python(*f"{run} {x}".split()) for x in extras), rounds=5)
    show_ratios(
        ("with every table and figure, over -o alone", tsv, alone),
        ("the same with Parquet", parquet, alone),
    )


def waiting():
    demo = ["-m", "pkf", "demo", "--force"]

    def first_demo():
        with tempfile.TemporaryDirectory() as cache:
            python(*demo, NUMBA_CACHE_DIR=cache)()

    lines = ("anndata, numba, matplotlib.pyplot", "anndata, numba", "pkf", "pkf; pkf.tl.filter")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        imports = [python("-c", f"import {line}") for line in lines]
        *imported, warm, cold = timings(*imports, python(*demo), first_demo, rounds=5)
    show_ratios(
        (f"pkf demo over import {lines[0]}", warm, imported[0]),
        *((f"import {lines[i]} over import {lines[1]}", imported[i], imported[1]) for i in (2, 3)),
    )
    show(["what", "seconds"], [("compiling: the first demo less a later one", spread(cold - warm))])


def report():
    if not browser.is_installed():
        print("Skipped: it needs chromium and chromedriver.")
        return

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (2, 12):
            adata, path = with_conditions(PAPER_GENES, count), Path(folder) / "report.html"
            whole_call(adata)()
            for tool in (pkf.tl.responses, pkf.tl.switches, pkf.tl.smooth):
                tool(adata)
            (writing,), opening = timings(partial(pkf.report, adata, path), rounds=5), []
            for _ in range(5):
                with browser.chromium() as driver:
                    driver.get("about:blank")
                    start = time.perf_counter()
                    driver.get(path.as_uri())
                    browser.wait_until_drawn(driver)
                    opening.append(time.perf_counter() - start)
            rows.append((count, path.stat().st_size / 1e6, spread(writing), spread(opening)))
    show(["conditions", "MB", "writing (s)", "opening, until a gene is drawn (s)"], rows)


def profile():
    call, profiler = whole_call(paper_sized(), n_jobs=1), cProfile.Profile()
    call()
    for _ in range(20):
        profiler.runcall(call)
    spent = {
        name: entry[3] / 20
        for (file, _, name), entry in pstats.Stats(profiler).stats.items()
        if f"{os.sep}pkf{os.sep}" in file
    }
    stages = {
        "build_design": "reading obs",
        "measure": "moments of X",
        "noise_variance": "moderating the variances",
        "run_filter": "the ten iterations",
        "make_layers": "filling the layers",
        "write_filter": "storing",
    }
    rows = [
        (text, 1e3 * spent[name], f"{spent[name] / spent['filter']:.0%}")
        for name, text in stages.items()
    ]
    show(["stage, on one thread", "ms", "share"], rows)


def vectorisation():
    array = numba.float64[::1]
    rows = []
    for kernel, types in (
        (_curves.predict_relaxation, [array] * 8),
        (_update.update, [array] * 8 + [numba.boolean]),
    ):
        fresh = numba.njit(tuple(types), **_jit._OPTIONS)(kernel.py_func)
        code = fresh.inspect_llvm(fresh.signatures[0])
        lanes = [
            int(n) for n in re.findall(r"= f(?:mul|add|sub|div) [a-z ]*<(\d+) x double>", code)
        ]
        calls = re.findall(r"call [a-z ]*double @(?:llvm\.)?(?:exp|log|erf|pow)", code)
        rows.append((kernel.py_func.__name__, len(lanes), max(lanes, default=1), len(calls)))
    show(["loop", "vector operations", "doubles in each", "calls to libm"], rows)


if __name__ == "__main__":
    main(
        [
            answers,
            command,
            waiting,
            report,
            tools,
            kinetics_speed,
            rivals,
            scaling,
            filter_scaling,
            profile,
            vectorisation,
        ]
    )
