"""The sections of accuracy.py about cell types and interactions."""

import anndata
import numpy as np
import pandas as pd
from scipy import stats

import pkf
from common import real_counts, real_logs, rivals_in_r, show
from experiments import cell_atlas, make


def is_called(pvalues):
    called = np.zeros(len(pvalues), bool)
    if (known := ~np.isnan(pvalues)).any():
        called[known] = stats.false_discovery_control(pvalues[known]) <= 0.05
    return called


def for_edger(sums):
    obs = sums.obs
    codes = {
        name: obs[column].cat.codes.to_numpy()
        for name, column in (("first", "genotype"), ("second", "cell_type"))
    }
    return make(sums.X, obs["day"].to_numpy(), **codes)


def cell_types():
    sizes, outcomes = (600, 200, 60, 25), []
    for seed in range(5):
        obs, counts, differs = cell_atlas(np.random.default_rng(seed), 4000, sizes)
        sums = pkf.pp.pseudobulk(
            anndata.AnnData(counts(slice(None)), obs=obs), "mouse", "day", ["genotype", "cell_type"]
        )
        theirs = rivals_in_r(for_edger(sums), "edgeR", script="by_type.R")[0].to_numpy(float).T
        pkf.pp.normalize(sums, groupby="cell_type")
        pkf.tl.filter(sums, "day", ["genotype", "cell_type"])
        pkf.tl.responses(sums, {"genotype": "WT"})
        ours = pkf.get.responses(sums, {"genotype": "WT"}).pivot(
            index="condition", columns="gene", values="pval"
        )
        for kind, truth in enumerate(differs):
            for name, pvalues in ("pkf", ours[sums.var_names].to_numpy()), ("edgeR", theirs):
                called = is_called(pvalues[kind])
                outcomes.append(
                    (
                        sizes[kind],
                        name,
                        np.mean(~truth[called]) if called.any() else 0,
                        called[truth].mean(),
                    )
                )
    means = pd.DataFrame(outcomes).groupby([0, 1]).mean()
    rows = [
        (n, *("{:.1%}, {:.0%}".format(*means.loc[n, x]) for x in ("pkf", "edgeR"))) for n in sizes
    ]
    show(["cells in a typical sample", "`responses`", "edgeR"], rows)


def additive(rng, n_genes, is_counted):
    """Each factor has large effects in half of the genes. A tenth have an interaction."""
    first, second, time, _ = np.indices((2, 2, 5, 3)).reshape(4, -1)
    own = rng.normal(0, 1.5, (2, 5, n_genes)) * (rng.random((2, 1, n_genes)) < 0.5)
    changes = np.arange(n_genes) < n_genes // 10
    extra = changes * rng.choice([-1.5, 1.5], n_genes) * (first * second * time / 4)[:, None]
    logs = (
        rng.normal(8, 2, n_genes)
        + first[:, None] * own[0, time]
        + second[:, None] * own[1, time]
        + extra
    )
    logs += 0.25 * np.sqrt(8 / rng.chisquare(8, n_genes)) * rng.normal(size=logs.shape)
    adata = make(
        1.0 * rng.poisson(2**logs) if is_counted else logs, time, first=first, second=second
    )
    adata.var["changes"] = changes
    return pkf.pp.normalize(adata, copy=True) if is_counted else adata


def interaction_of(adata, **options):
    """The tables of responses and contrasts, in the order of the genes."""
    pkf.tl.filter(adata, "time", ["first", "second"], **options)
    how = {"reference": {"first": 0, "second": 0}, "interaction": True}
    pkf.tl.responses(adata, **how)
    return pkf.get.responses(adata, **how).set_index("gene").loc[
        adata.var_names
    ], pkf.get.contrasts(adata, **how)


def interactions():
    rows = []
    for name, is_counted in (("logs", False), ("counts", True)):
        outcomes = []
        for seed in range(5):
            adata = additive(np.random.default_rng(seed), 4000, is_counted)
            theirs = rivals_in_r(adata, "limma", script="by_type.R")[0].iloc[:, 0]
            calls = (is_called(p.to_numpy()) for p in (interaction_of(adata)[0]["pval"], theirs))
            outcomes.append(
                [(np.mean(~adata.var["changes"][x]), x[adata.var["changes"]].mean()) for x in calls]
            )
        rows.append((name, *(f"{a:.1%}, {b:.0%}" for a, b in np.mean(outcomes, axis=0))))
    show(["data", "`responses`", "limma"], rows)

    rows = []
    for name, adata, factors in (
        (
            "fungus_two_factors",
            real_counts("fungus_two_factors"),
            {"medium": "YPD", "temperature": "25C"},
        ),
        ("arabidopsis_decay", real_logs("arabidopsis_decay"), {"sov": "WT", "vcs": "WT"}),
    ):
        kept = adata[:, ~np.isnan(adata.X).any(axis=0)].copy()
        for new, (column, level) in zip(("first", "second"), factors.items(), strict=True):
            kept.obs[new] = np.where(kept.obs[column] == "none", -1, kept.obs[column] != level)
        theirs = rivals_in_r(kept, "limma", script="by_type.R")[0].to_numpy()
        table, each = interaction_of(kept, baseline=-1 if kept.obs["first"].min() < 0 else None)
        change, t = np.hsplit(theirs[:, 1:], 2)
        calls = is_called(table["pval"].to_numpy()), is_called(theirs[:, 0])
        agreement = (
            np.corrcoef(x.ravel(), each[own])[0, 1] for x, own in ((change, "change"), (t, "stat"))
        )
        rows.append((name, *map(np.sum, (*calls, calls[0] & calls[1])), *agreement))
    show(["data", "`responses`", "limma", "both", "correlation of changes", "of t"], rows)
