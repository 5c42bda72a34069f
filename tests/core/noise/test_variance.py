import numpy as np
import pandas as pd
import pytest

import pkf
from experiments import make
from pkf._core.noise._shrinkage import fit_prior, squeeze
from support import STORED, experiment, filtered

LIMMA = pd.read_csv(STORED / "limma.tsv", sep="\t")


def test_squeezing_equals_limma():
    var, df = LIMMA["s2"].to_numpy(), LIMMA["df"].to_numpy()
    prior = fit_prior(var, df)
    expected = pd.read_csv(STORED / "limma_priors.tsv", sep="\t").iloc[0]
    np.testing.assert_allclose([prior.df, np.exp(prior.log_scale)], expected, rtol=1e-6)
    np.testing.assert_allclose(
        squeeze(var, df, prior.scale(var), prior.df), LIMMA["squeezed"], rtol=1e-6
    )


def test_with_even_noise_a_point_gets_limmas_posterior_variance():
    values = LIMMA.filter(regex=r"^[ab]_").to_numpy().T
    adata = filtered(make(values, np.arange(20) // 2))
    ratio = adata.varm["pkf_data_var"] / LIMMA[["posterior"]].to_numpy()
    np.testing.assert_allclose(np.percentile(ratio, [25, 50, 75]), 1, atol=0.06)


def test_two_replicates_of_counts_get_close_to_the_true_variance():
    rng = np.random.default_rng(0)
    mean = np.exp(rng.uniform(2, 8, 3000) + rng.normal(0, 1, (10, 3000)))
    adata = filtered(make(rng.poisson(mean.repeat(2, axis=0)) + 0.5, np.arange(20) // 2))
    moderated, sample = (
        np.median(np.abs(adata.varm[f"pkf_{name}_var"] / mean.T - 1)) for name in ("data", "sample")
    )
    assert moderated < sample / 4


def test_the_trend_is_ignored_where_genes_do_not_follow_it():
    """Noisy genes have higher means here, but a gene's noise is the same at every level."""
    rng, time = np.random.default_rng(0), np.arange(24) // 4
    sd = rng.uniform(0.2, 1, 2000)
    adata = filtered(
        make(rng.normal(sd + 8 * (time == 3)[:, None] * (np.arange(2000) < 200), sd), time)
    )
    var = adata.varm["pkf_data_var"][:200]
    assert np.median(var[:, 3] / var[:, 0]) == pytest.approx(1, abs=0.15)


def test_many_replicates_show_noise_that_changes_in_time():
    adata = filtered(pkf.datasets.population())
    np.testing.assert_allclose(adata.varm["pkf_data_var"], adata.varm["pkf_sample_var"], rtol=0.06)


def test_sample_variance_falls_back_where_it_is_zero_or_unknown():
    adata = experiment(conditions="a")
    adata.X[:3, 0] = 20
    adata.X[3:5, 0] = np.nan
    moderated = filtered(adata.copy()).varm["pkf_data_var"][0]
    sample = filtered(adata, variance="sample").varm["pkf_data_var"][0]
    assert (sample > 0).all()
    np.testing.assert_array_equal(sample[:2], moderated[:2])
    np.testing.assert_allclose(sample[2:], adata.X[6:, 0].reshape(4, 3).var(axis=1, ddof=1))


def test_constant_genes_stay_out_of_the_trend():
    adata = experiment(200)
    padded = make(
        np.hstack([adata.X, np.zeros((36, 150)), np.full((36, 50), 0.1)]),
        **adata.obs.to_dict("list"),
    )
    np.testing.assert_allclose(
        filtered(padded).varm["pkf_Q"][:200], filtered(adata).varm["pkf_Q"], rtol=1e-10
    )


def test_one_wild_gene_barely_moves_the_others():
    adata = pkf.datasets.circadian(2000)
    adata.X = np.log2(adata.X + 1.0)
    before = filtered(adata.copy()).varm["pkf_data_var"][1:]
    adata.X[:, 0] *= 1e12
    assert np.median(np.abs(np.log(filtered(adata).varm["pkf_data_var"][1:] / before))) < 0.03


def test_without_replicates_the_noise_comes_from_the_series():
    rng, time = np.random.default_rng(0), np.arange(60)
    adata = make(rng.normal(0.3 * time[:, None] + 50 * (time == 30)[:, None], 2, (60, 100)), time)
    with pytest.warns(UserWarning, match="no replicates") as caught:
        filtered(adata)
    assert len(caught) == 1
    assert np.median(adata.varm["pkf_data_var"]) == pytest.approx(4, rel=0.25)
    assert (adata.varm["pkf_Q"].argmax(axis=1) == 30).all()


def test_a_condition_without_replicates_borrows_from_the_others():
    adata = experiment()
    adata = adata[(adata.obs["condition"] == "a") | (adata.obs["replicate"] == 0)].copy()
    with pytest.warns(UserWarning, match="no replicates.*'b'"):
        var = filtered(adata).varm["pkf_data_var"]
    np.testing.assert_allclose(var[:, 6], var[:, :6].mean(axis=1))
