import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pkf
from experiments import CLOCK_GENES, make
from support import MODELS, STORED, experiment, filtered, ignoring_hints, real_counts

TIMES = np.array([0, 1, 2, 4, 6, 9, 12, 18.0])


def null_genes(model, n_genes=5000, seed=0):
    """One curve of the model each, with unequal replicates and a tenth of the values missing."""
    rng, time = np.random.default_rng(seed), np.repeat(TIMES, [3, 2, 4, 3, 2, 3, 3, 2])
    if model == "birth_death":
        truth = 30 * np.exp(rng.normal(0, 0.04, n_genes) * time[:, None])
    else:
        change = rng.normal(0, 10, n_genes) * (np.arange(n_genes) % 2)
        truth = 30 + change * np.exp(-rng.lognormal(-1.5, 1, n_genes) * time[:, None])
    values = rng.normal(truth, np.sqrt(8 / rng.chisquare(8, n_genes)))
    values[rng.random(values.shape) < 0.1] = np.nan
    return make(values, time)


@pytest.mark.parametrize("model", MODELS)
def test_null_pvalues_are_calibrated(model):
    adata = filtered(null_genes(model), model=model)
    pkf.tl.rank_genes(adata)
    pkf.tl.change_points(adata)
    ranked, windows = pkf.get.ranked_genes(adata), adata.varm["pkf_change_pval"]
    assert 0.035 < np.mean(ranked["pval"] < 0.05) < 0.06
    assert 0.002 < np.mean(windows[~np.isnan(windows)] < 0.01) < 0.012
    np.testing.assert_allclose(ranked["pval_adj"], stats.false_discovery_control(ranked["pval"]))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_one_gene_with_even_noise_gets_the_classical_lack_of_fit_test(model, seed):
    rng = np.random.default_rng(seed)
    means = 30 + 20 * np.exp(-0.3 * TIMES) + rng.normal(0, 0.7, 8)
    adata = filtered(
        make((means[:, None] + [-1, 0, 1]).reshape(-1, 1), TIMES.repeat(3)), model=model
    )
    pkf.tl.rank_genes(adata)
    curves = {
        "constant_regulation": (lambda t, a, b, k: a + b * np.exp(-k * t), [30, 20, 0.3]),
        "birth_death": (lambda t, a, r: a * np.exp(r * t), [40, 0]),
    }
    curve, start = curves[model]
    squares = 3 * np.sum(
        (means - curve(TIMES, *optimize.curve_fit(curve, TIMES, means, start)[0])) ** 2
    )
    df = 8 - len(start)
    row = pkf.get.ranked_genes(adata).iloc[0]
    assert row["stat"] == pytest.approx(squares / df, rel=1e-3)
    assert row["pval"] == pytest.approx(stats.f.sf(squares / df, df, 16), rel=0.01)


def test_three_times_can_still_reject_the_model():
    values = (
        np.array([[10, 10], [20, 18], [10, 20.0]]).repeat(3, axis=0)
        + np.tile([-0.5, 0, 0.5], 3)[:, None]
    )
    adata = filtered(make(values, np.arange(9) // 3))
    pkf.tl.rank_genes(adata)
    pulse, relaxation = adata.varm["pkf_rank_pval"][:, 0]
    assert pulse < 1e-4
    assert relaxation > 0.9


def test_a_range_of_rates_is_part_of_the_null():
    time = TIMES.repeat(3)
    adata = make((40 * np.exp(-2 * time) + np.tile([-1, 0, 1], 8))[:, None], time)
    for rate_range, fits in (((0.01, 0.1), False), ((1, 3), True)):
        filtered(adata, model=pkf.models.ConstantRegulation(rate_range=rate_range))
        pkf.tl.rank_genes(adata)
        pkf.tl.change_points(adata)
        assert (adata.varm["pkf_rank_pval"].item() > 0.05) == fits
        assert pkf.get.change_points(adata).empty == fits


def test_every_nan_has_a_reason():
    adata = experiment()
    adata.X[:, 0], adata.X[6:, 1], adata.X[:18, 3] = 5, np.nan, 0
    adata.X[:9, 4], adata.X[27:, 4] = np.nan, np.nan
    filtered(adata, mask_var=np.arange(12) != 2)
    pkf.tl.rank_genes(adata)
    pkf.tl.compare(adata)
    ranked = (
        pkf.get.ranked_genes(adata).query("condition == 'a'").set_index("gene").loc[adata.var_names]
    )
    compared = pkf.get.comparison(adata).set_index("gene").loc[adata.var_names]
    assert ranked["status"].tolist()[:5] == [
        "constant",
        "too_few_points",
        "masked",
        "constant",
        "ok",
    ]
    assert compared["status"].tolist()[:5] == [
        "constant",
        "too_few_points",
        "masked",
        "ok",
        "too_few_common_times",
    ]
    for table in (ranked, compared):
        assert (table["pval"].isna() == (table["status"] != "ok")).all()


@pytest.mark.parametrize("tool", [pkf.tl.rank_genes, pkf.tl.change_points, pkf.tl.compare])
def test_without_replicates_pvalues_are_called_approximate(tool):
    with pytest.warns(UserWarning, match="no replicates"):
        adata = filtered(experiment(n_replicates=1))
    with pytest.warns(UserWarning, match="p-values are approximate"):
        tool(adata)


def test_other_models_are_refused_by_name():
    with pytest.raises(ValueError, match="'constant_regulation', 'birth_death'"):
        pkf.tl.rank_genes(filtered(model=pkf.models.Linear(1)))


@ignoring_hints
def test_real_liver():
    adata = real_counts("liver_clock")
    adata = filtered(adata[adata.obs["replicate"] != "D"])
    pkf.tl.rank_genes(adata)
    called = pkf.get.ranked_genes(adata).query("pval_adj <= 0.05")
    wild = set(called["gene"][called["condition"] == "WT"])
    assert len(wild) >= 1000
    # Nr1d2 has a mean of ten counts here, and lies on the threshold.
    assert wild >= set(CLOCK_GENES) - {"Nr1d2"}
    assert len(called) - len(wild) <= 50
    adata, rng, small = adata[adata.obs["condition"] == "WT"].copy(), np.random.default_rng(0), []
    for _ in range(30):
        adata.obs["time"] = rng.permutation(adata.obs["time"].to_numpy())
        pkf.tl.rank_genes(filtered(adata))
        small.append(np.mean(adata.varm["pkf_rank_pval"] < 0.05))
    assert np.mean(small) <= 0.06


def test_the_population_changes_at_5_and_15():
    calls = []
    for seed in range(150):
        adata = filtered(pkf.datasets.population(seed=seed), model="birth_death")
        pkf.tl.change_points(adata)
        calls.append(set(pkf.get.change_points(adata)["time"]))
    assert np.mean([called >= {5, 15} for called in calls]) >= 0.95
    assert sum(len(called - {5, 15}) for called in calls) / sum(map(len, calls)) < 0.07


def test_change_points_keep_their_false_discovery_rate():
    adata = pkf.datasets.circadian(8000, n_replicates=3)
    adata = filtered(adata[adata.obs["condition"] == "clock_off"])
    found = []
    for reach in (1, 2):
        pkf.tl.change_points(adata, reach=reach)
        calls = pkf.get.change_points(adata)
        off_by = np.abs(
            calls["time"].to_numpy() - adata.var["switch_time"][calls["gene"]].to_numpy()
        )
        assert np.mean(off_by < 4 * reach) >= 0.95
        found.append(len(calls))
    assert 100 < found[0] < found[1]


@pytest.mark.parametrize("model", MODELS)
def test_a_spike_is_one_change_at_its_peak(model):
    time = np.arange(27) // 3
    adata = filtered(
        make((50 + 30.0 * (time == 4) + np.tile([-1, 0, 1], 9))[:, None], time), model=model
    )
    pkf.tl.change_points(adata)
    assert pkf.get.change_points(adata)["time"].tolist() == [4]


def test_compare_agrees_with_limma():
    limma = pd.read_csv(STORED / "limma.tsv", sep="\t")
    values = limma.filter(regex=r"^[ab]_")
    condition, time, replicate = zip(*values.columns.str.split("_"), strict=True)
    adata = make(values.to_numpy().T, time, condition=condition, replicate=replicate)
    for batch_key, column in ((None, "p"), ("replicate", "paired_p")):
        pkf.tl.compare(filtered(adata, batch_key=batch_key), reference="a")
        ours, theirs = np.log10(adata.varm["pkf_compare_pval"][:, 0]), np.log10(limma[column])
        assert np.corrcoef(ours, theirs)[0, 1] > 0.995
        assert np.median(ours / theirs) == pytest.approx(1, abs=0.05)


def test_compare_takes_any_number_of_conditions_and_ignores_offsets():
    adata = experiment(conditions=(0, 5, 10))
    adata.X[18:36] = adata.X[:18] + 7
    pkf.tl.compare(filtered(adata), reference=5)
    table, scores = pkf.get.comparison(adata), pkf.get.scores(adata)
    assert (table["reference"] == 5).all()
    assert (table.query("condition == 0")["pval"] > 0.99).all()
    other = table.query("condition == 10").set_index("gene")
    assert (other["pval_adj"] < 1e-3).all()
    np.testing.assert_allclose(other["delta_score"], (scores[10] - scores[5])[other.index])
    with pytest.raises(ValueError, match="not a condition"):
        pkf.tl.compare(adata, reference=7)
    with pytest.raises(ValueError, match="two or more"):
        pkf.tl.compare(filtered(experiment(conditions="a")))


def test_conditions_with_no_common_times_say_so():
    adata = experiment()
    adata.obs["time"] += 0.5 * (adata.obs["condition"] == "b")
    with pytest.warns(UserWarning, match="fewer than two times in common"):
        pkf.tl.compare(filtered(adata))
    assert (pkf.get.comparison(adata)["status"] == "too_few_common_times").all()


def test_compare_holds_when_the_smaller_group_is_noisier():
    adata = experiment(5000, n_replicates=6)
    adata.X = np.random.default_rng(0).normal(size=adata.shape) * np.repeat([1, 3], 36)[:, None]
    adata = filtered(adata[(adata.obs["condition"] == "a") | (adata.obs["replicate"] < 2)])
    pkf.tl.compare(adata)
    assert 0.035 < np.mean(adata.varm["pkf_compare_pval"] < 0.05) < 0.062


def test_single_precision_doses_and_times_are_matched_as_typed():
    adata = experiment(conditions=(0.1, 0.3), times=(0, 0.1, 0.2, 0.3))
    adata.obs["condition"] = adata.obs["condition"].astype("float32")
    adata.obs["time"] = np.where(
        np.arange(24) < 12, adata.obs["time"].astype("float32"), adata.obs["time"]
    )
    pkf.tl.compare(filtered(adata), reference=0.3)
    assert pkf.get.comparison(adata)["pval"].notna().all()
