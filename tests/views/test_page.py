"""The HTML report in a real browser."""

import os
import shutil

import numpy as np
import pytest
from helpers import run, tables

SECTIONS = [
    "verdict",
    "seats",
    "meaning",
    "risks",
    "ranges",
    "assertions",
    "map",
    "estimates",
    "districts",
    "assumptions",
    "settings",
]


@pytest.fixture(scope="module")
def browser():
    path = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not path:
        pytest.skip("no chromium on the PATH; set CHROMIUM to a browser's executable")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.mark.parametrize(("count", "sampled"), [(5, 300), (50, 12_500)])
@pytest.mark.one_in(2)
def test_the_page(browser, tmp_path, count, sampled):
    names = [
        "<script>alert(1)</script>",
        "ירושלים",
        *(f"A long name for district {i}" for i in range(count - 2)),
    ]
    census, pes = tables(names, np.random.default_rng(1).integers(200, 900, count), sampled)
    report = run(census, pes, seats=4 * count, out=tmp_path / "report.html")
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    assert len(requests) == 1
    assert not page.locator("script").count()
    assert (
        page.eval_on_selector_all("section:not(#warnings)", "all => all.map(s => s.id)") == SECTIONS
    )
    assert report.summary[0] in page.inner_text("#verdict")
    assert {
        name.strip("\u2068\u2069") for name in page.locator("article h3 bdi").all_inner_texts()
    } == set(names)
    # Confirmed or not shows in a sign, and in where the bar ends, as well as in colour.
    limit = page.locator("#risks .limit").first.bounding_box()["x"]
    rows = page.locator("#risks .row:not(.axis)").all()
    for row, risk in zip(rows, report.districts["risk"].sort(descending=True), strict=True):
        bar = row.locator(".bar").bounding_box()
        assert ("✕" in row.inner_text()) == (bar["x"] + bar["width"] > limit) == (risk > 0.05)
    assert page.locator("#map td.open").count() == (report.assertions["risk"] > 0.05).sum()
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.set_viewport_size({"width": 680, "height": 960})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
