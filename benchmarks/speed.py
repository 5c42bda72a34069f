"""Speed, as ratios taken side by side: python benchmarks/speed.py [section ...]"""

import cProfile
import os
import pstats
import re
import runpy
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numba
import numpy as np
import simdkalman
from scipy import special

import pkf
from common import PAPER_GENES, main, show, side_by_side
from pkf._core.compiled import _jit
from pkf._core.compiled._threads import run_blocks
from pkf._core.filter import _update
from pkf._core.filter._iteration import run_filter
from pkf._core.kinetics import _curves
from pkf._filtering._options import Options
from pkf._store._result import Result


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

    def row(what, slow, fast, target, rounds=15, scale=1):
        first, second = side_by_side(slow, fast, rounds=rounds) * [scale, 1]
        return what, first, second, first / second, target

    unscented = partial(pkf.baselines.unscented_rts, sample, times)
    rows = [
        row("simdkalman over tl.filter", partial(walk.smooth, series), whole_call(adata), "≥ 3"),
        row("NumPy, as accurate, over the kernel", accurate, kernel, "≥ 35", rounds=5),
        row("NumPy, leanest, over the kernel", in_numpy, kernel, "≥ 35", rounds=7),
        row(
            "filterpy (scaled) over tl.filter",
            unscented,
            whole_call(adata),
            "",
            3,
            len(series) / 200,
        ),
        row("1 thread over 2, the kernel", partial(kernel, 1), partial(kernel, 2), "≥ 1.7", 41),
        row("1 thread over 2, bare arithmetic", partial(bare, 1), partial(bare, 2), "", 41),
        row("25% missing over none", whole_call(gaps), whole_call(adata), "≤ 3"),
    ]
    show(["ratio", "first (s)", "second (s)", "measured", "target"], rows)


def peak_bytes(call):
    """NumPy reports its arrays to tracemalloc, and the kernels allocate nothing themselves."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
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
        big, small = side_by_side(call, base, rounds=7)
        rows.append((name, big / small, peak_bytes(call) / peak_bytes(base), "≤ 12"))
    show(["ten times the", "time", "peak memory", "target"], rows)
    arrays = [*adata.varm.values(), *(adata.layers[f"pkf_{name}"] for name in ("mean", "var", "Q"))]
    stored, peak = sum(array.nbytes for array in arrays), peak_bytes(base)
    show(
        ["stored (MB)", "peak extra (MB)", "ratio", "target"],
        [(stored / 1e6, peak / 1e6, peak / stored, "≤ 2")],
    )


def other_tools():
    adata = paper_sized()
    whole_call(adata)()
    tools = [pkf.tl.rank_genes, pkf.tl.change_points, pkf.tl.compare, pkf.tl.smooth, pkf.tl.rates]
    seconds = side_by_side(*(partial(tool, adata) for tool in tools), rounds=3)
    show(
        ["tool", "seconds"], [(f"tl.{t.__name__}", s) for t, s in zip(tools, seconds, strict=True)]
    )


def waiting():
    def seconds(setup, timed, **environment):
        code = (
            f"from time import perf_counter as now\n{setup}\nt = now()\n{timed}\nprint(now() - t)"
        )
        command = [sys.executable, "-c", code]
        done = subprocess.run(
            command, env=os.environ | environment, capture_output=True, check=True
        )
        return float(done.stdout)

    imports = ["import anndata, numba", "import pkf", "import pkf; pkf.tl.filter"]
    floor, *ours = np.median([[seconds("", line) for line in imports] for _ in range(7)], axis=0)
    rows = [
        (f"`{line}`", s, f"{s / floor:.2f} × `{imports[0]}`")
        for line, s in zip(imports[1:], ours, strict=True)
    ]
    setup = f"import pkf; adata = pkf.datasets.circadian({PAPER_GENES})"
    with tempfile.TemporaryDirectory() as cache:
        first = partial(
            seconds, setup, "pkf.tl.filter(adata, 'time', 'condition')", NUMBA_CACHE_DIR=cache
        )
        rows.append(("the first call ever, compiling", first(), "target < 10"))
        rows.append(
            (
                "the first call in a later process",
                np.median([first() for _ in range(5)]),
                "target < 1",
            )
        )
    show(["what", "seconds", ""], rows)


def profile():
    call, profiler = whole_call(paper_sized(), n_jobs=1), cProfile.Profile()
    call()
    for _ in range(20):
        profiler.runcall(call)
    spent = {
        name: entry[3] / 20
        for (file, _, name), entry in pstats.Stats(profiler).stats.items()
        if "pkf" in file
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
    main([rivals, scaling, other_tools, waiting, profile, vectorisation])
