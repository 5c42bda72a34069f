import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pkf
from experiments import make
from rhythms import CLOCK, DESIGNS, scores, two_conditions, waves
from support import (
    contents,
    filtered,
    ignoring_hints,
    real_counts,
    real_table,
    report_findings,
    report_text,
    succeeds,
    write,
)

pytestmark = [pytest.mark.filterwarnings("ignore:.*no replicates"), ignoring_hints]
DAY = np.arange(0, 24, 4)


def table_of(values, time, period=24, reference=None, batch_key=None, **obs):
    adata = filtered(make(values, time, **obs), batch_key=batch_key)
    pkf.tl.rhythms(adata, period, reference)
    return pkf.get.rhythms(adata, reference).set_index("gene").loc[adata.var_names]


def cosines(amplitude, phase=7, times=DAY, seed=0, **design):
    return waves(np.random.default_rng(seed), np.asarray(amplitude, float), phase, times, **design)[
        :2
    ]


@pytest.mark.parametrize("design", DESIGNS)
def test_tests_and_intervals_hold(design):
    found = scores(*two_conditions(np.random.default_rng(1), 1500, **DESIGNS[design]))
    assert found["flat genes under 0.05"] < 0.08
    assert 0.025 < found["equal rhythms under 0.05"] < 0.075
    assert min(found[name] for name in ("amplitude", "phase", "change", "shift")) > 0.925
    assert found["power"] > 0.6
    assert found["verdicts of a difference right"] > 0.8


def test_a_single_gene_gets_the_classical_cosinor():
    values, time = cosines([0.4], times=np.arange(0, 24, 6), n=40)
    values = (values - values.reshape(40, 4).mean(0)[np.arange(160) % 4, None]).reshape(40, 4)
    values = (0.3 * values / values.std(axis=0) + [8.1, 8.2, 7.95, 7.8]).reshape(-1, 1)
    design = np.c_[time * 0 + 1, np.cos(time * np.pi / 12), np.sin(time * np.pi / 12)]
    (level, a, b), squares = np.linalg.lstsq(design, values[:, 0])[:2]
    f = (values.var() * 160 - squares) / 2 / (squares / 157)
    row = table_of(values, time).iloc[0]
    assert row[["level", "amplitude"]].tolist() == pytest.approx([level, np.hypot(a, b)])
    assert row["phase"] == pytest.approx(np.arctan2(b, a) * 12 / np.pi)
    assert np.log(row["pval"]) == pytest.approx(stats.f.logsf(f[0], 2, 157), rel=0.03)


@settings(max_examples=10)
@given(seed=st.integers(0, 99), origin=st.floats(-1e4, 1e4), unit=st.sampled_from([1, 60, 1 / 24]))
def test_the_origin_and_unit_of_time_only_move_the_phase(seed, origin, unit):
    values, time = cosines(
        np.linspace(0, 1, 30), times=np.array([0, 3, 7, 12, 16, 22, 30, 41]), seed=seed
    )
    values[np.random.default_rng(seed).random(values.shape) < 0.2] = np.nan
    table, moved = table_of(values, time), table_of(values, (time + origin) * unit, 24 * unit)
    np.testing.assert_allclose(moved[["amplitude", "pval"]], table[["amplitude", "pval"]], 1e-4)
    assert np.abs((moved["phase"] / unit - origin - table["phase"] + 12) % 24 - 12).max() < 1e-3
    assert moved["phase"].between(0, 24 * unit, "left").all()
    for name in ("phase", "amplitude", "level"):
        assert moved[name].between(moved[f"{name}_lower"], moved[f"{name}_upper"]).all()


def test_a_sharp_wave_gains_and_half_the_period_is_no_rhythm():
    times = np.arange(0, 24, 2)
    smooth, sharp = (
        table_of(*cosines([0.2] * 800, times=times, n=2, sharp=x)) for x in (False, True)
    )
    assert np.mean(sharp["pval"] < 0.01) > np.mean(smooth["pval"] < 0.01) + 0.02
    values, time = cosines([1] * 800, times=times * 2)
    assert np.mean(table_of(values, time / 2)["pval"] < 0.05) < 0.06


def test_a_level_or_a_rhythm_that_is_significant_on_one_side_is_no_change():
    (a, time), (b, few) = cosines([0.35] * 600, n=6), cosines([0.35] * 600, n=2, seed=1)
    condition = np.repeat(["a", "b"], [time.size, few.size])
    table = table_of(
        np.vstack([a, b + 3]), np.append(time, few), reference="a", condition=condition
    )
    assert np.mean(table["verdict"] == "same") > 0.9
    assert table["verdict"].isin(["same", "none"]).mean() > 0.99


def test_pairs_sharpen_a_comparison_and_later_is_positive():
    (a, time), (b, _) = cosines([1] * 300, 23), cosines([1] * 300, 25, seed=1)
    animal = np.tile(np.arange(time.size), 2)
    values = np.vstack([a, b]) + np.random.default_rng(2).normal(0, 1, a.shape)[animal]
    obs = {"condition": np.repeat(["a", "b"], time.size), "animal": animal}
    alone, paired = (
        table_of(values, np.tile(time, 2), 24, "a", x, **obs) for x in (None, "animal")
    )
    assert np.mean(paired["pval"] < 0.05) > 0.7 > 0.3 > np.mean(alone["pval"] < 0.05)
    assert paired["phase_shift"].median() == pytest.approx(2, abs=0.3)


def test_genes_without_a_result_say_why():
    values, time = cosines([1] * 40, times=np.arange(0, 48, 6))
    values[:, 0], values[time % 12 > 0, 1], values[time > 20, 2] = 3, np.nan, np.nan
    table = table_of(values, time)
    assert table["status"][:4].tolist() == ["constant", "too_few_points", "ok", "ok"]
    assert table[["phase", "pval"]][:2].isna().all(axis=None)
    assert table["phase"].iloc[2] == pytest.approx(7, abs=1.5)


@pytest.mark.parametrize(
    ("label", "factor", "period"),
    [("{:g}min", 60, 1440), ("{:g}", 60, 1440), ("day {:.8f}", 1 / 24, 1), ("{:g}min", 61, 1440)],
)
def test_a_period_in_hours_beside_other_units_is_pointed_out(label, factor, period):
    values, time = cosines([1] * 20)
    adata = make(values, time)
    adata.obs["time"] = [label.format(x * factor) for x in time]
    filtered(adata)
    with pytest.raises((ValueError, UserWarning), match=f"24 hours, pass period={period}"):
        pkf.tl.rhythms(adata)
    pkf.tl.rhythms(adata, period)
    assert pkf.get.rhythms(adata)["phase"].median() / factor == pytest.approx(7, abs=0.5)


@pytest.mark.parametrize("period", [0, -1, np.nan, "24", True, 4, 8])
def test_a_bad_period_changes_nothing(period):
    adata = filtered(make(*cosines([1] * 5)))
    before = contents(adata)
    with pytest.raises(ValueError, match="unit of the times"):
        pkf.tl.rhythms(adata, period)
    assert contents(adata) == before


@pytest.mark.parametrize(
    ("start", "days", "step"), [(240, 2, 4), (2400, 2, 4), (0, 45, 1), (0, 100, 1)]
)
def test_responses_describes_far_and_long_rhythms(start, days, step):
    adata = filtered(make(*cosines([1] * 20 + [0] * 20, 12, start + np.arange(0, 24 * days, step))))
    pkf.tl.responses(adata)
    found = pkf.get.responses(adata).query("shape == 'rhythmic' and pval_adj < 0.05")
    assert 19 <= len(found) <= 21
    assert found["amplitude"].median() == pytest.approx(1, abs=0.07)
    assert found["change"].abs().median() == pytest.approx(2, abs=0.3)
    assert np.mean(np.abs(found["phase"] - 12) < 1) > 0.9


def test_the_command_its_plots_and_report():
    amplitude, phase = np.repeat([1.5, 0], 30), np.linspace(1, 23, 60)[::-1]
    values, time = map(
        np.concatenate, zip(cosines(amplitude, phase), cosines(0 * amplitude, seed=1), strict=True)
    )
    make(values, time).to_df().T.to_csv("m.csv")
    labels = {"time": [f"ZT{x:g}" for x in time], "condition": np.repeat(["WT", "$x^$"], 18)}
    write(pd.DataFrame(labels, make(values, time).obs_names).to_csv(index_label="sample"), "s.csv")
    line = "run m.csv --samples s.csv --reference WT --force"
    said = succeeds(f"{line} --period 24 -o r.h5ad --tables t --report r.html")
    assert "--period" not in said.output
    assert "pass --period 24" in succeeds(f"{line} --tables u").output
    adata = anndata.read_h5ad("r.h5ad")
    lost = sum(pd.read_csv("t/rhythms_vs_reference.tsv", sep="\t")["verdict"] == "lost")
    assert report_findings("Which rhythms")["Lost"].item() == lost >= 28
    assert "harmonic regression" in report_text()
    succeeds("plot r.h5ad --kind rhythms_vs_reference -o versus.png")

    own = pkf.get.rhythms(adata).query("condition == 'WT' and pval_adj <= 0.05")
    x, y = pkf.pl.rhythms(adata, conditions="WT").axes[0].collections[0].get_offsets().T
    np.testing.assert_allclose(np.arctan2(x, y) * 12 / np.pi % 24, own["phase"])
    np.testing.assert_allclose(1.05 * (x**2 + y**2), own["amplitude"] / own["amplitude"].max())
    assert "g59" in [x.get_text() for x in pkf.pl.rhythms(adata, "g59").axes[0].texts]
    rows = pkf.pl.heatmap(adata, order="phase", n_genes=20).axes[0].get_yticklabels()
    assert own.set_index("gene").loc[[x.get_text() for x in rows], "phase"].is_monotonic_increasing


@pytest.mark.filterwarnings("ignore")
def test_real_clock_genes_lose_their_rhythm_and_a_salt_shock_has_none():
    adata = filtered(real_counts("liver_clock"))
    pkf.tl.rhythms(adata, reference="WT")
    assert set(pkf.get.rhythms(adata, "WT", genes=CLOCK)["verdict"]) == {"lost"}
    phase = pkf.get.rhythms(adata).query("condition == 'WT'").set_index("gene")["phase"]
    assert 10 < (phase["Dbp"] - phase["Arntl"]) % 24 < 14
    salt = real_table("yeast_salt")
    salt.X = np.log2(salt.X)
    pkf.tl.responses(filtered(salt))
    assert "rhythmic" not in set(pkf.get.responses(salt)["shape"])
