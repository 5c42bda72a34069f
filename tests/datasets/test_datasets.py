import shutil

import anndata
import numpy as np
import pooch
import pytest

import pkf
from support import real_path, real_table


def test_the_population_follows_its_rates():
    adata = pkf.datasets.population(2000)
    by_time = adata.obs.assign(value=adata.X[:, 0]).groupby("time")
    first = by_time.first()
    growth = np.diff(np.log(first["truth"])) / 0.5
    np.testing.assert_allclose(
        growth, (first["birth_rate"] - first["death_rate"]).iloc[:-1], atol=1e-12
    )
    np.testing.assert_allclose(by_time["value"].mean(), first["truth"], atol=0.4)
    np.testing.assert_allclose(by_time["value"].std(), first["noise_sd"], rtol=0.06)


def test_circadian_genes_do_what_their_truth_says():
    adata = pkf.datasets.circadian(400, n_times=12, n_replicates=60)
    var, counts = adata.var, adata.X.reshape(2, 12, 60, 400)
    flat, rhythmic, switching = (
        var["kind"].to_numpy() == kind for kind in ("flat", "rhythmic", "switching")
    )
    expected = var["base_mean"] + var["dispersion"] * var["base_mean"] ** 2
    np.testing.assert_allclose(counts.var(axis=(0, 1, 2))[flat], expected[flat], rtol=0.2)
    logs = np.log2(counts.mean(axis=2) / var["base_mean"].to_numpy())
    time = np.arange(12)[:, None] * 4
    wave = (var["log2_change"].to_numpy() / 2) * np.cos(
        2 * np.pi * (time - var["peak_time"].to_numpy()) / 24
    )
    assert np.std((logs[0] - wave)[:, rhythmic]) < 0.06
    assert np.std(logs[1][:, rhythmic]) < 0.06
    assert np.abs(logs[1][time <= var["switch_time"].to_numpy()]).mean() < 0.05
    assert np.abs(logs[1, -1, switching]).mean() > 0.5
    assert "Simulated" in adata.uns["description"]


def test_simulations_are_seeded():
    for simulate in (pkf.datasets.population, pkf.datasets.circadian):
        np.testing.assert_array_equal(simulate(50).X, simulate(50).X)
        assert not np.array_equal(simulate(50).X, simulate(50, seed=1).X)


@pytest.fixture
def offline(monkeypatch):
    def refuse(*_, **__):
        raise ConnectionError("no network in tests")

    monkeypatch.setattr(pooch.core, "stream_download", refuse)


@pytest.mark.usefixtures("offline")
def test_liver_clock_from_a_filled_cache(tmp_path, monkeypatch):
    for table in real_path("liver_clock/original").glob("*.csv"):
        shutil.copyfile(table, tmp_path / table.name)
    expected = real_table("liver_clock")
    monkeypatch.setenv("PKF_CACHE", str(tmp_path))
    monkeypatch.delenv("PKF_DATA")
    adata = pkf.datasets.liver_clock()
    assert adata.shape == expected.shape
    expected = expected[adata.obs_names, adata.var_names]
    np.testing.assert_array_equal(adata.X, expected.X)
    assert adata.obs.to_dict("list") == expected.obs.to_dict("list")
    assert "Aviram" in adata.uns["description"]


@pytest.mark.usefixtures("offline")
def test_a_damaged_cache_is_not_trusted(tmp_path):
    (tmp_path / "Aviram_WT_raw.csv").write_text("gene,a\nx,1\n")
    with pytest.raises(OSError, match=r"Could not fetch .*Aviram_WT_raw\.csv"):
        pkf.datasets.liver_clock(tmp_path)


@pytest.mark.usefixtures("offline")
def test_the_primate_cells_are_found_among_the_real_data():
    expected = anndata.read_h5ad(real_path("single_cell/primate.h5ad"))
    adata = pkf.datasets.primate()
    np.testing.assert_array_equal(adata.X.toarray(), expected.X.toarray())
    assert adata.obs["day"].tolist() == expected.obs["time"].tolist()
    assert adata.obs["line"].tolist() == expected.obs["line"].tolist()


@pytest.mark.usefixtures("offline")
def test_the_growth_curves_are_the_same_from_the_published_file(tmp_path):
    expected, adata = real_table("bacterial_growth"), pkf.datasets.antibiotic()
    np.testing.assert_array_equal(adata.X, expected.X)
    head = "0\tR_R3_0\t0.008813525\t0\tR3\n0.5\tR_R3_0\t0.009813525\t0\tR3\n"
    (tmp_path / "antibiotic.txt").write_text("time\tvariable\tvalue\tconc\trepl\n" + head)
    cached = pkf.datasets.antibiotic(tmp_path)
    np.testing.assert_array_equal(cached.X, adata.X[:2])
    assert cached.obs.to_dict("list") == adata.obs[:2].to_dict("list")
