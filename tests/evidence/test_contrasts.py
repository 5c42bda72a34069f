import anndata
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pkf
from experiments import make
from pkf._design import Contrast
from pkf._evidence import Evidence, contrast_series, joint_courses
from pkf._store import Result
from support import STORED, experiment, filtered

INTERACTION = Contrast("both", {3: 1.0, 2: -1.0, 1: -1.0, 0: 1.0})


def only(blocks):
    ((_, data),) = blocks
    return data


def least_squares(adata):
    """Each gene's means by condition and time, without the replicates' offsets."""
    obs = adata.obs
    point = obs.groupby(["condition", "time"]).ngroup().to_numpy()
    batches = (obs["replicate"].to_numpy()[:, None] == np.arange(3)) - 1 / 3
    design = np.c_[np.eye(point.max() + 1)[point], batches]
    return np.linalg.lstsq(design, adata.X)[0][:-3].T


@given(
    weights=st.lists(st.sampled_from([-2, -1, 0.5, 1]), min_size=2, max_size=4),
    seed=st.integers(0, 9),
)
def test_a_contrast_is_that_of_a_linear_model(weights, seed):
    adata = experiment(3, (0, 1, 4), "abcd", seed=seed)
    adata = adata[np.arange(36) % 7 != seed % 7].copy()
    evidence = Evidence(Result(filtered(adata, batch_key="replicate"), "pkf"), 1)
    contrast = Contrast("any", dict(enumerate(weights)))
    found = only(contrast_series(evidence, contrast).blocks())
    joint = joint_courses(evidence, contrast).map(lambda _, data: data)[0]
    means = least_squares(adata)
    matrix = np.kron(weights, np.eye(3))
    np.testing.assert_allclose(joint.mean, means[:, : matrix.shape[1]], atol=1e-9)
    np.testing.assert_allclose(found.mean, joint.mean @ matrix.T, atol=1e-9)
    np.testing.assert_allclose(
        found.covariance(), matrix @ joint.covariance() @ matrix.T, atol=1e-9
    )


def test_courses_with_other_times_and_a_shared_start():
    """Lines are interpolated exactly, so the scatter over genes is the sum's error."""
    schedules = {
        "start": [0],
        "a": [2, 4, 8],
        "b": [1, 3, 5, 8],
        "c": [2, 4, 6, 8],
        "d": [1, 4, 7, 9],
    }
    rows = [(name, time) for name, times in schedules.items() for time in times for _ in range(3)]
    condition, time = map(np.array, zip(*rows, strict=True))
    slope = np.array([{"start": 0, "a": 1, "b": 2, "c": 3, "d": 7}[name] for name in condition])
    values = np.random.default_rng(0).normal((slope * time)[:, None], 1, (time.size, 2000))
    adata = filtered(make(values, time, condition=condition), baseline="start")
    series = contrast_series(Evidence(Result(adata, "pkf"), 1), INTERACTION)
    assert series.times.tolist() == [0, 1, 4, 7]
    assert series.pinned.tolist() == [True, False, False, False]
    mean, covariance = (
        np.concatenate(x)
        for x in zip(
            *series.map(lambda _, x: (x.mean, x.covariance() * x.level[:, None, None])), strict=True
        )
    )
    np.testing.assert_allclose(mean.mean(axis=0), (7 - 3 - 2 + 1) * series.times, atol=0.1)
    np.testing.assert_allclose(np.median(covariance, axis=0), np.cov(mean.T), rtol=0.2, atol=0.08)


def test_the_factors_levels_are_stored_and_are_read_from_older_labels():
    adata = experiment(conditions=("a | b", "c"), n_replicates=4)
    adata.obs["dose"] = adata.obs["replicate"] % 2
    filtered(adata, condition_key=["condition", "dose"]).write_h5ad("a.h5ad")
    factors = Result(anndata.read_h5ad("a.h5ad"), "pkf").factors
    assert factors.to_dict("list") == {
        "condition": ["a | b"] * 2 + ["c"] * 2,
        "dose": ["0", "1"] * 2,
    }
    older = Result(anndata.read_h5ad(STORED / "format_2.h5ad"), "pkf")
    assert older.factors["condition"].tolist() == older.conditions.tolist()


@pytest.mark.parametrize(
    "tool", ["responses", "switches", "smooth", "rank_genes", "change_points", "compare", "rates"]
)
def test_only_the_filters_summaries_use_its_path(tool):
    adata = filtered()
    expected = getattr(pkf.tl, tool)(adata, copy=True)
    for name in ("pkf_mean", "pkf_var", "pkf_Q"):
        adata.varm[name] = adata.varm[name] * np.nan
    before = set(adata.varm)
    getattr(pkf.tl, tool)(adata)
    assert set(adata.varm) > before
    for name in set(adata.varm) - before:
        np.testing.assert_array_equal(adata.varm[name], expected.varm[name])
