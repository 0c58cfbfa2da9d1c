"""A quantity has one value in every view, and figures that stand together add up."""

import json
import re
import sys
from html import unescape
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from helpers import ROOT
from outcomes import audited

import census_rla
from census_rla.views import cells, terminal
from census_rla.views.page import report_page
from census_rla.views.report import labels, overview
from census_rla.views.review import reviews

PLAIN = ["Aaa", "Bbb", "Ccc", "Ddd"]
FIGURE = r"(-?[\d,]*\d)"


def figures(pattern, text):
    return [int(one.replace(",", "")) for one in re.search(pattern, text).groups()]


def said(blocks):
    return " ".join(getattr(block, "text", "") for block in blocks)


def table(blocks, column):
    grid = next(one for one in blocks if column in getattr(one, "header", ()))
    return [dict(zip(grid.header, row)) for row in grid.rows]


@pytest.fixture(scope="module")
def matched():
    """Twelve synthetic districts, with imputed people and an area of each outside the frame."""
    census, p_sample, e_sample, frame = [], [], [], []
    for area in range(12 * 13):
        district, size = f"D{area % 12:02}", 30 + area % 12 * 4 + area % 7
        census += [(area, district, f"{area}-{i}", 1, int(i == 0)) for i in range(size)]
        if area >= 12:
            frame.append((area, district, int(area < 60)))
        if 12 <= area < 60:
            p_sample += [(area, "matched" if i > area % 5 else "unmatched") for i in range(size)]
            e_sample += [(area, "correct" if i > area % 2 else "erroneous") for i in range(1, size)]

    def made(rows, *names):
        return pl.DataFrame(rows, schema=names, orient="row")

    return census_rla.report(
        census=made(census, "area", "district", "household_id", "residents", "imputed"),
        pes=made(p_sample, "area", "match_status"),
        e_sample=made(e_sample, "area", "enumeration_status"),
        areas=made(frame, "area", "district", "sampled"),
        **{"design": "cluster", "yardstick": "dual-system", "unlisted_areas": "census"},
        **{"gmax": 5, "seats": 40, "method": "sainte-lague", "area_cap": 0.25},
    )


def test_the_parts_of_an_undercount_add_up(matched):
    parts = f"About {FIGURE} omissions, less {FIGURE} erroneous and {FIGURE} imputed records, "
    parts += f"leave a net undercount of {FIGURE} people"
    for row in matched.districts.to_dicts():
        text = said(reviews(matched, [row["district"]]))
        omitted, erroneous, imputed, net = figures(parts, text)
        estimated, census = figures(f"population {FIGURE}, against the census' {FIGURE} in", text)
        assert omitted - erroneous - imputed == net == estimated - census
        assert (imputed, census < row["population"]) == (12, True)
        assert net / estimated == pytest.approx(row["coverage"]["undercount"], abs=1 / estimated)
    omitted, erroneous, imputed, net = figures(parts, report_page(matched))
    assert omitted - erroneous - imputed == net
    assert figures(f"about {FIGURE} people (?:fewer|more)", matched.summary[4]) == [abs(net)]

    blocks = overview(matched, details=True)
    for whole, split in zip(table(blocks, "95% interval"), table(blocks, "Correct"), strict=True):
        count = {
            k: int(v.replace(",", ""))
            for k, v in (whole | split).items()
            if v[-1:].isdigit() and k != "District"
        }
        assert (
            count["Correct"] + count["Erroneous"] + count["Imputed"]
            == count["Census in\nthe frame"]
        )
        assert count["Correct"] + count["Omissions"] == count["Estimated\npopulation"]


def test_rounding_does_not_spoil_a_sum():
    coverage = {"population": 100.4, "undercount": 1 - 90 / 100.4, "omissions": 15.0}
    found = cells.balance(coverage | {"erroneous": 2.6, "imputed": 2.0})
    assert found["omissions"] - found["erroneous"] - found["imputed"] == 100 - 90


@pytest.mark.parametrize("outcome", ["undecided", "refuted"])
def test_chart_card_and_opening_give_the_same_figures(outcome):
    report = audited(outcome, PLAIN)
    page = unescape(report_page(report))
    unproven = next(one.text for one in report.findings if one.code == "group-unproven")
    cards = re.findall("<article.*?</article>", page, re.DOTALL)
    chart = re.findall(r'<div class="row"><span>. .*', page)
    for row, card, line in zip(report.districts.to_dicts(), cards, chart, strict=True):
        for text in (card, said(reviews(report, [row["district"]])).partition("All districts")[0]):
            if row["to_lose"]:
                assert figures(f"With {FIGURE} fewer", text) == figures(f"at {FIGURE} fewer", line)
            assert figures(f"With {FIGURE} more", text) == figures(f"at {FIGURE} more", line)
            sizes = re.findall(r"would settle it: (.*?)\.(?:<| |$)", text)
            assert sizes == re.findall(rf"{row['district']} \((.*?)\)", unproven)
            assert len(re.findall(r"\d households", text)) <= len(sizes)


def test_a_sample_is_called_too_small_only_where_a_larger_one_would_do(matched):
    found = dict(zip(matched.districts["district"], labels(matched)))
    sizes = dict(matched.districts["district", "sample_to_settle"].rows())
    assert "Unproven: margin too thin" in found.values()
    assert all(sizes[name] <= 144 / 2 for name in found if "too small" in found[name])
    small = audited("confirmed", PLAIN, share=0.002)
    assert "Unproven: sample too small" in labels(small)


def test_twelve_districts_take_two_screens_and_keep_every_limit(matched, capsys):
    terminal.show(overview(matched), sys.stdout, str)
    out = capsys.readouterr().out
    assert len(out.splitlines()) <= 70
    assert len(re.findall(r"^D05 +\d", out, re.MULTILINE)) == 1
    narrowing = [one for one in matched.findings if one.level == "verdict"]
    assert len(narrowing) > 2
    for blocks in (overview(matched), reviews(matched, ["D01"])):
        assert all(one.text in said(blocks) for one in narrowing)
    details = overview(matched, details=True)
    assert all(one.text in said(details) for one in matched.findings if one.level != "warning")
    assert "differ" not in " ".join(table(details, "Population")[0])


def test_a_review_begins_with_its_answer(cli):
    lines = cli("report", "--district", "famagusta").out.splitlines()
    assert lines[0] == "Famagusta is unproven: disagreements. 3 seats; range 2 to 3; risk 0.0762."


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys(item, f"{path}.{name}")}
    return {path}


def test_every_key_sheet_and_file_of_0_4_0_is_still_there(cli):
    stored = ROOT / "tests" / "stored" / "format3"
    outs = ["--out", "r.json", "--out", "r.xlsx", "--out", "csv"]
    field = stored / "field"
    ran = cli("report", "--config", field / "audit.toml", "--pes", field / "pes.csv", *outs)
    assert ran.code == 0, ran.err
    then, now = (json.loads(p.read_text("utf-8")) for p in (stored / "report.json", Path("r.json")))
    assert {key for key in keys(then) if not any(k.startswith(key) for k in keys(now))} == set()
    data = ["Summary", "Districts", "Assertions", "Sizes", "Curves", "Settings", "Inputs"]
    assert openpyxl.load_workbook("r.xlsx").sheetnames == [*data, "Report", "Notes", "Reading"]
    assert {path.stem for path in Path("csv").iterdir()} >= set(map(str.lower, data))
