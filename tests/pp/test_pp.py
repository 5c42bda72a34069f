import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pkf
from experiments import make
from support import contents, experiment


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_normalize_recovers_depth_despite_changing_genes(form):
    rng, depth = np.random.default_rng(0), np.array([0.5, 1, 4, 0.5])
    counts = rng.poisson(depth[:, None] * rng.lognormal(6, 1, 3000))
    counts[0, :100] *= 30
    counts[1, 100:300] = 0
    adata = make(form(counts), range(4))
    pkf.pp.normalize(adata)
    np.testing.assert_allclose(adata.obs["size_factor"], depth, rtol=0.01)
    assert type(adata.X) is type(form(counts))
    np.testing.assert_allclose(
        adata.to_df(), np.log2(counts / adata.obs[["size_factor"]].to_numpy() + 1)
    )
    with pytest.raises(ValueError, match="already logs"):
        pkf.pp.normalize(adata)


def test_normalize_a_layer_of_a_view():
    parent = experiment(60)
    parent.layers["counts"] = parent.X.round().astype(int)
    pkf.pp.normalize(view := parent[:6], layer="counts", log=False)
    np.testing.assert_array_equal(view.X, parent.X[:6])
    np.testing.assert_allclose(
        view.layers["counts"] * view.obs[["size_factor"]].to_numpy(), parent.layers["counts"][:6]
    )
    assert "log1p" not in view.uns


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, -1], [1, 1]], "negative"),
        ([[0, 0], [0, 0]], "No sample has any counts"),
    ],
)
def test_normalize_refuses(values, message):
    adata = make(np.array(values), range(2))
    before = contents(adata)
    with pytest.raises(ValueError, match=message):
        pkf.pp.normalize(adata)
    assert contents(adata) == before


@pytest.mark.parametrize("func", ["sum", "mean"])
def test_pseudobulk_equals_pandas(func):
    rng = np.random.default_rng(0)
    time, donor = rng.integers(3, size=(2, 500))
    adata = make(
        sparse.csr_matrix(rng.poisson(1, (500, 4))),
        time,
        donor=donor,
        age=donor * 10,
        size=rng.random(500),
    )
    adata = adata[(time > 0) | (donor > 0)].copy()
    bulk = pkf.pp.pseudobulk(adata, "donor", "time", func=func)
    grouped = adata.to_df().groupby([adata.obs["time"], adata.obs["donor"]])
    np.testing.assert_allclose(bulk.X, grouped.agg(func), rtol=0 if func == "sum" else 1e-12)
    assert bulk.obs_names[0] == "0_1"
    assert list(bulk.obs) == ["time", "donor", "age", "n_cells"]
    assert bulk.obs["n_cells"].tolist() == grouped.size().tolist()
    with pytest.warns(UserWarning, match="Pass time_key"):
        pkf.pp.pseudobulk(adata, "donor")
    with pytest.warns(UserWarning, match="Left out 1 of 8 samples"):
        assert (
            pkf.pp.pseudobulk(adata, ["donor", "time"], min_cells=grouped.size().min() + 1).n_obs
            == 7
        )


@pytest.mark.parametrize(("by", "cut"), [("count", pd.qcut), ("width", pd.cut)])
def test_bins_sit_at_their_mean_time(by, cut):
    adata = make(np.ones((200, 1)), np.random.default_rng(0).beta(2, 3, 200))
    pkf.pp.bin_time(adata, "time", 5, by=by)
    time = adata.obs["time"]
    np.testing.assert_allclose(
        adata.obs["time_bin"], time.groupby(cut(time, 5, labels=False)).transform("mean")
    )


def test_unreachable_and_tied_cells_are_reported():
    adata = make(np.ones((9, 1)), [0, 0, 0, 0, 0, 1, 2, np.inf, np.nan])
    with (
        pytest.warns(UserWarning, match="2 observations have no finite"),
        pytest.warns(UserWarning, match="leave 2 bins"),
    ):
        pkf.pp.bin_time(adata, "time", 3, key_added="bin")
    np.testing.assert_array_equal(adata.obs["bin"], [0] * 5 + [1.5] * 2 + [np.nan] * 2)


def test_summing_logs_gets_a_warning():
    with pytest.warns(UserWarning, match="func='mean'"):
        pkf.pp.pseudobulk(pkf.pp.normalize(experiment(60), copy=True), "replicate", "time")


@pytest.mark.parametrize("gap", [0, np.nan])
def test_normalize_needs_no_gene_in_every_sample(gap):
    rng = np.random.default_rng(0)
    depth = np.geomspace(0.4, 2.5, 30)
    counts = rng.poisson(depth[:, None] * rng.lognormal(5, 1, 3000)).astype(float)
    counts[rng.random(counts.shape) < 0.35] = gap
    adata = make(np.vstack([counts, np.full(3000, gap)]), range(31))
    with pytest.warns(UserWarning, match="now missing: 's30'"):
        pkf.pp.normalize(adata)
    np.testing.assert_allclose(adata.obs["size_factor"], [*depth, np.nan], rtol=0.06)
    assert np.isnan(adata.X[30]).all()
