"""Batches, baselines, samples and lists of conditions."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import pkf
from experiments import make
from support import analysed, assert_same_result, contents, experiment, filtered, real_path


def false_positives(adata):
    pkf.tl.rank_genes(adata)
    pkf.tl.change_points(adata)
    pvalues = adata.varm["pkf_rank_pval"], adata.varm["pkf_change_pval"]
    return [np.mean(p[~np.isnan(p)] < 0.05) for p in pvalues]


def test_batches_equal_least_squares_with_missing_values():
    adata, rng = experiment(n_replicates=4), np.random.default_rng(1)
    adata.obs["batch"] = rng.integers(3, size=48)
    adata.X += rng.normal(0, 5, (3, 12))[adata.obs["batch"]]
    adata.X[rng.integers(48, size=12), np.arange(12)] = np.nan
    filtered(adata, batch_key="batch")
    batches = np.eye(3)[adata.obs["batch"]]
    design = np.hstack([np.eye(12).repeat(4, axis=0), batches[:, :2] - batches[:, 2:]])
    for gene, values in enumerate(adata.X.T):
        has = ~np.isnan(values)
        fit, squares, *_ = np.linalg.lstsq(design[has], values[has])
        df = adata.varm["pkf_batch_df"][gene]
        np.testing.assert_allclose(adata.varm["pkf_data_mean"][gene], fit[:12])
        assert df.sum() == pytest.approx(has.sum() - 14)
        assert np.nansum(df * adata.varm["pkf_sample_var"][gene]) == pytest.approx(squares[0])
    means = pkf.get.replicates(adata, "g0").groupby(["condition", "time"])["value"].mean()
    np.testing.assert_allclose(means, adata.varm["pkf_data_mean"][0])


@pytest.mark.parametrize("layout", ["donors", "chained"])
def test_pvalues_hold_with_batches(layout):
    rng, time = np.random.default_rng(0), np.arange(24) // 3
    batch = np.arange(24) % 3 if layout == "donors" else (np.arange(24) + 1) // 6
    values = rng.normal(rng.normal(0, 4, (5, 6000))[batch] + 3 * time[:, None], 1)
    ranked, windows = false_positives(filtered(make(values, time, batch=batch), batch_key="batch"))
    assert 0.035 < ranked < 0.062
    assert windows < 0.055


def test_donors_may_be_nested_in_conditions():
    adata = experiment()
    adata.obs["donor"] = adata.obs["condition"] + adata.obs["replicate"].astype(str)
    expected = analysed(adata.copy(), batch_key="donor", variance="sample")
    adata.X += np.array([4, -1, -3, 9, -9, 0])[pd.factorize(adata.obs["donor"])[0], None]
    analysed(adata, batch_key="donor", variance="sample")
    assert_same_result(adata, expected)
    np.testing.assert_allclose(
        adata.varm["pkf_compare_pval"], expected.varm["pkf_compare_pval"], rtol=1e-6
    )


def test_a_batch_confounded_with_time_is_an_error():
    adata = experiment()
    adata.obs["run"] = adata.obs["time"] > 2
    before = contents(adata)
    with pytest.raises(ValueError, match=r"confounded with time.*time 0 to time 4"):
        filtered(adata, batch_key="run")
    assert contents(adata) == before


def test_missing_values_that_confound_one_gene_are_reported():
    adata = experiment(conditions="a")
    adata.obs["run"] = np.arange(18) >= 13
    adata.X[12, 3] = np.nan
    with pytest.warns(UserWarning, match="'g3', missing values leave batch confounded"):
        filtered(adata, batch_key="run")
    assert np.argwhere(np.isnan(adata.varm["pkf_Q"])).tolist() == [[3, 4], [3, 5]]


def with_baseline(adata):
    adata = adata[(adata.obs["time"] > 0) | (adata.obs["condition"] == "a")].copy()
    adata.obs.loc[adata.obs["time"] == 0, "condition"] = "untreated"
    return adata


def test_a_baseline_starts_every_condition():
    copied = experiment()
    copied.X[18:21] = copied.X[:3]
    adata = with_baseline(copied)
    with pytest.raises(ValueError, match="pass baseline='untreated'"):
        filtered(adata)
    assert_same_result(filtered(adata, baseline="untreated"), filtered(copied))
    np.testing.assert_allclose(
        adata.layers["pkf_Q"][0], adata.varm["pkf_Q"][:, [0, 6]].mean(axis=1)
    )
    assert len(pkf.get.replicates(adata, "g0")) == 36


def test_a_control_course_can_be_the_baseline():
    adata = experiment()
    adata = filtered(adata[np.r_[0:18, 24:36]].copy(), baseline="a")
    assert adata.uns["pkf"]["points"]["time"].tolist() == [0, 1, 2, 4, 8, 12, 0, 2, 4, 8, 12]
    with pytest.raises(ValueError, match="no observations earlier"):
        filtered(experiment(), baseline="a")
    with pytest.raises(ValueError, match="Did you mean 'untreated'"):
        filtered(with_baseline(experiment()), baseline="Untreated")


def test_compare_counts_a_baseline_once():
    adata = experiment(8000, times=(0, 1, 2))
    adata.X = np.random.default_rng(0).normal(size=adata.shape)
    adata.X[12:, :500] += 3
    adata = filtered(with_baseline(adata), baseline="untreated")
    pkf.tl.compare(adata, "a")
    called = adata.varm["pkf_compare_pval"][:, 0] < 0.05
    assert 0.04 < called[500:].mean() < 0.06
    assert called[:500].mean() > 0.95


def cells(n_genes=10, per_sample=25, seed=0):
    """Three donors at five times. Samples differ, and nothing changes over time."""
    rng, sample = np.random.default_rng(seed), np.arange(15).repeat(per_sample)
    values = rng.normal(rng.normal(5, 0.5, (15, n_genes))[sample], 1)
    return make(values, sample // 3, donor=[f"d{i}" for i in sample % 3])


def test_samples_are_the_replicates():
    adata = cells()
    means = adata.to_df().groupby([adata.obs["time"], adata.obs["donor"]]).mean()
    expected = filtered(make(means.to_numpy(), means.index.get_level_values("time")))
    assert_same_result(filtered(adata, sample_key="donor"), expected)
    assert (adata.uns["pkf"]["points"]["n"] == 3).all()
    np.testing.assert_allclose(pkf.get.replicates(adata, "g1")["value"], means["g1"])


def test_small_and_absent_samples_never_count():
    adata = cells()[np.r_[22:50, 75:375]].copy()
    adata.obs["donor"] = pd.Categorical(adata.obs["donor"], ["d0", "d1", "d2", "never"])
    with pytest.warns(UserWarning, match=r"1 of 14 samples \(3 cells\)"):
        filtered(adata, sample_key="donor")
    np.testing.assert_allclose(adata.varm["pkf_data_mean"][:, 0], adata.X[3:28].mean(axis=0))
    assert filtered(adata, sample_key="donor", min_cells=1).uns["pkf"]["points"]["n"][0] == 2
    with pytest.raises(ValueError, match="largest has 25"):
        filtered(adata, sample_key="donor", min_cells=26)


def test_pvalues_hold_with_sample_key_and_warn_without():
    adata = cells(4000)
    assert max(false_positives(filtered(adata, sample_key="donor"))) < 0.06
    with pytest.warns(UserWarning, match="treat cells as independent"):
        assert min(false_positives(filtered(adata))) > 0.2


def test_a_sample_in_several_lanes_is_one_replicate():
    adata = cells(per_sample=24)
    expected = filtered(adata.copy(), sample_key="donor")
    adata.obs["lane"] = np.arange(360) % 4
    adata.X += np.random.default_rng(1).normal(0, 2, (4, 10))[adata.obs["lane"]]
    filtered(adata, sample_key="donor", batch_key="lane")
    assert (adata.uns["pkf"]["points"]["n"] == 3).all()
    np.testing.assert_allclose(adata.varm["pkf_sample_var"], expected.varm["pkf_sample_var"])
    np.testing.assert_allclose(*(np.diff(x.varm["pkf_data_mean"]) for x in (adata, expected)))


def test_a_list_of_conditions_skips_short_combinations():
    adata = experiment(n_replicates=4)
    adata.obs["type"] = np.where(adata.obs["replicate"] < 2, "T", "B")
    adata = adata[
        ~((adata.obs["condition"] == "b") & (adata.obs["type"] == "B") & (adata.obs["time"] > 0))
    ].copy()
    with pytest.warns(UserWarning, match=r"'b \| B' has 1"):
        filtered(adata, condition_key=["condition", "type"])
    assert pkf.get.scores(adata).columns.tolist() == ["a | B", "a | T", "b | T"]
    alone = filtered(adata[(adata.obs["condition"] == "b") & (adata.obs["type"] == "T")].copy())
    np.testing.assert_allclose(adata.varm["pkf_Q"][:, 12:], alone.varm["pkf_Q"])
    with pytest.raises(ValueError, match="two times"):
        filtered(adata, condition_key=["condition", "time"])


def test_continuous_time_points_to_bin_time_but_a_growth_curve_runs():
    rng = np.random.default_rng(0)
    adata = make(rng.normal(size=(400, 5)), rng.random(400))
    with pytest.raises(ValueError, match=r"pkf\.pp\.bin_time"):
        filtered(adata)
    time = np.arange(5000) / 60 + rng.normal(0, 1e-3, 5000)
    curve = make(1 / (1 + 50 * np.exp(-time / 8))[:, None] + rng.normal(0, 0.002, (5000, 3)), time)
    with pytest.warns(UserWarning, match="no replicates"):
        analysed(curve, model="birth_death")
    truth = 1 / (1 + 50 * np.exp(-time / 8))
    assert np.std(curve.varm["pkf_smooth_mean"] - truth) < 0.0005


def test_real_cells():
    myoblast = anndata.read_h5ad(real_path("single_cell/myoblast.h5ad"))
    sc.pp.log1p(myoblast)
    with pytest.raises(ValueError, match="bin_time"):
        pkf.tl.filter(myoblast, "Pseudotime")
    pkf.pp.bin_time(myoblast, "Pseudotime", 8)
    for key in ("Hours", "Pseudotime_bin"):
        pkf.tl.filter(myoblast, key)
        assert np.isfinite(myoblast.varm["pkf_Q"]).all()
        assert np.diff(pkf.get.trajectories(myoblast, "MYH3")["mean"].iloc[[0, -1]]) > 1
    smfish = anndata.read_h5ad(real_path("single_cell/smfish.h5ad"))
    assert (
        filtered(smfish, sample_key="sample").uns["pkf"]["points"]["n"].sum()
        == smfish.obs["sample"].nunique()
    )


def test_each_cell_type_starts_from_its_own_baseline():
    adata = with_baseline(experiment(n_replicates=4))
    adata.obs["type"] = np.where(adata.obs["replicate"] < 2, "T", "B")
    with pytest.warns(UserWarning, match="pass baseline='untreated'"):
        filtered(adata, condition_key=["condition", "type"])
    filtered(adata, condition_key=["condition", "type"], baseline="untreated")
    for name in "TB":
        alone = filtered(adata[adata.obs["type"] == name], baseline="untreated")
        columns = adata.uns["pkf"]["points"]["condition"].str.endswith(name)
        np.testing.assert_allclose(adata.varm["pkf_Q"][:, columns], alone.varm["pkf_Q"])


def test_rounded_pseudotime_is_refused_but_an_uneven_schedule_runs():
    rng = np.random.default_rng(0)
    adata = make(rng.normal(size=(1500, 8)), np.cumsum(rng.choice([0.1, 0.2, 1.5], 1500)))
    adata.obs["pseudotime"] = rng.random(1500).round(3)
    with pytest.raises(ValueError, match="bin_time"):
        pkf.tl.filter(adata, "pseudotime")
    with pytest.warns(UserWarning, match="no replicates"):
        assert len(filtered(adata).uns["pkf"]["points"]) == 1500
