"""The same data give the same answer, whatever the BLAS kernel and the number of threads."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

WORK = """
import sys, warnings
import numpy as np
import pkf
from support import analysed
warnings.simplefilter("ignore")
arrays = {}
for name, n_genes, n_replicates, options in [
    ("plain", 4500, 2, {}),
    ("batches", 300, 3, {"batch_key": "replicate", "quality_weights": True}),
    ("alone", 300, 1, {}),
]:
    adata = pkf.datasets.circadian(n_genes, n_times=8, n_replicates=n_replicates)
    pkf.pp.normalize(adata)
    analysed(adata, **options)
    for tool in (pkf.tl.responses, pkf.tl.switches):
        tool(adata, "clock_off")
    arrays |= {f"{name} {x}": adata.varm[x] for x in adata.varm if adata.varm[x].dtype != np.int64}
    arrays[f"{name} clusters"] = adata.var["pkf_cluster"].cat.codes
    arrays[f"{name} components"] = pkf.get.samples(adata, pca=True)[["PC1", "PC2"]]
np.savez(sys.argv[1], **arrays)
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names OpenBLAS's kernels for x86")
def test_every_tool_agrees_across_kernels_and_threads():
    tests = Path(__file__).parent
    path = os.pathsep.join([str(tests), str(tests.parent / "benchmarks")])
    others = {"OPENBLAS_CORETYPE": "Nehalem", "OMP_NUM_THREADS": "1"}
    for name, variables in (("usual", {"OPENBLAS_NUM_THREADS": "2"}), ("other", others)):
        env = os.environ | variables | {"PYTHONPATH": path}
        subprocess.run([sys.executable, "-c", WORK, name], env=env, check=True)
    with np.load("usual.npz") as usual, np.load("other.npz") as other:
        for name in usual:
            # Parts of the tests run in single precision.
            floor = 0 if "pval" in name else 1e-4
            np.testing.assert_allclose(other[name], usual[name], 1e-3, floor, err_msg=name)
