import logging

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_hex
from matplotlib.text import Text

import pkf
from support import analysed, experiment, filtered

ONE_PANEL = {
    "trajectory": {"genes": "g0"},
    "q_percentile": {},
    "change_points": {},
    "compare": {},
    "heatmap": {"conditions": "b"},
    "regimes": {"genes": ["g0", "g1"]},
    "weights": {"gene": "g0"},
}
EVERY_PLOT = {**ONE_PANEL, "heatmap": {}, "convergence": {"gene": "g0"}, "clusters": {}}


def texts(figure):
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.fixture(scope="module")
def awkward():
    names = [f"_$x^$ a/b and a very long description of dose {i}" for i in range(12)]
    adata = experiment(conditions=names)
    adata.X[:, 1], adata.X[:, 2], adata.X[3:6, 3] = 0, np.nan, np.nan
    adata.var["symbol"] = ["g0", "g1", *(f"$y_{i}^$" for i in range(10))]
    adata.var_names = adata.var["symbol"].to_numpy()
    return analysed(adata)


@pytest.mark.parametrize("name", EVERY_PLOT)
def test_twelve_long_labels_stay_text_and_inside_the_figure(awkward, name):
    options = {"genes": awkward.var_names[:4]} if name == "trajectory" else EVERY_PLOT[name]
    figure = getattr(pkf.pl, name)(awkward, **options).figure
    ours = [text for text in texts(figure) if "$x^$" in text.get_text()]
    assert ours
    for text in ours:
        box = text.get_window_extent()
        assert figure.bbox.padded(1).contains(*box.p0)
        assert figure.bbox.padded(1).contains(*box.p1)


@pytest.mark.parametrize("name", sorted(set(EVERY_PLOT) - {"compare"}))
def test_one_gene_and_no_condition(name):
    adata = analysed(pkf.datasets.population(5), model="birth_death")
    options = dict.fromkeys(EVERY_PLOT[name], "population")
    figure = getattr(pkf.pl, name)(adata, **options).figure
    assert texts(figure)
    assert figure.axes[0].has_data()


@pytest.mark.parametrize("name", ONE_PANEL)
def test_ax_is_used_and_its_figure_left_alone(name):
    figure, (ax, other) = plt.subplots(1, 2, figsize=(8, 3))
    drawn = getattr(pkf.pl, name)(analysed(), ax=ax, **ONE_PANEL[name])
    assert drawn is ax or drawn is figure
    assert ax.has_data()
    assert not other.has_data()
    assert plt.get_fignums() == [figure.number]
    assert figure.get_size_inches().tolist() == [8, 3]


def test_trajectory_draws_what_the_getters_return_and_names_its_bands():
    adata = filtered()
    table = pkf.get.trajectories(adata, "g1").query("condition == 'a'")
    data, path, uncertainty = pkf.pl.trajectory(adata, "g1").axes
    for ax, column in ((data, "data_mean"), (path, "mean"), (uncertainty, "Q")):
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), table[["time", column]])
    np.testing.assert_array_equal(data.collections[1].get_offsets()[:, 1], adata.X[:18, 1])
    top = path.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((table["mean"] + np.sqrt(table["var"])).max())
    assert "s.d." in data.get_title()
    assert "not an error bar" in path.get_title()
    pkf.tl.smooth(adata)
    assert "95% interval" in pkf.pl.trajectory(adata, "g1").axes[2].get_title()


def test_stale_replicates_are_not_drawn(caplog):
    adata = filtered()
    adata.X = adata.X * 2
    with caplog.at_level(logging.INFO, "pkf"):
        assert len(pkf.pl.trajectory(adata, "g0").axes[0].collections) == 2
    assert "Drawing no replicates" in caplog.text


def test_scanpys_colours_follow_the_categories():
    adata = experiment()
    adata.obs["condition"] = pd.Categorical(adata.obs["condition"], ["b", "unused", "a"])
    adata.uns["condition_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    ax = pkf.pl.q_percentile(filtered(adata), conditions=["a", "b"])
    assert [to_hex(line.get_color()) for line in ax.lines] == ["#0000ff", "#ff0000"]
    np.testing.assert_array_equal(
        ax.lines[0].get_ydata(), pkf.get.q_percentiles(adata).query("condition == 'a'")["score"]
    )


def test_heatmaps_are_ordered_by_peak():
    adata = filtered()
    ax = pkf.pl.heatmap(adata, adata.var_names, values="difference", reference="a").axes[0]
    rows = adata.var_names.get_indexer([label.get_text() for label in ax.get_yticklabels()])
    mean, image = adata.varm["pkf_mean"][rows], ax.images[0].get_array()
    np.testing.assert_allclose(image, mean[:, 6:] - mean[:, :6])
    assert (np.diff(image.argmax(axis=1)) >= 0).all()
    ratio = pkf.pl.heatmap(adata, "g0", values="Q").axes[1].images[0].get_array()
    np.testing.assert_allclose(ratio, (adata.varm["pkf_Q"] / adata.varm["pkf_data_var"])[:1, 6:])


def test_change_points_are_counted():
    adata = analysed()
    line = pkf.pl.change_points(adata).lines[1]
    calls = pkf.get.change_points(adata).query("condition == 'b'")["time"]
    assert line.get_xydata().tolist() == [[time, (calls == time).sum()] for time in (1, 2, 4, 8)]
    assert len(calls) > 5


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("trajectory", {"genes": "nope"}, "Not in adata.var_names"),
        ("trajectory", {"genes": []}, "1 to 50"),
        ("trajectory", {"genes": "g0", "panels": "smooth"}, "pkf.tl.smooth"),
        ("q_percentile", {"conditions": "c"}, "not a condition"),
        ("heatmap", {"values": "var"}, "'difference'"),
        ("weights", {"gene": "g0", "iteration": 11}, "1 to 10"),
        ("convergence", {"gene": "g0", "times": [3]}, "among the gene's own"),
    ],
)
def test_a_bad_call_leaves_no_figure(name, options, message):
    with pytest.raises((KeyError, ValueError), match=message):
        getattr(pkf.pl, name)(filtered(), **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", EVERY_PLOT)
def test_boolean_conditions(name):
    figure = getattr(pkf.pl, name)(
        analysed(experiment(conditions=(False, True))), **EVERY_PLOT[name]
    ).figure
    assert any("False" in text.get_text() for text in texts(figure))
