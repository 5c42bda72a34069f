"""The ways to find size factors, and the warnings that lead to them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pkf
from experiments import make
from support import command, contents, filtered, succeeds

TIME = np.arange(6.0).repeat(3)


def counted(change, seed=0):
    """Counts with these log2 changes; `uns["depth"]` has their true size factors."""
    rng = np.random.default_rng(seed)
    depth = rng.lognormal(0, 0.3, len(change))
    mean = depth[:, None] * 2 ** (rng.normal(8, 1.5, change.shape[1]) + change)
    adata = make(1.0 * rng.poisson(rng.gamma(40, mean / 40)), TIME)
    adata.uns["depth"] = depth / np.exp(np.log(depth).mean())
    return adata


def shut_off():
    """All genes decay, but for 40 spike-ins."""
    rate = np.random.default_rng(1).lognormal(-1, 0.7, 800) * (np.arange(800) >= 40)
    adata = counted(-TIME[:, None] * rate)
    adata.var["spike"] = rate == 0
    return adata


def one_sided():
    return counted(np.outer(np.minimum(TIME, 2), np.arange(900) % 3 == 0))


def called(adata, **options):
    pkf.tl.responses(filtered(adata, **options))
    return pkf.get.responses(adata).query("pval_adj < 0.05")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    "controls", ["spike", [f"g{i}" for i in range(40)], np.arange(800) < 40, ["g?", "g[1-3]?"]]
)
def test_control_genes_keep_a_change_that_all_others_share(controls, form):
    adata = shut_off()
    adata.X = form(adata.X)
    pkf.pp.normalize(adata, control_genes=controls)
    np.testing.assert_allclose(adata.obs["size_factor"], adata.uns["depth"], rtol=0.1)
    found = called(adata)
    assert (found["change"] < 0).sum() > 700
    assert (found["change"] > 0).sum() < 4


def test_spike_ins_are_noticed():
    adata = shut_off()
    with pytest.warns(UserWarning, match="control_genes='spike'"):
        pkf.pp.normalize(adata, copy=True)
    del adata.var["spike"]
    with pytest.warns(UserWarning, match="nearly every gene moves|move together"):
        called(pkf.pp.normalize(adata, copy=True))
    adata.var_names = [f"ERCC-{i}" if i < 40 else f"ERCC{i}" for i in range(800)]
    with pytest.warns(UserWarning, match=r"control_genes='ERCC-\*'"):
        pkf.pp.normalize(adata, copy=True)
    pkf.pp.normalize(adata, control_genes="ERCC-*")
    np.testing.assert_allclose(adata.obs["size_factor"], adata.uns["depth"], rtol=0.1)


@pytest.mark.parametrize("route", ["median of ratios", "log TPM"])
def test_a_one_sided_response_gets_a_warning_whose_cure_works(route):
    adata = one_sided()
    wrong = pkf.pp.normalize(adata, copy=True)
    if route == "log TPM":
        wrong = make(np.log2(1e6 * adata.X / adata.X.sum(axis=1, keepdims=True) + 1), TIME)
    with pytest.warns(UserWarning, match="move together.*control_genes='stable'"):
        assert len(called(wrong)) > 340
    pkf.pp.normalize(adata, control_genes="stable")
    np.testing.assert_allclose(adata.obs["size_factor"], adata.uns["depth"], rtol=0.04)
    assert 295 < len(called(adata)) < 322


def test_logged_cells_whose_totals_grow_are_sent_to_pseudobulk():
    rng, mouse = np.random.default_rng(0), np.arange(15).repeat(150)
    mean = (
        4 ** (mouse[:, None] // 3 / 4)
        * 2 ** rng.normal(rng.normal(-1, 2, 400), 0.1, (15, 400))[mouse]
    )
    counts = make(1.0 * rng.poisson(mean), mouse // 3, mouse=mouse)
    cells = counts.copy()
    cells.X = np.log1p(1000 * counts.X / counts.X.sum(axis=1, keepdims=True))
    with pytest.warns(UserWarning, match="pp.pseudobulk"):
        assert len(called(cells, sample_key="mouse")) > 50
    assert len(called(pkf.pp.normalize(pkf.pp.pseudobulk(counts, "mouse"), copy=True))) < 2


def test_given_factors_are_used_as_they_are_and_never_replaced_silently():
    adata = one_sided()
    adata.obs["size_factor"] = theirs = 1.3 * adata.uns["depth"]
    for given in ("size_factor", theirs, adata.obs["size_factor"][::-1]):
        found = pkf.pp.normalize(adata, size_factors=given, copy=True)
        np.testing.assert_allclose(found.X, np.log2(adata.X / theirs[:, None] + 1))
    np.testing.assert_allclose(
        pkf.pp.normalize(adata, size_factors=1e7 * theirs, copy=True).obs["size_factor"],
        theirs / 1.3,
    )
    with pytest.warns(UserWarning, match="size_factors='size_factor'"):
        pkf.pp.normalize(adata)
    np.testing.assert_array_equal(adata.obs["size_factor_before"], theirs)


def with_a_rare_type():
    rng, kind = np.random.default_rng(0), np.arange(36) // 18
    depth = rng.lognormal(0, 0.4, 36) * np.array([1, 0.002])[kind]
    counts = rng.poisson(
        depth[:, None] * 2 ** rng.normal(rng.normal(7, 2, 1500), 1.5, (2, 1500))[kind]
    )
    return make(1.0 * counts, np.tile(TIME, 2), condition=np.array(["T", "rare"])[kind]), depth


def test_groups_are_normalised_as_if_alone():
    adata, _ = with_a_rare_type()
    together = pkf.pp.normalize(adata, groupby="condition", copy=True)
    for rows in (slice(18), slice(18, None)):
        np.testing.assert_allclose(together.X[rows], pkf.pp.normalize(adata[rows], copy=True).X)


def test_shallow_samples_do_not_pick_the_genes_for_the_others():
    adata, depth = with_a_rare_type()
    assert (adata.X > 0).all(axis=0).sum() < 150
    ratios = np.log(pkf.pp.normalize(adata, copy=True).obs["size_factor"] / depth)
    assert ratios[:18].std() < 0.02
    assert ratios[18:].std() < 0.1


def test_logs_are_not_logged_again_silently():
    logs = pkf.pp.normalize(one_sided(), copy=True).X
    with pytest.warns(UserWarning, match="look like logs already"):
        pkf.pp.normalize(make(logs, TIME))


def test_a_small_panel_is_logged_without_size_factors():
    adata = make(one_sided().X[:, :15] * 1e4, TIME)
    with pytest.warns(UserWarning, match="not logged.*size_factors=1"):
        filtered(adata)
    with pytest.warns(UserWarning, match="just 15 genes.*size_factors=1"):
        pkf.pp.normalize(adata, copy=True)
    logs = pkf.pp.normalize(adata, size_factors=1, copy=True)
    np.testing.assert_allclose(logs.X, np.log2(adata.X + 1))


def test_a_panel_that_rises_smoothly_is_no_plate():
    rng, time = np.random.default_rng(0), np.arange(12.0).repeat(3)
    values = (
        rng.lognormal(5, 1.5, 150) * (1 + time[:, None] / 10) * rng.lognormal(0, 0.1, (36, 150))
    )
    with pytest.warns(UserWarning, match="not logged"):
        filtered(make(values, time))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size_factors": [1, 2]}, "each of the 18 samples"),
        ({"size_factors": 0}, "positive number"),
        ({"size_factors": "label"}, "positive number"),
        ({"size_factors": "nothing"}, "not a column"),
        ({"size_factors": 1, "control_genes": "stable"}, "nothing to estimate"),
        ({"control_genes": "spikes"}, "Did you mean 'spike'"),
        ({"control_genes": []}, "control_genes"),
        ({"control_genes": np.zeros(800, bool)}, "leaves no gene"),
        ({"groupby": "label"}, "'s0' have no 'label'"),
    ],
)
def test_bad_options_leave_the_counts(options, message):
    adata = shut_off()
    adata.obs["label"] = [None, *"x" * 17]
    before = contents(adata)
    with pytest.raises((ValueError, KeyError), match=message):
        pkf.pp.normalize(adata, **options)
    assert contents(adata) == before


def test_the_command_normalises_in_each_way():
    adata = shut_off()
    adata.obs["own"], adata.obs["half"] = adata.uns["depth"], np.arange(18) % 2
    adata.write_h5ad("in.h5ad")
    assert "--control-genes 'spike'" in succeeds("run in.h5ad --normalize --tables t").stderr
    for flags in (
        "--control-genes spike",
        "--size-factors own",
        "--control-genes spike --normalize-by half",
    ):
        succeeds(f"run in.h5ad --normalize {flags} --tables t --force")
        assert (pd.read_table("t/responses.tsv")["change"] < 0).mean() > 0.9
    assert (
        "--normalize-by 'no' is not a column"
        in command("run in.h5ad --normalize-by no -o o.h5ad").stderr
    )
