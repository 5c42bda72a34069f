"""References by factor, interactions, other origins of time, short controls and cell types."""

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pkf
from comparisons import additive, interaction_of
from experiments import cell_atlas, make
from support import (
    analysed,
    command,
    experiment,
    filtered,
    ignoring_hints,
    report_data,
    report_text,
    succeeds,
)

WITHIN = {"genotype": "WT"}
FACTORS = ["genotype", "type"]


def two_factors(n_genes=300):
    """The types differ in every gene. In T cells, the knock-out raises the first 20 from time 2."""
    rng = np.random.default_rng(0)
    ko, kind, time, _ = np.indices((2, 2, 4, 3)).reshape(4, -1)
    values = rng.normal(rng.normal(8, 1.5, (2, n_genes))[kind], 0.2)
    values[:, :20] += 2.0 * (ko * kind * (time > 1))[:, None]
    return make(values, time, genotype=np.array(["WT", "KO"])[ko], type=np.array(["B", "T"])[kind])


def means(adata):
    return adata.to_df().groupby([adata.obs[x] for x in (*FACTORS, "time")], observed=True).mean()


@pytest.mark.parametrize("reference", [WITHIN, "WT"])
def test_each_condition_is_compared_with_its_own_control(reference):
    adata = filtered(two_factors(), condition_key=FACTORS)
    for tool in (pkf.tl.responses, pkf.tl.switches, pkf.tl.compare):
        tool(adata, reference)
    adata.write_h5ad("a.h5ad")
    adata = anndata.read_h5ad("a.h5ad")
    for table in (
        pkf.get.responses(adata, WITHIN).query("pval_adj < 1e-3"),
        pkf.get.comparison(adata).query("pval_adj < 1e-3"),
        pkf.get.onsets(adata, WITHIN, fdr=1e-3),
        pkf.get.switches(adata, 0.01, WITHIN).query("size > 1"),
    ):
        assert set(zip(table["condition"], table["reference"], strict=True)) == {
            ("KO | T", "WT | T")
        }
        assert set(table["gene"]) == set(adata.var_names[:20])
    each = pkf.get.contrasts(adata, WITHIN, genes="g0")
    np.testing.assert_allclose(
        each["change"], (means(adata).loc["KO"] - means(adata).loc["WT"])["g0"]
    )
    for plot in (pkf.pl.responses, pkf.pl.switches):
        assert plot(adata, reference=WITHIN).axes[1].get_title().startswith("KO | T against WT | T")
    assert pkf.pl.compare(adata).axes[1].get_title().startswith("KO | T against WT | T")
    assert pkf.pl.heatmap(adata, values="difference").axes[1].get_title() == "KO | T − WT | T"
    pkf.pl.trajectory(adata, "g0", reference=WITHIN)
    plt.close("all")


def test_a_condition_without_a_partner_is_named_and_skipped():
    adata = two_factors()
    adata = filtered(
        adata[(adata.obs["genotype"] == "KO") | (adata.obs["type"] == "T")].copy(),
        condition_key=FACTORS,
    )
    with pytest.warns(UserWarning, match=r"Skipped 'KO \| B'"):
        pkf.tl.responses(adata, WITHIN)
    assert set(pkf.get.responses(adata, WITHIN)["condition"]) == {"KO | T"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": {"genotyp": "WT"}}, "Did you mean 'genotype'"),
        ({"reference": {"genotype": "wt"}}, "Did you mean 'WT'"),
        ({"reference": {}}, "must name columns"),
        ({"reference": WITHIN, "interaction": True}, "two factors. Pass one such as"),
        ({"interaction": True}, "two factors"),
        ({"reference": WITHIN, "interaction": "yes"}, "True or False"),
    ],
)
def test_a_bad_reference_says_what_would_do(options, message):
    with pytest.raises(ValueError, match=message):
        pkf.tl.responses(filtered(two_factors(5), condition_key=FACTORS), **options)


def test_an_interaction_is_the_difference_of_differences():
    adata, how = (
        filtered(two_factors(), condition_key=FACTORS),
        {"reference": {"type": "B", **WITHIN}, "interaction": True},
    )
    pkf.tl.responses(adata, how["reference"])
    with pytest.raises(KeyError, match=r"interaction=True.*ran with: reference='WT \| B'"):
        pkf.get.responses(adata, **how)
    pkf.tl.responses(adata, **how)
    pkf.tl.switches(adata, **how)
    gap = means(adata).loc["KO"] - means(adata).loc["WT"]
    table = pkf.get.contrasts(adata, **how)
    np.testing.assert_allclose(table["change"], (gap.loc["T"] - gap.loc["B"]).T.to_numpy().ravel())
    assert table["se"].median() == pytest.approx(0.2 * np.sqrt(4 / 3), rel=0.05)
    assert set(table["reference"]) == {"WT | T + KO | B − WT | B"}
    assert pkf.get.onsets(adata, fdr=1e-4, **how)["onset"].between(0.3, 2).sum() == 20
    pkf.report(adata, "r.html", **how)
    assert "additive effects of genotype and type" in report_text()


@pytest.mark.parametrize("is_counted", [False, True])
def test_large_effects_of_both_factors_are_no_interaction(is_counted):
    adata = additive(np.random.default_rng(0), 2500, is_counted)
    table = interaction_of(adata)[0]
    assert (table["pval"][~adata.var["changes"]] < 0.05).mean() < 0.065
    assert (table["pval_adj"][adata.var["changes"]] < 0.05).mean() > 0.8


@pytest.mark.parametrize("reference", [None, "a"])
def test_changes_since_any_time_equal_those_of_a_course_that_starts_there(reference):
    adata = experiment(60, n_replicates=4)
    adata.X[np.random.default_rng(0).random(adata.shape) < 0.1] = np.nan
    pkf.tl.responses(
        filtered(adata, batch_key="replicate"), reference, allow_offset=bool(reference)
    )
    first = pkf.get.contrasts(adata, reference)
    pd.testing.assert_frame_equal(pkf.get.contrasts(adata, reference, since=0), first)
    back = pkf.get.contrasts(adata, reference, since=4).query("time == 0")
    np.testing.assert_allclose(
        back[["change", "se"]], first.query("time == 4")[["change", "se"]] * [-1, 1]
    )
    steps = pkf.get.contrasts(adata, reference, since="previous")
    assert steps["since"][:5].tolist() == [0, 1, 2, 4, 8]
    np.testing.assert_allclose(
        steps.groupby(["gene", "condition"])["change"].cumsum(), first["change"]
    )
    np.testing.assert_allclose(
        steps.query("time == 8")["se"],
        pkf.get.contrasts(adata, reference, since=4).query("time == 8")["se"],
    )


def test_steps_between_a_subjects_visits_have_their_own_error():
    rng, (subject, time) = np.random.default_rng(0), np.indices((5, 6)).reshape(2, -1)
    walks = rng.normal(0, 0.3, (5, 6, 2000)).cumsum(axis=1).reshape(30, -1) + rng.normal(0, 3, 2000)
    pkf.tl.responses(adata := filtered(make(walks, time, subject=subject), batch_key="subject"))
    steps = pkf.get.contrasts(adata, since="previous")
    assert steps["se"].median() == pytest.approx(0.3 / np.sqrt(5), rel=0.1)
    assert 0.02 < (steps["pval"] < 0.05).mean() < 0.065
    for since, message in ((2.5, "Pass one of 0, 1, 2"), ("last", "or 'previous'")):
        with pytest.raises(ValueError, match=message):
            pkf.get.contrasts(adata, since=since)


@pytest.mark.parametrize("conditions", ["a", "ab"])
def test_two_times_are_enough_for_responses(conditions):
    rng, adata = np.random.default_rng(0), experiment(600, conditions=conditions)
    adata.X = rng.normal(rng.normal(8, 2, 600), 0.2, adata.shape)
    adata.X[:, :30] += (
        2 * ((adata.obs["condition"] == "a") & (adata.obs["time"] == 12)).to_numpy()[:, None]
    )
    adata = adata[(adata.obs["condition"] == "b") | adata.obs["time"].isin([0, 12])].copy()
    with pytest.warns(UserWarning, match="three times for a path, and 'a' has two"):
        analysed(adata) if conditions == "ab" else pkf.tl.responses(filtered(adata))
    assert pkf.get.trajectories(adata).query("condition == 'a'")["mean"].isna().all()
    assert set(adata.var["pkf_status"]) == {"ok" if conditions == "ab" else "too_few_points"}
    for reference in [None, "a"][: len(conditions)]:
        pkf.tl.responses(adata, reference)
        table = (
            pkf.get.responses(adata, reference)
            .drop_duplicates("gene")
            .set_index("gene")
            .loc[adata.var_names]
        )
        assert (table["pval_adj"][:30] < 0.01).all()
        assert 0.02 < (table["pval"][30:] < 0.05).mean() < 0.08
        np.testing.assert_allclose(table["change"][:30].abs(), 2, atol=0.6)
        pkf.report(adata, "r.html", reference=reference)
    adata.write_h5ad("in.h5ad")
    succeeds("run in.h5ad -o out.h5ad --force --tables t --plots p --smooth")


def test_ids_tell_repeated_and_blank_symbols_apart():
    adata = analysed(experiment(4))
    adata.var["symbol"] = ["Y_RNA", "Y_RNA", " ", None]
    for getter in (
        "responses",
        "contrasts",
        "trajectories",
        "smoothed",
        "ranked_genes",
        "onsets",
        "switches",
    ):
        table = getattr(pkf.get, getter)(adata, gene_symbols="symbol")
        assert dict(zip(table["gene_id"], table["gene"], strict=True)) == {
            "g0": "Y_RNA",
            "g1": "Y_RNA",
            "g2": "g2",
            "g3": "g3",
        }


def test_the_command_says_which_reference_is_probably_meant():
    adata = experiment(5, conditions=["KO", "WT"])
    adata.write_h5ad("one.h5ad")
    assert "--reference 'WT'" in succeeds("run one.h5ad --tables t").stderr
    assert not succeeds("run one.h5ad --tables t --force --reference WT").stderr
    two_factors(40).write_h5ad("two.h5ad")
    line = "run two.h5ad --condition-key type --condition-key genotype --tables t --force"
    assert "--reference 'genotype=WT'" in succeeds(line).stderr
    assert not succeeds(f"{line} --reference genotype=WT").stderr
    assert set(pd.read_table("t/responses_vs_reference.tsv")["reference"]) == {"B | WT", "T | WT"}
    succeeds(f"{line} --reference genotype=WT --reference type=B --interaction")
    assert (pd.read_table("t/responses_vs_reference.tsv")["pval_adj"] < 1e-4).sum() == 20


@pytest.fixture(scope="module")
def atlas():
    obs, counts, differs = cell_atlas(np.random.default_rng(0), 800, (300, 150, 20))
    return anndata.AnnData(counts(slice(None)), obs=obs), differs


ONE_LINE = (
    "--time-key day --condition-key genotype --condition-key cell_type --sample-key mouse "
    "--pseudobulk --normalize --normalize-by cell_type --reference genotype=WT"
)


@pytest.mark.parametrize("name", ["cells.h5ad", "cells.zarr"])
def test_from_cells_to_answers_in_one_line(atlas, name):
    cells, differs = atlas
    getattr(cells.copy(), f"write_{name[-4:]}")(name)
    printed = succeeds(f"run {name} {ONE_LINE} --report r.html --tables t -o out.h5ad").stdout
    assert printed.index("Genes that change, by cell_type") < printed.index("Which genes change")
    assert report_text().index("by cell_type") < report_text().index("Which genes change")
    assert len(report_data("overview")["views"]) == 9
    table = pd.read_table("t/responses_vs_reference.tsv").query("reference == 'WT | type0'")
    called = table.query("pval_adj < 0.05")["gene"]
    assert differs[0, called].mean() > 0.9
    assert len(called) > 0.5 * differs[0].sum()
    silent = np.flatnonzero(cells[cells.obs["cell_type"] == "type0"].X.sum(axis=0).A1 < 10)
    assert set(table.set_index("gene").loc[silent, "status"]) == {"not_expressed"}
    samples = pd.read_table("t/samples.tsv").query("condition == 'WT | type1'")
    assert samples["weight"].corr(samples["n_cells"], "spearman") > 0.9
    assert anndata.read_h5ad("out.h5ad").obs["n_cells"].sum() > 0.99 * cells.n_obs


@pytest.mark.filterwarnings("ignore:Left out")
@ignoring_hints
@pytest.mark.parametrize("options", [{}, {"batch_key": "litter", "covariates": "age"}])
def test_a_type_gets_the_results_that_it_would_alone(atlas, options):
    sums = pkf.pp.pseudobulk(atlas[0], "mouse", "day", ["genotype", "cell_type"])
    mouse = sums.obs["mouse"].astype(int)
    sums.obs["litter"], sums.obs["age"] = mouse % 3, np.sin(mouse)
    tables = []
    for adata in (sums[sums.obs["cell_type"] == "type0"].copy(), sums):
        pkf.pp.normalize(adata, groupby="cell_type")
        pkf.tl.filter(adata, "day", ["genotype", "cell_type"], **options)
        pkf.tl.responses(adata, WITHIN)
        tables.append(
            pkf.get.contrasts(adata, WITHIN)
            .query("reference == 'WT | type0'")
            .reset_index(drop=True)
        )
    tested = tables[1]["se"].notna()
    # A covariate is centred over all the types, which moves a mean along the trend of the noise.
    slack = 2e-3 if options else 1e-8
    np.testing.assert_allclose(*(x[tested][["change", "se"]] for x in tables), 1e-5, slack)
    assert len(pkf.get.replicates(sums, "0")) == sums.n_obs
    with pytest.warns(UserWarning, match="normalised apart"):
        pkf.tl.responses(sums, "WT | type0")


def test_the_sums_never_replace_the_cells(atlas):
    atlas[0][::20].copy().write_h5ad("c.h5ad")
    assert (
        "would replace the input's cells"
        in command(f"run c.h5ad {ONE_LINE} -o c.h5ad --force").stderr
    )
    assert (
        "needs --sample-key" in command("run c.h5ad --time-key day --pseudobulk -o o.h5ad").stderr
    )
    line = "run c.h5ad --time-key day --sample-key mouse --pseudobulk --normalize-by cell_type"
    assert "add it to --condition-key" in command(f"{line} -o o.h5ad").stderr
