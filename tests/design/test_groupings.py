"""Several groupings of batches, and the columns that a design leaves out."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pkf
from experiments import make
from support import filtered, succeeds


def crossover(n_genes=1000, seed=0):
    """Eight subjects take both diets, on visits of four times. Nothing responds."""
    rng = np.random.default_rng(seed)
    subject, diet, time = np.array(list(itertools.product(range(8), range(2), range(4)))).T
    visit = 2 * subject + diet
    values = rng.normal(0, 0.8, (8, n_genes))[subject] + rng.normal(0, 0.3, (16, n_genes))[visit]
    values += rng.normal(rng.normal(8, 2, n_genes), 0.25, values.shape)
    period = np.where((subject < 4) == diet, "second", "first")
    return make(
        values,
        time,
        condition=np.array(["A", "B"])[diet],
        subject=subject,
        visit=visit,
        period=period,
    )


def false_share(adata, reference="A"):
    pkf.tl.responses(adata, reference)
    return (pkf.get.responses(adata, reference)["pval"] < 0.05).mean()


@pytest.mark.parametrize(
    "groupings", [["subject", "visit"], ["visit", "subject"], ["subject", "subject:condition"]]
)
def test_a_crossover_has_the_errors_of_its_variance_components(groupings):
    adata = filtered(crossover(), batch_key=groupings)
    assert 0.02 < false_share(adata) < 0.07
    table = pkf.get.contrasts(adata, "A")
    assert table["se"].median() == pytest.approx(np.sqrt(2 * (0.3**2 + 0.25**2) / 8), rel=0.04)
    values = adata.X.reshape(8, 2, 4, -1)
    np.testing.assert_allclose(
        table["change"], (values[:, 1] - values[:, 0]).mean(axis=0).T.ravel()
    )


def test_a_covariate_of_whole_visits_is_taken_out_of_their_variance():
    adata = crossover()
    adata.X += np.outer(adata.obs["period"] == "first", np.random.default_rng(1).normal(0, 2, 1000))
    filtered(adata, batch_key=["subject", "visit"], covariates="period")
    assert 0.02 < false_share(adata) < 0.07
    assert pkf.get.contrasts(adata, "A")["se"].median() == pytest.approx(0.195, rel=0.05)


def test_crossed_groupings_equal_least_squares():
    adata, rng = crossover(5), np.random.default_rng(2)
    adata.obs["run"] = rng.integers(3, size=64)
    adata.X[rng.random(adata.shape) < 0.1] = np.nan
    filtered(adata, batch_key=["subject", "run"])
    design = pd.get_dummies(
        adata.obs.assign(point=adata.obs["condition"] + adata.obs["time"].astype(str))[
            ["point", "subject", "run"]
        ].astype(str)
    ).to_numpy(float)
    for values, mean in zip(adata.X.T, adata.varm["pkf_data_mean"], strict=True):
        fitted = np.linalg.lstsq(design[~np.isnan(values)], values[~np.isnan(values)])[0]
        np.testing.assert_allclose(np.diff(mean), np.diff(fitted[:8]), atol=1e-9)
    assert len(pkf.get.replicates(adata, "g0")) == 64


def test_pairs_keep_their_course_beside_a_covariate():
    rng, animal = np.random.default_rng(0), np.tile(np.arange(16), 2)
    values = rng.normal(size=(16, 500))[animal] + rng.normal(0, 0.3, (32, 500))
    adata = make(
        values, animal // 4, condition=np.repeat(["A", "B"], 16), animal=animal, rin=rng.random(32)
    )
    filtered(adata, batch_key="animal", covariates="rin")
    assert not np.isnan(adata.varm["pkf_mean"]).any()
    assert 0.01 < false_share(adata, None) < 0.08


def bridged(n_genes=1000):
    """A and B are in one run, and C in another with B's libraries again. Nothing responds."""
    rng, runs = np.random.default_rng(0), [(0, 0), (0, 1), (1, 1), (1, 2)]
    run, group, time, copy = np.array(
        [(*x, t, k) for x in runs for t in range(4) for k in range(3)]
    ).T
    sample = 12 * group + 3 * time + copy
    values = rng.normal(0, 0.25, (36, n_genes))[sample] + rng.normal(0, 0.5, (2, n_genes))[run]
    values += rng.normal(rng.normal(8, 2, n_genes), 0.1, values.shape)
    return make(values, time, condition=np.array(list("ABC"))[group], run=run, sample=sample)


@pytest.mark.parametrize(
    "options", [{"sample_key": "sample", "batch_key": "run"}, {"batch_key": ["run", "sample"]}]
)
def test_libraries_that_were_run_again_link_their_batches(options):
    adata = filtered(bridged(), **options)
    assert (adata.uns["pkf"]["points"]["n"] == 3).all()
    assert 0.02 < false_share(adata, None) < 0.065
    assert 0.01 < false_share(adata) < 0.065
    change = pkf.get.contrasts(adata, "A").query("condition == 'C'")["change"]
    assert change.std() == pytest.approx(np.sqrt(2 * (0.25**2 + 0.1**2) / 3), rel=0.1)


def advice_for(adata, **options):
    with pytest.warns(UserWarning, match="design leaves out") as caught:
        filtered(adata, **options)
    return {x.name: x.value for x in caught[0].message.args[0].parts if not isinstance(x, str)}


@pytest.mark.parametrize(
    ("made", "options", "expected"),
    [
        (
            crossover,
            {"batch_key": "subject", "covariates": "period"},
            {"batch_key": ["subject", "visit"]},
        ),
        (lambda: crossover()[:, :40].copy(), {}, {"batch_key": ["subject", "visit"]}),
        (bridged, {"batch_key": "run"}, {"sample_key": "sample"}),
    ],
)
def test_a_column_that_is_left_out_is_named_with_its_argument(made, options, expected):
    adata = made()
    assert advice_for(adata, **options) == expected
    assert false_share(filtered(adata, **options | expected)) < 0.11 - 0.04 * (adata.n_vars > 100)


@pytest.mark.filterwarnings("ignore:.*stands? out")
def test_a_measurement_is_offered_as_a_covariate_and_idle_columns_are_not():
    rng = np.random.default_rng(0)
    idle = {"weight": rng.random(24), "cage": rng.choice(list("xyz"), 24), "notes": [[1]] * 24}
    adata = make(rng.normal(size=(24, 300)), np.arange(24) // 4, rin=rng.random(24), **idle)
    filtered(adata)
    adata.X += np.outer(stats.zscore(adata.obs["rin"]), rng.normal(0, 0.7, 300))
    assert advice_for(adata) == {"covariates": "rin"}


def test_the_command_takes_several_groupings():
    crossover(60).write_h5ad("in.h5ad")
    hint = succeeds("run in.h5ad --tables a --batch-key subject").stderr
    assert "--batch-key 'subject' --batch-key 'visit'" in hint
    assert not succeeds("run in.h5ad --tables b --batch-key subject --batch-key visit").stderr


def test_a_course_of_zeros_stays_constant_beside_one_with_offsets():
    adata = crossover(60)
    adata.X[adata.obs["condition"] == "A", 0] = 0
    pkf.tl.responses(filtered(adata, batch_key=["subject", "visit"]))
    assert pkf.get.responses(adata, genes="g0")["status"].tolist() == ["constant", "ok"]
    assert (pkf.get.replicates(adata, "g0").query("condition == 'A'")["value"] == 0).all()
