"""The HTML report in a real browser."""

import numpy as np
import pytest
from helpers import run, tables
from outcomes import NAMES, SURVEYS, audited, country, geojson

OPENING = ["verdict", "groups", "undercount", "scope"]
SECTIONS = [
    *OPENING,
    "ranges",
    "seats",
    "next",
    "meaning",
    "assertions",
    "pairs",
    "estimates",
    "sample",
    "districts",
    "annex",
    "settings",
]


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
    # The rest is folded. It prints in full, and opens by its heading or by a link.
    folds = page.locator(".fold").all()
    assert [fold.is_visible() for fold in folds] == [False] * 5
    page.emulate_media(media="print")
    assert all(fold.is_visible() for fold in folds)
    page.emulate_media(media="screen")
    page.locator("#seats a").last.click()
    assert page.locator("article").last.is_visible()
    for heading in page.locator("summary").all():
        heading.click()
    assert all(fold.is_visible() for fold in folds)
    assert {
        name.strip("\u2068\u2069") for name in page.locator("article h3 bdi").all_inner_texts()
    } == set(names)
    assert page.locator("#pairs td.open").count() == (report.assertions["risk"] > 0.05).sum()
    assert_fits(page)


def assert_fits(page):
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.set_viewport_size({"width": 680, "height": 960})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680


# The title and the fill of what is shown at a point of the map, given as shares of its sides.
AT_POINT = """([id, x, y]) => {
  const picture = document.querySelector(`#${id} > svg`);
  picture.scrollIntoView();
  const box = picture.viewBox.baseVal;
  const point = new DOMPoint(x * (box.width + 2 * box.x), y * (box.height + 2 * box.y))
    .matrixTransform(picture.getScreenCTM());
  const shape = document.elementsFromPoint(point.x, point.y).find(e => e.tagName == "use");
  return shape && [shape.textContent, shape.getAttribute("fill")];
}"""


def plain(text):
    return text.translate(dict.fromkeys([0x2068, 0x2069]))


@pytest.mark.parametrize("outcome", SURVEYS)
@pytest.mark.slow
def test_each_outcome_with_a_map_and_hostile_names(browser, tmp_path, outcome):
    shapes = geojson(tmp_path / "map.geojson", country())
    report = audited(outcome, map=shapes, out=tmp_path / "report.html")
    groups = dict(report.districts["district", "group"].rows())
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    assert (len(requests), page.locator("script").count()) == (1, 0)
    sections = page.eval_on_selector_all("section", "all => all.map(s => s.id)")
    assert sections[:6] == [*OPENING, "map", "ranges"]
    assert page.inner_text("#verdict").startswith(outcome.upper())
    assert page.locator("#undercount").bounding_box()["y"] < 720
    for group in ("confirmed", "at_stake", "unproven"):
        listed = plain(page.inner_text(f".group.{group}"))
        assert outcome == "confirmed" or {n for n in NAMES if n in listed} == {
            name for name in NAMES if groups[name] == group
        }

    places = [(0.05, 0.5), (0.21, 0.4), (0.96, 0.92), (0.95, 0.1)]
    for name, place in zip(NAMES, places):
        title, fill = page.evaluate(AT_POINT, ["map-group", *place])
        assert (plain(title).startswith(name), fill) == (True, f"url(#fill-{groups[name]})")
    assert page.evaluate(AT_POINT, ["map-group", 0.58, 0.2]) is None
    shades = [page.evaluate(AT_POINT, ["map-shade", *place])[1] for place in places]
    assert (shades[1] != shades[0]) == (outcome != "confirmed")
    # Without colour, the groups differ by their marks.
    marks = [
        page.locator(f"#fill-{g} path").evaluate_all("all => all.map(p => p.getAttribute('d'))")
        for g in ("confirmed", "at_stake", "unproven")
    ]
    assert len(set(map(tuple, marks))) == 3

    # A dot lies in the census' box just where the estimate gives the same seats.
    for row, own in zip(
        page.locator("#ranges .row:not(.axis)").all(), report.districts.to_dicts(), strict=True
    ):
        track, dot = (row.locator(part).bounding_box() for part in (".track", ".dot"))
        width = track["width"] / (page.locator("#ranges .axis i").count())
        move = (dot["x"] + dot["width"] / 2 - track["x"] - track["width"] / 2) / width
        assert round(move) == own["estimate"]["seats"] - own["seats"]
        boxes = row.locator(".band").bounding_box()["width"] / width
        assert round(boxes) == own["seats_high"] - own["seats_low"] + 1
    assert_fits(page)
