import json

import numpy as np
import pandas as pd
import pytest
from anndata import concat
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import pkf
from browser import chromium, is_installed, wait_until_drawn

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
    assert [url for url in urls if not url.startswith(("data:", "chrome"))] == [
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
