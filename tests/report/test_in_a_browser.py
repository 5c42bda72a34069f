import json

import numpy as np
import pandas as pd
import pytest
from anndata import concat
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import pkf
from browser import chromium, is_installed, wait_until_drawn
from experiments import make
from support import ignoring_hints, report_findings

pytestmark = ignoring_hints
AWKWARD = [
    "</script><script>window.ran = 1</script>",
    "<b>bold</b>",
    "=1+1",
    "<img src=x>",
    "{{ 7*7 }} &amp; $x$",
]


@pytest.fixture(scope="module")
def browser():
    if not is_installed():
        pytest.skip("This needs chromium and chromedriver.")
    with chromium() as driver:
        yield driver


@pytest.fixture
def show(browser, tmp_path):
    def open_report(adata, width=1280, **options):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.get(pkf.report(adata, tmp_path / "r.html", **options).as_uri())
        drawn(browser)

    yield open_report
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [
        x["params"]["request"]["url"] for x in events if x["method"] == "Network.requestWillBeSent"
    ]
    assert [url for url in urls if not url.startswith(("data:", "blob:", "chrome"))] == [
        (tmp_path / "r.html").as_uri()
    ]


def drawn(browser):
    """Each of the chosen gene's figures, as its traces by name."""
    wait_until_drawn(browser)
    script = "return [...document.querySelectorAll('#gene .plot')].map((plot) => plot.data)"
    return [
        {trace["name"]: trace for trace in traces[::-1]}
        for traces in browser.execute_script(script)
    ]


def rows(browser):
    script = (
        "return [...table.tBodies[0].rows].map((row) => [...row.cells].map((x) => x.textContent))"
    )
    return browser.execute_script(script)


def find(browser, selector):
    return browser.find_element("css selector", selector)


def test_search_sort_and_choose(browser, show):
    adata = pkf.datasets.circadian(200, n_replicates=3)
    pkf.pp.normalize(adata)
    pkf.tl.filter(adata, "time", "condition")
    for tool in (pkf.tl.responses, pkf.tl.switches, pkf.tl.smooth):
        tool(adata)
    show(adata, reference="clock_off")
    table = pkf.get.responses(adata).query("condition == 'clock_on'")
    Select(find(browser, "#view")).select_by_visible_text("clock_on")
    assert {row[0] for row in rows(browser)} <= set(
        table.nsmallest(10, "pval_adj", keep="all")["gene"]
    )
    for ascending in (True, False):
        find(browser, "[data-by=change] button").click()
        expected = table.sort_values("change", ascending=ascending)[:10]
        assert [row[:2] for row in rows(browser)] == expected[["gene", "shape"]].to_numpy().tolist()
    top = expected.iloc[0]
    shown = [float(rows(browser)[0][i].replace("−", "-")) for i in (2, 4)]
    assert shown == pytest.approx([top["change"], top["pval_adj"]], rel=0.05, abs=0)
    find(browser, "#next").click()
    assert find(browser, "#shown").text == "11 to 20 of 200"

    switches = pkf.get.switches(adata).query("condition == 'clock_on' and not at_start")
    gene = switches["gene"].iloc[-1]
    find(browser, "#search").send_keys(gene.upper())
    assert [row[0] for row in rows(browser)] == [gene]
    find(browser, "#table tbody button").click()
    assert find(browser, "#gene-name").text == gene
    values = pkf.get.replicates(adata, gene)
    step = np.ptp(values["value"]) / 200
    for traces, condition in zip(drawn(browser), ["clock_on", "clock_off"], strict=True):
        dots, smooth, path, own = (
            each[each["condition"] == condition]
            for each in (
                values,
                pkf.get.smoothed(adata, gene),
                pkf.get.trajectories(adata, gene),
                pkf.get.switches(adata, genes=gene),
            )
        )
        assert traces["replicates"]["x"] == dots["time"].tolist()
        np.testing.assert_allclose(traces["replicates"]["y"], dots["value"], atol=step)
        np.testing.assert_allclose(traces["path"]["y"], smooth["mean"], atol=step)
        np.testing.assert_allclose(
            traces["band"]["y"], [*smooth["lower"], *smooth["upper"][::-1]], atol=step
        )
        np.testing.assert_allclose(traces["Q"]["y"], path["Q"], rtol=0.05)
        np.testing.assert_allclose(traces["switches"]["x"], own["time"], rtol=1e-6)
    find(browser, "#search").send_keys("?")
    assert find(browser, "#shown").text == "No gene matches."


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n_conditions", "width"), [(1, 1280), (12, 390)])
def test_labels_stay_text_and_the_page_fits(browser, show, n_conditions, width):
    labels = [*AWKWARD, "long" * 30, *"abcdef"][:n_conditions]
    parts = [pkf.datasets.circadian(40, n_times=6, seed=seed)[:12] for seed in range(n_conditions)]
    adata = concat(parts, keys=labels, label="group", index_unique="<i>")
    adata.obs[AWKWARD[1]] = adata.obs["time"] ** 3
    adata.var["symbol"] = pd.Categorical([*AWKWARD, "twice", "twice", *adata.var_names[7:]])
    pkf.pp.normalize(adata)
    adata.X[:, 1], adata.X[:, 2], adata.X[2:4, 3] = 1, np.nan, np.nan
    pkf.tl.filter(adata, AWKWARD[1], "group")
    show(
        adata,
        width,
        title=AWKWARD[0],
        gene_symbols="symbol",
        reference=labels[0] if labels[1:] else None,
    )
    assert browser.title == AWKWARD[0]
    for name in AWKWARD:
        find(browser, "#search").clear()
        find(browser, "#search").send_keys(name + Keys.ENTER)
        assert rows(browser)[0][0] == name
        assert len(drawn(browser)) == n_conditions
        assert find(browser, "#gene-name").text.startswith(name)
    assert [x.text for x in browser.find_elements("css selector", "#gene figcaption")] == labels
    assert find(browser, "#timeline .xtitle").text == AWKWARD[1]
    assert browser.find_elements("css selector", "main :is(b, i, img, script)") == []
    assert browser.execute_script(
        "return [window.ran, document.documentElement.scrollWidth <= innerWidth]"
    ) == [None, True]


@pytest.fixture
def mutant():
    """Ten genes rise at 2, ten fall at 8, and five are just higher in the mutant, by far."""
    time, is_mutant = np.tile(np.arange(0.0, 14, 2), 6), np.repeat([0, 1], 21)
    values = np.random.default_rng(0).normal(8, 0.15, (42, 60))
    values[:, :10] += 2 * (time[:, None] > 2)
    values[:, 10:20] -= 2 * (time[:, None] > 8)
    values[:, 20:25] += 9 * is_mutant[:, None]
    adata = make(values, time, condition=np.where(is_mutant, "mutant", "WT"))
    adata.var_names = ["=1+1", 'a,"b"', "é", *adata.var_names[3:]]
    pkf.tl.filter(adata, "time", "condition")
    return adata


def click_at(browser, plot, x, y):
    """With the mouse, at a place in the data's own units."""
    script = """const [plot, x, y] = arguments, {xaxis, yaxis} = plot._fullLayout;
        plot.scrollIntoView({block: "center"});
        return [xaxis._offset + xaxis.l2p(x) - plot.clientWidth / 2,
                yaxis._offset + yaxis.l2p(y) - plot.clientHeight / 2]"""
    offset = map(round, browser.execute_script(script, plot, x, y))
    ActionChains(browser).move_to_element_with_offset(plot, *offset).pause(0.2).click().perform()
    drawn(browser)
    return find(browser, "#gene-name").text


def test_it_leads_with_movers_and_its_figures_pick_genes(browser, show, mutant):
    show(mutant, reference="WT")
    assert find(browser, "#gene-name").text in mutant.var_names[:20]
    heatmap, volcano = browser.find_elements("css selector", "#pictures .plot")
    trace = browser.execute_script("return arguments[0].data[0]", heatmap)
    names = [row[0] for row in trace["text"]]
    assert set(mutant.var_names[:10]) <= set(names[:12])
    assert trace["z"][names.index("g15")][-1] == pytest.approx(-1, abs=0.1)
    assert click_at(browser, heatmap, 6, names.index("g15")) == "g15"
    marks = browser.execute_script("return arguments[0].data.at(-1)", volcano)
    top = np.argmax(marks["y"])
    assert click_at(browser, volcano, marks["x"][top], marks["y"][top]) in marks["hovertext"]

    Select(find(browser, "#view")).select_by_visible_text("mutant against WT")
    gaps = {row[0] for row in rows(browser) if row[1] == "constant gap"}
    assert gaps >= set(mutant.var_names[20:25])
    assert report_findings()["Constant gap"].iloc[-1] == len(gaps)


def test_filtered_genes_can_be_copied_and_saved(browser, show, mutant, tmp_path):
    show(mutant, reference="WT")
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    browser.execute_cdp_cmd(
        "Browser.grantPermissions",
        {"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]},
    )
    Select(find(browser, "#view")).select_by_visible_text("WT")
    find(browser, "#from").send_keys("6" + Keys.TAB)
    assert {row[0] for row in rows(browser)} == set(mutant.var_names[10:20])
    Select(find(browser, "#direction")).select_by_visible_text("Up")
    assert not {row[0] for row in rows(browser)} & set(mutant.var_names[:20])
    find(browser, "#from").clear()
    Select(find(browser, "#shape")).select_by_visible_text("up")
    pkf.tl.responses(mutant)
    expected = pkf.get.responses(mutant).query(
        "condition == 'WT' and pval_adj <= 0.05 and shape == 'up'"
    )

    find(browser, "#copy").click()
    copied = browser.execute_async_script("navigator.clipboard.readText().then(arguments[0])")
    assert sorted(copied.split("\n")) == sorted(expected["gene"])
    find(browser, "#save").click()
    WebDriverWait(browser, 20, 0.05).until(lambda _: (tmp_path / "genes.csv").exists())
    saved = pd.read_csv(tmp_path / "genes.csv", index_col="gene").rename(index={"'=1+1": "=1+1"})
    assert '"\'=1+1"' in (tmp_path / "genes.csv").read_text("utf-8")
    np.testing.assert_allclose(saved.loc[expected["gene"], "change"], expected["change"], 1e-5)
    assert saved["onset"].between(1, 4).sum() >= 10


def test_rhythms_and_half_lives_reach_the_table(browser, show):
    adata = pkf.datasets.circadian(100, n_replicates=3)
    pkf.pp.normalize(adata, size_factors=1)
    pkf.tl.filter(adata, "time", "condition")
    pkf.tl.rhythms(adata, 24, "clock_on")
    pkf.tl.kinetics(adata, "decay")
    show(adata)
    Select(find(browser, "#view")).select_by_visible_text("clock_on")
    drawn(browser)
    find(browser, "#search").send_keys(pkf.get.rhythms(adata, "clock_on")["gene"][0] + Keys.ENTER)
    drawn(browser)
    assert "rhythmic genes, by the time of their peak" in find(browser, "#pictures figcaption").text
    gene, *_, amplitude, peak, _, _, condition = rows(browser)[0]
    own = pkf.get.rhythms(adata, genes=gene).set_index("condition").loc[condition]
    assert [float(peak), float(amplitude)] == pytest.approx(own[["phase", "amplitude"]], rel=0.01)
    assert "rhythm lost" in find(browser, "#gene").text
    assert "fit" in drawn(browser)[0]
    assert "Cornelissen G (2014)" in find(browser, "#methods").text
