import logging

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import roc_auc_score

import pkf
from experiments import CLOCK_GENES, make, population_truth
from support import (
    MODELS,
    PAPER,
    analysed,
    assert_same_result,
    contents,
    experiment,
    filtered,
    ignoring_hints,
    real_counts,
    real_table,
)


def test_each_condition_equals_the_array_filter():
    adata = filtered(experiment(80))
    for i in range(2):
        values = adata.X[18 * i : 18 * (i + 1)].T.reshape(80, 6, 3)
        expected = pkf.filter_array(values, [0, 1, 2, 4, 8, 12])
        np.testing.assert_allclose(adata.varm["pkf_Q"][:, 6 * i : 6 * (i + 1)], expected.Q)
    np.testing.assert_array_equal(
        adata.layers["pkf_mean"], adata.varm["pkf_mean"].T.repeat(3, axis=0)
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("variance", ["moderated", "sample"])
def test_units_order_and_threads_change_nothing(model, variance):
    adata = pkf.datasets.circadian(2500, n_times=8)
    adata.X = adata.X.astype(float)
    other = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    other.X *= 1.7e-9
    other.obs["time"] = other.obs["time"] * 60 + 1000
    analysed(adata, model=model, variance=variance, n_jobs=1)
    analysed(other, model=model, variance=variance, n_jobs=2)
    powers = {
        "mean": 1,
        "var": 2,
        "Q": 2,
        "smooth_mean": 1,
        "smooth_var": 2,
        "rank_pval": 0,
        "change_pval": 0,
        "compare_pval": 0,
    }
    for field, power in powers.items():
        name = f"pkf_{field}"
        np.testing.assert_allclose(
            other.varm[name] / 1.7e-9**power, adata.varm[name], rtol=1e-5, atol=1e-9, err_msg=name
        )


def test_an_offset_and_the_order_of_genes_change_nothing():
    adata = experiment(300)
    other = adata[:, ::-1].copy()
    other.X -= 1000
    np.testing.assert_allclose(
        filtered(other).varm["pkf_Q"][::-1], filtered(adata).varm["pkf_Q"], rtol=1e-6
    )


@pytest.mark.parametrize("dtype", ["uint8", "int64", "float32", "float16", ">f8", "bool"])
def test_any_numeric_dtype(dtype):
    adata = experiment()
    adata.X = (adata.X.round() % 5).astype(dtype)
    expected = adata.copy()
    expected.X = adata.X.astype(float)
    assert_same_result(filtered(adata), filtered(expected))
    if dtype in ("uint8", "bool"):
        adata.X = sparse.csr_matrix(adata.X)
        assert_same_result(filtered(adata), expected)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ((10, 2), [2, 10]),
        ((0.5, 0.1), [0.1, 0.5]),
        ((True, False), [False, True]),
        (("dose10", "dose2"), ["dose2", "dose10"]),
        ((1, "1"), ["1", "1 (2)"]),
        ((pd.Interval(0, 1), pd.Interval(1, 2)), ["(0, 1]", "(1, 2]"]),
    ],
)
def test_conditions_of_any_dtype(labels, expected):
    adata = filtered(experiment(conditions=labels))
    assert pkf.get.scores(adata).columns.tolist() == expected
    del adata.obs["condition"]
    adata.write_h5ad("result.h5ad")


def test_conditions_may_differ_in_times_and_replicates():
    adata = experiment()
    adata = filtered(adata[np.r_[0:18, 18, 19, 24:30, 33:36]].copy())
    points = adata.uns["pkf"]["points"]
    assert list(points) == ["condition", "time", "n"]
    assert points.iloc[6:].to_numpy().tolist() == [
        ["b", 0, 2],
        ["b", 2, 3],
        ["b", 4, 3],
        ["b", 12, 3],
    ]


def test_degenerate_genes_get_a_status_and_spoil_nothing(caplog):
    adata = experiment()
    expected = filtered(adata[:, 6:].copy(), variance="sample")
    adata.X[:, 0], adata.X[:, 1], adata.X[:, 2], adata.X[:18, 4] = 0, 0.1, np.nan, 0
    adata.X[6:18, 3], adata.X[3:6, 1] = np.nan, np.nan
    adata.X[0, 5] = np.inf
    with caplog.at_level(logging.INFO, "pkf"):
        filtered(adata, variance="sample", mask_var=np.arange(12) != 5)
    assert "2 genes have fewer than three points" in caplog.text
    status = ["constant", "constant", "too_few_points", "too_few_points", "ok", "masked", "ok"]
    assert adata.var["pkf_status"].tolist()[:7] == status
    np.testing.assert_array_equal(adata.varm["pkf_mean"][1, :3], [0.1, np.nan, 0.1])
    assert (adata.varm["pkf_var"][0] == 0).all()
    assert (adata.varm["pkf_Q"][0] == 0).all()
    unscored = [[1, 1], [1, 1], [1, 1], [1, 0], [1, 0], [1, 1], [0, 0]]
    np.testing.assert_array_equal(pkf.get.scores(adata).isna()[:7], unscored)
    assert_same_result(adata[:, 6:], expected)


def test_unlabelled_observations_are_counted_and_left_out():
    adata = experiment()
    expected = filtered(adata[2:].copy())
    adata.obs["time"] = adata.obs["time"].mask(adata.obs_names == "s0")
    adata.obs.loc["s1", "condition"] = None
    with pytest.warns(
        UserWarning, match="2 of 36 observations that have no time or condition"
    ) as caught:
        filtered(adata)
    assert caught[0].filename.endswith("support.py")
    assert_same_result(adata, expected)
    assert np.isnan(adata.layers["pkf_mean"][:2]).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time_key": "Tme"}, KeyError, "Did you mean 'time'"),
        ({"condition_key": "cond"}, KeyError, "Did you mean 'condition'"),
        ({"condition_key": "time"}, ValueError, "at least two times"),
        ({"time_key": "condition"}, ValueError, "Cannot read a time from 'a', 'b'"),
        ({"layer": "counts"}, KeyError, "adata.layers"),
        ({"model": "logistic"}, ValueError, "'birth_death'"),
        ({"variance": None}, ValueError, "'moderated'"),
        ({"q_init": "zero"}, ValueError, "'residual'"),
        ({"loss": "absolute"}, ValueError, "'expected'"),
        ({"loss": lambda x: x}, TypeError, "model_mean"),
        ({"architecture": 2}, ValueError, "'two_stage'"),
        ({"n_iter": 0}, ValueError, "n_iter"),
        ({"n_iter": 2.5}, ValueError, "n_iter"),
        ({"n_iter": 10**9}, ValueError, "100,000"),
        ({"tol": -1}, ValueError, "tol"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"to_layers": "yes"}, ValueError, "to_layers"),
        ({"mask_var": [True]}, ValueError, "each of the 12 genes"),
        ({"mask_var": np.arange(12)}, ValueError, "True or False"),
        ({"mask_var": np.zeros(12, bool)}, ValueError, "no gene"),
        ({"key_added": "a/b"}, ValueError, "slash"),
        ({"key_added": "notes"}, ValueError, "something else"),
        ({"key_added": "pkf_data"}, ValueError, "share names"),
        ({"min_cells": 3}, ValueError, "sample_key"),
    ],
)
def test_a_bad_call_changes_nothing(options, error, message):
    adata = filtered()
    adata.uns["notes"] = "mine"
    before = contents(adata)
    with pytest.raises(error, match=message):
        pkf.tl.filter(adata, **{"time_key": "time", "condition_key": "condition", **options})
    assert contents(adata) == before


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e200])
def test_infinite_values_name_their_gene(form, value):
    adata = experiment()
    adata.X[4, 7] = value
    adata.X = form(adata.X)
    with pytest.raises(ValueError, match=r"infinite.*'g7'"):
        filtered(adata)
    assert not adata.uns


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_raw_counts_of_unequal_depth_get_a_warning(form):
    adata = pkf.datasets.circadian(300)
    adata.X = form(adata.X * np.where(np.arange(56) == 5, 4, 1)[:, None])
    with pytest.warns(UserWarning, match="raw counts.*pkf.pp.normalize"):
        filtered(adata)
    pkf.pp.normalize(adata, log=False)
    filtered(adata)


def test_a_view_gets_the_result_and_its_parent_does_not():
    parent = experiment()
    view = filtered(parent[:18, :5])
    assert_same_result(view, filtered(parent[:18, :5].copy()))
    assert contents(parent) == contents(experiment())


def test_duplicate_gene_names():
    adata = experiment()
    adata.var.index = ["twin", "twin", *adata.var_names[2:]]
    analysed(adata)
    np.testing.assert_array_equal(
        pkf.get.trajectories(adata, "twin")["Q"], adata.varm["pkf_Q"][:2].ravel()
    )
    assert len(pkf.pl.trajectory(adata, "twin").axes) == 8


def test_layer_key_and_copy():
    adata = experiment()
    adata.layers["doubled"] = 2 * adata.X
    before = contents(adata)
    copy = pkf.tl.filter(
        adata, "time", "condition", layer="doubled", key_added="x", to_layers=False, copy=True
    )
    assert contents(adata) == before
    assert [name for name in copy.layers if name] == ["doubled"]
    np.testing.assert_allclose(copy.varm["x_mean"], 2 * filtered(adata).varm["pkf_mean"])
    with pytest.raises(KeyError, match="key= one of 'x'"):
        pkf.get.scores(copy)


def test_the_population_benchmark():
    errors, ratios = [], []
    for seed in range(200):
        adata = pkf.datasets.population(seed=seed)
        paths = [
            pkf.filter_array(
                adata.X.reshape(1, 41, 100),
                np.arange(41) / 2,
                model="birth_death",
                n_iter=n,
                **PAPER,
            ).mean
            for n in (1, 10)
        ]
        stored = filtered(adata, model="birth_death").varm
        paths += [stored["pkf_mean"], stored["pkf_data_mean"]]
        errors.append([np.mean((path - population_truth(adata)) ** 2) for path in paths])
        ratios.append(stored["pkf_Q"][0] / stored["pkf_data_var"][0])
    once, ten_times, defaults, plain = np.mean(errors, axis=0)
    assert (once, ten_times) == pytest.approx((2.36, 0.46), rel=0.06)
    assert defaults < 0.6 * plain
    assert set(np.argsort(np.median(ratios, axis=0))[-2:] / 2) == {5, 15}


@ignoring_hints
def test_the_clock_shows_in_real_liver():
    adata = filtered(real_counts("liver_clock"))
    upper = (
        pkf.get.q_percentiles(adata)
        .query("percentile > 50")
        .pivot(index="percentile", columns="condition")
    )
    assert (upper["score"]["WT"] > upper["score"]["PerDKO"]).all()
    two = filtered(adata[adata.obs["replicate"].isin(["A", "B"])])
    assert roc_auc_score(two.var_names.isin(CLOCK_GENES), pkf.get.scores(two)["WT"]) >= 0.92


@pytest.mark.filterwarnings("ignore:.*(raw counts|replicates|in common|stand out|detection)")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "name", ["liver_diet", "yeast_stress", "liver_proteome", "bacterial_growth"]
)
def test_real_data_have_no_unexplained_nan(name, model):
    adata = filtered(real_table(name), model=model)
    for tool in (pkf.tl.smooth, pkf.tl.rank_genes, pkf.tl.compare):
        tool(adata)
    analysed(adata[:, :1500].copy(), model=model)
    has = adata.to_df().groupby([adata.obs["condition"], adata.obs["time"]]).count() > 0
    enough = has.groupby("condition").transform("sum") >= 3
    order = pd.MultiIndex.from_frame(adata.uns["pkf"]["points"][["condition", "time"]])
    for field in ("mean", "var", "Q"):
        np.testing.assert_array_equal(
            np.isfinite(adata.varm[f"pkf_{field}"]), (has & enough).loc[order].T
        )
    for field in ("smooth_mean", "smooth_var"):
        np.testing.assert_array_equal(np.isfinite(adata.varm[f"pkf_{field}"]), enough.loc[order].T)
    for table in (pkf.get.ranked_genes(adata), pkf.get.comparison(adata)):
        assert (table["pval"].between(0, 1) == (table["status"] == "ok")).all()


def test_too_many_times_are_refused():
    with pytest.raises(ValueError, match="limit is 100,000"):
        filtered(make(np.ones((100_001, 1)), np.arange(100_001)))
