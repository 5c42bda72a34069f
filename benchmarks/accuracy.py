"""Accuracy and calibration: python benchmarks/accuracy.py [section ...]"""

from itertools import combinations

import numpy as np
from sklearn.metrics import roc_auc_score

import pkf
from common import first_replicates, main, real_counts, show
from comparisons import cell_types, interactions
from experiments import (
    CLOCK_GENES,
    DESIGNS,
    calls_in_b,
    drifting_subjects,
    error_and_power,
    make,
    population_truth,
)
from kinetics import growth, kinetics, kinetics_in_real_data
from net import TESTS, error_rates
from onsets import onsets, onsets_in_real_data
from responses import response_sizes, responses, responses_in_real_data
from rhythms import rhythms, rhythms_in_real_data
from switches import switches, switches_in_real_data

FDR = 0.05


def score():
    adata = real_counts("liver_clock")
    wild = adata[adata.obs["condition"] == "WT"]
    rows = []
    for name, options in {
        "defaults": {},
        "paper": {"variance": "sample", "q_init": "variance"},
    }.items():
        aucs = []
        for pair in combinations("ABCD", 2):
            two = pkf.tl.filter(
                wild[wild.obs["replicate"].isin(pair)], "time", copy=True, **options
            )
            aucs.append(roc_auc_score(two.var_names.isin(CLOCK_GENES), pkf.get.scores(two)["all"]))
        rows.append((name, np.mean(aucs), min(aucs), max(aucs)))
    show(["options", "mean AUC over pairs of replicates", "lowest", "highest"], rows)


def population():
    records = []
    for seed in range(200):
        adata = pkf.datasets.population(seed=seed)
        truth = population_truth(adata)
        record = []
        for model in ("birth_death", "constant_regulation"):
            pkf.tl.filter(adata, "time", model=model, key_added=model)
            pkf.tl.smooth(adata, key=model)
        pkf.tl.change_points(adata, key="birth_death")
        for prefix in ("birth_death_", "birth_death_smooth_", "constant_regulation_smooth_"):
            squares = (adata.varm[f"{prefix}mean"][0] - truth) ** 2
            record += [squares.mean(), np.mean(squares < 1.96**2 * adata.varm[f"{prefix}var"][0])]
        called = set(pkf.get.change_points(adata, key="birth_death")["time"])
        plain = np.mean((adata.varm["birth_death_data_mean"][0] - truth) ** 2)
        records.append([*record, plain, {5, 15} <= called, len(called - {5, 15}), len(called)])
    *means, plain, both, false, calls = np.mean(records, axis=0)
    names = ("filter", "smooth", "smooth, under constant regulation")
    rows = [(name, means[2 * i] / plain, means[2 * i + 1]) for i, name in enumerate(names)]
    show(["estimate", "MSE over the replicate mean's", "coverage of mean ± 1.96 √var"], rows)
    show(["draws with both changes found", "other times' share of calls"], [(both, false / calls)])


def rank_genes():
    adata = first_replicates(real_counts("liver_clock"), 3)
    pkf.tl.filter(adata, "time", "condition")
    pkf.tl.rank_genes(adata)
    called = pkf.get.ranked_genes(adata).query(f"pval_adj <= {FDR}")
    rows = []
    for name in ("WT", "PerDKO"):
        genes = called["gene"][called["condition"] == name]
        rows.append((name, genes.size, genes.isin(CLOCK_GENES).sum()))
    show(["condition", f"genes called of {adata.n_vars}", "of the 12 clock genes"], rows)

    wild, rng, small = adata[adata.obs["condition"] == "WT"].copy(), np.random.default_rng(0), []
    for _ in range(300):
        wild.obs["shuffled"] = rng.permutation(wild.obs["time"].to_numpy())
        pkf.tl.filter(wild, "shuffled", to_layers=False)
        pkf.tl.rank_genes(wild)
        small.append(np.mean(wild.varm["pkf_rank_pval"] < 0.05))
    show(["shuffles", "p-values under 0.05"], [(n, np.mean(small[:n])) for n in (30, 300)])


def null_pvalues():
    """Flat and straight genes, whose points' true variances differ as an inverse chi-squared."""
    rows, rng, n_genes = [], np.random.default_rng(0), 50_000
    for noise, point_df, replicates in (("even", 1e6, 2), ("uneven", 10, 2), ("very uneven", 4, 3)):
        time = np.tile(np.repeat(np.arange(10), replicates), 2)
        group = np.repeat([0, 1], time.size // 2)
        var = 6 / rng.chisquare(6, n_genes) * point_df / rng.chisquare(point_df, (20, n_genes))
        values = rng.normal(
            5 * time[:, None] * (np.arange(n_genes) % 2), np.sqrt(var[time + 10 * group])
        )
        adata = make(values + rng.normal(0, 3, n_genes), time, condition=group)
        pkf.tl.filter(adata, "time", "condition", to_layers=False)
        for tool in set(TESTS) - {"contrasts"}:
            getattr(pkf.tl, tool)(adata)
        flat = adata.var_names[::2]
        pvalues = [adata.varm[f"pkf_response_{name}"][::2] for name in ("pval", "contrast_pval")]
        pvalues += [adata.varm[f"pkf_{name}_pval"] for name in ("rank", "change", "compare")]
        shares = [[np.mean(p[~np.isnan(p)] < level) for level in (0.05, 0.001)] for p in pvalues]
        cells = [f"{a:.3f}, {b:.4f}" for a, b in shares]
        cells.insert(2, f"{pkf.get.switches(adata)['gene'].isin(flat).mean():.1%}")
        rows.append((noise, replicates, *cells))
    print("Share of p-values under 0.05 and under 0.001:\n")
    show(["noise within a gene", "replicates", *TESTS], rows)


def gaussian_process(times, mean, pooled):
    """Per gene: a Matern-3/2 process, with its scale, amplitude and noise by maximum likelihood."""
    centre = mean.mean(axis=1, keepdims=True)
    best, fit = np.full(len(mean), np.inf), np.empty_like(mean)
    for length in np.geomspace(np.diff(times).min() / 4, 4 * np.ptp(times), 20):
        lag = np.sqrt(3) * np.abs(times[:, None] - times) / length
        spectrum, basis = np.linalg.eigh((1 + lag) * np.exp(-lag))
        rotated = (mean - centre) @ basis
        for ratio in np.geomspace(1e-3, 1e5, 40):
            total = 1 + ratio * spectrum
            # With two replicates, each time adds one degree of freedom of pure noise.
            squares = (rotated**2 / total).sum(axis=1) + times.size * pooled / 2
            cost = np.log(total).sum() + 2 * times.size * np.log(squares + 1e-300)
            better = cost < best
            best[better], fit[better] = cost[better], (rotated[better] * (1 - 1 / total)) @ basis.T
    return centre + fit


def held_out():
    rows = []
    for name in ("liver_clock", "liver_diet", "yeast_stress"):
        study = real_counts(name)
        for condition in study.obs["condition"].cat.categories:
            adata = study[study.obs["condition"] == condition]
            pairs = combinations(adata.obs["replicate"].cat.categories[:3], 2)
            results = np.array([fit_and_score(adata, pair) for pair in pairs])
            plain, process, smooth, coverage = results.mean(axis=0)
            rows.append(
                (name, condition, process / plain, smooth / plain, coverage, results[:, 3].min())
            )
    show(
        ["data", "condition", "Gaussian process", "tl.smooth", "coverage", "lowest coverage"], rows
    )


def fit_and_score(adata, pair):
    used = adata.obs["replicate"].isin(pair)
    train = pkf.tl.filter(adata[used], "time", copy=True)
    pkf.tl.smooth(train)
    scale = adata.to_df().groupby(adata.obs["time"]).var().mean().to_numpy()[:, None]
    rest = adata[~used].to_df().groupby(adata.obs["time"][~used])
    times = train.uns["pkf"]["points"]["time"].to_numpy()
    target, n = rest.mean().reindex(times).to_numpy().T, rest.size().reindex(times).to_numpy()
    scored = (scale > 0) & ~np.isnan(target)
    stored = {name.removeprefix("pkf_"): array for name, array in train.varm.items()}
    process = gaussian_process(times, stored["data_mean"], np.nanmean(stored["sample_var"], axis=1))
    squares = [
        (path - target) ** 2 for path in (stored["data_mean"], process, stored["smooth_mean"])
    ]
    inside = squares[2] <= 1.96**2 * (stored["smooth_var"] + stored["data_var"] / n)
    return [
        *(np.mean((s / np.where(scale > 0, scale, 1))[scored]) for s in squares),
        inside[scored].mean(),
    ]


def rates():
    rng, n_genes, rows = np.random.default_rng(0), 20_000, []
    for replicates, sd in ((2, 3.0), (3, 1.0)):
        time = np.repeat([0, 1, 2, 4, 6, 9, 12], replicates)
        rate = np.exp(rng.uniform(np.log(0.03), np.log(3), n_genes))
        start, end = rng.uniform(20, 200, (2, n_genes))
        adata = make(rng.normal(end + (start - end) * np.exp(-rate * time[:, None]), sd), time)
        pkf.tl.filter(adata, "time")
        pkf.tl.rates(adata)
        table = pkf.get.rates(adata)
        found = table[table["identified"]]
        gene = adata.var_names.get_indexer(found["gene"])
        covered = [
            np.mean((found[f"{name}_lower"] < truth) & (truth < found[f"{name}_upper"]))
            for name, truth in (("k_deg", rate[gene]), ("k_exp", (rate * end)[gene]))
        ]
        ratio = np.median(found["k_deg"] / rate[gene])
        rows.append((replicates, sd, table["identified"].mean(), ratio, *covered))
    header = ["replicates", "noise s.d.", "windows identified", "median k_deg / truth"]
    show([*header, "k_deg covered", "k_exp covered"], rows)


def samples():
    """Cells of 4 samples at each of 6 times. Samples differ, and a tenth of the genes pulse."""
    rng, n_genes, outcomes = np.random.default_rng(0), 2000, {"sample": [], None: []}
    sample = np.repeat(np.arange(24), 50)
    pulses = np.arange(n_genes) < n_genes // 10
    for _ in range(20):
        means = rng.normal(0, 0.3, (24, n_genes)) + 1.2 * np.outer(np.arange(24) // 4 == 3, pulses)
        adata = make(rng.normal(means[sample], 1), sample // 4, sample=sample % 4)
        for sample_key, found in outcomes.items():
            pkf.tl.filter(adata, "time", sample_key=sample_key, to_layers=False)
            pkf.tl.rank_genes(adata)
            called = adata.varm["pkf_rank_pval_adj"][:, 0] <= FDR
            found.append([np.sum(called & ~pulses) / max(called.sum(), 1), np.mean(called[pulses])])
    rows = [(str(key), *np.mean(found, axis=0)) for key, found in outcomes.items()]
    show(["sample_key", "false discovery rate", "recall"], rows)


def designs():
    """Ten draws of 3,000 genes each."""
    rows, tools = [], TESTS
    for design in DESIGNS:
        outcomes = []
        for seed in range(10):
            adata, options = design(np.random.default_rng(seed), 3000)
            pkf.tl.filter(adata, "time", "condition", to_layers=False, **options)
            outcomes.append([error_and_power(adata, calls_in_b(adata, tool)) for tool in tools])
        rows.append((design.__name__, *(f"{a:.1%}, {b:.0%}" for a, b in np.mean(outcomes, axis=0))))
    print("False discovery rate at a nominal 5%, and power:\n")
    show(["design", *tools], rows)

    rows = []
    for correlation, subject_sd in ((0, 0), (0, 0.6), (0.5, 0.5), (0.8, 0.5)):
        adata, options = drifting_subjects(
            np.random.default_rng(0), 3000, correlation, subject_sd=subject_sd
        )
        pkf.tl.smooth(adata := pkf.tl.filter(adata, "time", "condition", copy=True, **options))
        band = pkf.get.smoothed(adata).query("condition == 'A'")
        rows.append((correlation, subject_sd, np.mean((band["lower"] < 8) & (band["upper"] > 8))))
    show(["correlation of visits", "s.d. of subjects", "band covers the group's mean"], rows)


def no_replicates():
    """Each replicate by itself, against the mean of the next two."""
    rows = []
    for name, condition in (("liver_clock", "WT"), ("liver_diet", "NC"), ("yeast_stress", "wt")):
        adata = first_replicates(real_counts(name), 3)
        adata, errors = adata[adata.obs["condition"] == condition], []
        for replicate in adata.obs["replicate"].unique():
            own = adata.obs["replicate"] == replicate
            one, rest = (pkf.tl.filter(adata[part], "time", copy=True) for part in (own, ~own))
            pkf.tl.smooth(one)
            pkf.tl.rank_genes(rest)
            top = np.argsort(rest.varm["pkf_rank_pval"][:, 0])[:300]
            smooth, raw = (
                (one.varm[f"pkf_{x}_mean"] - rest.varm["pkf_data_mean"]) ** 2
                for x in ("smooth", "data")
            )
            errors.append([smooth[top].mean() / raw[top].mean(), smooth.mean() / raw.mean()])
        rows.append((name, *np.mean(errors, axis=0)))
    show(["data", "error over the raw values', top 300 genes", "all genes"], rows)


if __name__ == "__main__":
    main(
        [
            error_rates,
            responses_in_real_data,
            responses,
            response_sizes,
            cell_types,
            interactions,
            rhythms,
            rhythms_in_real_data,
            kinetics,
            growth,
            kinetics_in_real_data,
            onsets,
            onsets_in_real_data,
            switches,
            switches_in_real_data,
            score,
            population,
            rank_genes,
            null_pvalues,
            held_out,
            rates,
            samples,
            designs,
            no_replicates,
        ]
    )
