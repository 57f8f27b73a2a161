"""The reports in a real browser."""

import shutil

import numpy as np
import pytest
from support import CONFIGS, slab

import fitcal

sync_api = pytest.importorskip("playwright.sync_api")

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="there is no Chromium on the PATH")

TITLE = '<script>alert(1)</script><img src="x.png"> $\\oops$'
TAUS = {"a2": 0.3, "a10": 0.05, "<i>b": 0.1}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("reports"), np.random.default_rng(1)
    fitcal.run(CONFIGS / "tip/analysis.yaml", draws=500, overrides={"title": TITLE}, out=folder / "single")
    elevation = np.tile(np.linspace(85, 15, 12), 3)
    t_sys = slab(elevation, np.repeat([9, 100, 20], 12), np.repeat(list(TAUS.values()), 12)) + rng.normal(
        0, 0.1, 36
    )
    values = {"antenna": np.repeat(list(TAUS), 12), "elevation [deg]": elevation, "t_sys [K]": t_sys}
    tip = {"model": "tip", "each": "antenna", "data": {"values": values}, "given": {"t_atm": "270 K"}}
    config = {"title": TITLE, "simulated": True, "fits": {"tip": tip}, "derived": {"t_rx": "mean(tip.t_rx)"}}
    fitcal.run(config, draws=500, out=folder / "campaign")
    return folder


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("kind", ["single", "campaign"])
def test_a_report_is_whole_by_itself_and_fits_the_screen(browser, reports, kind, width):
    page, complaints, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (reports / kind / "report.html").as_uri())
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.inner_text("h1").startswith(TITLE)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(
        "document.images.length > 1 && [...document.images].every(image => image.naturalWidth > 0)"
    )


def test_the_table_of_items_sorts(browser, reports):
    page = browser.new_page()
    page.goto((reports / "campaign/report.html").as_uri())

    def after_clicking(heading):
        page.locator(".sortable th", has_text=heading).first.click()
        return page.locator(".sortable tbody td:first-child").all_inner_texts()

    assert after_clicking("t_rx") == ["a2", "<i>b", "a10"]
    assert after_clicking("t_rx") == ["a10", "<i>b", "a2"]
    assert after_clicking("tau") == ["a10", "<i>b", "a2"]
    assert after_clicking("item") == ["<i>b", "a2", "a10"]
