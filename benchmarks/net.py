"""Experiments composed at random, to catch the kinds of design on which error rates fail.

`draw(seed)` picks a design, a kind of data and up to two hazards. `analyse` runs it as a user would
who does what the warnings say, and `outcomes` counts each test's false and true calls.
"""

import inspect
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import pkf
from common import show
from experiments import make
from pkf._messages import Option

# With the options that docs/designs.md prescribes for each.
STRUCTURES = {
    "independent": {},
    "batches": {"batch_key": "batch"},
    "subjects": {"batch_key": "subject"},
    "subjects in batches": {"batch_key": ["subject", "batch"]},
    "pairs": {"batch_key": "animal"},
    "crossover": {"batch_key": ["subject", "visit"]},
    "reruns": {"sample_key": "library", "batch_key": "run"},
    "plexes": {"batch_key": "plex"},
    "no replicates": {},
}
KINDS = {"counts": {}, "pseudobulk": {}, "intensities": {"missing": "low"}}
HAZARDS = {
    "noisy time": {},
    "poor sample": {"quality_weights": True},
    "outliers": {},
    "depth follows time": {},
    "global shift": {"control_genes": "stable"},
    "dropout": {},
    "serial noise": {},
    "undeclared offsets": {},
}
TESTS = ("responses", "contrasts", "switches", "rank_genes", "change_points", "compare")
# A warning with these words offers no cure, and says what cannot be known.
NO_CURE = "cannot be told"


class Experiment(NamedTuple):
    adata: object
    """Counts or intensities, not yet normalised."""
    truth: np.ndarray
    """(conditions, times, genes): the log2 change from the start."""
    structure: str
    kind: str
    hazards: tuple

    @property
    def prescribed(self):
        options = STRUCTURES[self.structure] | KINDS[self.kind]
        for hazard in self.hazards:
            options |= HAZARDS[hazard]
        return options


def _design(rng, structure):
    """A row for each measured library. `step` is the place of its time."""
    n_times = rng.choice([12, 24] if structure == "no replicates" else [4, 5, 6, 8, 12])
    times = np.arange(n_times) * 2.0
    if n_times <= 8 and rng.random() < 0.4:
        times = np.append(0, 2.0 ** np.arange(n_times - 1))
    fewest = 3 if structure in ("subjects in batches", "crossover", "pairs") else 2
    n_replicates = 1 if structure == "no replicates" else rng.choice([fewest, 3, 4, 6])
    compares = structure in ("pairs", "crossover", "reruns") or rng.random() < 0.6
    index = pd.MultiIndex.from_product([range(1 + compares), range(n_times), range(n_replicates)])
    obs = index.to_frame(False, name=["group", "step", "copy"])
    group, step, copy = obs.to_numpy().T
    columns = {
        "batches": {"batch": copy},
        "subjects": {"subject": 10 * group + copy},
        "subjects in batches": {"subject": 10 * group + copy, "batch": (copy + step) % 2},
        "pairs": {"animal": 10 * step + copy},
        "crossover": {"subject": copy, "visit": 10 * group + copy},
        "reruns": {"library": obs.index, "run": group},
        "plexes": {"plex": 1 * (step > n_times // 2)},
    }
    obs = obs.assign(**columns.get(structure, {}))
    if structure == "reruns":
        obs = pd.concat([obs, obs[(group == 0) & (copy < 2)].assign(run=1)], ignore_index=True)
    if structure == "plexes":
        obs = pd.concat([obs, obs[step == 0].assign(plex=1)], ignore_index=True)
    return obs.assign(time=times[obs["step"]]), list(columns.get(structure, {}))


def _changes(rng, n_groups, n_times, n_genes, one_way):
    """A fifth of the genes step or pulse; or a third rise. Some differ between the groups."""
    since = np.maximum(np.arange(n_times)[:, None] - rng.uniform(0, 0.6 * n_times, n_genes), 0)
    since /= rng.uniform(0.4, 0.25 * n_times, n_genes)
    shape = np.where(rng.random(n_genes) < 0.3, since * np.exp(1 - since), -np.expm1(-since))
    sign = 1 if one_way else rng.choice([-1, 1], n_genes)
    size = sign * rng.uniform(1, 2.5, n_genes) * (rng.random(n_genes) < (0.33 if one_way else 0.2))
    in_reference = rng.random(n_genes) < 0.3
    return np.array([shape * size * in_reference, shape * size][-n_groups:])


def _noise(rng, obs, groupings, hazards, n_genes):
    """(libraries, genes) in log2 units: what differs between replicates."""
    step, normal = obs["step"].to_numpy(), rng.normal(size=(len(obs), n_genes))
    if "serial noise" in hazards:
        followed = obs.groupby(["group", "copy"]).ngroup().to_numpy()
        lags = np.abs(step[:, None] - step)
        normal = (
            np.linalg.cholesky(
                0.7**lags * (followed[:, None] == followed) + 1e-6 * np.eye(len(obs))
            )
            @ normal
        )
        normal = 0.95 * normal + 0.3 * rng.normal(size=normal.shape)
    if "library" in obs:
        normal = 0.9 * normal[obs["library"]] + 0.4 * rng.normal(size=normal.shape)
    if "noisy time" in hazards:
        normal[step == rng.integers(step.max() + 1)] *= np.sqrt(rng.uniform(2, 6))
    if "poor sample" in hazards:
        normal[rng.integers(len(obs))] *= rng.uniform(2, 5)
    noise = rng.uniform(0.15, 0.35) * np.sqrt(8 / rng.chisquare(8, n_genes)) * normal
    if "outliers" in hazards:
        genes = np.flatnonzero(rng.random(n_genes) < 0.05)
        noise[rng.integers(len(obs), size=genes.size), genes] += rng.choice(
            [-4, -2, 2, 4], genes.size
        )
    for name in sorted(set(groupings) - {"library"}):
        codes = pd.factorize(obs[name])[0]
        noise += rng.normal(0, rng.uniform(0.2, 0.6), (codes.max() + 1, n_genes))[codes]
    return noise


def _measured(rng, obs, kind, hazards, change):
    """Counts or intensities, at depths that differ."""
    n_genes, progress = change.shape[1], (obs["step"] / obs["step"].max()).to_numpy()
    depth = rng.lognormal(0, 0.6 if kind == "pseudobulk" else 0.2, len(obs))
    if "depth follows time" in hazards:
        depth *= (2 if kind == "intensities" else rng.choice([10, 50])) ** (progress - 0.5)
    level = {"counts": (7, 2), "pseudobulk": (3, 2.5), "intensities": (22, 2)}[kind]
    level = rng.normal(*level, n_genes)
    amount = depth[:, None] * 2 ** (level + change)
    lost = rng.random(amount.shape) < 0.15 * ("dropout" in hazards)
    if kind != "intensities":
        return 1.0 * rng.poisson(amount) * ~lost
    lost |= np.log2(amount) < rng.normal(19.5, 0.6, amount.shape)
    if "plex" in obs:
        lost |= (rng.random((2, n_genes)) < 0.7 * special.expit(20.5 - level))[obs["plex"]]
    return np.where(lost, np.nan, amount)


def draw(seed, n_genes=1500, **fixed):
    """`fixed` can set the `structure`, the `kind` or the `hazards`."""
    rng = np.random.default_rng(seed)
    chosen = {
        "structure": str(rng.choice(list(STRUCTURES))),
        "kind": str(rng.choice(list(KINDS))),
        "hazards": tuple(map(str, rng.choice(list(HAZARDS), rng.choice([0, 1, 1, 2]), False))),
    }
    structure, kind, hazards = (chosen | fixed).values()
    obs, groupings = _design(rng, structure)
    if "undeclared offsets" in hazards:
        # A kit that leans towards the late times, as in a study that went on for months.
        obs["kit"] = 1 * (rng.random(len(obs)) < 0.2 + 0.6 * obs["step"] / obs["step"].max())
        groupings.append("kit")
    if "serial noise" in hazards and not {"subject", "batch"} & set(obs):
        obs["culture"] = 10 * obs["group"] + obs["copy"]
    n_groups, n_times = obs[["group", "step"]].max() + 1
    truth = _changes(rng, n_groups, n_times, n_genes, "global shift" in hazards)
    change = truth[obs["group"], obs["step"]] + _noise(rng, obs, groupings, hazards, n_genes)
    labels = {name: [f"{name}{x}" for x in obs[name]] for name in obs.columns[3:].drop("time")}
    adata = make(
        _measured(rng, obs, kind, hazards, change),
        obs["time"].to_numpy(),
        condition=np.array(["A", "B"])[obs["group"]],
        **labels,
    )
    return Experiment(adata, truth, structure, kind, hazards)


def _run(adata, options):
    """Every test; and the warnings' messages."""
    of_normalize = options.keys() & inspect.signature(pkf.pp.normalize).parameters.keys()
    if options.get("na_values"):
        adata = adata.copy()
        adata.X[adata.X == 0] = np.nan
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        adata = pkf.pp.normalize(adata, copy=True, **{x: options[x] for x in of_normalize})
        rest = {name: options[name] for name in options.keys() - of_normalize - {"na_values"}}
        pkf.tl.filter(adata, "time", "condition", to_layers=False, **rest)
        for reference in _references(adata):
            pkf.tl.responses(adata, reference)
            pkf.tl.switches(adata, reference)
            if reference:
                pkf.tl.compare(adata, reference)
        pkf.tl.rank_genes(adata)
        pkf.tl.change_points(adata)
    return adata, [each.message.args[0] for each in caught]


def _references(adata):
    return [None, "A"][: adata.obs["condition"].nunique()]


def analyse(experiment, options):
    """Run again with what the warnings advise, until they advise nothing new.

    Returns the last result, and the messages of each run.
    """
    heard = []
    for _ in range(5):
        adata, messages = _run(experiment.adata, options)
        heard.append(messages)
        parts = [part for message in messages for part in getattr(message, "parts", ())]
        advice = {x.name: x.value for x in parts if isinstance(x, Option) and x.value is not ...}
        if options | advice == options:
            break
        options = options | advice
    return adata, heard


def outcomes(experiment, adata):
    """For each test and condition: the calls at 5% FDR, the false ones, and the true changes."""
    times, rows = np.unique(adata.obs["time"]), []
    for reference in _references(adata):
        truth = experiment.truth - (experiment.truth[0] if reference else 0)
        tables = {
            "responses": pkf.get.responses(adata, reference),
            "contrasts": pkf.get.contrasts(adata, reference),
            "switches": pkf.get.switches(adata, 0.05, reference).assign(pval_adj=0),
        }
        if reference:
            tables["compare"] = pkf.get.comparison(adata)
        else:
            tables["rank_genes"] = pkf.get.ranked_genes(adata)
            tables["change_points"] = pkf.get.change_points(adata)
        for test, table in tables.items():
            for group in range(1 if reference else 0, len(truth)):
                called = table[(table["condition"] == "AB"[group]) & (table["pval_adj"] <= 0.05)]
                genes, moves = adata.var_names.get_indexer(called["gene"]), truth[group].any(axis=0)
                true = moves[genes]
                if test == "contrasts":
                    true = truth[group, np.searchsorted(times, called["time"]), genes] != 0
                found = np.unique(genes[true]).size / moves.sum()
                rows.append((test, bool(reference), genes.size, np.sum(~true), found))
    table = pd.DataFrame(rows, columns=["test", "compared", "calls", "false", "power"])
    return table.assign(fdr=table["false"] / table["calls"].clip(lower=1))


def judge(seed, route, **fixed):
    """One draw's outcomes, from the `"prescribed"` options or from the `"defaults"`."""
    experiment = draw(seed, **fixed)
    adata, heard = analyse(experiment, experiment.prescribed if route == "prescribed" else {})
    return outcomes(experiment, adata).assign(
        seed=seed,
        route=route,
        structure=experiment.structure,
        kind=experiment.kind,
        hazards=" + ".join(experiment.hazards),
        warned=bool(heard[0]),
        excused=any(NO_CURE in message for message in heard[-1]),
    )


def error_rates(seeds=range(1000, 1400)):
    """The section of accuracy.py. Its seeds were not used in mending pkf."""
    found = pd.concat(judge(seed, route) for seed in seeds for route in ("prescribed", "defaults"))
    draws = found.drop_duplicates(["seed", "route"])
    clean = draws.query("route == 'prescribed' and hazards == '' and structure != 'no replicates'")
    excused = draws[draws["excused"]]["structure"].value_counts().to_dict()
    print(f"{len(seeds)} draws. {clean['warned'].sum()} of {len(clean)} clean ones get a warning.")
    print(f"Runs that end with a warning of what cannot be known, and are left out: {excused}\n")
    found = found[~found["excused"]]
    by_hazard = found.assign(
        hazards=found["hazards"].replace("", "none").str.split(r" \+ ")
    ).explode("hazards")
    rows = []
    for column, table in (
        ("route", found),
        ("structure", found),
        ("kind", found),
        ("hazards", by_hazard),
    ):
        for name, own in table.groupby(column):
            rates = own.groupby("test")["fdr"].mean()[list(TESTS)]
            rows.append((name, own["seed"].nunique(), *(f"{x:.1%}" for x in rates)))
    show(["draws with", "number", *TESTS], rows)
