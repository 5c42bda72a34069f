import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import pkf
from experiments import KINDS, SCHEDULES, grid, make, timed_responses
from pkf._core.inference import Estimates, t_tail
from pkf._core.onsets import _constants, _curves, _likelihood
from support import (
    STORED,
    experiment,
    filtered,
    ignoring_hints,
    real_counts,
    real_table,
    report_data,
    report_findings,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(no replicates|stand out)")


def both(adata, reference=None, **options):
    filtered(adata, **options)
    for tool in (pkf.tl.responses, pkf.tl.switches):
        tool(adata, reference)
    return adata


def test_the_histogram_equals_a_numerical_integral():
    """Over the level, the size and the noise's scale, with the random walk after each horizon."""
    rng, df = np.random.default_rng(0), _constants.TAIL_DF
    y, spread = np.array([[0.1, -0.4, 2.0, 3.1, 0.5]]), rng.uniform(0.5, 2, (1, 5))
    one = np.ones(1)
    data = _likelihood.standardise(Estimates(y, 1 / spread, spread, None, one, one, spread, spread))
    curves, mass = _curves.draw_curves((0.0, 1, 2, 4, 8), 20), np.zeros((1, 2, 33), np.float32)
    _likelihood.histograms(data, curves, np.ones(1, bool), mass)

    unseen = data.unseen[0]
    y, var, tau2, expected = data.y[0], 1 / data.weight[0], data.size_var[0], np.zeros(33)
    steps = [
        stats.norm.pdf(np.diff(y), 0, np.sqrt(var[1:] + var[:-1] + (x * np.ptp(y)) ** 2))
        for x in _constants.STEP_SHARES
    ]
    for j, horizon in enumerate(np.repeat(np.arange(5), np.diff(curves.edges))):
        g, n = curves.values[: horizon + 1, j].astype(float), horizon + 1
        covariance = np.diag(var[:n]) + tau2 * np.outer(g, g) + 1e7
        pull = np.linalg.solve(covariance, g) * tau2
        second_moment = (pull @ y[:n]) ** 2 + tau2 - tau2 * pull @ g

        def density(scale, covariance=covariance, n=n):
            prior = stats.invgamma.pdf(scale, df / 2, scale=df / 2)
            prior *= np.exp(unseen[n - 1] / 2 * (1 - 1 / scale))
            return stats.multivariate_normal.pdf(y[:n], cov=scale * covariance) * prior * scale**0.5

        tail = np.mean(steps, axis=0)[horizon:].prod()
        expected[curves.bin[j]] += (
            integrate.quad(density, 0.01, 200, epsabs=0)[0] * second_moment * tail
        )
    np.testing.assert_allclose(
        mass[0].sum(axis=0) / mass.sum(), expected / expected.sum(), 5e-3, 1e-5
    )


def test_the_table_of_students_tail():
    t = np.random.default_rng(0).normal(0, 12, 20_000)
    df = np.where(np.arange(t.size) % 9, 23.4, 5.0)
    t[0] = np.nan
    np.testing.assert_allclose(t_tail(df, t), stats.t.sf(t, df), rtol=1e-8)


@pytest.mark.parametrize("schedule", ["4 even", "14 even", "6 logarithmic"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_responding_gene_has_intervals_that_hold(kind, schedule):
    times = SCHEDULES[schedule]
    adata = both(timed_responses(np.random.default_rng(7), kind, times))
    called, table = pkf.get.responses(adata).query("pval_adj <= 0.05"), pkf.get.onsets(adata)
    assert sorted(table["gene"]) == sorted(called["gene"])
    assert table["onset"].is_monotonic_increasing
    found = table.merge(called).join(adata.var.dropna(), "gene", "inner", rsuffix="_true")
    assert (found["direction"] == found["direction_true"]).mean() > 0.97
    for name, widest in (("onset", 3.3), ("half_time", 1.6)):
        ends = found[f"{name}_lower"], found[f"{name}_upper"]
        assert found[name].between(*ends).all()
        assert found[f"{name}_true"].between(*ends).mean() > 0.87
        assert np.median(np.diff(np.interp(ends, times, np.arange(times.size)), axis=0)) < widest


@pytest.mark.parametrize("n_times", [3, 8])
def test_onsets_in_the_first_gap_are_not_put_at_the_start(n_times):
    rng, time = np.random.default_rng(3), np.repeat(12.0 * np.arange(n_times), 4)
    onset = rng.uniform(2, 10, 600)
    risen = -np.expm1(-np.maximum(time[:, None] - onset, 0) / 3) * (np.arange(600) < 150)
    adata = both(make(rng.normal(8 + 2 * risen, 0.3), time))
    genes = adata.var_names[:150]
    switches = pkf.get.switches(adata, genes=genes).drop_duplicates("gene")
    for table, name in ((pkf.get.onsets(adata, genes=genes), "onset"), (switches, "time")):
        true = pd.Series(onset[genes.get_indexer(table["gene"])], table.index)
        assert true.between(table[f"{name}_lower"], table[f"{name}_upper"]).mean() > 0.93
        assert table["at_start"].mean() < 0.1


def test_a_listed_rise_from_zero_has_an_interval_that_holds():
    adata = both(timed_responses(np.random.default_rng(4), "from zero", SCHEDULES["7 even"]))
    found = (
        pkf.get.switches(adata)
        .drop_duplicates("gene")
        .join(adata.var["onset"].dropna(), "gene", "inner")
    )
    assert len(found) > 290
    assert found["onset"].between(found["time_lower"], found["time_upper"]).mean() > 0.93


def test_onsets_against_a_reference():
    obs, gene = grid("AB", np.arange(10.0), 3), np.arange(300) // 10
    time, other = obs["time"].to_numpy()[:, None], (obs["condition"] == "B").to_numpy()[:, None]
    parts = -2 * -np.expm1(-np.maximum(time - 4.5, 0))
    gap = 1.5 * np.isin(gene, (0, 2)) + parts * np.isin(gene, (1, 2))
    values = np.random.default_rng(0).normal(8 + np.sin(time) + other * gap, 0.2)
    adata = both(make(values, time[:, 0], condition=obs["condition"].to_numpy()), "A")
    table = pkf.get.onsets(adata, "A").set_index("gene")
    assert set(table["reference"]) == {"A"}
    constant, parting = table.loc[adata.var_names[:10]], table.loc[adata.var_names[10:30]]
    assert (constant["at_start"] & (constant["direction"] == "up")).mean() >= 0.9
    assert (parting["direction"] == "down").all()
    np.testing.assert_allclose(parting["onset"], 4.5, atol=0.8)


@pytest.mark.parametrize("seed", [5, 6])
def test_the_end_of_the_lag_in_wells_that_differ_by_a_factor(seed):
    rng, obs = np.random.default_rng(seed), grid("abcdef", np.arange(0, 20, 0.2), 3)
    well, lag = pd.factorize(obs["subject"])[0], 2 + pd.factorize(obs["condition"])[0] / 2
    start, top = (x * rng.lognormal(0, sd, 18)[well] for x, sd in ((0.02, 0.15), (1.2, 0.05)))
    grown = np.exp(0.7 * np.maximum(obs["time"].to_numpy() - lag, 0))
    density = rng.normal(top / (1 + (top / start - 1) / grown), 0.001).round(3)
    adata = make(density[:, None], **{name: obs[name].to_numpy() for name in obs})
    both(adata, model="birth_death", batch_key="subject")
    up = pkf.get.switches(adata).query("direction == 'up'")
    for found in (up["time"], pkf.get.onsets(adata)["onset"]):
        np.testing.assert_allclose(found, np.unique(lag), atol=0.5)


@settings(max_examples=10)
@given(st.integers(0, 100), st.floats(0.01, 100), st.floats(0.01, 100))
def test_units_and_direction_do_not_matter(seed, value_unit, time_unit):
    adata = experiment(6, conditions="a", seed=seed)
    other = adata[:, ::-1].copy()
    other.X, other.obs["time"] = -value_unit * other.X, time_unit * (other.obs["time"] + 7)
    one, two = (
        pkf.get.onsets(both(x), fdr=1).set_index("gene").sort_index() for x in (adata, other)
    )
    assert (one["direction"] != two["direction"]).all()
    columns = ["onset", "onset_lower", "onset_upper"]
    np.testing.assert_allclose(two[columns] / time_unit - 7, one[columns], atol=0.02)


@ignoring_hints
@pytest.mark.parametrize("study", ["yeast_stress", "liver_diet"])
def test_strong_real_responses_have_a_switch_of_their_direction(study):
    adata = both(real_counts(study))
    strong = pkf.get.responses(adata).query("abs(change) > 2 and pval_adj < 1e-4")
    strong = strong.assign(direction=np.where(strong["change"] > 0, "up", "down"))
    listed = pkf.get.switches(adata)[["gene", "condition", "direction"]].drop_duplicates()
    assert len(strong.merge(listed)) > 0.95 * len(strong) > 50


def test_proteins_that_rise_at_every_step_respond():
    adata = real_table("protein_labelling")
    adata = both(adata[adata.obs["condition"] == "NoSerum"].copy())
    rising = adata.var_names[(np.diff(adata.X, axis=0) > 0).all(axis=0)]
    table = pkf.get.onsets(adata, genes=rising)
    assert len(table) > 0.9 * rising.size
    assert (table["direction"] == "up").mean() > 0.99


def test_a_vague_first_change_is_drawn_beside_a_listed_later_one():
    time = np.arange(16.0).repeat(3)
    course = np.interp(time, [0, 2, 12, 13], [0, 0, -1.2, 2.5])
    adata = both(
        make(np.random.default_rng(1).normal(8 + np.outer(course, np.arange(300) < 30), 0.3), time)
    )
    first = pkf.get.onsets(adata).query("direction == 'down'")
    listed = pkf.get.switches(adata)
    only_later = listed.groupby("gene")["time"].min().loc[lambda x: x > 10].index
    onset = first[first["gene"].isin(only_later)].iloc[0]
    ax = pkf.pl.trajectory(adata, onset["gene"], panels="filter").axes[0]
    marks = [
        x.get_offsets()[0, 0]
        for x in ax.collections
        if hasattr(x, "get_sizes") and len(x.get_sizes())
    ]
    assert onset["onset"] in marks
    top = pkf.pl.switches(adata).axes[0]
    assert sum(abs(line.get_ydata()).sum() for line in top.lines[:2]) >= len(pkf.get.onsets(adata))
    pkf.report(adata, "r.html")
    typical = pkf.get.onsets(adata)["onset"].median()
    assert report_findings()["Typical onset"].item() == pytest.approx(typical, rel=0.05)
    assert sum(map(sum, report_data("overview")["views"][0]["counts"]["onsets"]["down"])) >= len(
        first
    )


def test_what_is_needed_first_is_named():
    adata = filtered()
    with pytest.raises(KeyError, match=r"Run pkf\.tl\.switches"):
        pkf.get.onsets(adata)
    pkf.tl.switches(adata)
    assert set(pkf.get.onsets(adata)["gene"]) == set(pkf.get.switches(adata)["gene"])
    older = anndata.read_h5ad(STORED / "format_2.h5ad")
    assert pkf.get.responses(older)["half_time_lower"].isna().all()
    with pytest.raises(KeyError, match=r"Run pkf\.tl\.switches"):
        pkf.get.onsets(older)
    pkf.tl.switches(older)
    assert len(pkf.get.onsets(older)) == (pkf.get.responses(older)["pval_adj"] <= 0.05).sum()
