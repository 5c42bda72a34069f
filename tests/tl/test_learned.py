"""Rates, regimes and clusters."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import pkf
from experiments import make
from support import experiment, filtered, ignoring_hints, real_counts

TIME = np.repeat([0, 1, 2, 4, 6, 9, 12.0], 3)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_identified_rates_are_right_and_covered(level):
    rng = np.random.default_rng(0)
    rate, (start, end) = rng.lognormal(-1, 1, 4000), rng.uniform(20, 200, (2, 4000))
    adata = filtered(make(rng.normal(end + (start - end) * np.exp(-rate * TIME[:, None]), 1), TIME))
    pkf.tl.rates(adata, level=level)
    found = pkf.get.rates(adata).query("identified")
    gene = adata.var_names.get_indexer(found["gene"])
    assert len(found) > 3000
    for name, truth in {"k_deg": rate, "k_exp": rate * end, "half_life": np.log(2) / rate}.items():
        assert np.median(found[name] / truth[gene]) == pytest.approx(1, abs=0.03)
        covered = (found[f"{name}_lower"] < truth[gene]) & (truth[gene] < found[f"{name}_upper"])
        assert covered.mean() == pytest.approx(level, abs=0.025)


def test_windows_that_cannot_identify_a_rate_say_why():
    time = np.arange(9) // 3
    means = np.array([[9, 9, 9], [0, 50, 100], [0, 100, 100], [0, 100, 0], [0, 75, 100.0]])
    adata = filtered(make(means.T[time] + np.tile([-1, 0, 1], 3)[:, None], time))
    pkf.tl.rates(adata)
    table = pkf.get.rates(adata)
    assert table["status"].tolist() == ["too_flat", "too_slow", "too_fast", "misfit", "identified"]
    assert table.loc[4, ["k_deg", "k_exp"]].tolist() == pytest.approx(
        [np.log(3), 112.5 * np.log(3)]
    )
    assert table.notna().all(axis=None)


def test_growth_rates_are_covered():
    covered = []
    for seed in range(40):
        adata = filtered(pkf.datasets.population(seed=seed), model="birth_death")
        pkf.tl.rates(adata)
        table = pkf.get.rates(adata).set_index("time")
        assert (table.loc[[5, 15], "status"] == "misfit").all()
        found = table[table["identified"]]
        truth = np.select([found.index < 5, found.index < 15], [0, 0.1], -0.35)
        covered += list((found["k_growth_lower"] < truth) & (truth < found["k_growth_upper"]))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_rates_warn_about_logs():
    adata = filtered(pkf.pp.normalize(experiment(), size_factors=1, copy=True))
    with pytest.warns(UserWarning, match="linear scale"):
        pkf.tl.rates(adata)


@pytest.mark.parametrize("seed", range(10))
def test_the_populations_regimes(seed):
    adata = filtered(pkf.datasets.population(seed=seed), model="birth_death")
    pkf.tl.regimes(adata)
    regime = pkf.get.regimes(adata).set_index("time")["regime"]
    expected = pd.Series(
        np.where(regime.index < 10, "accurate, reliable", "accurate, noisy"), regime.index
    )
    expected[[5.0, 15.0]] = "inaccurate, reliable", "inaccurate, noisy"
    assert regime.tolist() == expected.tolist()
    pkf.tl.regimes(adata, q_threshold=1e6, noise_threshold=1e6)
    assert (pkf.get.regimes(adata)["regime"] == "accurate, reliable").all()


@ignoring_hints
def test_regimes_do_not_just_follow_expression():
    adata = filtered(real_counts("liver_clock"))
    pkf.tl.regimes(adata)
    table = pkf.get.regimes(adata)
    fifth = pd.qcut(adata.X.mean(axis=0), 5, labels=False).repeat(24)
    assert table["regime"].str.endswith("noisy").groupby(fifth).mean().between(0.03, 0.2).all()
    assert (
        table["regime"].str.startswith("inaccurate").groupby(fifth).mean().between(0.01, 0.08).all()
    )


@pytest.mark.parametrize("by", ["mean", "Q"])
def test_clusters_find_when_genes_pulse(by):
    rng, time = np.random.default_rng(0), np.arange(36) // 3
    pulse = rng.choice([3, 6, 9], 90)
    values = rng.normal(
        rng.uniform(0, 50, 90) + rng.uniform(5, 20, 90) * (time[:, None] == pulse), 0.3
    )
    values[:, 0], values[:3, 1] = 1, np.nan
    adata = filtered(make(values, time))
    pkf.tl.cluster(adata, 3, by=by, mask_var=np.arange(90) < 80)
    labels = adata.var["pkf_cluster"]
    assert labels.isna().tolist() == [True] + [False] * 79 + [True] * 10
    assert labels[1:80].astype(int).tolist() == (pulse[1:80] // 3 - 1).tolist()
    peaks = pkf.get.clusters(adata).set_index("time").groupby("cluster")["median"].idxmax()
    assert peaks.tolist() == [3, 6, 9]


def test_clusters_are_seeded():
    adata = filtered(experiment(300))
    first, again, other = (
        pkf.tl.cluster(adata, seed=s, copy=True).var["pkf_cluster"] for s in (0, 0, 1)
    )
    assert first.equals(again)
    assert adjusted_rand_score(first, other) < 1
    with pytest.raises(ValueError, match="fewer clusters"):
        pkf.tl.cluster(adata, 301)
