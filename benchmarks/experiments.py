"""Experiments with a known truth, which the benchmarks run large and the tests small."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, special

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
    getattr(pkf.tl, "responses" if tool == "contrasts" else tool)(adata)
    getter = {"rank_genes": "ranked_genes", "compare": "comparison"}.get(tool, tool)
    table = getattr(pkf.get, getter)(adata).rename(columns={"fdr": "pval_adj"})
    if tool == "contrasts":
        # Each time has its own list, so take the longest.
        table = table[
            table["time"]
            == table.groupby("time")["pval_adj"].apply(lambda x: (x <= fdr).sum()).idxmax()
        ]
    table = table.query(f"condition == 'B' and pval_adj <= {fdr}")
    return adata.var_names.isin(table["gene"])


def error_and_power(adata, called):
    changes = adata.var["changes"].to_numpy()
    return np.sum(called & ~changes) / max(called.sum(), 1), np.mean(called[changes])


PLANTED = {
    "14 even times, 2 replicates": (np.arange(14.0), 2, False),
    "10 even times, 3 replicates, gradual": (np.arange(10.0), 3, True),
    "10 uneven times, 3 replicates": (np.array([0, 0.25, 0.5, 1, 2, 4, 6, 8, 12, 24]), 3, False),
}


def real_noise(adata):
    """One condition's well-expressed genes: their means, and each sample's residuals."""
    frame = adata.to_df().loc[:, adata.X.mean(axis=0) > 5]
    groups = frame.groupby(adata.obs["time"])
    sizes = groups.transform("size").to_numpy()[:, None]
    residuals = (frame - groups.transform("mean")).to_numpy() * np.sqrt(sizes / (sizes - 1))
    return frame.mean().to_numpy(), residuals


def planted_switches(rng, level, residuals, times, n_replicates, gradual):
    """A fifth of the genes switch, and half of those back. The ODE is solved before logging.

    Also returns the truth, with places that count sampling intervals.
    """
    n_genes, last = level.size, times.size - 1
    genes = np.flatnonzero(rng.random(n_genes) < 0.2)
    first = rng.uniform(0, last - 1, genes.size)
    second = np.where(rng.random(genes.size) < 0.5, first + rng.uniform(2, 5, genes.size), np.inf)
    second[second > last - 1] = np.inf
    size = (0.5 + rng.gamma(2, 0.5, genes.size)) * rng.choice([-1, 1], genes.size)
    interval = np.diff(times)[first.astype(int)]
    rate = np.log(2) / (interval * np.exp(rng.uniform(np.log(0.3), np.log(3), genes.size)))
    amount, shifts = (
        np.ones((times.size, genes.size)),
        np.linspace(-0.5, 0.5, 9) if gradual else [0],
    )
    for place, sign in ((first, 1), (second, -1)):
        for shift in shifts:
            since = np.maximum(
                times[:, None] - np.interp(place + shift, np.arange(times.size), times), 0
            )
            amount -= sign * (2**size - 1) * np.expm1(-rate * since) / len(shifts)
    values = level + residuals[rng.permutation(len(residuals))[: times.size * n_replicates]]
    values[:, genes] += np.log2(amount).repeat(n_replicates, axis=0)
    adata = make(values, times.repeat(n_replicates))
    truth = pd.DataFrame(
        {
            "gene": np.tile(adata.var_names[genes], 2),
            "place": np.append(first, second),
            "size": np.append(size, -size),
        }
    )
    return adata, truth[truth["place"] < np.inf]


def circadian_switches(n_genes, n_replicates, seed=1):
    """With the clock off, relaxing genes switch at the start, and switching ones later."""
    adata = pkf.datasets.circadian(n_genes, n_replicates=n_replicates, seed=seed)
    adata = pkf.pp.normalize(adata[adata.obs["condition"] == "clock_off"], copy=True)
    var = adata.var[adata.var["kind"].isin(["relaxing", "switching"])]
    return adata, pd.DataFrame(
        {"gene": var.index, "place": var["switch_time"].fillna(0) / 4, "size": var["log2_change"]}
    )


def judge_switches(calls, truth, times):
    """A call is `right` if a true switch that way, within one interval, has no surer call."""
    steps = np.arange(times.size)
    calls, truth = calls.reset_index(drop=True), truth.rename(columns={"size": "size_true"})
    pairs = calls.reset_index().merge(
        truth.reset_index(drop=True).reset_index(), on="gene", suffixes=("", "_true")
    )
    near = np.abs(np.interp(pairs["time"], times, steps) - pairs["place"]) <= 1 + 1e-9
    agrees = (pairs["direction"] == "up") == (pairs["size_true"] > 0)
    pairs = pairs[near & agrees].sort_values("probability", ascending=False)
    pairs = pairs.drop_duplicates("index_true").drop_duplicates("index").set_index("index")
    true_time = pd.Series(np.interp(pairs["place"], steps, times), pairs.index)
    return calls.assign(
        right=calls.index.isin(pairs.index), true_time=true_time, true_size=pairs["size_true"]
    )


def plate(n_times, n_wells=96):
    """Logistic growth without replicates."""
    rng, time = np.random.default_rng(0), np.linspace(0, 24, n_times)
    density = 0.02 + 1 / (1 + 200 * np.exp(-time[:, None] * rng.uniform(0.4, 1, n_wells)))
    return make(rng.normal(density, 0.003), time)


def counts_with_responses(rng, n_genes, n_times, n_replicates, conditions="B", dispersion=0.05):
    """Negative binomial. In B, a fifth of the genes pulse, rise slowly or start from zero."""
    obs = grid(conditions, np.arange(float(n_times)), n_replicates)
    along = obs["time"].to_numpy()[:, None] / (n_times - 1)
    kind = np.where(np.arange(n_genes) < n_genes // 5, np.arange(n_genes) % 3, -1)
    base = np.where(kind == 2, rng.uniform(2, 20, n_genes), rng.lognormal(4, 1.5, n_genes) + 1)
    size, when = (
        rng.uniform(0.5, 2, n_genes) * rng.choice([-1, 1], n_genes),
        rng.uniform(0.25, 0.75, n_genes),
    )
    pulse = np.exp(-0.5 * ((along - when) / rng.uniform(0.07, 0.2, n_genes)) ** 2)
    fold = np.select(
        [kind == 0, kind == 1, kind == 2],
        [2 ** (size * pulse), 2 ** (size * along), along > when],
        1,
    )
    start = np.where(kind == 2, 0, 1)
    mean = base * np.where((obs["condition"] == "B").to_numpy()[:, None], fold, start)
    mean *= rng.lognormal(0, 0.25, (len(obs), 1))
    spread = (dispersion + 0.5 / base) * rng.lognormal(0, 0.4, n_genes)
    counts = rng.poisson(rng.gamma(1 / spread, mean * spread))
    adata = make(
        counts.astype(float), obs["time"].to_numpy(), condition=obs["condition"].to_numpy()
    )
    adata.var["changes"] = kind >= 0
    return adata


def shaped_responses(rng, n_genes, n_times=12, n_replicates=3, sizes=(0.4, 3), sd=0.3):
    """Half of the genes take one of the six shapes. `var` has it, and the true largest change."""
    along = np.linspace(0, 1, n_times)[:, None]
    when, width = rng.uniform(0.25, 0.55, n_genes), rng.uniform(0.07, 0.15, n_genes)

    def bump(centre):
        return np.exp(-0.5 * ((along - centre) / width) ** 2)

    rise = np.where(
        rng.random(n_genes) < 0.5,
        -np.expm1(-along / when),
        special.expit((along - when) / width * 2),
    )
    cycles, turn = rng.uniform(1.7, 2.5, n_genes), rng.random(n_genes)
    curves = {
        "up": rise,
        "down": -rise,
        "transient up": bump(when),
        "transient down": -bump(when),
        "rhythmic": np.cos(2 * np.pi * (cycles * along + turn)) / 2,
        "complex": bump(0.3) - 0.8 * bump(0.7),
    }
    shape = np.where(np.arange(n_genes) % 2, rng.choice(list(curves), n_genes), "flat")
    size = rng.uniform(*sizes, n_genes)
    truth = np.select([shape == name for name in curves], list(curves.values())) * size
    noise = gene_noise(rng, n_times * n_replicates, n_genes, sd)
    adata = make(
        8 + truth.repeat(n_replicates, axis=0) + noise, np.arange(n_times).repeat(n_replicates)
    )
    departure = truth - truth[0]
    change = departure[np.abs(departure).argmax(axis=0), np.arange(n_genes)]
    adata.var = adata.var.assign(
        shape=shape, size=size, change=change, period=(n_times - 1) / cycles
    )
    return adata


SCHEDULES = {
    "4 even": np.arange(4.0),
    "7 even": np.arange(7.0),
    "14 even": np.arange(14.0),
    "6 logarithmic": np.array([0, 1, 2, 4, 8, 16.0]),
    "11 logarithmic": np.array([0, 1, 2, 3, 6, 9, 12, 24, 48, 72, 96.0]),
}
KINDS = ("sharp", "ramp", "line", "sigmoid", "pulse", "from zero")


def timed_responses(rng, kind, times, n_genes=1500, n_replicates=3, dispersion=0.03):
    """Negative binomial counts, normalised. A fifth of the genes start to move at a known time.

    `var` has their `onset`, `direction`, and the `half_time` of their largest change. A ramp is a
    rate of expression that changes over 0.3 to 2 intervals. A line rises straight to a plateau. A
    sigmoid is logistic on the log scale, and its onset is where the tangent at its middle leaves
    the baseline. A pulse is a squared sine.
    """
    n, last = n_genes // 5, times.size - 1
    place = rng.uniform(0, last - 1.5, n)
    onset, gap = np.interp(place, np.arange(last + 1), times), np.diff(times)[place.astype(int)]
    sign = np.ones(n) if kind == "from zero" else rng.choice([-1, 1], n)
    size, scale = (
        sign * rng.uniform(1, 4, n),
        gap * np.exp(rng.uniform(np.log(0.4), np.log(2.5), n)),
    )
    length = gap * rng.uniform(0.3, 2, n) * (kind == "ramp")
    base = rng.lognormal(5.5, 1.2, n_genes) + 10
    if kind == "from zero":
        base[:n], top = 0.02, 2 ** rng.uniform(5, 10, n)

    def log_counts(at):
        since = at[:, None] - onset
        if kind == "sigmoid":
            change = size * special.expit(2 * since / scale - 2)
        elif kind == "line":
            change = size * np.clip(since / (gap + 2 * scale), 0, 1)
        elif kind == "pulse":
            change = size * np.sin(np.pi * np.clip(since / (2 * gap + 2 * scale), 0, 1)) ** 2
        else:
            delays = np.linspace(0, 1, 9)[:, None, None] * length
            risen = -np.expm1(-np.maximum(since - delays, 0) / scale).mean(axis=0)
            change = np.log2(1 + risen * (top / 0.02 if kind == "from zero" else 2**size - 1))
        return np.log2(base[:n]) + change

    mean = np.tile(base, (times.size * n_replicates, 1))
    mean[:, :n] = 2 ** log_counts(times.repeat(n_replicates))
    spread = dispersion * rng.lognormal(0, 0.5, n_genes)
    adata = make(
        1.0 * rng.poisson(rng.gamma(1 / spread, mean * spread)), times.repeat(n_replicates)
    )
    pkf.pp.normalize(adata)
    fine = np.interp(np.linspace(0, last, 60 * last + 1), np.arange(last + 1), times)
    curve = np.log2(2 ** log_counts(fine) + 1)
    curve = np.abs(curve - curve[0])
    truth = {
        "onset": onset,
        "direction": np.where(sign > 0, "up", "down"),
        "half_time": fine[(curve >= curve.max(axis=0) / 2).argmax(axis=0)],
    }
    adata.var = adata.var.join(pd.DataFrame(truth, adata.var_names[:n]))
    return adata


def cell_atlas(rng, n_genes, cells_per_type, n_times=4, n_mice=3):
    """The design of cells in two genotypes, and a function that draws the counts of some of them.

    Each type has its own profile, with a fifth of the genes off. A tenth of the genes respond in
    both genotypes, and another tenth in the knock-out alone: `differs` marks those in each type.
    Mice, and a mouse's cell types, differ by about 10%, and a sample's number of cells varies
    threefold.
    """
    n_types = len(cells_per_type)
    samples = pd.MultiIndex.from_product(
        [range(n_types), range(2), range(n_times), range(n_mice)],
        names=["type", "ko", "day", "copy"],
    ).to_frame(index=False)
    kind, ko, day, _ = samples.to_numpy().T
    mouse = samples.groupby(["ko", "day", "copy"]).ngroup().to_numpy()
    role, size = rng.random((n_types, n_genes)), rng.uniform(0.7, 2, (n_types, n_genes))
    size *= rng.choice([-1, 1], size.shape) * (role < 0.2)
    level = rng.normal(-4.5, 2, n_genes) + rng.normal(0, 1, size.shape) - 12 * (role > 0.8)
    moves = np.where(role < 0.1, 1, 0)[kind] * ko[:, None] + (role >= 0.1)[kind]
    level = level[kind] + size[kind] * moves * -np.expm1(-day[:, None] / 1.2)
    level += rng.normal(0, 0.12, (mouse.max() + 1, n_genes))[mouse] + rng.normal(
        0, 0.12, level.shape
    )
    sample = np.repeat(
        samples.index,
        np.ceil(np.take(cells_per_type, kind) * rng.lognormal(0, 0.55, kind.size)).astype(int),
    )
    obs = pd.DataFrame(
        {
            "day": day[sample],
            "genotype": pd.Categorical.from_codes(ko[sample], ["WT", "KO"]),
            "cell_type": pd.Categorical.from_codes(
                kind[sample], [f"type{i}" for i in range(n_types)]
            ),
            "mouse": pd.Categorical(mouse[sample]),
        }
    ).rename(index=str)
    mean = (2**level).astype(np.float32)

    def counts(rows):
        own = mean[sample[rows]]
        return sparse.csr_matrix(
            rng.poisson(own * rng.standard_exponential(own.shape, np.float32)).astype(np.float32)
        )

    return obs, counts, role < 0.1
