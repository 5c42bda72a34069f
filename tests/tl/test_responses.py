import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pkf
from experiments import (
    DESIGNS,
    counts_with_responses,
    error_and_power,
    gene_noise,
    grid,
    make,
    shaped_responses,
    with_pulse,
)
from support import STORED, contents, experiment, filtered, real_counts

pytestmark = pytest.mark.filterwarnings("ignore:.*(no replicates|stand out)")


def responses(adata, reference=None, filtering=None, **options):
    """The last condition's table, in the order of the genes."""
    pkf.tl.responses(filtered(adata, **filtering or {}), reference, **options)
    table = pkf.get.responses(adata, reference).drop_duplicates("gene", keep="last")
    return table.set_index("gene").loc[adata.var_names]


@pytest.mark.parametrize(
    ("n_times", "n_replicates", "missing"), [(3, 2, 0), (14, 2, 0), (8, 3, 0.3), (60, 2, 0)]
)
def test_pvalues_are_uniform_into_the_tail(n_times, n_replicates, missing):
    rng, time = np.random.default_rng(0), np.arange(n_times).repeat(n_replicates) ** 1.5
    n_genes = 400_000 // time.size
    values = rng.normal(8, 2, n_genes) + gene_noise(rng, time.size, n_genes)
    values[rng.random(values.shape) < missing] = np.nan
    pvalues = responses(make(values, time))["pval"].dropna()
    for level in (0.5, 0.05, 0.002):
        expected = level * pvalues.size
        assert abs(np.sum(pvalues < level) - expected) < 0.05 * expected + 3.5 * np.sqrt(expected)


@pytest.mark.parametrize("design", DESIGNS)
def test_error_rates_hold_in_real_designs(design):
    adata, options = design(np.random.default_rng(1), 2000)
    for reference in (None, "A"):
        table = responses(adata, reference, options)
        error, power = error_and_power(adata, (table["pval_adj"] <= 0.05).to_numpy())
        assert np.mean(table["pval"][~adata.var["changes"]] < 0.05) < 0.068
        assert (error < 0.1, power > 0.55) == (True, True)


@pytest.mark.parametrize(("conditions", "reference"), [("B", None), ("AB", "A")])
def test_counts(conditions, reference):
    adata = counts_with_responses(np.random.default_rng(0), 4000, 8, 2, conditions)
    pkf.pp.normalize(adata)
    error, power = error_and_power(
        adata, (responses(adata, reference)["pval_adj"] <= 0.05).to_numpy()
    )
    assert (error < 0.06, power > 0.6) == (True, True)


def test_one_replicate():
    adata = pkf.datasets.circadian(3000, n_replicates=1)
    adata = pkf.pp.normalize(adata[adata.obs["condition"] == "clock_on"], copy=True)
    adata.var["changes"] = adata.var["kind"] != "flat"
    error, power = error_and_power(adata, (responses(adata)["pval_adj"] <= 0.05).to_numpy())
    assert (error < 0.06, power > 0.8) == (True, True)


def test_sizes_and_shapes():
    adata = shaped_responses(np.random.default_rng(1), 4000)
    table, truth = responses(adata), adata.var
    called, strong = table["pval_adj"] <= 0.05, (truth["size"] > 2) & (truth["shape"] != "flat")
    assert (
        truth["change"].between(table["change_lower"], table["change_upper"])[called].mean() > 0.9
    )
    assert (table["shape"] == truth["shape"])[strong].mean() > 0.95
    rhythmic = strong & (truth["shape"] == "rhythmic")
    ratios = [table["period"] / truth["period"], 2 * table["amplitude"] / truth["size"]]
    np.testing.assert_allclose([ratio[rhythmic].median() for ratio in ratios], 1, atol=0.03)
    assert table["period"][table["shape"] != "rhythmic"].isna().all()
    # Flat genes that are called by chance are exaggerated most by picking their largest change.
    plain = (
        pkf.get.contrasts(adata)
        .assign(size=lambda x: x["change"].abs())
        .groupby("gene")["size"]
        .max()
    )
    assert (table["change"].abs() / plain)[truth["shape"] == "flat"].median() < 0.3


def test_times_and_phase():
    time = np.arange(0, 49, 4.0).repeat(3) + 100
    curves = [
        4 * np.clip((time - 108) / 20, 0, 1) * (time < 133),
        2 * np.cos(2 * np.pi * (time - 7) / 24),
    ]
    table = responses(make(np.random.default_rng(0).normal(np.transpose(curves), 0.02), time))
    assert table["shape"].tolist() == ["transient up", "rhythmic"]
    assert table["peak_time"].iloc[0] in (128, 132)
    np.testing.assert_allclose(table.iloc[0][["change", "half_time"]].tolist(), [4, 118], atol=0.15)
    assert (table["phase"].iloc[1] - 127) % table["period"].iloc[1] % 23.5 < 0.5


def test_contrasts_equal_limmas_t_tests():
    limma = pd.read_csv(STORED / "limma.tsv", sep="\t")
    values, place = limma.filter(regex=r"^[ab]_").to_numpy().T, np.arange(20) // 2
    adata = make(values, place % 5, condition=place // 5)
    responses(adata, 0)
    table = pkf.get.contrasts(adata, 0).query("time == 3")
    change = values[16:18].mean(axis=0) - values[6:8].mean(axis=0)
    np.testing.assert_allclose(table["change"], change)
    np.testing.assert_allclose(
        np.percentile(table["se"] / np.sqrt(limma["posterior"].to_numpy()), [25, 75]), 1, atol=0.05
    )
    np.testing.assert_allclose(table["pval_adj"], stats.false_discovery_control(table["pval"]))


def test_min_change_is_a_test():
    rng, time = np.random.default_rng(0), np.arange(15) // 3
    size = np.repeat([0, 1, 2.5], 1500)
    adata = make(
        rng.normal(8, 2, 4500) + np.outer(time > 0, size) + gene_noise(rng, 15, 4500), time
    )
    assert (responses(adata)["pval"] < 0.05)[size == 1].mean() > 0.8
    small = (responses(adata, min_change=1)["pval"] < 0.05).groupby(size).mean()
    assert (small[0] < 0.001, small[1] < 0.06, small[2.5] > 0.95) == (True, True, True)
    assert np.mean(
        pkf.get.contrasts(adata, genes=adata.var_names[size == 1])["pval"] < 0.05
    ) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("subjects", [False, True])
def test_an_offset_counts_unless_it_is_allowed(subjects):
    rng, obs = np.random.default_rng(0), grid("AB", [0, 2, 4, 8, 24], 4)
    values = (
        8 + gene_noise(rng, 40, 3000) + 3 * np.outer(obs["condition"] == "B", np.arange(3000) < 300)
    )
    values += subjects * rng.normal(0, 0.5, (8, 3000))[pd.factorize(obs["subject"])[0]]
    adata, options = with_pulse(values, obs, 0, 0), {"batch_key": "subject"} if subjects else {}
    table = responses(adata, "A", options)
    assert (table["pval_adj"][:300] < 0.05).mean() > 0.9
    assert table["change"][:300].median() == pytest.approx(3, abs=0.25)
    assert (table["shape"][:300] == "up").mean() > 0.95
    assert 0.03 < (table["pval"][300:] < 0.05).mean() < 0.065
    assert (responses(adata, "A", options, allow_offset=True)["pval"][:300] < 0.05).mean() < 0.09


def test_interleaved_times_are_compared_through_their_curves():
    rng, gene = np.random.default_rng(0), np.arange(2000)
    obs = pd.concat([grid("A", range(0, 13, 2), 3), grid("B", range(1, 14, 2), 3)])
    time = obs["time"].to_numpy()[:, None]
    common = 2 * np.sin(time / 2 + gene) + 3 * (gene % 2) * np.exp(-0.5 * ((time - 6) / 1.2) ** 2)
    values = (
        common + gene_noise(rng, 42, 2000) + 2.5 * np.outer(obs["condition"] == "B", gene < 200)
    )
    adata = with_pulse(values, obs, 0, 0)
    table = responses(adata, "A")
    assert (table["pval"][200:] < 0.05).mean() < 0.05
    assert (table["pval_adj"][:200] < 0.05).mean() > 0.9
    assert pkf.get.contrasts(adata, "A")["time"].between(1, 12).all()


def test_courses_that_do_not_overlap_and_genes_without_a_test():
    adata = experiment()
    adata.X[:, 0], adata.X[3:, 1] = 5, np.nan
    assert responses(adata)["status"].tolist()[:3] == ["constant", "too_few_points", "ok"]
    adata.obs["time"] += 100 * (adata.obs["condition"] == "b")
    with pytest.warns(UserWarning, match="share too little"):
        assert set(responses(adata, "a")["status"][2:]) == {"too_few_common_times"}
    assert pkf.get.contrasts(adata, "a").empty


@pytest.mark.parametrize(
    "options", [{"min_change": -1}, {"allow_offset": True}, {"reference": "c"}]
)
def test_bad_options(options):
    before = contents(adata := filtered())
    with pytest.raises(ValueError, match=next(iter(options))):
        pkf.tl.responses(adata, **options)
    assert contents(adata) == before


@settings(max_examples=15)
@given(st.integers(0, 100), st.floats(0.01, 100), st.floats(0.01, 100))
def test_units_and_direction_do_not_matter(seed, value_unit, time_unit):
    adata = experiment(6, conditions="a", seed=seed)
    other = adata.copy()
    other.X, other.obs["time"] = 7 - value_unit * other.X, time_unit * other.obs["time"]
    one, two = responses(adata), responses(other)
    columns = ["stat", "change", "half_time"]
    np.testing.assert_allclose(
        two[columns], one[columns] * [1, -value_unit, time_unit], rtol=1e-3, atol=1e-3
    )


def test_decoupler_finds_the_pathway_at_its_time():
    with warnings.catch_warnings(action="ignore"):
        import decoupler

    rng, obs = np.random.default_rng(0), grid("B", range(5), 3)
    adata = with_pulse(8 + gene_noise(rng, 15, 300), obs, -1, 2)
    responses(adata)
    matrix = pkf.get.contrasts(adata).pivot(index="time", columns="gene", values="stat").fillna(0)
    matrix.index = matrix.index.astype(str)
    net = pd.DataFrame({"source": np.arange(300) // 30, "target": adata.var_names}).astype(str)
    with warnings.catch_warnings(action="ignore"):
        scores, _ = decoupler.mt.ulm(matrix, net)
    assert scores.stack().idxmin() == ("2.0", "0")


def test_plots_choose_genes_by_the_test_that_fits():
    rng, obs, gene = np.random.default_rng(0), grid("AB", [0, 2, 4, 8, 12, 24], 3), np.arange(600)
    values = 8 + gene_noise(rng, 36, 600) + 6 * np.outer(obs["time"] == 4, gene // 60 == 1)
    values += np.outer(obs["time"] / 12 * (obs["condition"] == "B"), gene < 60)
    adata = filtered(with_pulse(values, obs, 0, 0))

    def groups(**options):
        labels = pkf.pl.heatmap(adata, n_genes=20, **options).axes[0].get_yticklabels()
        return {int(label.get_text()[1:]) // 60 for label in labels}

    for _ in range(2):
        assert (groups(), groups(values="difference")) == ({1}, {0})
        pkf.tl.responses(adata)
        pkf.tl.responses(adata, "A")
    ax = pkf.pl.responses(adata, reference="A", n_labels=3).axes[0]
    table = pkf.get.responses(adata, "A")
    assert [text.get_text() for text in ax.texts] == table["gene"][:3].tolist()
    assert len(ax.collections[1].get_offsets()) == np.sum(table["pval_adj"] <= 0.05)


def test_real_liver():
    liver = real_counts("liver_clock")
    table = responses(liver[liver.obs["condition"] == "WT"].copy())
    assert np.sum(table["pval_adj"] <= 0.05) > 3000
    clock = table.loc[["Arntl", "Dbp", "Per2"]]
    np.testing.assert_allclose(clock[["period", "phase"]], [[24, 23], [24, 11], [24, 15.5]], atol=1)
