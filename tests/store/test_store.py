import anndata
import numpy as np
import pandas as pd
import pytest

import pkf
from pkf._evidence import _fit as _evidence
from support import STORED, all_tables, analysed, assert_same_tables, contents, experiment, filtered

OPTIONS = [
    {},
    {"model": "birth_death", "tol": 0.01, "batch_key": "replicate"},
    {
        "model": pkf.models.ConstantRegulation([0.1, 0.5], "jeffreys"),
        "condition_key": ["condition"],
    },
    {"model": pkf.models.ConstantRegulation(rate_range=(0.1, np.inf)), "sample_key": "replicate"},
    {"covariates": ["replicate"], "quality_weights": True, "missing": "low"},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_results_survive_a_file_and_a_subset(kind, options):
    adata = analysed(experiment(conditions=("a/b", "$x^$")), **options)
    expected = all_tables(adata)
    getattr(adata, f"write_{kind}")(f"result.{kind}")
    loaded = getattr(anndata, f"read_{kind}")(f"result.{kind}")
    for each in (loaded, loaded[:, [7, 1, 0]], anndata.experimental.read_lazy(f"result.{kind}")):
        assert_same_tables(all_tables(each), expected)
    subset = loaded[:, ::-1].copy()
    pkf.tl.rank_genes(subset)
    np.testing.assert_allclose(subset.varm["pkf_rank_pval"][::-1], adata.varm["pkf_rank_pval"])
    pkf.pl.trajectory(subset, "g0").savefig("figure.png")


def test_the_stored_format():
    adata = filtered()
    assert adata.uns["pkf"]["format"] == 3
    assert adata.uns["pkf"]["params"]["model"] == "constant_regulation"
    for field in ("mean", "var", "Q", "data_mean", "data_var"):
        assert adata.varm[f"pkf_{field}"].shape == (12, 12)
        assert adata.varm[f"pkf_{field}"].dtype == np.float64
    assert {name for name in adata.layers if name} == {"pkf_mean", "pkf_var", "pkf_Q"}


def test_filtering_again_removes_what_was_derived_and_only_that():
    adata = analysed(batch_key="replicate")
    filtered(adata, key_added="pkf_other", to_layers=False)
    filtered(adata, to_layers=False)
    fresh = filtered(filtered(key_added="pkf_other", to_layers=False), to_layers=False)
    assert [set(slot) for slot in contents(adata)[0]] == [set(slot) for slot in contents(fresh)[0]]
    assert set(adata.uns["pkf"]) == set(fresh.uns["pkf"])


@pytest.mark.parametrize(
    "tool",
    [
        "responses",
        "switches",
        "rank_genes",
        "change_points",
        "compare",
        "smooth",
        "regimes",
        "rates",
        "cluster",
    ],
)
def test_copies_and_views_leave_the_original_alone(tool):
    adata = filtered()
    before = contents(adata), set(adata.uns["pkf"])
    assert tool in getattr(pkf.tl, tool)(adata, copy=True).uns["pkf"]
    assert getattr(pkf.tl, tool)(view := adata[:, :8]) is None
    assert tool in view.uns["pkf"]
    assert (contents(adata), set(adata.uns["pkf"])) == before


def test_a_newer_format_asks_for_an_upgrade():
    adata = filtered()
    adata.uns["pkf"]["format"] = 99
    with pytest.raises(ValueError, match="Upgrade pkf"):
        pkf.get.scores(adata)


def test_a_file_of_format_1_opens_whole():
    """The file and its tables were written once, with every tool run. Never write them again."""
    adata = anndata.read_h5ad(STORED / "format_1.h5ad")
    for name, table in all_tables(adata).items():
        expected = pd.read_csv(STORED / "format_1" / f"{name}.csv", index_col=0)
        assert_same_tables(
            {name: table[list(expected)].rename_axis(columns=None)}, {name: expected}
        )
    assert pkf.get.clusters(adata)["cluster"].nunique() == 2


def format_2_tables(adata):
    tables = {name: getattr(pkf.get, name)(adata) for name in ("samples", "trajectories")}
    tables["smoothed"] = pkf.get.smoothed(adata, times=[3, 9])
    for name in ("responses", "contrasts", "switches"):
        for reference in (None, "clock_off"):
            tables[f"{name}_{reference}"] = getattr(pkf.get, name)(adata, reference=reference)
    return tables


def test_a_file_of_format_2_opens_whole():
    """As above. It has batches, a covariate, quality weights and unequal depths."""
    adata = anndata.read_h5ad(STORED / "format_2.h5ad")
    for name, table in format_2_tables(adata).items():
        expected = pd.read_parquet(STORED / "format_2" / f"{name}.parquet")
        assert len(expected)
        pd.testing.assert_frame_equal(
            table[list(expected)].fillna(0), expected.fillna(0), check_dtype=False, rtol=1e-6
        )
    for getter in (pkf.get.ranked_genes, pkf.get.comparison, pkf.get.rates, pkf.get.regimes):
        assert set(getter(adata)["gene"]) == set(adata.var_names)


def format_3_tables(adata):
    tables = {"samples": pkf.get.samples(adata), "smoothed": pkf.get.smoothed(adata, times=[3, 9])}
    for name in ("responses", "contrasts", "onsets", "switches", "rhythms", "kinetics"):
        tables[name] = getattr(pkf.get, name)(adata)
        tables[f"{name}_within"] = getattr(pkf.get, name)(
            adata, reference={"condition": "clock_off"}
        )
    both = {"condition": "clock_off", "sex": "f"}
    return tables | {"interaction": pkf.get.responses(adata, both, interaction=True)}


def test_a_file_of_format_3_opens_whole():
    """As above. It has two factors, groups normalised apart, and two groupings of batches."""
    for name, table in format_3_tables(anndata.read_h5ad(STORED / "format_3.h5ad")).items():
        expected = pd.read_parquet(STORED / "format_3" / f"{name}.parquet")
        assert len(expected)
        pd.testing.assert_frame_equal(
            table[list(expected)].fillna(0), expected.fillna(0), check_dtype=False, rtol=1e-6
        )


def test_the_noise_is_estimated_once_until_the_measurements_change(monkeypatch):
    calls, estimate = [], _evidence.estimate_noise
    monkeypatch.setattr(
        _evidence, "estimate_noise", lambda *a, **k: calls.append(1) or estimate(*a, **k)
    )
    adata = filtered()
    for tool in (pkf.tl.rank_genes, pkf.tl.change_points, pkf.tl.compare, pkf.tl.rates):
        tool(adata)
    assert len(calls) == 1
    before = adata.varm["pkf_rank_stat"]
    adata.varm["pkf_sample_var"] *= 4
    pkf.tl.rank_genes(adata)
    np.testing.assert_allclose(adata.varm["pkf_rank_stat"], before / 4, rtol=1e-3)


def test_tools_run_again_on_format_1():
    adata = anndata.read_h5ad(STORED / "format_1.h5ad")
    before = adata.varm["pkf_rank_pval"]
    for tool in (pkf.tl.rank_genes, pkf.tl.compare, pkf.tl.smooth):
        tool(adata)
    np.testing.assert_allclose(adata.varm["pkf_rank_pval"], before, rtol=1e-6)
    assert set(pkf.get.samples(adata)["sample"]) == set(adata.obs_names)
