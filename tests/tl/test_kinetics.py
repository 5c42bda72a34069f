import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import pkf
from experiments import make
from kinetics import decays, fitted, growth_curves, holds, real_fit
from pkf._core.curves import Amounts, rate_ratio
from pkf._core.curves._constants import LEVELS
from pkf._core.curves._decay_model import DecayModel
from support import contents, real_path, report_findings, report_text, succeeds

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(no replicates|look like|not log|unlogged|leaves out|stands? out|gene moves|together)"
)
TIMES = np.arange(49) / 2


def rates(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng, np.log(2) / rng.lognormal(np.log(2), 0.8, n)


@pytest.mark.parametrize(
    ("experiment", "options"),
    [
        ("decay", {}),
        ("decay", {"shape": "both"}),
        ("decay", {"shape": "precursor", "noise": "additive"}),
        ("decay", {"shape": "floor", "sd": 0.02}),
        ("decay", {"n": 1}),
        ("decay", {"noise": "counts", "shape": "floor"}),
        ("labelling", {"noise": "fraction", "n": 1, "times": (1, 2, 4, 6, 8)}),
        ("labelling", {"noise": "fraction", "shape": "delay"}),
    ],
)
def test_intervals_hold_the_true_rate(experiment, options):
    rng, rate = rates(600)
    table = fitted(*decays(rng, rate, **options), experiment, options.get("noise") == "counts")
    assert 0.92 < holds(table, "rate", rate) < 0.995
    assert np.nanmedian(table["rate"] / rate) == pytest.approx(1, abs=0.1)
    assert np.mean(table["status"] == "misfit") < 0.02
    np.testing.assert_allclose(table["half_life_upper"], np.log(2) / table["rate_lower"])


def test_the_floor_is_integrated_out_as_by_quadrature():
    t, y, sd, floor = np.array([0.0, 1, 2, 4, 8]), np.array([1, 0.7, 0.45, 0.3, 0.2]), 0.03, 0.19
    loadings = np.random.default_rng(0).normal(0, 0.02, (1, 5, 2))
    data = Amounts(y[None], np.full((1, 5), sd**2), loadings, np.ones(1), *np.ones((2, 1), bool))
    model = DecayModel.with_all(t, True, 0.5)
    squares, determinant = model.deviances(data, np.ones(1), np.log([[0.3], [0.6]]))
    noise = stats.multivariate_normal(y, data.covariance()[0])
    for node, k in enumerate((0.3, 0.6)):
        exact = integrate.quad(
            lambda f, k=k: noise.pdf(f + (1 - f) * np.exp(-k * t)) * stats.norm.pdf(f, floor, 0.06),
            -0.3,
            0.7,
        )[0]
        ours = -(squares + np.log(determinant))[0, 4, node, 0] / 2
        assert ours == pytest.approx(np.log(exact / noise.pdf(y)), abs=0.01)


def test_a_ratio_of_normal_estimates_is_the_z_test():
    first, second = np.array([[1.0], [0.1]]) + 0.3 * LEVELS, np.tile(0.4 * LEVELS, (2, 1))
    ratio, z, pval = rate_ratio(first, second)
    np.testing.assert_allclose(np.log(ratio), [[0.02, 1, 1.98], [-0.88, 0.1, 1.08]], atol=0.005)
    np.testing.assert_allclose(z, [2, 0.2], rtol=0.005)
    np.testing.assert_allclose(pval, 2 * stats.norm.sf(z))


def test_it_agrees_with_least_squares_on_logs():
    rng, rate = rates(300)
    values, time = decays(rng, rate, sd=0.05)
    expected = -np.polyfit(time, np.log(values), 1)[0]
    assert np.median(np.abs(fitted(values, time, "decay")["rate"] / expected - 1)) < 0.01


def test_what_the_sampling_cannot_show_gets_an_open_end_or_a_mark():
    rng, rate = rates(200)
    rate[:2] = 1e-5, 60
    values, time = decays(rng, rate, noise="additive")
    values[:, 2] = values[0, 2] * (1 + np.sin(time / 3)) + rng.normal(0, 3, time.size)
    values[:, 3], values[time > 0.5, 4], values[0, 5] = 7, np.nan, np.nan
    table = fitted(values, time, "decay")
    statuses = ["too_stable", "too_fast", "misfit", "constant", "too_few_points", "ok"]
    assert table["status"][:6].tolist() == statuses
    assert table[["rate", "half_life"]].iloc[[0, 1, 3, 4]].isna().all(axis=None)
    assert table["half_life_lower"].iloc[0] > 20
    assert table["half_life_upper"].iloc[0] == table["rate_upper"].iloc[1] == np.inf
    assert table["half_life_upper"].iloc[1] < 0.2


def test_comparisons_hold_their_level_and_find_stabilised_genes():
    rng, rate = rates(800)
    slower = rate * np.repeat([1e-4, 0.5, 1], [20, 80, 700])
    values, time = map(np.concatenate, zip(decays(rng, rate), decays(rng, slower), strict=True))
    table = fitted(values, time, "decay", False, "a", condition=np.repeat(["a", "b"], 18))
    assert np.mean(table["pval"][100:] < 0.05) < 0.07
    assert np.mean(table["pval_adj"][:100] < 0.05) > 0.65
    assert holds(table[20:], "ratio", (slower / rate)[20:]) > 0.92
    stable = table[:20].query("status == 'too_stable'")
    assert len(stable) > 15
    assert stable["ratio"].isna().all()
    assert (stable["ratio_lower"] == 0).all()
    assert stable["pval"].median() < 1e-4
    np.testing.assert_array_equal(
        table["pval"] < 0.05, ~((table["ratio_lower"] <= 1) & (table["ratio_upper"] >= 1))
    )


@pytest.mark.parametrize("scale", ["linear", "pkf", "scanpy", "own"])
def test_batches_are_factors_on_every_scale(scale):
    rng, rate = rates(300)
    values, time = decays(rng, rate / 2, sd=0.1)
    batch = np.arange(time.size) % 3
    adata = make(30 * values * rng.lognormal(0, 0.5, (3, 300))[batch], time, batch=batch)
    adata = adata[(batch < 2) | (time < 2)].copy()
    if scale == "pkf":
        pkf.pp.normalize(adata, size_factors=1)
    elif scale == "scanpy":
        sc.pp.log1p(adata)
    elif scale == "own":
        adata.X = np.log10(adata.X / 1e5)
    pkf.tl.filter(adata, "time", batch_key="batch")
    if scale == "own":
        with pytest.raises(ValueError, match="log_base=2"):
            pkf.tl.kinetics(adata, "decay")
    pkf.tl.kinetics(adata, "decay", log_base=10 if scale == "own" else None)
    table = pkf.get.kinetics(adata)
    assert holds(table, "rate", rate / 2) > 0.91
    assert np.nanmedian(np.abs(table["rate"] / rate * 2 - 1)) < 0.07
    np.testing.assert_allclose(
        np.median(adata.varm["pkf_kinetics_curve"] / adata.varm["pkf_data_mean"]), 1, atol=0.1
    )


def test_a_shut_off_normalised_by_all_genes_is_warned_of_and_spike_ins_cure_it():
    rng, rate = rates(400)
    rate[:60] = 0
    values, time = decays(rng, rate / 2)
    counts = make(1.0 * rng.poisson(values / values.sum(axis=1, keepdims=True) * 3e5), time)
    adata = pkf.tl.filter(pkf.pp.normalize(counts, copy=True), "time", copy=True)
    with pytest.warns(UserWarning, match="not absolute.*control_genes"):
        pkf.tl.kinetics(adata, "decay")
    pkf.pp.normalize(counts, control_genes=counts.var_names[:60])
    pkf.tl.kinetics(adata := pkf.tl.filter(counts, "time", copy=True), "decay")
    table = pkf.get.kinetics(adata)
    assert np.nanmedian(table["rate"][60:] / rate[60:] * 2) == pytest.approx(1, abs=0.05)
    assert np.mean(table["status"][:60] == "too_stable") > 0.85


@pytest.mark.parametrize("family", ["logistic", "Gompertz", "Verhulst after a lag"])
@pytest.mark.parametrize("wells", [1, 3])
def test_growth_rates_lags_and_capacities(family, wells):
    rng = np.random.default_rng(0)
    rate, lag = rng.uniform(0.35, 1, 25), rng.uniform(1.5, 5, 25)
    values, time, well = growth_curves(rng, family, rate, lag, TIMES, wells, wells_differ=0.01)
    table = fitted(values, time, "growth", **({"well": well} if wells > 1 else {}))
    assert np.mean(np.abs(table["rate"] / rate - 1) < 0.05) > 0.9
    assert np.abs(table["lag"] - lag).max() < 0.5
    np.testing.assert_allclose(table["capacity"], 1, atol=0.06)
    assert holds(table, "rate", rate) > 0.8
    assert set(table["status"]) == {"ok"}


def test_a_blank_an_unfinished_culture_and_one_that_lyses():
    time = TIMES.repeat(3)
    logistic = 1 / (1 + 49 * np.exp(-0.7 * time))
    lysing = logistic * np.exp(-0.3 * np.maximum(time - 12, 0))
    values = np.column_stack([0.02 + 0 * time, 0.02 * np.exp(0.15 * time), lysing, 0 * time])
    table = fitted(np.random.default_rng(0).normal(values, 0.002), time, "growth")
    assert table["status"].tolist() == ["no_growth", "ok", "misfit", "no_growth"]
    assert table["rate_upper"].iloc[0] < 0.02
    assert table["rate"].iloc[1] == pytest.approx(0.15, rel=0.06)
    assert table["capacity"].isna().tolist() == [True, True, False, True]
    assert table["capacity_upper"].iloc[1] == np.inf


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    experiment=st.sampled_from(["decay", "labelling", "growth"]),
    unit=st.sampled_from([1 / 60, 1440]),
    n=st.integers(1, 3),
    n_times=st.integers(3, 7),
)
def test_any_data_give_ordered_bounds_in_the_unit_of_the_times(seed, experiment, unit, n, n_times):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.uniform(0.2, 3, n_times)).repeat(n)
    values = np.where(rng.random((time.size, 8)) < 0.1, np.nan, rng.random((time.size, 8)))
    table, other = (fitted(values, time * x, experiment) for x in (1, unit))
    assert not ((table["rate"] < table["rate_lower"]) | (table["rate"] > table["rate_upper"])).any()
    assert table["rate_upper"].notna().equals(table["status"] != "too_few_points")
    np.testing.assert_allclose(other["rate_upper"] * unit, table["rate_upper"], rtol=0.02)


def test_long_courses_and_times_before_the_shut_off():
    rng, rate = rates(40)
    values, time = decays(rng, rate, np.r_[0, 0, np.linspace(0, 8, 150)], n=2)
    table = fitted(values, time - np.repeat([2, 1, 0], [2, 2, 300]), "decay")
    assert np.median(np.abs(table["rate"] / rate - 1)) < 0.03


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["labeling"], {}, "labelling"),
        (["labelling"], {}, "Divide percentages by 100"),
        (["decay"], {"log_base": 1}, "Pass 2, 10"),
        (["decay", "a"], {}, "two or more conditions"),
    ],
)
def test_a_bad_call_changes_nothing(arguments, options, message):
    adata = pkf.tl.filter(make(*decays(*rates(5))), "time", copy=True)
    before = contents(adata)
    with pytest.raises(ValueError, match=message):
        pkf.tl.kinetics(adata, *arguments, **options)
    assert contents(adata) == before


def test_the_command_its_tables_plots_and_report():
    rng, rate = rates(30)
    values, time = map(np.concatenate, zip(decays(rng, rate), decays(rng, rate / 3), strict=True))
    make(values, time, condition=np.repeat(["WT", "$x^$"], 18)).write_h5ad("in.h5ad")
    said = succeeds(
        "run in.h5ad --kinetics decay --reference WT -o r.h5ad --tables t --plots p --report r.html"
    )
    assert "Which rates differ" in said.output
    adata = anndata.read_h5ad("r.h5ad")
    own, compared = pkf.get.kinetics(adata), pkf.get.kinetics(adata, "WT")
    np.testing.assert_allclose(pd.read_csv("t/kinetics.tsv", sep="\t")["rate"], own["rate"], 1e-5)
    assert report_findings("Which rates")["Slower"].item() == sum(compared["pval_adj"] <= 0.05) > 20
    typical = own.query("condition == 'WT'")["half_life"].median()
    assert report_findings("How fast").loc["WT", "Typical half-life"] == pytest.approx(
        typical, 0.05
    )
    assert "Half-lives were estimated" in report_text()
    succeeds("plot r.h5ad --kind kinetics --genes g0 g1 -o genes.png")
    curve = pkf.pl.kinetics(adata, "g1", conditions="WT").axes[0].lines[0].get_xydata()
    fit = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), *curve.T, (curve[0, 1], 0.3))[0]
    assert fit[1] == pytest.approx(rate[1], rel=0.25)
    dots = pkf.pl.kinetics(adata, reference="WT").axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(
        np.sort(dots[:, 1] / dots[:, 0]), np.sort(1 / compared["ratio"].dropna())
    )


@pytest.mark.filterwarnings("ignore")
def test_real_half_lives_and_growth_rates():
    published = pd.read_csv(real_path("arabidopsis_decay/published.tsv.gz"), sep="\t", index_col=0)
    _, table, compared = real_fit("arabidopsis_decay", "decay", "WT")
    ours = table.query("condition == 'WT'").set_index("gene")["half_life"].dropna()
    theirs = published.loc[ours.index, "half_life_min_WT"]
    assert stats.spearmanr(ours, theirs)[0] > 0.88
    assert 0.75 < np.median(ours / theirs) < 1.25
    called = compared.query("condition == 'vcs' and pval_adj <= 0.05")
    assert sum(called["stat"] < 0) > max(10, 5 * sum(called["stat"] > 0))

    serum = real_fit("protein_labelling", "labelling", None)[1].query("condition == 'Serum'")
    assert np.mean(serum["rate_upper"] < 4 * serum["rate_lower"]) > 0.8
    adata, table, _ = real_fit("bacterial_growth", "growth", None, model="birth_death")
    assert table["rate"][5:11].is_monotonic_decreasing
    assert table["status"].iloc[-1] == "no_growth"
    np.testing.assert_array_equal(
        pkf.pl.kinetics(adata).axes[0].lines[0].get_ydata(), table["rate"]
    )
