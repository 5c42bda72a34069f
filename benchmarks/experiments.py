"""Experiments with a known truth, which the benchmarks run large and the tests small."""

import numpy as np
import pandas as pd
from anndata import AnnData

import pkf

CLOCK_GENES = [
    "Arntl",
    "Ciart",
    "Cry1",
    "Dbp",
    "Hlf",
    "Nfil3",
    "Nr1d1",
    "Nr1d2",
    "Per2",
    "Per3",
    "Rorc",
    "Tef",
]


def make(values, time, **columns):
    obs = pd.DataFrame({"time": time, **columns})
    obs.index = [f"s{i}" for i in range(len(obs))]
    return AnnData(
        values, obs=obs, var=pd.DataFrame(index=[f"g{i}" for i in range(values.shape[1])])
    )


def population_truth(adata):
    return adata.obs.groupby("time")["truth"].first().to_numpy()


def grid(conditions, times, n_replicates):
    rows = [(c, t, r, f"{c}{r}") for c in conditions for t in times for r in range(n_replicates)]
    return pd.DataFrame(rows, columns=["condition", "time", "replicate", "subject"])


def with_pulse(values, obs, size, time):
    """A tenth of the genes pulse at one time in condition B. `var["changes"]` marks them."""
    changes = np.arange(values.shape[1]) < values.shape[1] // 10
    values = values + size * np.outer((obs["condition"] == "B") & (obs["time"] == time), changes)
    adata = make(values, **{name: obs[name].to_numpy() for name in obs})
    adata.var["changes"] = changes
    return adata


def gene_noise(rng, n_rows, n_genes, sd=0.3):
    return sd * np.sqrt(8 / rng.chisquare(8, n_genes)) * rng.normal(size=(n_rows, n_genes))


# Each design returns the data and the options of the filter that suit them.
def lone_small_sample(rng, n_genes):
    obs = grid("AB", range(6), 4)
    small = (obs["condition"] == "B") & (obs["time"] == 4)
    cells = np.where(small, 12 * (obs["replicate"] == 0), 100)
    between = gene_noise(rng, len(obs), n_genes, 0.02).repeat(cells, axis=0)
    values = rng.normal(3 + between, 0.5)
    return with_pulse(values, obs.loc[obs.index.repeat(cells)], 0.2, 2), {"sample_key": "subject"}


def technical_replicates(rng, n_genes):
    obs = grid("AB", [0, 2, 4, 8, 12], 3)
    runs = np.where(obs["replicate"] == 0, 1, 4)
    values = rng.normal(8 + gene_noise(rng, len(obs), n_genes).repeat(runs, axis=0), 0.1)
    return with_pulse(values, obs.loc[obs.index.repeat(runs)], 1.5, 4), {"sample_key": "subject"}


def drifting_subjects(rng, n_genes, correlation=0.7, times=range(8), subject_sd=0.5):
    obs, times = grid("AB", times, 5), np.asarray(times)
    root = np.linalg.cholesky(correlation ** np.abs(times[:, None] - times).astype(float))
    paths = 0.4 * root @ rng.normal(size=(10, times.size, n_genes))
    paths += rng.normal(0, subject_sd, (10, 1, n_genes))
    values = 8 + paths[pd.factorize(obs["subject"])[0], np.searchsorted(times, obs["time"])]
    return with_pulse(values, obs, 1.0, times[3]), {"batch_key": "subject"}


def paired_within_time(rng, n_genes):
    obs = grid("AB", [1, 2, 3, 4], 3)
    obs["animal"] = obs.index % 12
    values = 8 + rng.normal(0, 0.7, (12, n_genes))[obs["animal"]] + gene_noise(rng, 24, n_genes)
    return with_pulse(values, obs, 2.0, 3), {"batch_key": "animal"}


def shallow_times(rng, n_genes):
    """Counts of mean 1 to 20, five times shallower at two times. The changing genes switch on."""
    obs = grid("AB", range(6), 3)
    changes = np.arange(n_genes) < n_genes // 10
    off = np.outer((obs["condition"] == "B") & (obs["time"] < 3), changes)
    depth = np.where((obs["condition"] == "B") & obs["time"].isin([1, 4]), 0.2, 1.0)
    mean = np.where(np.arange(n_genes) < 0.9 * n_genes, rng.uniform(1, 20, n_genes), 500) * ~off
    counts = rng.poisson(depth[:, None] * mean * rng.gamma(20, 0.05, mean.shape))
    adata = with_pulse(counts.astype(float), obs, 0, 0)
    pkf.pp.normalize(adata)
    return adata, {}


def covariates(rng, n_genes):
    obs = grid("AB", [0, 2, 4, 8, 12], 4)
    obs["integrity"], obs["sex"] = rng.uniform(5, 10, 40), rng.choice(["f", "m"], 40)
    effects = np.column_stack([obs["integrity"], obs["sex"] == "m"]) @ rng.normal(
        0, 0.3, (2, n_genes)
    )
    values = 8 + effects + gene_noise(rng, 40, n_genes)
    return with_pulse(values, obs, 1.2, 4), {"covariates": ["integrity", "sex"]}


def poor_samples(rng, n_genes, damage=5.0, n_replicates=3):
    obs = grid("AB", range(8), n_replicates)
    noise = gene_noise(rng, len(obs), n_genes)
    noise[[9 * n_replicates, 14 * n_replicates + 1]] *= damage
    return with_pulse(8 + noise, obs, 1.5, 3), {"quality_weights": True}


def below_detection(rng, n_genes, softness=0.7, dropout=0.02):
    """Proteins fall 256-fold. Detection fades around 21.5, and some values drop out anywhere."""
    obs = grid("AB", [0, 2, 4, 8, 12, 24], 3)
    adata = with_pulse(rng.normal(24.5, 1.3, n_genes) + gene_noise(rng, 36, n_genes), obs, 0, 0)
    adata.X -= 8 * np.outer((obs["condition"] == "B") & (obs["time"] >= 8), adata.var["changes"])
    limit = rng.normal(21.5, softness, adata.shape)
    adata.X[(limit > adata.X) | (rng.random(adata.shape) < dropout)] = np.nan
    return adata, {"missing": "low"}


DESIGNS = [
    lone_small_sample,
    technical_replicates,
    drifting_subjects,
    paired_within_time,
    shallow_times,
    covariates,
    poor_samples,
    below_detection,
]


def calls_in_b(adata, tool, fdr=0.05):
    """Run a test, and say which genes it calls in condition B."""
    getattr(pkf.tl, tool)(adata)
    getter = {"rank_genes": "ranked_genes", "compare": "comparison"}.get(tool, tool)
    table = getattr(pkf.get, getter)(adata).query(f"condition == 'B' and pval_adj <= {fdr}")
    return adata.var_names.isin(table["gene"])


def error_and_power(adata, called):
    changes = adata.var["changes"].to_numpy()
    return np.sum(called & ~changes) / max(called.sum(), 1), np.mean(called[changes])
