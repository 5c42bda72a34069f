"""The sections of accuracy.py about responses."""

import numpy as np
from scipy import stats

import pkf
from common import first_replicates, real_table, rivals_in_r, show
from experiments import counts_with_responses, error_and_power, shaped_responses

STUDIES = {"liver_clock": "WT", "liver_diet": "HFD", "yeast_stress": "wt", "myc_induction": "MycER"}


def called(pvalues):
    return stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)) <= 0.05


def pvalues(counts, reference=None):
    adata = pkf.pp.normalize(counts, copy=True)
    pkf.tl.filter(adata, "time", "condition", to_layers=False)
    pkf.tl.responses(adata, reference)
    return pkf.get.responses(adata, reference).set_index("gene")["pval"][adata.var_names].to_numpy()


def responses_in_real_data():
    rows, rng = [], np.random.default_rng(0)
    for name, condition in STUDIES.items():
        study = real_table(name)
        study = study[study.obs["condition"] == condition, study.X.mean(axis=0) >= 10]
        for count in (2, study.obs["replicate"].nunique()):
            counts = first_replicates(study, count)
            rivals = rivals_in_r(counts, "voom", "splines", "edgeR")[0]
            found = [called(p).sum() for p in (pvalues(counts), *rivals.to_numpy().T)]
            small = []
            for _ in range(max(100, 300_000 // counts.n_vars)):
                counts.obs["time"] = rng.permutation(counts.obs["time"].to_numpy())
                small.append(np.nanmean(pvalues(counts) < 0.05))
            rows.append(
                (f"{name}, {condition}", count, *(f"{n:,}" for n in found), f"{np.mean(small):.1%}")
            )
    show(
        ["data", "replicates", "`responses`", "voom, F", "voom, splines", "edgeR", "shuffled"], rows
    )


def responses():
    rows = []
    for conditions, n_times, n_replicates in (
        ("B", 4, 2),
        ("B", 4, 3),
        ("B", 6, 3),
        ("B", 12, 2),
        ("AB", 4, 3),
        ("AB", 8, 2),
    ):
        outcomes, reference = [], "A" if "A" in conditions else None
        for seed in range(3):
            counts = counts_with_responses(
                np.random.default_rng(seed), 8000, n_times, n_replicates, conditions
            )
            rivals = rivals_in_r(counts, "voom", "edgeR")[0].to_numpy().T
            outcomes.append(
                [error_and_power(counts, called(p)) for p in (pvalues(counts, reference), *rivals)]
            )
        cells = (f"{error:.1%}, {power:.0%}" for error, power in np.mean(outcomes, axis=0))
        rows.append(
            (
                "against a reference" if reference else "within a course",
                n_times,
                n_replicates,
                *cells,
            )
        )
    show(["test", "times", "replicates", "`responses`", "voom, F", "edgeR"], rows)


def response_sizes():
    adata = pkf.datasets.circadian(8000, n_replicates=1)
    adata = adata[adata.obs["condition"] == "clock_on"].copy()
    adata.var["changes"] = adata.var["kind"] != "flat"
    show(
        ["one replicate: false discovery rate", "power"],
        [error_and_power(adata, called(pvalues(adata)))],
    )

    rows = []
    for n_times, n_replicates in ((12, 3), (12, 2), (24, 1)):
        adata = shaped_responses(np.random.default_rng(0), 10_000, n_times, n_replicates)
        pkf.tl.filter(adata, "time", to_layers=False)
        pkf.tl.responses(adata)
        found = pkf.get.responses(adata).query("pval_adj <= 0.05").set_index("gene")
        truth = adata.var.loc[found.index]
        covered = truth["change"].between(found["change_lower"], found["change_upper"]).mean()
        real, strong = truth["shape"] != "flat", truth["size"] > 2
        ratio = np.median((found["change"] / truth["change"])[real])
        right = (found["shape"] == truth["shape"])[real & strong].mean()
        rows.append((n_times, n_replicates, f"{covered:.0%}", f"{ratio:.2f}", f"{right:.0%}"))
    show(["times", "replicates", "interval covers", "change over the truth", "shape right"], rows)
