"""The paper's table and figures: python benchmarks/paper.py [table] [figures]"""

from functools import partial

import numpy as np
from matplotlib import pyplot as plt

import pkf
from common import FIGURES, main, real_counts, real_table, show
from experiments import make, population_truth
from pkf.baselines import adaptive_kf, ipls, unscented_kf, unscented_rts

DRAWS = 200
# Each baseline's best Q is chosen on draws of its own.
TUNING_SEEDS = range(1000, 1020)
Q_GRID = 10.0 ** np.arange(-2, 5)
TIMES = np.arange(41) / 2
AS_PAPER = {"variance": "sample", "q_init": "variance"}
BASELINES = {
    "adaptive KF": adaptive_kf,
    "unscented KF": unscented_kf,
    "unscented RTS": unscented_rts,
    "IPLS, 1 iteration": partial(ipls, n_iter=1),
    "IPLS, 10 iterations": partial(ipls, n_iter=10),
}
PRINTED = {
    "adaptive KF": (125.56, 71.09),
    "unscented KF": (50.13, 19.28),
    "unscented RTS": (200.85, 131.56),
    "IPLS, 1 iteration": (200.38, 121.17),
    "IPLS, 10 iterations": (132.3, 11.38),
}
TRUTH = population_truth(pkf.datasets.population())


def draws(seeds):
    return np.array([pkf.datasets.population(seed=seed).X.reshape(41, 100) for seed in seeds])


def errors(paths):
    return ((paths - TRUTH) ** 2).mean(axis=1)


def filtered(values, **options):
    """One draw at a time, so that draws cannot inform each other."""
    run = partial(pkf.filter_array, time=TIMES, model="birth_death", **options)
    return np.array([run(draw[None]).mean[0] for draw in values])


def smoothed(draw):
    adata = make(draw.reshape(-1, 1), np.repeat(TIMES, 100))
    pkf.tl.filter(adata, "time", model="birth_death")
    pkf.tl.smooth(adata)
    return adata.varm["pkf_smooth_mean"][0]


def table():
    values, tuning = draws(range(DRAWS)), draws(TUNING_SEEDS)

    def row(method, setting, paths, printed=""):
        mse = errors(paths)
        return method, setting, f"{mse.mean():.3g} ± {mse.std(ddof=1):.2g}", str(printed)

    rows = [
        row(name, f"Q = {Q}", method(values, TIMES, Q=Q).mean, printed)
        for name, method in BASELINES.items()
        for Q, printed in zip((1, 10), PRINTED[name], strict=True)
    ]
    for n_iter, printed in ((1, 4.36), (10, 0.88)):
        paths = filtered(values, n_iter=n_iter, **AS_PAPER)
        rows.append(row("PKF as in the paper", f"n_iter = {n_iter}", paths, printed))
    rows.append(row("replicate mean", "", values.mean(axis=2)))
    for name, method in BASELINES.items():
        best = min(Q_GRID, key=lambda Q: errors(method(tuning, TIMES, Q=Q).mean).mean())
        rows.append(row(name, f"best Q = {best:g}", method(values, TIMES, Q=best).mean))
    rows.append(row("pkf.tl.filter", "defaults", filtered(values)))
    rows.append(row("pkf.tl.smooth", "defaults", np.array([smoothed(draw) for draw in values])))
    show(["method", "setting", f"MSE ± s.d. over {DRAWS} draws", "MSE in the paper"], rows)


def figures():
    FIGURES.mkdir(exist_ok=True)
    values = draws([0])
    paths = {name: method(values, TIMES, Q=10).mean[0] for name, method in BASELINES.items()}
    paths["PKF as in the paper"] = filtered(values, **AS_PAPER)[0]
    paths["replicate mean"] = values[0].mean(axis=1)
    paths["pkf.tl.filter"] = filtered(values)[0]
    paths["pkf.tl.smooth"] = smoothed(values[0])
    figure, axes = plt.subplots(
        3, 3, figsize=(9, 6), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (name, path) in zip(axes.flat, paths.items(), strict=True):
        ax.axhline(0, color="0.7", lw=0.6)
        ax.plot(TIMES, path - TRUTH, lw=1.2)
        ax.set_yscale("symlog", linthresh=1)
        ax.set_title(name + (", Q = 10" if name in BASELINES else ""), fontsize=9)
    figure.supxlabel("time", fontsize=10)
    figure.supylabel("estimate less the truth", fontsize=10)
    save(figure, "methods")

    adata = pkf.datasets.population()
    pkf.tl.filter(adata, "time", model="birth_death", **AS_PAPER)
    figure, axes = plt.subplots(2, 2, figsize=(8, 5.4), layout="constrained")
    for ax, panel in zip(axes.flat, ("data", "filter", "Q"), strict=False):
        pkf.pl.trajectory(adata, "population", panels=panel, ax=ax)
    pkf.pl.weights(adata, "population", ax=axes[1, 1])
    save(figure, "population")
    pkf.tl.filter(adata, "time", model="birth_death", n_iter=50, **AS_PAPER)
    save(pkf.pl.convergence(adata, "population", times=[2, 15]), "convergence")

    adata = pkf.datasets.liver_clock()
    adata = pkf.pp.normalize(adata[:, adata.X.mean(axis=0) >= 10], copy=True)
    pkf.tl.filter(adata, "time", "condition")
    for tool in (pkf.tl.responses, pkf.tl.switches, pkf.tl.smooth):
        tool(adata)
    figure, axes = plt.subplots(2, 3, figsize=(10.5, 5.4), layout="constrained")
    titles = {
        "filter": "The filter\nArntl's path",
        "Q": "Its process uncertainty Q\ndotted: the data's variance",
    }
    plain = pkf.tl.filter(adata, "time", "condition", copy=True)
    for ax, (panel, title) in zip(axes[0], titles.items(), strict=False):
        pkf.pl.trajectory(plain, "Arntl", panels=panel, ax=ax)
        ax.set(xlabel="time (h)", ylabel="log2 counts" if panel == "filter" else "Q")
        ax.set_title(title, fontsize=9)
        ax.get_legend().remove()
    pkf.pl.q_percentile(adata, ax=axes[0, 2]).set_title(
        "Q against the variance\nall genes", fontsize=9
    )
    pkf.pl.responses(adata, conditions="WT", n_labels=6, ax=axes[1, 0])
    axes[1, 0].set_title(
        axes[1, 0].get_title().replace("WT\n", "Which, and how far\nWT: "), fontsize=9
    )
    axes[1, 0].get_legend().remove()
    for ax, gene in zip(axes[1, 1:], ("Arntl", "Dbp"), strict=True):
        pkf.pl.trajectory(adata, gene, panels="smooth", ax=ax)
        ax.set(xlabel="time (h)", ylabel="log2 counts")
        ax.set_title(f"When\n{gene} switches up (▲) and down (▼)", fontsize=9)
        ax.get_legend().remove()
    save(figure, "liver_clock")


def manual():
    """A picture for each of the manual's main pages."""
    yeast, liver, plant = (
        real_counts("yeast_stress"),
        real_counts("liver_clock"),
        real_table("arabidopsis_decay"),
    )
    yeast = pkf.tl.filter(yeast[yeast.obs["condition"] == "wt"], "time", copy=True)
    for tool in (pkf.tl.responses, pkf.tl.switches, pkf.tl.smooth):
        tool(yeast)
    figure, axes = plt.subplots(1, 3, figsize=(9, 2.9), layout="constrained")
    for ax, gene in zip(axes, ("pyp2", "gpd1", "rpl101"), strict=True):
        pkf.pl.trajectory(yeast, gene, panels="smooth", time_scale="linear", ax=ax)
        ax.set(xlabel="minutes", ylabel="log2 counts", title=gene)
        ax.get_legend().remove()
    save(figure, "switches")

    pkf.tl.rhythms(liver := pkf.tl.filter(liver, "time", "condition", copy=True), 24, "WT")
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    clock = ["Arntl", "Cry1", "Dbp", "Nr1d1", "Per2"]
    pkf.pl.rhythms(liver, clock, conditions="WT", ax=axes[0])
    pkf.pl.rhythms(liver, clock, reference="WT", ax=axes[1])
    save(figure, "rhythms")

    pkf.tl.kinetics(plant := pkf.tl.filter(plant, "time", "condition", copy=True), "decay", "WT")
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
    for ax, gene in zip(axes, ("AT4G37260", "ATMG00060"), strict=False):
        pkf.pl.kinetics(plant, gene, conditions=["WT", "vcs"], ax=ax)
        ax.set(xlabel="minutes", ylabel="relative amount")
        ax.get_legend().remove()
    pkf.pl.kinetics(plant, reference="WT", conditions="vcs", ax=axes[2])
    save(figure, "kinetics")


def save(figure, name):
    figure.savefig(FIGURES / f"{name}.png", dpi=180)
    plt.close(figure)
    print(f"Wrote docs/figures/{name}.png")


if __name__ == "__main__":
    main([table, figures, manual])
