import numpy as np
import pytest

import pkf
from experiments import make, population_truth
from support import MODELS, experiment, filtered, real_counts


def test_the_population_benchmark():
    records = []
    for seed in range(100):
        adata = filtered(pkf.datasets.population(seed=seed), model="birth_death")
        pkf.tl.smooth(adata)
        path, truth = pkf.get.smoothed(adata), population_truth(adata)
        plain = np.mean((adata.varm["pkf_data_mean"] - truth) ** 2)
        records.append(
            [
                np.mean((path["mean"] - truth) ** 2),
                plain,
                np.mean((path["lower"] < truth) & (truth < path["upper"])),
            ]
        )
    error, plain, coverage = np.mean(records, axis=0)
    assert error < 0.35 * plain
    assert 0.92 < coverage < 0.98


def test_intervals_hold_at_missing_points_and_between_samples():
    rng, fine = np.random.default_rng(0), np.arange(0, 22.5, 1.0)
    lag = np.abs(fine[:, None] - fine)
    truth = rng.multivariate_normal(np.zeros(23), np.exp(-(lag**2) / 32), 1500) * rng.lognormal(
        0, 0.7, (1500, 1)
    )
    values = rng.normal(truth[:, ::2].T.repeat(3, axis=0), 0.4)
    values[15:18, ::2] = np.nan
    adata = filtered(make(values, fine[::2].repeat(3)))
    pkf.tl.smooth(adata)
    path = pkf.get.smoothed(adata, times=fine)
    inside = (
        ((path["lower"] < truth.ravel()) & (truth.ravel() < path["upper"]))
        .to_numpy()
        .reshape(truth.shape)
    )
    assert 0.93 < inside[:, 1::2].mean() < 0.985
    assert 0.93 < inside[::2, 10].mean() < 0.99
    assert np.mean((adata.varm["pkf_smooth_mean"] - truth[:, ::2]) ** 2) < 0.7 * 0.4**2 / 3


@pytest.mark.parametrize("model", MODELS)
def test_other_times_agree_with_the_stored_ones_and_grow_uncertain_outside(model):
    adata = filtered(model=model)
    pkf.tl.smooth(adata)
    asked = pkf.get.smoothed(adata, times=[12, 40, 4, 4 + 1e-7, -30])
    mean, var = (asked[name].to_numpy().reshape(24, 5) for name in ("mean", "var"))
    for values, name in ((mean, "mean"), (var, "var")):
        np.testing.assert_allclose(
            values[:, [0, 2]], adata.varm[f"pkf_smooth_{name}"].reshape(24, 6)[:, [5, 3]], rtol=1e-7
        )
        np.testing.assert_allclose(values[:, 3], values[:, 2], rtol=1e-4)
    assert (var[:, [1, 4]] > 10 * var[:, [0]]).all()
    with pytest.raises(ValueError, match="finite numbers"):
        pkf.get.smoothed(adata, times=["4h"])


@pytest.mark.parametrize("model", MODELS)
def test_precise_data_are_followed_and_degenerate_genes_kept(model):
    adata = experiment(n_replicates=2)
    adata.X[1::2] = adata.X[::2] + 1e-9
    adata.X[:, 0], adata.X[4:, 1], adata.X[:, 2] = 3, np.nan, adata.X[:, 2] - 20
    pkf.tl.smooth(filtered(adata, model=model))
    mean, var = adata.varm["pkf_smooth_mean"], adata.varm["pkf_smooth_var"]
    np.testing.assert_allclose(mean[2:], adata.varm["pkf_data_mean"][2:], atol=1e-3)
    assert (var[2:] >= 0).all()
    assert (mean[0] == 3).all()
    assert (var[0] == 0).all()
    assert np.isnan(mean[1]).all()


@pytest.mark.parametrize(
    ("name", "condition", "most"), [("liver_clock", "WT", 0.73), ("liver_diet", "NC", 0.88)]
)
def test_held_out_replicates_are_predicted(name, condition, most):
    adata = real_counts(name)
    adata = adata[adata.obs["condition"] == condition]
    used = adata.obs["replicate"].isin(sorted(adata.obs["replicate"].unique())[:2])
    train = filtered(adata[used])
    pkf.tl.smooth(train)
    rest = adata[~used].to_df().groupby(adata.obs["time"][~used])
    scale = adata.to_df().groupby(adata.obs["time"]).var().mean().to_numpy()[:, None] + 1e-12
    smooth, plain = (
        (train.varm[f"pkf_{x}_mean"] - rest.mean().to_numpy().T) ** 2 for x in ("smooth", "data")
    )
    assert np.mean(smooth / scale) < most * np.mean(plain / scale)
    predictive = train.varm["pkf_smooth_var"] + train.varm["pkf_data_var"] / rest.size().to_numpy()
    assert np.mean(smooth <= 1.96**2 * predictive) >= 0.9


@pytest.mark.parametrize(("relative", "absolute"), [(0.15, 0), (0, 30), (0, 0.3)])
def test_decays_of_any_rate_are_covered_at_any_precision(relative, absolute):
    rng, time = np.random.default_rng(0), np.arange(0, 12, 2).repeat(3)
    truth = 10 + rng.uniform(200, 2000, 1500) * np.exp(-rng.uniform(0.1, 0.5, 1500) * time[:, None])
    adata = filtered(make(rng.normal(truth, relative * truth + absolute), time))
    pkf.tl.smooth(adata)
    smooth, plain = ((adata.varm[f"pkf_{x}_mean"] - truth[::3].T) ** 2 for x in ("smooth", "data"))
    assert np.mean(smooth < 1.96**2 * adata.varm["pkf_smooth_var"], axis=0).min() > 0.92
    assert smooth.mean() < 1.02 * plain.mean()
