"""Replicates that are not alike, and noise that is not independent."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import experiments
import pkf
from experiments import DESIGNS, calls_in_b, error_and_power, make
from pkf._core.moments._nuisance import Nuisance
from support import (
    STORED,
    analysed,
    assert_same_result,
    contents,
    experiment,
    filtered,
    ignoring_hints,
    real_counts,
)


def run(design, n_genes=2000, seed=0, **arguments):
    adata, options = design(np.random.default_rng(seed), n_genes, **arguments)
    return filtered(adata, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_error_rates_hold(design):
    adata = run(design)
    for tool, name in (("rank_genes", "rank"), ("change_points", "change"), ("compare", "compare")):
        error, power = error_and_power(adata, calls_in_b(adata, tool))
        pvalues = adata.varm[f"pkf_{name}_pval"][~adata.var["changes"]]
        assert np.mean(pvalues[~np.isnan(pvalues)] < 0.05) < 0.065, tool
        assert error < 0.1, tool
    assert power > 0.65


@pytest.mark.parametrize("times", [range(8), [0, 1, 2, 4, 8, 16]])
def test_drift_with_missed_visits(times):
    rng = np.random.default_rng(0)
    adata, options = experiments.drifting_subjects(rng, 1500, 0.8, times)
    adata = adata[rng.random(adata.n_obs) > 0.1].copy()
    adata.X[rng.random(adata.shape) < 0.03] = np.nan
    pkf.tl.compare(filtered(adata, **options))
    assert 0.025 < np.mean(adata.varm["pkf_compare_pval"][150:] < 0.05) < 0.065
    assert "drift" not in run(experiments.drifting_subjects, correlation=0).uns["pkf"]


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_band_covers_the_mean_of_a_group_of_subjects(correlation):
    adata = run(experiments.drifting_subjects, 1000, correlation=correlation)
    pkf.tl.smooth(adata)
    for times in (None, [0.5, 3.5]):
        band = pkf.get.smoothed(adata, times=times).query("condition == 'A'")
        assert 0.92 < np.mean((band["lower"] < 8) & (band["upper"] > 8)) < 0.98


def test_pairs_beat_the_paired_f_test():
    adata = run(experiments.paired_within_time)
    pvalues = stats.f_oneway(*(adata.X[12:] - adata.X[:12]).reshape(4, 3, -1)).pvalue
    paired = error_and_power(adata, stats.false_discovery_control(pvalues) < 0.05)[1]
    assert error_and_power(adata, calls_in_b(adata, "compare"))[1] >= paired


def test_technical_replicates_are_all_kept():
    table = pkf.get.samples(run(experiments.technical_replicates, 200))
    assert table["n_cells"].value_counts().to_dict() == {4: 20, 1: 10}
    assert table.groupby("n_cells")["weight"].mean().tolist() == pytest.approx([0.91, 1], abs=0.05)


def test_the_papers_variance_ignores_sizes_and_its_tests_do_not():
    adata, options = experiments.lone_small_sample(np.random.default_rng(0), 100)
    paper, usual = (filtered(adata.copy(), variance=v, **options) for v in ("sample", "moderated"))
    means = adata.to_df().groupby([adata.obs[k] for k in ("condition", "time", "subject")]).mean()
    np.testing.assert_allclose(
        paper.varm["pkf_data_var"][:, :6], means.loc["A"].groupby("time").var().T
    )
    for each in (paper, usual):
        pkf.tl.rank_genes(each)
    np.testing.assert_allclose(paper.varm["pkf_rank_pval"], usual.varm["pkf_rank_pval"])
    assert np.median(usual.varm["pkf_data_var"][:, 10] / usual.varm["pkf_data_var"][:, 9]) > 5


def test_depth_leaves_the_filter_alone():
    adata, _ = experiments.shallow_times(np.random.default_rng(0), 300)
    plain = adata.copy()
    del plain.obs["size_factor"]
    assert_same_result(filtered(adata), filtered(plain), rtol=0)
    assert adata.uns["pkf"]["counts"] == "log2"
    assert "counts" not in plain.uns["pkf"]


def test_quality_weights_equal_limmas():
    time, expected, *values = np.loadtxt(STORED / "array_weights.tsv")
    adata = filtered(make(np.array(values).T, time), quality_weights=True)
    np.testing.assert_allclose(
        np.log(pkf.get.samples(adata)["weight"]), np.log(expected), atol=0.12
    )


@pytest.mark.parametrize("n_replicates", [2, 3])
def test_poor_samples_are_named_and_cost_few_genes(n_replicates):
    clean, poor = (
        run(experiments.poor_samples, damage=d, n_replicates=n_replicates) for d in (1, 5)
    )
    before, after = (calls_in_b(each, "rank_genes")[:200] for each in (clean, poor))
    assert after[before].mean() > 0.85
    names = [f"s{9 * n_replicates}", f"s{14 * n_replicates + 1}"]
    assert pkf.get.samples(poor).query("stands_out")["sample"].tolist() == names
    assert {text.get_text() for text in pkf.pl.samples(poor).axes[0].texts} == set(names)
    with pytest.warns(UserWarning, match=f"{names[0]}.* stand out.*quality_weights=True"):
        filtered(poor)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, "dask"])
@pytest.mark.parametrize("sample_key", [None, "donor"])
def test_weights_give_weighted_means(form, sample_key):
    rng, cell = np.random.default_rng(0), np.arange(600)
    values, weight = rng.poisson(1, (600, 4)) * 1.0, rng.random(600) * (cell % 7 > 0)
    if form == "dask":
        form = pytest.importorskip("dask.array").from_array
    adata = make(form(values), cell % 3, donor=cell // 300, fate=weight)
    adata.X = adata.X.rechunk(70) if hasattr(adata.X, "rechunk") else adata.X
    filtered(adata, weight_key="fate", sample_key=sample_key, variance="sample")
    first = cell % 3 == 0
    if sample_key:
        own = [first & (cell // 300 == donor) for donor in (0, 1)]
        means = np.array([np.average(values[rows], 0, weight[rows]) for rows in own])
        expected = means.mean(axis=0), means.var(axis=0, ddof=1)
    else:
        spread = np.cov(values[first].T, aweights=weight[first])
        expected = np.average(values[first], 0, weight[first]), np.diag(spread)
    np.testing.assert_allclose(
        [adata.varm[f"pkf_{x}"][:, 0] for x in ("data_mean", "sample_var")], expected
    )
    assert pkf.get.replicates(adata, "g0")["value"].notna().all()


def test_pvalues_hold_with_uneven_weights():
    rng = np.random.default_rng(0)
    adata = make(rng.normal(size=(90, 3000)), np.arange(90) % 6, fate=rng.random(90) ** 3)
    pkf.tl.rank_genes(filtered(adata, weight_key="fate"))
    assert 0.025 < np.mean(adata.varm["pkf_rank_pval"] < 0.05) < 0.065


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["rin", "late"]}, "'late' is confounded with time"),
        ({"covariates": "condition"}, "'condition' is confounded with condition"),
        ({"covariates": ["rin", "twice"]}, "'twice' is confounded with the other cov"),
        ({"covariates": "replicate", "batch_key": "replicate"}, "with the batches"),
        ({"covariates": "one"}, "'one' is the same in all"),
        ({"batch_key": "rin"}, "continuous.*covariates='rin'"),
        ({"weight_key": "condition"}, "weight_key='condition' must hold"),
        ({"missing": "high"}, "missing must be one of"),
        ({"quality_weights": "rin"}, "True or False"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    adata = experiment()
    rin = np.random.default_rng(0).uniform(5, 10, 36)
    adata.obs = adata.obs.assign(rin=rin, twice=2 * rin, late=adata.obs["time"] > 3, one="x")
    before = contents(adata)
    with pytest.raises(ValueError, match=message):
        filtered(adata, **options)
    assert contents(adata) == before


def test_proteins_below_detection():
    adata, options = experiments.below_detection(np.random.default_rng(0), 2000, 1e-9, 0)
    with pytest.warns(UserWarning, match="missing='low'"):
        filtered(adata)
    assert error_and_power(filtered(adata, **options), calls_in_b(adata, "compare"))[1] > 0.85
    pkf.tl.smooth(adata)
    lost = adata.var_names[:200][adata.varm["pkf_n"][:200, 0] == 3]
    band = pkf.get.smoothed(adata, lost, times=[8, 18]).query("condition == 'B'")
    assert (band["lower"] < 20).all()
    assert np.mean(band["mean"] < 21.6) > 0.95
    assert (
        pkf.get.trajectories(adata, lost).query("condition == 'B' and time > 4")["n"] == 0
    ).all()


def test_only_gaps_at_low_values_suggest_a_detection_limit_in_a_large_table():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="missing='low'"):
        filtered(experiments.below_detection(rng, 20_000, 2, 0)[0])
    anywhere = experiments.below_detection(rng, 20_000, 0, 0)[0]
    anywhere.X = 30 + rng.normal(size=anywhere.n_vars) + rng.normal(0, 0.3, anywhere.shape)
    anywhere.X[rng.random(anywhere.shape) < 0.1] = np.nan
    assert (filtered(anywhere).varm["pkf_n"] < 3).sum() > 20_000


@pytest.mark.filterwarnings("ignore:.*no replicates")
@pytest.mark.parametrize("unit", [1, 1000, 0.37])
def test_rounding_is_no_change(unit):
    time = np.arange(140)
    wells = np.column_stack(
        [
            0.070 - 0.001 * (time % 70 > 25),
            0.068 + 0.001 * (time > 60),
            0.07 + 0.002 * np.maximum(time - 70, 0),
        ]
    )
    adata = analysed(make((unit * wells).astype(np.float32), time))
    assert set(pkf.get.change_points(adata)["gene"]) <= {"g2"}
    assert pkf.get.ranked_genes(adata).query("pval_adj < 0.05")["gene"].tolist() == ["g2"]


@pytest.mark.filterwarnings("ignore:.*(no replicates|stand out)")
@ignoring_hints
def test_one_real_replicate_keeps_its_strong_responses():
    adata = real_counts("yeast_stress")
    adata = adata[adata.obs["condition"] == "wt"]
    one, rest = (filtered(adata[(adata.obs["replicate"] == "r1") == own]) for own in (True, False))
    pkf.tl.smooth(one)
    pkf.tl.rank_genes(rest)
    top = np.argsort(rest.varm["pkf_rank_pval"][:, 0])[:300]
    smooth, raw = (
        (one.varm[f"pkf_{x}_mean"] - rest.varm["pkf_data_mean"]) ** 2 for x in ("smooth", "data")
    )
    assert smooth[top].mean() < 1.03 * raw[top].mean()
    assert smooth.mean() < 0.95 * raw.mean()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["ZT18", "ZT22", "ZT02", "ZT06"], [18, 22, 26, 30]),
        (["22:00", "23:30", "01:00"], [22, 23.5, 25]),
        (["ZT0", "ZT12", "ZT16", "ZT4"], None),
        (["0h", "12h", "4h"], None),
    ],
)
def test_a_stated_order_is_a_clock_that_wraps_or_an_error(labels, expected):
    time = pd.Categorical(labels * 2, labels, ordered=True)
    adata = make(np.random.default_rng(0).normal(size=(time.size, 2)), time)
    if expected:
        assert filtered(adata).uns["pkf"]["points"]["time"].tolist() == expected
    else:
        with pytest.raises(ValueError, match=r"ordered categorical.*as_unordered"):
            filtered(adata)


def test_a_conditions_tests_load_only_its_own_points_with_batches(monkeypatch):
    def counted(self, genes, sources):
        found = loadings(self, genes, sources)
        sizes.append(sum(part.size for part in found))
        return found

    def work(n_conditions):
        adata = filtered(experiment(conditions=range(n_conditions)), batch_key="replicate")
        sizes.clear()
        pkf.tl.rank_genes(adata, n_jobs=1)
        return sum(sizes)

    loadings, sizes = Nuisance.loadings, []
    monkeypatch.setattr(Nuisance, "loadings", counted)
    assert 0 < work(20) <= 10 * work(2)
