import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pkf
from support import MODELS, analysed, experiment, filtered


def test_trajectories_are_the_data_and_the_result():
    adata = experiment()
    adata.X[0, 3] = np.nan
    table = pkf.get.trajectories(filtered(adata, variance="sample"), ["g3", "g1"])
    assert table["gene"].unique().tolist() == ["g3", "g1"]
    expected = (
        adata.to_df()["g3"]
        .groupby([adata.obs["condition"], adata.obs["time"]])
        .agg(["count", "mean", "var"])
    )
    np.testing.assert_allclose(table[["n", "data_mean", "data_var"]][:12], expected)
    np.testing.assert_array_equal(table["Q"], adata.varm["pkf_Q"][[3, 1]].ravel())


@pytest.mark.parametrize(
    ("by", "column", "how"),
    [("time_variance", "data_mean", "var"), ("data_variance", "data_var", "mean")],
)
def test_scores_and_percentiles_equal_pandas(by, column, how):
    adata = experiment(101)
    adata.X[:, 100] = 0
    table = pkf.get.trajectories(filtered(adata)).query("gene != 'g100' and condition == 'b'")
    score = np.log(table["Q"] / table["data_var"]).groupby(table["gene"]).mean()
    np.testing.assert_allclose(pkf.get.scores(adata)["b"][score.index], score)
    quarter = pd.qcut(table.groupby("gene")[column].agg(how), 4, labels=False)
    percentiles = pkf.get.q_percentiles(adata, by=by, n_bins=4).query("condition == 'b'")
    np.testing.assert_allclose(
        percentiles[["score", "sem", "n_genes"]],
        score.groupby(quarter).agg(["mean", "sem", "size"]),
    )


@pytest.mark.parametrize(
    "name",
    [
        "trajectories",
        "replicates",
        "ranked_genes",
        "comparison",
        "change_points",
        "smoothed",
        "regimes",
        "rates",
        "history",
    ],
)
def test_gene_symbols_and_unknown_genes(name):
    adata, getter = analysed(), getattr(pkf.get, name)
    adata.var["symbol"] = [f"Sym{i}" for i in range(12)]
    by_symbol = getter(adata, genes="Sym2", gene_symbols="symbol")
    assert set(by_symbol["gene"]) == {"Sym2"}
    pd.testing.assert_frame_equal(
        by_symbol.drop(columns="gene").rename(columns={"gene_id": "gene"}),
        getter(adata, genes="g2"),
    )
    with pytest.raises(KeyError, match="Did you mean 'Sym2'"):
        getter(adata, genes="SYM2", gene_symbols="symbol")


@pytest.mark.parametrize(
    ("name", "tool"),
    [
        ("ranked_genes", "rank_genes"),
        ("comparison", "compare"),
        ("smoothed", "smooth"),
        ("clusters", "cluster"),
        *[(n, n) for n in ("change_points", "regimes", "rates")],
    ],
)
def test_a_getter_names_the_tool_to_run(name, tool):
    with pytest.raises(KeyError, match=r"pkf\.tl\.filter"):
        getattr(pkf.get, name)(experiment())
    with pytest.raises(KeyError, match=rf"pkf\.tl\.{tool} first"):
        getattr(pkf.get, name)(filtered())


def test_replicates_notice_changed_data():
    adata = filtered()
    with pytest.raises(ValueError, match="obs has changed"):
        pkf.get.replicates(adata[1:], "g0")
    adata.X = np.log(adata.X)
    with pytest.raises(ValueError, match="values have changed"):
        pkf.get.replicates(adata, "g0")


@given(
    seed=st.integers(0, 10**6),
    model=st.sampled_from(MODELS),
    q_init=st.sampled_from(["residual", "variance"]),
)
def test_the_papers_theorems(seed, model, q_init):
    adata = filtered(
        experiment(1, conditions="a", seed=seed), model=model, q_init=q_init, n_iter=400
    )
    table = pkf.get.history(adata, "g0")
    w, v, u, var, Q = (
        table[name].to_numpy().reshape(6, 401)
        for name in ("w_data", "w_model", "w_filter", "var", "Q")
    )
    np.testing.assert_allclose((w + v + u)[:, 1:], 1)
    np.testing.assert_allclose(var[:, 1:], u[:, 1:] * var[:, :-1])
    assert (np.diff(var) < 0).all()
    steps = np.abs(np.diff(Q)) / Q.max(axis=1, keepdims=True)
    assert steps[:, -1].max() < 2e-3
    np.testing.assert_allclose(Q[:, -1], adata.varm["pkf_Q"][0], rtol=1e-6)


def test_the_gain_need_not_be_monotone_in_time():
    adata = filtered(pkf.datasets.population(), model="birth_death")
    gain = pkf.get.history(adata, "population").query("iteration == 10").set_index("time")["w_data"]
    assert gain[3] < gain[5] > gain[7] < gain[15]


def test_history_ends_where_tol_stopped_each_series():
    adata = filtered(tol=0.02, n_iter=100)
    table = pkf.get.history(adata, adata.var_names)
    last = table.groupby(["gene", "condition", "time"], sort=False).last()
    assert last["iteration"].nunique() > 1
    np.testing.assert_allclose(last["Q"], adata.varm["pkf_Q"].ravel())


def test_history_needs_a_users_code_again():
    def loss(model_mean, data_mean):
        return np.abs(model_mean - data_mean)

    adata = filtered(loss=loss)
    with pytest.raises(ValueError, match="Pass it again as loss="):
        pkf.get.history(adata, "g0")
    with pytest.raises(ValueError, match="does not give the stored result"):
        pkf.get.history(adata, "g0", loss=lambda m, z: 2 * loss(m, z))
    assert len(pkf.get.history(adata, "g0", loss=loss)) == 12 * 11
