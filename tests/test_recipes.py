"""The recipes of docs/development.md, each tried as far as the published page."""

import pytest
from helpers import run

from census_rla import options
from census_rla.base import checks
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.sample import designs
from census_rla.census.sample.designs.design import DISTRICT_TESTS
from census_rla.census.sample.designs.households import Stratified
from census_rla.census.sample.selections import SELECTIONS, Selection
from census_rla.core import seats
from census_rla.core.seats import divisor
from census_rla.core.seats.hamilton import Hamilton
from census_rla.views import annex


@pytest.fixture
def page(census, pes, tmp_path, monkeypatch):
    """Audit with the name "new" for one setting, and return the report and the page's words."""

    def audit(setting, **others):
        methods = (*checks.METHODS, "new")
        monkeypatch.setattr(checks, "METHODS", methods)
        monkeypatch.setattr(annex, "METHODS", methods)
        if setting != "method":
            keywords = options.flags_of(options.ReportOptions)[setting].check.keywords
            monkeypatch.setitem(keywords, "known", (*keywords["known"], "new"))
        report = run(census, pes, **{setting: "new"}, **others, out=tmp_path / "report.html")
        return report, " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())

    return audit


def test_a_design(page, monkeypatch, census, pes):
    class New(Stratified):
        described = "a sample of a new kind"

    monkeypatch.setitem(designs._DESIGNS, "new", New)
    report, words = page("design")
    assert report.risk == run(census, pes, design="stratified").risk
    assert "The PES is a sample of a new kind." in words


def test_a_test_of_risk(page, monkeypatch):
    class Silent(Pairwise):
        name = "silent test"

        def factor(self, sample, claims):
            return lambda rows, people: 0.0 * rows

    monkeypatch.setitem(DISTRICT_TESTS, "new", Silent)
    report, words = page("district_test", design="stratified")
    assert (report.risk, "the silent test weighs" in words) == (1, True)


def test_a_seat_rule(page, monkeypatch, census, pes):
    monkeypatch.setitem(seats._RULES, "new", type("New", (Hamilton,), {"own_settings": ()}))
    report, words = page("method")
    assert report.risk == run(census, pes, method="hamilton").risk
    assert "by the rule new." in words


def test_a_divisor_rule(page, monkeypatch, census, pes):
    monkeypatch.setitem(divisor._SQUARED_DIVISORS, "new", lambda i: (i + 1) ** 2)
    report, words = page("method")
    assert report.risk == run(census, pes, method=",".join(map(str, range(2, 12)))).risk
    assert "by the rule new." in words


def test_a_selection(monkeypatch, census, pes):
    monkeypatch.setitem(SELECTIONS, "new", Selection())
    monkeypatch.setitem(options._SELECTIONS, "new", "")
    assert run(census, pes, selection="new").risk == run(census, pes, selection="sampford").risk
