"""The sections of accuracy.py about switches."""

import numpy as np
import pandas as pd
import ruptures
from matplotlib import pyplot as plt

import pkf
from common import FIGURES, real_counts, real_path, real_table, show
from experiments import PLANTED, circadian_switches, judge_switches, planted_switches, real_noise

PENALTIES = (4, 6, 9, 13, 18, 25, 35, 50, 80)


def by_change_points(adata):
    pkf.tl.change_points(adata)
    table = pkf.get.change_points(adata)
    # A point above the model is where the course bends down.
    return table.assign(
        direction=np.where(table["stat"] > 0, "down", "up"), probability=1 - table["pval"]
    )


def by_ruptures(adata, times):
    """Calls at each penalty: PELT with straight segments, on the means in units of their noise."""
    noise = adata.varm["pkf_data_var"].mean(1, keepdims=True) / adata.varm["pkf_n"].mean()
    steps, calls = np.arange(times.size), {penalty: [] for penalty in PENALTIES}
    for gene, signal in zip(
        adata.var_names, adata.varm["pkf_data_mean"] / np.sqrt(noise), strict=True
    ):
        search = ruptures.Pelt(model="linear", min_size=2, jump=1)
        search.fit(np.column_stack([signal, np.ones(steps.size), steps]))
        for penalty, found in calls.items():
            for end in search.predict(pen=penalty)[:-1]:
                bend = (
                    signal[end + 1] - signal[end - 1] - (signal[end - 1] - signal[max(end - 3, 0)])
                )
                found.append(
                    (gene, times[end - 1 : end + 1].mean(), "up" if bend > 0 else "down", 1)
                )
    columns = ["gene", "time", "direction", "probability"]
    return [pd.DataFrame(found, columns=columns) for found in calls.values() if found]


def precision_and_recall(judged, truth, times):
    """Recall counts the switches after the first time."""
    return judged["right"].mean(), np.sum(judged["true_time"] > times[0]) / np.sum(
        truth["place"] > 0
    )


def switches():
    liver = real_counts("liver_clock")
    noise = real_noise(liver[liver.obs["condition"] == "WT"])
    draws = {f"circadian, {n} replicates": [circadian_switches(8000, n)] for n in (3, 2)}
    for name, design in PLANTED.items():
        draws[name] = [
            planted_switches(np.random.default_rng(s), *noise, *design) for s in range(6)
        ]
    rows, everything = [], []
    for name, experiments in draws.items():
        ours, others, right = [], [], []
        for adata, truth in experiments:
            times = np.unique(adata.obs["time"])
            pkf.tl.filter(adata, "time", to_layers=False)
            pkf.tl.switches(adata)
            judged = judge_switches(pkf.get.switches(adata, 1), truth, times)
            called = judged[judged["fdr"] <= 0.05]
            ours.append(precision_and_recall(called, truth, times))
            others.append(
                precision_and_recall(
                    judge_switches(by_change_points(adata), truth, times), truth, times
                )
            )
            right.append(called[called["right"]])
            everything.append(judged.assign(design=name))
        adata = adata[:, :2000]
        truth = truth[truth["gene"].isin(adata.var_names)]
        rivals = [
            precision_and_recall(judge_switches(calls, truth, times), truth, times)
            for calls in by_ruptures(adata, times)
        ]
        right = pd.concat(right)
        steps = [
            np.interp(right[end], times, np.arange(times.size))
            for end in ("time_lower", "time_upper")
        ]
        figures = (
            np.mean(ours, axis=0),
            np.nanmean(others, axis=0),
            max(rivals, key=lambda x: x[0] * x[1] / (sum(x) + 1e-9)),
        )
        covered = right["true_time"].between(right["time_lower"], right["time_upper"]).mean()
        rows.append(
            (
                name,
                *(f"{a:.2f}, {b:.2f}" for a, b in figures),
                f"{min(ours)[0]:.2f}",
                f"{covered:.0%}",
                f"{np.median(steps[1] - steps[0]):.1f}",
            )
        )
    show(
        [
            "data",
            "`switches`",
            "`change_points`",
            "ruptures",
            "lowest precision",
            "intervals hold",
            "their width",
        ],
        rows,
    )
    draw_calibration(pd.concat(everything))


def draw_calibration(judged):
    figure, ax = plt.subplots(figsize=(5.8, 3.2), layout="constrained")
    ax.plot([0.15, 1], [0.15, 1], color="0.7", lw=1)
    for name, own in judged.groupby("design", sort=False):
        bins = pd.cut(own["probability"], [0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 1])
        means = own.groupby(bins, observed=True)[["probability", "right"]].mean()
        ax.plot(means["probability"], means["right"], marker="o", ms=3, lw=1.2, label=name)
    ax.set(xlabel="probability", ylabel="share of switches that are right", aspect="equal")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    figure.savefig(FIGURES / "calibration.png", dpi=200, bbox_inches="tight")


def calls(adata, *keys, **options):
    adata = pkf.tl.filter(adata, *keys, copy=True, to_layers=False, **options)
    pkf.tl.switches(adata)
    return pkf.get.switches(adata)


def switches_in_real_data():
    liver, rng = real_counts("liver_clock"), np.random.default_rng(0)
    wild, counts = liver[liver.obs["condition"] == "WT"].copy(), []
    for _ in range(20):
        wild.obs["shuffled"] = rng.permutation(wild.obs["time"].to_numpy())
        counts.append(len(calls(wild, "shuffled")))
    show(
        ["liver, true times: calls", "shuffles of 20 with no call", "most calls in one"],
        [(len(calls(wild, "time")), counts.count(0), max(counts))],
    )

    one, other = (
        calls(wild[wild.obs["replicate"].isin(list(half))], "time") for half in ("AB", "CD")
    )
    one = one[one["gene"].isin(other["gene"])]
    truth = other.assign(place=other["time"] / 4)[["gene", "place", "size"]]
    mixed = truth.assign(gene=rng.permutation(truth["gene"].to_numpy()))
    agreement = [
        judge_switches(one, each, np.unique(wild.obs["time"]))["right"].mean()
        for each in (truth, mixed)
    ]
    show(
        ["calls of one half, in genes that the other calls too", "matched", "by chance"],
        [(len(one), *agreement)],
    )

    myc = real_counts("myc_induction")
    nascent = pkf.io.read_table(
        real_path("myc_induction/nascent.tsv.gz"), real_path("myc_induction/samples.tsv")
    )
    nascent = pkf.pp.normalize(nascent, copy=True).to_df().groupby(nascent.obs["time"]).mean()
    found, confirmed = calls(myc, "time"), []
    for call in found.itertuples():
        made, after = (
            nascent[call.gene].to_numpy(),
            np.searchsorted(nascent.index, call.time, "right"),
        )
        confirmed.append(
            (made[after : after + 3].mean() - made[max(after - 3, 0) : after].mean()) * call.size
            > 0
        )
    show(
        ["myc_induction: calls", "direction confirmed by nascent RNA"],
        [(len(found), np.mean(confirmed))],
    )

    found = calls(real_table("bacterial_growth"), "time", "conc", model="birth_death")
    ends = found.query("direction == 'down'").groupby("condition")["time"].min()
    show(["dose", "exponential growth ends (h)"], list(ends.items()))
