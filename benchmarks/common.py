"""Data, timing and printing for the benchmarks."""

import logging
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import pkf

PAPER_GENES = 32_337
FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def main(sections):
    """Run the sections named on the command line, or else all."""
    logging.getLogger("pkf").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No section {unknown}. Choose from: {' '.join(by_name)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scanpy"))
    print(f"{processor()}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}")
    for name in sys.argv[1:] or by_name:
        print(f"\n## {name}\n", flush=True)
        try:
            by_name[name]()
        except NoRealDataError:
            print("Skipped: set PKF_DATA to the folder of real data (see docs/contributing.md).")
        except NoRError:
            print("Skipped: it needs Rscript, with limma and edgeR.")


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((x.split(": ")[1] for x in lines if x.startswith("model name")), platform.machine())


def show(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row) + " |")
    print(flush=True)


class NoRealDataError(Exception):
    pass


def real_path(name):
    if "PKF_DATA" not in os.environ:
        raise NoRealDataError
    return Path(os.environ["PKF_DATA"]) / name


def real_table(name):
    return pkf.io.read_table(real_path(name) / "matrix.tsv.gz", real_path(name) / "samples.tsv")


def real_counts(name):
    """Genes with a mean count of 10 or more, as log2 of normalised counts."""
    adata = real_table(name)
    return pkf.pp.normalize(adata[:, adata.X.mean(axis=0) >= 10], copy=True)


def real_logs(name):
    adata = real_table(name)
    adata.X = np.log2(np.where(adata.X > 0, adata.X, np.nan))
    return adata


def real_studies():
    """Every study of many genes that respond, on a log scale, with the options that it needs."""
    for name in ("yeast_stress", "liver_clock", "liver_diet"):
        yield name, real_counts(name), {}
    yield "myc_induction", real_counts("myc_induction"), {"batch_key": "replicate"}
    options = {"baseline": "start", "batch_key": "replicate"}
    yield "fungus_two_factors", real_counts("fungus_two_factors"), options
    for name in ("lps_response", "yeast_salt", "arabidopsis_decay"):
        yield name, real_logs(name), {}
    yield "liver_proteome", real_table("liver_proteome"), {}


def first_replicates(adata, count):
    return adata[adata.obs["replicate"].cat.codes < count].copy()


def timings(*calls, rounds):
    """(calls, rounds) seconds, after a first round to warm up.

    The calls take turns, so that a slow spell hits all alike.
    """
    seconds = np.empty((rounds + 1, len(calls)))
    for row in seconds:
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[i] = time.perf_counter() - start
    return seconds[1:].T


def side_by_side(*calls, rounds=15):
    """Median seconds of each call."""
    return np.median(timings(*calls, rounds=rounds), axis=1)


def spread(values):
    """The median, and the range."""
    middle, low, high = (
        np.format_float_positional(x, 3, fractional=False, trim="-")
        for x in np.percentile(values, [50, 0, 100])
    )
    return f"{middle} ({low} to {high})"


def rivals_in_r(counts, *methods, script="rivals.R"):
    """The p-values of a script's methods, and the seconds inside R."""
    if not shutil.which("Rscript"):
        raise NoRError
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "counts.tsv", counts.X.T, "%.10g", "\t")
        counts.obs.to_csv(Path(folder) / "samples.tsv", sep="\t", index=False)
        script = Path(__file__).with_name(script)
        done = subprocess.run(
            ["Rscript", script, folder, *methods], capture_output=True, check=True
        )
        return pd.read_csv(Path(folder) / "pvalues.tsv", sep="\t"), float(done.stdout)


class NoRError(Exception):
    pass
