"""A simulated clock-on, clock-off RNA-seq experiment."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats
from pkf._messages import check_count

_KINDS = {"flat": 0.65, "relaxing": 0.1, "switching": 0.1, "rhythmic": 0.15}
_CONDITIONS = ("clock_on", "clock_off")
_HOURS_APART = 4.0


def circadian(
    n_genes: int = 2000, *, n_times: int = 14, n_replicates: int = 2, seed: int = 0
) -> AnnData:
    """Simulate RNA-seq counts with the clock on and off, in the design of the paper's study.

    Genes are `flat`; `relaxing` towards a new level from time 0; `switching`, which is to relax
    from a later time; or `rhythmic` over 24 hours with the clock on and flat with it off. Counts
    are negative binomial, more dispersed at low expression, and of equal depth in every sample.

    Parameters
    ----------
    n_genes
        The paper has 32,337.
    n_times
        Times per condition, four hours apart.
    n_replicates
        Samples at each time.
    seed
        Seeds everything.

    Returns
    -------
    Counts, with `time`, `condition` and `replicate` in `obs`. `var` has the truth: `kind`,
    `base_mean`, `dispersion` and, where they apply, `log2_change`, `k_deg`, `switch_time` and
    `peak_time`.

    Examples
    --------
    >>> pkf.datasets.circadian(100).shape
    (56, 100)
    """
    check_count("n_genes", n_genes)
    check_count("n_times", n_times, low=3)
    check_count("n_replicates", n_replicates)
    rng = np.random.default_rng(seed)
    times = np.linspace(0, (n_times - 1) * _HOURS_APART, n_times)
    levels = {"condition": _CONDITIONS, "time": times, "replicate": range(1, n_replicates + 1)}
    obs = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    obs.index = [f"{name}_{time:g}h_rep{rep}" for name, time, rep in obs.itertuples(index=False)]
    obs["condition"] = pd.Categorical(obs["condition"], _CONDITIONS)
    var = _draw_genes(rng, n_genes, times)
    dispersion = var["dispersion"].to_numpy()
    counts = rng.poisson(rng.gamma(1 / dispersion, _expected_counts(obs, var) * dispersion))
    description = "Simulated by pkf.datasets.circadian: not real measurements."
    return AnnData(counts.astype(np.float32), obs=obs, var=var, uns={"description": description})


def _draw_genes(rng: np.random.Generator, n_genes: int, times: Floats) -> pd.DataFrame:
    kind = rng.choice(list(_KINDS), n_genes, p=list(_KINDS.values()))
    base_mean = np.exp(np.clip(rng.normal(5.5, 1.5, n_genes), 1, 9.5))
    relaxes, rhythmic = np.isin(kind, ["relaxing", "switching"]), kind == "rhythmic"
    change = 0.5 + rng.gamma(2, 0.5, n_genes).clip(max=3)
    change *= np.where(rhythmic, 1, rng.choice([-1, 1], n_genes))
    return pd.DataFrame(
        {
            "kind": pd.Categorical(kind, list(_KINDS)),
            "base_mean": base_mean,
            "dispersion": (0.01 + 0.5 / base_mean) * rng.lognormal(0, 0.5, n_genes),
            "log2_change": np.where(kind != "flat", change, np.nan),
            "k_deg": np.where(relaxes, np.log(2) / np.exp(rng.uniform(0.5, 2.5, n_genes)), np.nan),
            "switch_time": np.where(kind == "switching", rng.choice(times[1:-1], n_genes), np.nan),
            "peak_time": np.where(rhythmic, rng.uniform(0, 24, n_genes), np.nan),
        },
        index=[f"sim{number:0{len(str(n_genes))}}" for number in range(1, n_genes + 1)],
    )


def _expected_counts(obs: pd.DataFrame, var: pd.DataFrame) -> Floats:
    time = obs["time"].to_numpy()[:, None]
    clock_on = (obs["condition"] == "clock_on").to_numpy()[:, None]
    change, k_deg, start = (
        var[n].fillna(0).to_numpy() for n in ("log2_change", "k_deg", "switch_time")
    )
    relaxed = 1 + (1 - 2**change) * np.expm1(-k_deg * np.maximum(time - start, 0))
    wave = np.nan_to_num(np.cos(2 * np.pi * (time - var["peak_time"].to_numpy()) / 24))
    return var["base_mean"].to_numpy() * relaxed * 2 ** (clock_on * wave * change / 2)
