"""The sections of accuracy.py about rhythms, and their simulation."""

import numpy as np
import pandas as pd

import pkf
from common import real_counts, real_table, rivals_in_r, show
from comparisons import is_called
from experiments import make
from kinetics import holds

CLOCK = [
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
DESIGNS = {
    "6 times in a day, 3 replicates": {"times": np.arange(0, 24, 4)},
    "4 times in a day": {"times": np.arange(0, 24, 6)},
    "uneven times from hour 1,000": {"times": 1000 + np.array([0, 1, 3, 8, 10, 17, 20, 29])},
    "two days, no replicates": {"times": np.arange(0, 48, 2), "n": 1},
    "one day, no replicates": {"times": np.arange(0, 24, 3), "n": 1},
    "two days, with drifts": {"times": np.arange(0, 48, 4), "n": 2, "drift": 1},
    "5 subjects that wander": {"times": np.arange(0, 48, 4), "n": 5, "wander": 0.1},
    "30 days of a random walk": {"times": np.arange(0, 720, 4), "n": 1, "wander": 0.1},
    "sharp peaks": {"times": np.arange(0, 24, 2), "n": 2, "sharp": True},
}


def waves(rng, amplitude, phase, times, n=3, drift=0, wander=0, sharp=False):
    """(samples, genes) of logs, times and subjects. The amplitude is the first harmonic's."""
    time, shape = np.tile(times, n).astype(float), (n, len(times), amplitude.size)
    angle = 2 * np.pi * (time[:, None] - phase) / 24
    wave = np.cos(angle) + sharp * (0.7 * np.cos(2 * angle) + 0.4 * np.cos(3 * angle))
    along = ((time - time[0]) / np.ptp(time))[:, None]
    trend = (
        drift
        * rng.normal(size=amplitude.size)
        * np.where(rng.random(amplitude.size) < 0.5, along, np.exp(-2 * along))
    )
    noise = rng.normal(0, 0.3 * np.sqrt(8 / rng.chisquare(8, amplitude.size)), shape)
    noise += rng.normal(0, wander, shape).cumsum(axis=1) + rng.normal(0, 5 * wander, shape)[:, :1]
    values = (
        rng.normal(8, 1, amplitude.size) + amplitude * wave + trend + noise.reshape(time.size, -1)
    )
    return values, time, np.arange(n).repeat(len(times))


def two_conditions(rng, n_genes=3000, **design):
    """Two thirds of the genes are rhythmic in A. In B, a tenth each are lost or 4 h late."""
    amplitude, phase = rng.uniform(0.2, 1.2, n_genes), rng.uniform(0, 24, n_genes)
    kind = rng.choice(
        ["none", "same", "lost", "changed"], n_genes, p=[1 / 3, 8 / 15, 1 / 15, 1 / 15]
    )
    amplitude[kind == "none"] = 0
    change, shift = -amplitude * (kind == "lost"), 4.0 * (kind == "changed")
    both = (
        waves(rng, amplitude, phase, **design),
        waves(rng, amplitude + change, phase + shift, **design),
    )
    values, time, subject = map(np.concatenate, zip(*both, strict=True))
    condition = np.repeat(["A", "B"], time.size // 2)
    adata = make(
        values, time, condition=condition, subject=np.char.add(condition, subject.astype(str))
    )
    follows = design.get("wander") and design["n"] > 1
    pkf.tl.filter(
        adata, "time", "condition", batch_key="subject" if follows else None, to_layers=False
    )
    pkf.tl.rhythms(adata, 24, "A")
    own, compared = (
        pkf.get.rhythms(adata, x)
        .query(f"condition == '{name}'")
        .set_index("gene")
        .loc[adata.var_names]
        for x, name in ((None, "A"), ("A", "B"))
    )
    truth = {"kind": kind, "amplitude": amplitude, "phase": phase, "amplitude_change": change}
    return own, compared, pd.DataFrame(truth | {"phase_shift": shift}, adata.var_names)


def holds_angle(table, name, truth):
    return holds(table, name, table[name] + (truth - table[name] + 12) % 24 - 12)


def scores(own, compared, truth):
    kind, rhythmic = truth["kind"], truth["kind"] != "none"
    both, differs = kind.isin(["same", "changed"]), compared["pval_adj"] <= 0.05
    return {
        "flat genes under 0.05": np.mean(own["pval"][~rhythmic] < 0.05),
        "power": np.mean(own["pval_adj"][rhythmic] <= 0.05),
        "amplitude": holds(own, "amplitude", truth["amplitude"]),
        "phase": holds_angle(own[rhythmic], "phase", truth["phase"][rhythmic]),
        "equal rhythms under 0.05": np.mean(compared["pval"][kind.isin(["none", "same"])] < 0.05),
        "change": holds(compared, "amplitude_change", truth["amplitude_change"]),
        "shift": holds_angle(compared[both], "phase_shift", truth["phase_shift"][both]),
        "verdicts of a difference right": np.mean((compared["verdict"] == kind)[differs]),
    }


def rhythms():
    found = {
        name: scores(*two_conditions(np.random.default_rng(0), **x)) for name, x in DESIGNS.items()
    }
    rows = [(name, *(f"{x:.1%}" for x in own.values())) for name, own in found.items()]
    show(["design", *next(iter(found.values()))], rows)


def called(adata, reference=None):
    adata = pkf.tl.filter(adata, "time", "condition", copy=True, to_layers=False)
    pkf.tl.rhythms(adata, 24, reference)
    return pkf.get.rhythms(adata, reference).set_index("gene")


def rhythms_in_real_data(n_shuffles=40):
    """The halves are the odd and the even replicates. A shuffle moves whole samples."""
    rng, rows = np.random.default_rng(0), []
    for name, condition in (("liver_clock", "WT"), ("liver_diet", "NC"), ("liver_diet", "HFD")):
        adata = real_counts(name)
        adata = adata[adata.obs["condition"] == condition].copy()
        theirs = rivals_in_r(real_table(name)[adata.obs_names, adata.var_names], "cosinor")[0]
        odd = adata.obs["replicate"].cat.codes % 2 == 1
        one, other = (called(adata[x]).query("pval_adj <= 0.05")["phase"] for x in (odd, ~odd))
        apart = ((one - other).dropna() + 12) % 24 - 12
        row = (
            name,
            condition,
            sum(called(adata)["pval_adj"] <= 0.05),
            sum(is_called(theirs["cosinor"])),
        )
        false, time = [], adata.obs["time"].to_numpy().copy()
        for _ in range(n_shuffles):
            adata.obs["time"], adata.obs["condition"] = rng.permutation(time), "A"
            flat = called(adata)["pval"].dropna()
            adata.obs["time"] = time
            side = (
                adata.obs.groupby("time")["time"].transform(
                    lambda x: rng.permutation(len(x)) + rng.integers(2)
                )
                % 2
            )
            adata.obs["condition"] = np.where(side, "A", "B")
            false.append([np.mean(x < 0.05) for x in (flat, called(adata, "A")["pval"].dropna())])
        rows.append(
            (
                *row,
                len(apart),
                f"{np.mean(apart.abs() < 2):.0%}",
                *(f"{x:.1%}" for x in np.mean(false, 0)),
            )
        )
    header = [
        "study",
        "condition",
        "rhythms",
        "limma's cosinor",
        "in both halves",
        "phases within 2 h",
    ]
    show([*header, "times shuffled", "replicates split in two"], rows)
    table = called(real_counts("liver_clock"), "WT")
    print("PerDKO against WT:", table["verdict"].value_counts().to_dict(), "\n")
    names = ["verdict", "reference_amplitude", "amplitude"]
    show(["gene", *names], table.loc[CLOCK, names].itertuples())
