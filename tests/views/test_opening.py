"""How every view of a report begins: outcome, groups, undercount, and what it is about."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from helpers import ROOT, SEED, codes, commit, values, visit, world
from outcomes import SURVEYS, audited

import census_rla
from census_rla.views import annex
from census_rla.views.pictures import charts
from census_rla.views.report import overview

PLAIN = ["A", "B", "C", "D"]
OUTLINE = ["group-confirmed", "group-at-stake", "group-unproven", "national-undercount"]


@pytest.mark.parametrize("outcome", SURVEYS)
@pytest.mark.one_in(2)
def test_the_four_parts_come_first(tmp_path, outcome):
    report = audited(outcome, PLAIN, out=[tmp_path / "r.xlsx", tmp_path / "r.html"])
    order = [code for code in codes(report) if code != "pairs-refuted"][:6]
    assert order == [f"seats-{outcome}", *OUTLINE, "about-households"]
    said = [one.text for one in report.findings if one.code in order]
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    # In the terminal and on the sheet, the undercount follows its column of the table.
    for text in [
        " ".join(getattr(block, "text", "TABLE") for block in overview(report)),
        " ".join(str(row[0]) for row in book.active.values).replace("Seats by district", "TABLE"),
    ]:
        places = [text.index(part) for part in (*said[:4], said[5], "TABLE", said[4])]
        assert places == sorted(places)
    summary = " ".join(row[1] for row in book.worksheets[0].values)
    assert sorted(said, key=summary.index) == said
    assert ("risk" in " ".join(said[:5])) == (outcome != "undecided")


def test_seats_at_stake_are_told_from_those_that_are_unproven():
    # On the estimate B has 3.2 people to a household, and so takes A's third seat.
    report = audited("undecided", PLAIN)
    assert report.districts["estimate"].struct.field("seats").to_list() == [2, 3, 2, 1]
    assert report.districts["group"].to_list() == ["at_stake", "at_stake", "confirmed", "unproven"]
    assert [values(report, code)["count"] for code in OUTLINE[:3]] == [1, 2, 1]
    assert values(report, "national-undercount")["low"] == report.coverage["low"]
    within_one = audited("undecided", PLAIN, tolerance=1)
    assert "at_stake" not in within_one.districts["group"]


@pytest.mark.parametrize(
    "options",
    [{}, {"design": "stratified"}, {"design": "stratified", "district_test": "joint"}],
    ids=str,
)
@pytest.mark.slow
def test_the_sample_that_would_settle_a_district_does(options):
    small = audited("confirmed", PLAIN, share=0.02, **options)
    needed = small.districts["sample_to_settle"]
    assert needed.is_not_null().to_list() == (small.districts["group"] == "unproven").to_list()
    share = needed.max() / small.households["frame"]
    assert audited("confirmed", PLAIN, share=1.25 * share, **options).confirmed
    assert not audited("confirmed", PLAIN, share=0.75 * share, **options).confirmed


def test_without_a_guarantee_nothing_is_confirmed():
    report = audited("refuted", PLAIN, selection="other")
    assert report.districts["group"].to_list() == ["at_stake", "at_stake", "unproven", "unproven"]
    assert not values(report, "group-unproven")["sizes"]
    assert report.districts["sample_to_settle"].is_null().all()


def test_a_code_is_not_read_as_a_figure(tmp_path):
    census, _ = world()
    census = census.with_columns(pl.col("district").replace({"A": "11", "B": "12"}))
    config, drawn = commit(tmp_path, census, 20, design="stratified")
    report = census_rla.report(config=config, pes=visit(census, drawn))
    assert "district 11 (" in report.summary[3]
    where = values(report, "next-round-likely")["where"]
    assert re.fullmatch(r"\d+ households in district 11", where[0].text)


def test_the_estimate_stands_between_a_loss_and_a_gain():
    report = audited("confirmed", PLAIN)
    rows = charts.seats(report, report.districts.to_dicts())["rows"]
    # A has 13,500 people. It loses a seat below B's 13,050, and gains one above 4 × 5,550.
    assert (rows[0]["to_lose"], rows[0]["to_gain"]) == (451, 8701)
    assert rows[0]["band"] == (33.33, 66.67)
    assert rows[0]["dot"] == pytest.approx(100 * (1 + 451 / 9152) / 3, abs=0.01)


def test_the_population_that_the_rule_used(tmp_path):
    table = pl.DataFrame({"district": PLAIN, "constant": [1000.5, 0, 0, 0]})
    audited("confirmed", PLAIN, districts=table, out=tmp_path / "r.html")
    assert "<td>13,500</td><td>14,500.5</td>" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_annex_says_whether_and_when_the_settings_were_committed(tmp_path):
    census, _ = world()
    before = datetime.now(UTC).date().isoformat()
    config, drawn = commit(tmp_path, census, 20)
    path = Path(config).with_name("commitment.json")
    stored = json.loads(path.read_text())
    assert stored["dates"][0] in (before, datetime.now(UTC).date().isoformat())
    # A later round keeps the first one's date.
    path.write_text(json.dumps(stored | {"dates": ["2020-02-03"]}))
    visit(census, drawn).write_csv(path.with_name("pes.csv"))
    census_rla.sample(config=config, next_round=True, size=50, seed=SEED)
    drawn = pl.read_csv(path.with_name("sample.csv"))
    report = census_rla.report(config=config, pes=visit(census, drawn))
    first, second = report.commitment
    assert (first, second["units"]) == ({"units": 20, "date": "2020-02-03"}, 30)
    assert second["date"] >= before
    sections = annex.annex(report)
    assert "on 2020-02-03" in sections["Whether the settings were committed"][0].text
    assert [block.text for block in sections["Assumptions"]] == list(report.assumptions)
    assert audited("confirmed").commitment is None


@pytest.mark.parametrize(
    "options", [{}, {"design": "stratified", "district_test": "joint"}], ids=str
)
def test_the_annex_cites_what_the_proofs_have(options):
    proofs = (ROOT / "docs" / "proofs.md").read_text(encoding="utf-8").replace("*", "")
    manual, *works = annex.annex(audited("confirmed", **options))["References"]
    for title in re.findall('"(.+?)"', manual.text):
        assert f"# {title}\n" in proofs
    assert len(works) == 4 and all(work.text in proofs for work in works)
