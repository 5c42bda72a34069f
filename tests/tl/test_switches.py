import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pkf
from experiments import (
    DESIGNS,
    PLANTED,
    circadian_switches,
    grid,
    judge_switches,
    make,
    planted_switches,
    real_noise,
)
from support import experiment, filtered, ignoring_hints, real_counts, real_table

pytestmark = pytest.mark.filterwarnings("ignore:.*(no replicates|stand out)")


def switches(adata, reference=None, fdr=0.05, **options):
    pkf.tl.switches(filtered(adata, **options), reference)
    return pkf.get.switches(adata, fdr, reference)


def relaxing(time, *changes, rate=0.7):
    return sum(size * -np.expm1(-rate * np.maximum(time - start, 0)) for start, size in changes)


def noisy(course, time, n_genes=200, **columns):
    """The first ten genes follow the course."""
    signal = np.outer(course, np.arange(n_genes) < 10)
    return make(np.random.default_rng(0).normal(8 + signal, 0.15), time, **columns)


def assert_found(table, expected, tolerance=1.0):
    own = table[table["gene"].isin([f"g{i}" for i in range(10)])]
    for time, direction in expected:
        near = own[(own["direction"] == direction) & (abs(own["time"] - time) <= tolerance)]
        assert near["gene"].nunique() >= 8, (time, own)
    assert len(table) <= 10 * len(expected) + 3


@pytest.mark.parametrize(("n_replicates", "recall"), [(3, 0.8), (2, 0.72), (1, 0.4)])
def test_the_simulated_switches(n_replicates, recall):
    adata, truth = circadian_switches(3000, n_replicates, seed=2)
    judged = judge_switches(switches(adata), truth, np.unique(adata.obs["time"]))
    assert judged["right"].mean() > 0.92
    assert np.sum(judged["true_time"] > 0) > recall * np.sum(truth["place"] > 0)
    right = judged[judged["right"]]
    assert np.median(right["size"] / right["true_size"]) == pytest.approx(1, abs=0.1)
    assert right["at_start"][right["true_time"] == 0].mean() > 0.75


@pytest.mark.parametrize("design", PLANTED)
def test_switches_planted_in_real_noise(design):
    liver = real_counts("liver_clock")
    noise = real_noise(liver[liver.obs["condition"] == "WT"])
    adata, truth = planted_switches(np.random.default_rng(9), *noise, *PLANTED[design])
    judged = judge_switches(switches(adata), truth, PLANTED[design][0])
    right = judged[judged["right"]]
    assert len(right) > max(0.9 * len(judged), 0.66 * len(truth))
    assert right["true_time"].between(right["time_lower"], right["time_upper"]).mean() > 0.9


@pytest.mark.parametrize("missing", [0, 0.15])
def test_five_switches(missing):
    time = np.arange(30.0).repeat(2)
    changes = [(3.3, 2), (8, -3), (14.6, 2), (20, 1.5), (25.2, -2)]
    adata = noisy(relaxing(time, *changes), time)
    adata.X[np.random.default_rng(1).random(adata.shape) < missing] = np.nan
    assert_found(switches(adata), [(t, "up" if size > 0 else "down") for t, size in changes])


def test_a_steady_rise_that_stops():
    time = np.arange(12.0).repeat(3)
    assert_found(switches(noisy(0.5 * np.minimum(time, 6), time)), [(0, "up"), (6, "down")])


@pytest.mark.parametrize("layout", ["same times", "interleaved", "baseline"])
def test_parting_from_a_reference_and_returning(layout):
    obs = grid("AB", np.arange(14.0), 3)
    obs["time"] += 0.5 * (layout == "interleaved") * (obs["condition"] == "A")
    time = obs["time"].to_numpy()
    course = np.sin(time / 2) + (obs["condition"] == "B") * relaxing(time, (3, 2), (8, -2))
    adata, options = noisy(course, time, condition=obs["condition"].to_numpy()), {}
    if layout == "baseline":
        adata, options = adata[(time > 0) | (obs["condition"] == "A")].copy(), {"baseline": "A"}
    table = switches(adata, "A", **options)
    assert set(table["condition"]) == {"B"}
    assert_found(table, [(3, "up"), (8, "down")])
    with pytest.raises(KeyError, match=r"Run pkf.tl.switches\(adata\) first, or .*'A'"):
        pkf.get.switches(adata)
    pkf.tl.switches(adata)
    pd.testing.assert_frame_equal(pkf.get.switches(adata, reference="A"), table)
    assert not any("switch" in name for name in filtered(adata, **options).varm)


@pytest.mark.parametrize("design", DESIGNS)
def test_few_false_switches_in_real_designs(design):
    adata, options = design(np.random.default_rng(0), 1000)
    for reference in (None, "A"):
        table = switches(adata, reference, **options)
        assert np.sum(~adata.var["changes"][table["gene"]]) <= 0.08 * len(table) + 2


@pytest.mark.parametrize("seed", range(4))
def test_the_population(seed):
    table = switches(pkf.datasets.population(seed=seed), model="birth_death")
    np.testing.assert_allclose(table[["time", "size"]], [[5, 0.1], [15, -0.45]], rtol=0.05)


def test_a_long_course_and_a_blank_well():
    time = np.arange(900.0)
    wells = np.column_stack(
        [
            np.random.default_rng(0).normal(0.1 + relaxing(time, (500, 0.2), rate=0.02), 0.004),
            0.07 + 0.001 * (time > 300),
        ]
    )
    table = switches(make(wells.round(3), time))
    assert table[["gene", "direction"]].to_numpy().tolist() == [["g0", "up"]]
    assert table["time"].item() == pytest.approx(500, abs=5)


@settings(max_examples=10)
@given(st.integers(0, 100), st.floats(0.01, 100), st.floats(0.01, 100))
def test_units_direction_and_order_do_not_matter(seed, value_unit, time_unit):
    adata = experiment(6, conditions="a", seed=seed)
    other = adata[:, ::-1].copy()
    other.X, other.obs["time"] = -value_unit * other.X, time_unit * other.obs["time"]
    one, two = (switches(each, fdr=1).sort_values(["gene", "time"]) for each in (adata, other))
    np.testing.assert_allclose(two["time"], time_unit * one["time"], atol=0.1 * time_unit)
    np.testing.assert_allclose(two["size"], -value_unit * one["size"], rtol=0.05)


@ignoring_hints
def test_real_studies():
    liver = real_counts("liver_clock")
    wild = liver[liver.obs["condition"] == "WT"].copy()
    arntl = switches(wild).query("gene == 'Arntl'")
    assert arntl["direction"].tolist() == ["down", "up", "down", "up"]
    wild.obs["time"] = np.random.default_rng(0).permutation(wild.obs["time"].to_numpy())
    assert switches(wild).empty
    assert len(switches(real_counts("myc_induction"))) >= 60
    growth = switches(real_table("bacterial_growth"), model="birth_death", condition_key="conc")
    ends = growth.query("direction == 'down'").groupby("condition")["time"].min()
    np.testing.assert_allclose(ends[[0, 0.078, 0.156, 0.313]], [6, 8, 11, 18], atol=1)


@pytest.mark.parametrize("scale", ["auto", "linear", "log", "rank"])
def test_plots_mark_switches_on_any_scale(scale):
    time = np.array([0, 1, 2, 4, 8, 30, 100, 300.0]).repeat(3)
    adata = noisy(relaxing(time, (4, 3), rate=0.2), time)
    found = switches(adata).query("gene == 'g0'")
    for ax in pkf.pl.trajectory(adata, "g0", time_scale=scale).axes[1:]:
        assert ax.collections[-1].get_offsets()[:, 0].tolist() == found["time"].tolist()
    top = pkf.pl.switches(adata, time_scale=scale).axes[0]
    assert sum(abs(bar.get_height()) for bar in top.patches) == len(pkf.get.switches(adata))
    at = (top.transData + top.transAxes.inverted()).transform([[8, 0], [0, 0]])[:, 0]
    assert (at[0] - at[1] > 0.3) == (scale != "linear")
    pkf.tl.regimes(adata)
    for plot in (pkf.pl.heatmap, pkf.pl.regimes, pkf.pl.samples, pkf.pl.switches):
        plot(adata, time_scale=scale).figure.savefig("figure.png", dpi=30)
