"""The sections of accuracy.py about half-lives and growth rates, and their simulations."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import pkf
from common import real_path, real_table, show, side_by_side
from experiments import make

DECAY_TIMES = (0, 0.5, 1, 2, 4, 8)


def decays(rng, rate, times=DECAY_TIMES, n=3, noise="multiplicative", sd=0.15, shape="plain"):
    """(samples, genes) amounts, not logged; and the samples' times."""
    t, size = np.repeat(np.array(times, float), n)[:, None], rate.size
    delay = rng.uniform(0.1, 0.8, size) * (shape in ("delay", "both"))
    left = np.exp(-rate * np.maximum(t - delay, 0))
    if shape == "precursor":
        early = rate * rng.uniform(2, 8, size)
        left = (early * left - rate * np.exp(-early * t)) / (early - rate)
    floor = rng.uniform(0, 0.3, size) * (shape in ("floor", "both"))
    left, level = floor + (1 - floor) * left, 2 ** rng.normal(8, 1.5, size)
    error = sd * np.sqrt(8 / rng.chisquare(8, size)) * rng.normal(size=left.shape)
    values = {
        "multiplicative": lambda: level * left * np.exp(error),
        "additive": lambda: level * (left + error / 3),
        "counts": lambda: 1.0 * rng.poisson(level * left * np.exp(error)),
        "fraction": lambda: 1 - left + error / 5,
        "fraction, multiplicative": lambda: (1 - left) * np.exp(error / 2),
    }[noise]()
    return values, t[:, 0]


def fitted(values, time, experiment, logged=False, reference=None, **obs):
    adata = make(values, time, **obs)
    if logged:
        pkf.pp.normalize(adata, size_factors=1)
    options = {"batch_key": "well"} if "well" in obs else {}
    model = "birth_death" if experiment == "growth" else "constant_regulation"
    pkf.tl.filter(adata, "time", "condition" if reference else None, model=model, **options)
    pkf.tl.kinetics(adata, experiment, reference)
    return pkf.get.kinetics(adata, reference).set_index("gene").loc[adata.var_names]


def holds(table, name, truth):
    return np.mean((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"]))


def kinetics(n_genes=2000):
    """Half-lives are log-normal about 2, with 95% from 0.4 to 10."""
    settings = {
        "multiplicative noise": {},
        "of 3%": {"sd": 0.03},
        "of 35%, two replicates": {"sd": 0.35, "n": 2},
        "no replicates": {"n": 1},
        "additive noise": {"noise": "additive"},
        "counts, logged by pkf": {"noise": "counts"},
        "labelling": {"noise": "fraction", "times": (1, 2, 4, 6, 8)},
        "labelling, no replicates": {"noise": "fraction", "times": (1, 2, 4, 6, 8), "n": 1},
        "and multiplicative": {
            "noise": "fraction, multiplicative",
            "times": (1, 2, 4, 6, 8),
            "n": 1,
        },
    }
    shapes, rows = ("plain", "floor", "delay", "precursor", "both"), []
    for name, options in settings.items():
        cells, noise = [], options.get("noise", "")
        for shape in shapes:
            rng = np.random.default_rng(len(rows) * 10 + len(cells))
            rate = np.log(2) / rng.lognormal(np.log(2), 0.8, n_genes)
            both = [decays(rng, rate, shape=shape, **options) for _ in range(2)]
            how = "labelling" if "fraction" in noise else "decay", noise == "counts"
            table, condition = fitted(*both[0], *how), np.repeat(["a", "b"], both[0][1].size)
            values, time = map(np.concatenate, zip(*both, strict=True))
            false = np.mean(fitted(values, time, *how, "a", condition=condition)["pval"] < 0.05)
            width = np.median(table["rate_upper"] / table["rate_lower"])
            cells.append(f"{holds(table, 'rate', rate):.0%}, {width:.2f}, {false:.1%}")
        rows.append((name, *cells))
    print("Intervals that hold; their upper end over the lower; equal rates that are called:\n")
    show(["data", *shapes], rows)


def growth_curves(rng, family, rate, lag, times, n=3, sd=0.003, wells_differ=0.02):
    """Optical densities that start near 0.02, with 2% and `sd` of noise; and the wells' labels."""
    shape = n, 1, rate.size
    start, capacity = 0.02 * rng.lognormal(0, 0.1, shape), rng.lognormal(0, wells_differ, shape)
    rate, t = rate * rng.lognormal(0, wells_differ, shape), times[:, None]
    lag, rise = lag + rng.normal(0, 5 * wells_differ, shape), np.log(capacity / start)
    growing = rate / (1 - start / capacity) * np.maximum(t - lag, 0)
    size = {
        "logistic": lambda: start * np.exp(rise * special.expit(4 * rate * (t - lag) / rise - 2)),
        "Gompertz": lambda: (
            start * np.exp(rise * np.exp(-np.exp(np.e * rate * (lag - t) / rise + 1)))
        ),
        "Verhulst after a lag": lambda: capacity / (1 + (capacity / start - 1) * np.exp(-growing)),
    }[family]().reshape(-1, rate.shape[-1])
    size = size * rng.lognormal(0, 0.02, size.shape) + rng.normal(0, sd, size.shape)
    return size, np.tile(times, n), np.repeat([f"w{i}" for i in range(n)], times.size)


def growth(n_strains=200):
    """Read every half hour for a day."""
    times, rows = np.arange(49) / 2, []
    for family in ("logistic", "Gompertz", "Verhulst after a lag"):
        for wells, n, declared in (
            ("3", 3, True),
            ("3, no `batch_key`", 3, False),
            ("1", 1, False),
        ):
            rng = np.random.default_rng(len(rows))
            rate, lag = rng.uniform(0.35, 1, n_strains), rng.uniform(1.5, 5, n_strains)
            both = [
                growth_curves(rng, family, rate, lag, times, n, wells_differ=0.02 * (n > 1))
                for _ in "ab"
            ]
            values, time, well = map(np.concatenate, zip(*both, strict=True))
            condition = np.repeat(["a", "b"], time.size // 2)
            obs = {"well": np.char.add(condition, well)} if declared else {}
            table = fitted(*both[0][:2], "growth", **({"well": both[0][2]} if declared else {}))
            compared = fitted(values, time, "growth", False, "a", condition=condition, **obs)
            error, late = np.abs(table["rate"] / rate - 1), np.abs(table["lag"] - lag)
            shares = error < 0.05, late < 0.5, compared["pval"] < 0.05
            truths = {"rate": rate, "lag": lag, "capacity": 1}
            held = (f"{holds(table, name, truth):.0%}" for name, truth in truths.items())
            rows.append(
                (
                    family,
                    wells,
                    f"{error.median():.1%}",
                    *(f"{x.mean():.0%}" for x in shares),
                    *held,
                )
            )
    header = ["curve", "wells", "median error of the rate", "within 5%", "lag within an interval"]
    show([*header, "equal rates called", "intervals hold: rate", "lag", "capacity"], rows)


def real_fit(name, experiment, reference, **options):
    adata = real_table(name)
    pkf.tl.filter(adata, "time", "condition", **options)
    pkf.tl.kinetics(adata, experiment, reference)
    return adata, pkf.get.kinetics(adata), pkf.get.kinetics(adata, reference)


def kinetics_in_real_data():
    """The authors' half-lives are those of the initial rate."""
    _, table, compared = real_fit("arabidopsis_decay", "decay", "WT")
    theirs, rows = (
        pd.read_csv(real_path("arabidopsis_decay/published.tsv.gz"), sep="\t", index_col=0),
        [],
    )
    for name, own in table.set_index("gene").groupby("condition"):
        pair = pd.concat([own["half_life"], theirs[f"half_life_min_{name}"]], axis=1).dropna()
        called = compared[(compared["condition"] == name) & (compared["pval_adj"] <= 0.05)]
        agreement = stats.spearmanr(pair)[0], np.median(pair.iloc[:, 0] / pair.iloc[:, 1])
        changed = (called["stat"] < 0).sum(), (called["stat"] > 0).sum()
        rows.append((name, len(pair), *agreement, *changed, own["status"].value_counts().to_dict()))
    show(
        ["genotype", "half-lives", "rank correlation", "ratio", "slower", "faster", "statuses"],
        rows,
    )

    _, table, compared = real_fit("protein_labelling", "labelling", "Serum")
    rows = [
        (
            name,
            f"{np.mean(x['rate_upper'] < 4 * x['rate_lower']):.0%}",
            x["half_life"].median(),
            x["status"].value_counts().to_dict(),
        )
        for name, x in table.groupby("condition")
    ]
    show(["condition", "interval within fourfold", "median half-life (h)", "statuses"], rows)

    options = {"model": "birth_death", "batch_key": "replicate:condition"}
    _, table, compared = real_fit("bacterial_growth", "growth", "tet_0.0", **options)
    table = table.merge(compared[["condition", "pval"]], how="left")
    names = ["condition", "rate", "rate_lower", "rate_upper", "lag", "capacity", "pval", "status"]
    show(names, table[names].itertuples(index=False))


def kinetics_speed():
    """The section of speed.py. curve_fit is timed on 1,000 genes, and has no shoulder."""
    rng, rows = np.random.default_rng(0), []
    for shape in ("plain", "both"):
        values, time = decays(rng, np.log(2) / rng.lognormal(np.log(2), 0.8, 20_000), shape=shape)
        adata = pkf.tl.filter(make(values, time), "time", copy=True)

        def loop(values=values, time=time):
            for y in values.T[:1000]:
                optimize.curve_fit(
                    lambda t, a, k, f: a * (f + (1 - f) * np.exp(-k * t)),
                    *(time, y, (y[0], 0.3, 0.05)),
                    bounds=(0, [np.inf, np.inf, 1]),
                )

        ours, theirs = side_by_side(lambda a=adata: pkf.tl.kinetics(a, "decay"), loop, rounds=3)
        rows.append((shape, ours, 20 * theirs, 20 * theirs / ours))
    show(["20,000 genes", "seconds", "curve_fit", "times faster"], rows)
