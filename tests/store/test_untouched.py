"""A function changes only what it says that it writes, in the object and in no other."""

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace

import anndata
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import pkf
from support import analysed, experiment, filtered

SLOTS = ("obs", "var", "obsm", "varm", "obsp", "layers", "uns")
ARGUMENTS = {
    "tl.filter": ("time", "condition"),
    "tl.cluster": (3,),
    "tl.rhythms": (12,),
    "tl.kinetics": ("decay",),
    "pp.bin_time": ("time", 3),
    "pp.pseudobulk": ("replicate", "time"),
    **dict.fromkeys(["pl.trajectory", "pl.weights", "pl.convergence"], ("g1",)),
    **dict.fromkeys(["get.history", "get.replicates"], ("g1",)),
}
WRITES = {
    "tl": ("uns/pkf/", "varm/pkf_", "var/pkf_", "layers/pkf_"),
    "pp.normalize": ("X", "obs/size_factor", "uns/log1p", "uns/pkf_size_factors"),
    "pp.bin_time": ("obs/time_bin",),
}
FUNCTIONS = [f"{a}.{b}" for a in ("pp", "tl", "get", "pl") for b in getattr(pkf, a).__all__]


def flat(value, path=""):
    """Every leaf of a tree, as text or bytes."""
    if isinstance(value, AnnData):
        parts = {name: getattr(value, name) for name in ("X", *SLOTS, "obs_names", "var_names")}
        raw = None if value.raw is None else {"X": value.raw.X, "var": value.raw.var}
        return flat(parts | {"raw": raw})
    if isinstance(value, Mapping | pd.DataFrame):
        inner = (flat(value[key], f"{path}{key}/") for key in value if key is not None)
        return {key: leaf for part in inner for key, leaf in part.items()}
    for load in ("compute", "to_memory", "toarray"):
        value = getattr(value, load, lambda value=value: value)()
    return {path: repr(np.asarray(value).tolist())}


@pytest.fixture(scope="module")
def worked_on():
    adata = experiment(6)
    adata.X = np.round(adata.X * 5)
    adata.obs["replicate"] = adata.obs["replicate"].astype(str)
    adata.raw, adata.layers["counts"] = adata, adata.X.copy()
    adata.obsm["pca"], adata.varm["loadings"] = adata.X[:, :2].copy(), adata.X[:2].T.copy()
    adata.obsp["graph"] = sparse.eye(adata.n_obs, format="csr")
    adata.uns["notes"] = {"nested": {"numbers": np.arange(3)}}
    with warnings.catch_warnings(action="ignore"):
        return analysed(adata)


def contain(adata, container, folder):
    """The object to work on, and another that shares its parts."""
    if container.startswith("backed"):
        adata.write_h5ad(folder / "a.h5ad")
        adata = anndata.read_h5ad(folder / "a.h5ad", backed="r")
    elif container.startswith("dask"):
        adata.X = da.from_array(adata.X, (10, -1), asarray=False)
    if container.endswith("view"):
        return adata[:, :5], adata
    parts = {name: getattr(adata, name) for name in ("obs", "var", "uns")}
    return adata, AnnData(None if adata.isbacked else adata.X, **parts)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FUNCTIONS)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    form=st.sampled_from([np.asarray, sparse.csr_matrix, sparse.csc_matrix]),
    container=st.sampled_from(["plain", "view", "backed", "backed view", "dask", "dask view"]),
    copy=st.booleans(),
)
def test_nothing_else_changes(worked_on, name, form, container, copy):
    module, function = name.split(".")
    writes = WRITES.get(name, WRITES.get(module, ()))
    source = worked_on.copy()
    source.X = form(source.X)
    with tempfile.TemporaryDirectory() as folder:
        adata, other = contain(source, container, Path(folder))
        before, other_before = flat(adata), flat(other)
        options = {"copy": copy} if writes else {}
        try:
            result = getattr(getattr(pkf, module), function)(
                adata, *ARGUMENTS.get(name, ()), **options
            )
        except ValueError:
            assert (name, container in ("plain", "view")) == ("pp.normalize", False)
            writes = ()
        plt.close("all")
        assert flat(other) == other_before
        if copy or not writes:
            assert flat(adata) == before
        if writes:
            after = flat(result if copy else adata)
            changed = {key for key in before | after if before.get(key) != after.get(key)}
            assert not {key for key in changed if not key.startswith(writes)}


def in_order(order, prefix):
    adata = experiment()
    adata.obs["condition"] = pd.Categorical(adata.obs["condition"], list(order))
    adata.var_names = prefix + adata.var_names
    return filtered(adata)


def test_genes_of_two_results_join_only_if_their_designs_agree():
    def joined(order):
        parts = [in_order("ab", "x"), in_order(order, "y")]
        return anndata.concat(parts, axis=1, merge="first", uns_merge="first")

    scores = pkf.get.scores(joined("ab"))
    np.testing.assert_array_equal(scores.loc["xg0"], scores.loc["yg0"])
    with pytest.raises(ValueError, match="does not describe the arrays"):
        pkf.get.scores(joined("ba"))


def test_a_tool_says_that_a_subset_has_the_result_of_the_whole():
    part = filtered()[:9].copy()
    with pytest.warns(UserWarning, match="of all 36 observations.*now has 9"):
        pkf.tl.compare(part)


def test_normalising_a_layer_leaves_scanpys_reading_of_x():
    def fold_changes():
        sc.tl.rank_genes_groups(adata, "condition", method="t-test")
        return sc.get.rank_genes_groups_df(adata, "clock_on")["logfoldchanges"]

    adata = pkf.datasets.circadian(50)
    adata.layers["counts"] = adata.X.copy()
    sc.pp.log1p(adata)
    before = fold_changes()
    pkf.pp.normalize(adata, layer="counts")
    np.testing.assert_array_equal(fold_changes(), before)


def test_raw_and_mudata_are_told_the_way_in():
    adata = experiment()
    adata.raw = adata
    with pytest.raises(TypeError, match=r"adata\.raw\.to_adata\(\)"):
        pkf.tl.filter(adata.raw, "time")
    with pytest.raises(TypeError, match=r"mdata\['rna'\]"):
        pkf.tl.filter(SimpleNamespace(mod={"rna": adata}), "time")
