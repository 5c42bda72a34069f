"""Whatever is done to an object, each gene and sample keeps its answer, or the user is told."""

import base64
import inspect
import re
import shutil
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pkf
from support import analysed, experiment, filtered, report_data, report_text

REFERENCE = "clock_off"
# More ways to call a getter than with its defaults.
VARIANTS = {"smoothed": {"times": [1.0, 9.5]}, "samples": {"pca": True}, "switches": {"fdr": 1}}
CHANGED = "not those that were filtered"


def part(kinds, seed):
    """Raw counts, filtered as they are. The same samples serve for every seed."""
    adata = pkf.datasets.circadian(150, n_times=7, n_replicates=2)
    adata = adata[:, adata.var["kind"].isin(kinds) == (seed == 0)][:, :30].copy()
    adata.X[(np.quantile(adata.X, 0.1 + 0.1 * seed) > adata.X)] = np.nan
    analysed(adata, missing="low")
    for tool in (pkf.tl.responses, pkf.tl.switches):
        tool(adata, REFERENCE)
    pkf.tl.kinetics(adata, "decay", REFERENCE)
    pkf.tl.rhythms(adata, 24, REFERENCE)
    return adata


def calls():
    for name in pkf.get.__all__:
        takes = inspect.signature(getattr(pkf.get, name)).parameters
        yield name, {}
        if "reference" in takes:
            yield name, {"reference": REFERENCE}
        if name in VARIANTS:
            yield name, VARIANTS[name]


def answers(adata):
    """Every getter's table, or the text of its warning or error."""
    found = {}
    for name, options in calls():
        getter = getattr(pkf.get, name)
        genes = (
            {"genes": adata.var_names} if "genes" in inspect.signature(getter).parameters else {}
        )
        try:
            with warnings.catch_warnings(action="error"):
                table = getter(adata, **genes, **options)
            found[name, str(options)] = table.reset_index(drop=table.index.name is None)
        except (ValueError, UserWarning) as problem:
            found[name, str(options)] = str(problem)
    return found


def reported(adata):
    pkf.report(adata, "r.html", reference=REFERENCE)
    data = report_data()
    names = data["names"][0]

    def unpacked(packed):
        return np.frombuffer(base64.b64decode(packed["base64"]), packed["dtype"]).astype(float)

    columns = [unpacked(data[x]).reshape(len(names), -1) for x in ("shape", "change", "logFdr")]
    table = pd.DataFrame(np.hstack(columns), names)
    switches = data["switches"]
    table["times"] = np.bincount(
        unpacked(switches["gene"]).astype(int), unpacked(switches["time"]), len(names)
    )
    return table, report_data("overview"), report_text()


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("parts"))
        made = [part(["rhythmic"], seed) for seed in (0, 1)]
        return [(each, answers(each), reported(each)) for each in made]


def apply(step, adata, other, rng):
    if step == "reorder samples":
        return adata[rng.permutation(adata.n_obs)].copy()
    if step == "reorder conditions":
        adata.obs["condition"] = adata.obs["condition"].cat.reorder_categories(
            adata.obs["condition"].cat.categories[::-1]
        )
    elif step == "reorder genes":
        return adata[:, rng.permutation(adata.n_vars)].copy()
    elif step == "subset samples":
        return adata[np.arange(adata.n_obs) != rng.integers(adata.n_obs)].copy()
    elif step == "subset genes":
        return adata[:, np.arange(adata.n_vars) % 4 != rng.integers(4)].copy()
    elif step.startswith("concat") and not adata.var_names.isin(other.var_names).any():
        both = [adata, other[adata.obs_names]]
        return anndata.concat(both, axis=1, join=step[7:], merge="first", uns_merge="first")
    elif step == "normalise" and "log1p" not in adata.uns:
        return pkf.pp.normalize(adata, copy=True)
    elif step in ("h5ad", "zarr"):
        shutil.rmtree("a.zarr", ignore_errors=True)
        getattr(adata, f"write_{step}")(f"a.{step}")
        return getattr(anndata, f"read_{step}")(f"a.{step}")
    return adata


STEPS = [
    *("reorder samples", "reorder conditions", "reorder genes", "subset samples", "subset genes"),
    *("concat inner", "concat outer", "normalise", "h5ad", "zarr"),
]


def by_gene(table, genes):
    table = table[table["gene"].isin(genes)].astype({"gene": str})
    return table.sort_values("gene", kind="stable").reset_index(drop=True)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=8)
@given(steps=st.lists(st.sampled_from(STEPS), min_size=1, max_size=5), seed=st.integers(0, 99))
@example(steps=["reorder samples", "reorder genes", "reorder conditions", "h5ad"], seed=0)
@example(steps=["subset genes", "concat inner", "zarr"], seed=0)
@example(steps=["reorder samples", "concat outer"], seed=0)
@example(steps=["normalise"], seed=0)
@example(steps=["subset samples"], seed=0)
def test_every_getter_and_the_report_keep_their_answers(parts, steps, seed):
    (adata, own, own_report), (other, theirs, their_report) = parts
    adata, rng = adata.copy(), np.random.default_rng(seed)
    for step in steps:
        adata = apply(step, adata, other, rng)
    genes, done = adata.var_names, " ".join(steps)
    same_genes = set(genes) == set(parts[0][0].var_names)
    matrix_changed = "normalise" in done or "subset samples" in done

    for call, table in answers(adata).items():
        if isinstance(table, str):
            reads_the_matrix = call[0] == "replicates" or "pca" in call[1]
            if reads_the_matrix:
                assert matrix_changed and CHANGED in table, (call, table)  # noqa: PT018
            else:
                assert (call[0], "concat" in done) == ("clusters", True), table
                assert "Run pkf.tl.cluster again" in table
            continue
        if "gene" in table:
            expected = by_gene(pd.concat([own[call], theirs[call]]), genes)
            table = by_gene(table, genes)
        elif same_genes:
            expected = own[call]
        elif "sample" in table:
            expected, table = (
                x.drop(columns=["PC1", "PC2"], errors="ignore") for x in (own[call], table)
            )
        else:
            continue  # A summary of the genes that are there.
        pd.testing.assert_frame_equal(table, expected, check_dtype=False, obj=str(call))

    table, overview, text = reported(adata)
    pd.testing.assert_frame_equal(
        table, pd.concat([own_report[0], their_report[0]]).loc[table.index]
    )
    assert set(table.index) == set(genes)
    assert overview["unit"] == own_report[1]["unit"] == "value"
    assert "log2" not in text
    assert f"Observations: {other.n_obs}." in text
    n_tested = parts[0][0].n_vars + other.n_vars * ("concat" in done)
    assert f"Time courses of {n_tested} features" in text
    assert bool(re.search(f"{CHANGED}|the object now has", text)) == matrix_changed
    if same_genes and not matrix_changed:
        for now, before in zip(overview["conditions"], own_report[1]["conditions"], strict=True):
            pd.testing.assert_frame_equal(*(pd.DataFrame(x["samples"]) for x in (now, before)))


def two(first, second):
    """Objects with other genes, each given to its function."""
    made = [experiment(seed=0), experiment(seed=1)]
    made[1].var_names = "other_" + made[1].var_names
    return [work(adata) or adata for work, adata in zip((first, second), made, strict=True)]


def with_responses(min_change):
    return lambda adata: pkf.tl.responses(filtered(adata), min_change=min_change)


@pytest.mark.parametrize("join", ["inner", "outer"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_tool_that_ran_on_only_some_genes_is_run_again(join, order):
    made = two(with_responses(0), lambda adata: filtered(adata) and None)[::order]
    both = anndata.concat(made, axis=1, join=join, merge="first", uns_merge="first")
    with pytest.raises(KeyError, match=r"Run pkf\.tl\.responses again"):
        pkf.get.responses(both)
    pkf.report(both, "r.html")
    assert "Time courses of 24 features" in report_text()
    pkf.tl.responses(both)
    assert pkf.get.responses(both)["pval"].notna().sum() == 48


def test_genes_of_runs_with_other_settings_get_a_warning():
    both = anndata.concat(
        two(with_responses(0), with_responses(1)), axis=1, merge="first", uns_merge="first"
    )
    with pytest.warns(UserWarning, match=r"runs of pkf\.tl\.responses that differ"):
        pkf.report(both, "r.html")
    assert "that differ" in report_text()
    pkf.tl.responses(both)
    pkf.get.responses(both)

    made = two(*(lambda adata, n=n: filtered(adata, n_iter=n) and None for n in (3, 10)))
    both = anndata.concat(made, axis=1, merge="first", uns_merge="first")
    with pytest.warns(UserWarning, match=r"runs of pkf\.tl\.filter that differ"):
        pkf.tl.rank_genes(both)


def test_a_merge_that_drops_the_priors_says_which_one_keeps_them():
    made = two(*[lambda adata: pkf.tl.smooth(filtered(adata))] * 2)
    with pytest.raises(ValueError, match="uns_merge='first'"):
        pkf.get.smoothed(anndata.concat(made, axis=1, uns_merge="same"), times=[3])
    both = anndata.concat(made, axis=1, uns_merge="first")
    expected = pd.concat([pkf.get.smoothed(x, times=[3]) for x in made], ignore_index=True)
    pd.testing.assert_frame_equal(pkf.get.smoothed(both, times=[3]), expected)


@pytest.mark.parametrize(
    "options", [{"batch_key": "replicate"}, {"sample_key": "mouse"}, {"covariates": "rin"}]
)
def test_reordered_samples_keep_their_components(options):
    adata, rng = experiment(), np.random.default_rng(0)
    adata.obs["rin"] = rng.normal(size=adata.n_obs)
    adata.obs["mouse"] = pd.Categorical(adata.obs["replicate"].astype(str))
    before = pkf.get.samples(filtered(adata, **options), pca=True)
    adata = adata[rng.permutation(adata.n_obs)].copy()
    adata.obs["mouse"] = adata.obs["mouse"].cat.reorder_categories(["2", "0", "1"])
    pd.testing.assert_frame_equal(pkf.get.samples(adata, pca=True), before)


def test_rates_warn_of_the_scale_that_was_filtered():
    adata = filtered()
    pkf.pp.normalize(adata, size_factors=1)
    pkf.tl.rates(adata)
    filtered(adata)
    del adata.uns["log1p"], adata.obs["size_factor"]
    with pytest.warns(UserWarning, match="rates need a linear scale"):
        pkf.tl.rates(adata)
