"""A few draws of the net, and what a table says of results that are less than they seem."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import net
import pkf
from experiments import make
from support import filtered

TIME = np.arange(6.0).repeat(3)


def test_every_hazard_holds_or_gets_a_cure_that_works():
    structures, kinds = list(net.STRUCTURES)[:-1], 3 * list(net.KINDS)
    drawn = enumerate(zip(structures, kinds, net.HAZARDS, strict=False))
    found = pd.concat(
        net.judge(i, "defaults", n_genes=800, structure=s, kind=k, hazards=(h,))
        for i, (s, k, h) in drawn
    )
    assert not found["excused"].any()
    assert (found.query("calls >= 20").groupby("test")["fdr"].mean() < 0.07).all()
    main = found.query("test == 'responses'")
    assert (main.groupby("seed")["fdr"].mean() < 0.12).all()
    assert main["power"].mean() > 0.6


@pytest.mark.parametrize(
    ("structure", "kind"),
    [("independent", "counts"), ("plexes", "intensities"), ("pairs", "pseudobulk")],
)
def test_clean_draws_get_no_warning(structure, kind):
    experiment = net.draw(0, 800, structure=structure, kind=kind, hazards=())
    assert net.analyse(experiment, experiment.prescribed)[1] == [[]]


@pytest.mark.parametrize(
    ("structure", "kind", "hazard"),
    [
        ("independent", "counts", "dropout"),
        ("independent", "pseudobulk", "depth follows time"),
        ("independent", "pseudobulk", "poor sample"),
        ("batches", "intensities", "dropout"),
    ],
)
def test_what_the_net_caught(structure, kind, hazard):
    false, calls = 0, 0
    for seed in (1, 3, 5):
        experiment = net.draw(seed, structure=structure, kind=kind, hazards=(hazard,))
        found = net.outcomes(experiment, net.analyse(experiment, experiment.prescribed)[0])
        false, calls = found.query("test == 'responses'")[["false", "calls"]].sum() + np.array(
            [false, calls]
        )
    assert false < 0.07 * calls


def test_one_noisy_time_raises_no_error_rate():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(18, 8000)) * np.sqrt(8 / rng.chisquare(8, 8000))
    values[TIME == 3] *= np.sqrt(3.5)
    values += rng.normal(0, 6, 8000)
    pkf.tl.responses(adata := filtered(make(values, TIME)))
    for table in (pkf.get.responses(adata), pkf.get.contrasts(adata).query("time == 3")):
        assert 0.005 < (table["pval"] < 0.01).mean() < 0.014


def responding(change, **options):
    """Only the first genes have any of these changes."""
    values = np.random.default_rng(0).normal(np.linspace(20, 26, 400), 0.2, (18, 400))
    values[:, : len(change)] += np.transpose(change)
    pkf.tl.responses(adata := filtered(make(values, TIME), **options))
    return adata, pkf.get.responses(adata).set_index("gene").loc[adata.var_names]


def test_each_row_says_what_it_is_measured_from():
    adata, table = responding([TIME, np.where(TIME == 0, np.nan, TIME)])
    assert table["since"][:3].tolist() == [0, 1, 0]
    each = pkf.get.contrasts(adata, genes=["g0", "g1"]).dropna()
    np.testing.assert_allclose(each["change"], each["time"] - each["since"], atol=0.5)


def test_a_result_that_hangs_on_one_value_is_flagged():
    one, peak = np.arange(18) == 7, TIME == 2
    lone = np.where(peak, np.where(one, 2, np.nan), 0)
    _, table = responding([lone, 3 * peak, 3 * peak + 2 * one, TIME + 3 * one])
    assert (table["pval_adj"][:4] < 0.05).all()
    assert table["outlier"][:4].tolist() == [True, False, False, False]
    assert table["outlier"].sum() < 3
    rng = np.random.default_rng(0)
    values = rng.normal(size=(8, 2000))
    values += rng.normal(0, 6, 2000)
    values[0, :20] += 14
    pkf.tl.responses(adata := filtered(make(values, np.arange(8) // 2)))
    spiked = pkf.get.responses(adata, genes=adata.var_names[:20]).query("pval < 0.01")
    assert spiked["outlier"].sum() > 0.8 * len(spiked) > 3


def test_a_change_to_an_undetected_level_is_a_bound():
    gone, new = np.where(TIME > 2, np.nan, 3), np.where(TIME < 2, np.nan, 3)
    adata, table = responding([gone, new, TIME], missing="low")
    assert table["bound"].tolist() == [True, True] + [False] * 398
    assert table["change_lower"]["g0"] == -np.inf < table["change_upper"]["g0"] < 0
    assert table["change_upper"]["g1"] == np.inf > table["change_lower"]["g1"] > 0
    assert pkf.get.contrasts(adata, genes="g0")["bound"].tolist() == [
        False,
        False,
        True,
        True,
        True,
    ]
    line, arrows = pkf.pl.trajectory(adata, "g0", panels="data").axes[0].lines
    assert np.isnan(line.get_ydata()).tolist() == [False] * 3 + [True] * 3
    assert list(arrows.get_xdata()) == [3, 4, 5]
    plt.close("all")


def test_a_run_that_lacks_a_protein_says_nothing_of_time():
    rng, time, run = (
        np.random.default_rng(0),
        np.repeat([0.0, 1, 2, 0, 3, 4], 3),
        np.arange(18) // 9,
    )
    values = rng.normal(np.linspace(20, 26, 400), 0.2, (18, 400))
    values[9:, 0] = values[12:, 1] = np.nan
    values[:, 1] += 4
    pkf.tl.responses(adata := filtered(make(values, time, run=run), batch_key="run", missing="low"))
    assert np.isnan(adata.varm["pkf_data_mean"][0, 3:]).all()
    assert (adata.varm["pkf_response_pval_adj"][:2, 0] < 0.05).tolist() == [False, True]


def test_the_band_is_as_wide_as_unequal_noise_demands():
    draws = [pkf.datasets.population(seed=seed) for seed in range(60)]
    adata = filtered(
        make(np.hstack([x.X for x in draws]), draws[0].obs["time"].to_numpy()), model="birth_death"
    )
    with pytest.warns(UserWarning, match="cells"):
        pkf.tl.smooth(adata)
    truth = np.where(np.arange(41) < 20, 1, 25) / 100
    np.testing.assert_allclose(adata.varm["pkf_smooth_noise"].mean(axis=0), truth, rtol=0.12)
