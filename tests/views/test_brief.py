"""The brief: one sheet, in four languages, with every line that narrows the guarantee."""

import re
import tomllib
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run, tables
from outcomes import SURVEYS, audited

from census_rla import InputError
from census_rla.base.findings import Finding, catalogue
from census_rla.views.brief import limits
from census_rla.views.brief.language import LANGUAGES, placeholders, read_language
from census_rla.views.brief.sheet import brief_page

FILES = {
    name: tomllib.loads((ROOT / "languages" / f"{name}.toml").read_text(encoding="utf-8"))
    for name in LANGUAGES
}
NAMES = ["Aaa", "Bbb", "Ccc", "Ddd"]
# Findings of other commands than report, and notes that only those give.
ELSEWHERE = re.compile(
    "corrected-|plan-|evidence-|synthetic-|release-corrects|advice-differs|use-stratified"
    "|problems-found|risk-not-calculable|refusal-to-come|seats-on-official"
)


def shown(page):
    body = page.partition("<body>")[2]
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split(" ")).replace("\n", " ")


def words(text):
    return set(re.findall(r"[^\W\d_]{2,}", re.sub(r"{\w+}", " ", text).lower()))


def country(count, sampled):
    names = [f"Xxxxxxxx Yyyyyyyyyyy {i}" if i % 5 == 0 else f"Zzzzzzz {i}" for i in range(count)]
    census, pes = tables(names, np.random.default_rng(1).integers(200, 900, count), sampled)
    return run(census, pes, seats=4 * count)


def with_every_limit(report):
    """A report that no survey gives: with each finding that has a sentence."""
    effect = Finding("counted-as", policy="mean")
    values = dict.fromkeys(set().union(*map(placeholders, FILES["en"].values())), 1234)
    values |= dict.fromkeys(["share", "cap", "bound", "limit", "risk", "against", "level"], 0.25)
    values |= dict.fromkeys(["subsampled", "surplus", "unresolved_matches", "p_sample"], 1)
    values |= dict.fromkeys(["unresolved_records", "e_sample", "median", "imputed"], 1)
    values |= dict.fromkeys(["dual", "complete", "vague", "equal", "together"], False)
    values |= {"districts": NAMES, "unit": "area", "effect": effect, "policy": "census"}
    values |= {"levels": [0, 0.1], "dates": [1, 2]}
    codes = [
        code
        for code in catalogue()
        if catalogue()[code].kind in ("verdict", "note", "warning")
        and code in {*FILES["en"], *limits.SPLIT, *limits.SHARED}
    ]
    long = replace(report)
    vars(long)["findings"] = (*report.findings, *(Finding(code, **values) for code in codes))
    return long, codes


@pytest.mark.parametrize("name", LANGUAGES[1:])
def test_the_languages_have_the_same_codes_and_placeholders_and_no_english(name):
    own, english = FILES[name], FILES["en"]
    assert list(own) == list(english)
    assert [code for code in own if placeholders(own[code]) != placeholders(english[code])] == []
    assert [code for code in own if own[code] == english[code] and words(own[code])] == [
        "direction"
    ]
    assert not words(" ".join(own.values())) & {"the", "of", "and", "is", "are", "that", "census"}


def test_every_finding_beside_a_verdict_has_a_line_or_narrows_nothing():
    elections = tomllib.loads((ROOT / "catalogue" / "elections.toml").read_text(encoding="utf-8"))
    beside = {code for code, entry in catalogue().items() if entry.kind == "verdict"}
    beside -= {*elections["verdict"], *filter(ELSEWHERE.match, beside)}
    assert (
        beside - {*FILES["en"], *limits.SPLIT, *limits.SHARED, *limits.LEFT_TO_THE_REPORT} == set()
    )


def test_a_sentence_asks_only_for_values_that_its_finding_has():
    for code, sentence in FILES["en"].items():
        entry = catalogue().get(code)
        if entry and code not in limits.SPLIT:
            assert [n for n in placeholders(sentence) if n not in entry.says] == [], code


@pytest.mark.parametrize("outcome", SURVEYS)
@pytest.mark.one_in(2)
def test_each_outcome_in_each_language(outcome):
    report = audited(outcome, NAMES)
    first = {
        "confirmed": ["CONFIRMED", "CONFIRMADO", "CONFIRMÉ", "CONFIRMADO"],
        "refuted": ["REFUTED", "REFUTADO", "RÉFUTÉ", "REFUTADO"],
        "undecided": ["UNDECIDED", "NO CONCLUYENTE", "NON CONCLUANT", "INCONCLUSIVO"],
    }
    for name, word in zip(LANGUAGES, first[outcome], strict=True):
        page = brief_page(report, read_language(name), ["/secret/a.html", "b.json"])
        assert re.search(f'id="verdict"[^>]*><p[^>]*>{word}', page)
        assert f'<html lang="{name}"' in page
        text = shown(page)
        assert ("a.html" in text, "secret" in text, "b.json" in text) == (True, False, False)
        text = text.replace(report.evidence_sha256[:16], "").replace(report.version, "")
        others = words(" ".join([*NAMES, "census_rla html"]))
        assert words(text) <= words(" ".join(FILES[name].values())) | others
        assert FILES[name]["frame-is-census"] in text


@pytest.mark.parametrize(
    ("name", "count", "share"),
    [
        ("en", "1,234,567", "−0.25%"),
        ("es", "1.234.567", "−0,25\u00a0%"),
        ("fr", "1\u202f234\u202f567", "−0,25\u00a0%"),
        ("pt", "1.234.567", "−0,25%"),
    ],
)
def test_numbers(name, count, share):
    assert list(map(read_language(name).number, ["1,234,567", "-0.25%"])) == [count, share]


def test_a_tolerance_and_a_missing_guarantee_are_said(tmp_path):
    brief = tmp_path / "brief.html"
    audited("refuted", tolerance=1, brief=brief)
    text = shown(brief.read_text(encoding="utf-8"))
    assert re.search(r"by more than one seat \(risk \S+\), but the exact seats are REFUTED", text)
    audited("confirmed", design="stratified", selection="systematic", brief=brief)
    text = shown(brief.read_text(encoding="utf-8"))
    assert ("NO GUARANTEE" in text, "What the guarantee is about" in text) == (True, False)


def test_many_districts_show_the_open_ones_and_count_the_rest():
    report = country(50, 12_500)
    page = brief_page(report, read_language("en"), [])
    open_ = report.districts.filter(report.districts["group"] != "confirmed")["district"]
    assert 0 < len(open_) < 50
    assert sorted(re.findall("<bdi>(.*?)</bdi>", page)) == sorted(open_)
    assert f"Confirmed districts, which are not shown: {50 - len(open_)}." in page


def sheets(browser, html):
    page = browser.new_page()
    page.set_content(html)
    pdf = page.pdf(prefer_css_page_size=True)
    page.close()
    assert re.search(rb"MediaBox \[0 0 59[45]\.\d+ 84[12]\.\d+\]", pdf)
    return len(re.findall(rb"/Type /Page\b", pdf))


@pytest.mark.parametrize(("count", "sampled"), [(5, 300), (16, 100), (50, 100)])
@pytest.mark.slow
def test_it_is_one_sheet(browser, count, sampled):
    report = country(count, sampled)
    for name in LANGUAGES:
        assert sheets(browser, brief_page(report, read_language(name), [])) == 1


@pytest.mark.slow
def test_no_line_is_dropped_to_make_room(browser):
    report, codes = with_every_limit(country(50, 100))
    assert len(codes) > 50
    for name in LANGUAGES:
        page = brief_page(report, read_language(name), [])
        for code in {limits.SHARED.get(code, code) for code in codes} & FILES[name].keys():
            assert all(part in shown(page) for part in re.split(r"{\w+}", FILES[name][code])), code
        assert sheets(browser, page) == 1


def test_an_offices_own_wording(cli):
    english = (ROOT / "languages" / "en.toml").read_text(encoding="utf-8")
    assert cli("example", "cyprus", "--out", "office").code == 0
    rule = f'{Path("office/audit.toml").read_text()}brief = "brief.html"\n'
    Path("office/own.toml").write_text(
        english.replace("Seats by district", "<b>Sitze</b>"), encoding="utf-8-sig"
    )
    for language, heading in (("own.toml", "&lt;b&gt;Sitze"), ("fr", "Sièges par")):
        Path("office/audit.toml").write_text(f'{rule}language = "{language}"\n')
        assert cli("report", "--config", "office/audit.toml").code == 0
        assert heading in Path("office/brief.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("never-sealed =", "never-seald =", "no words for never-sealed"),
        ('"Seats that are fixed by law are not audited."', '" "', "no words for fixed-seats"),
        ("is {share}.", "is high.", "braces of undercount must hold share"),
        ("is {share}.", "is {share.__class__}.", "braces of undercount must hold share"),
        ('title = "', "title = ", "cannot be read"),
    ],
)
def test_a_file_that_lacks_something_is_refused_by_name(tmp_path, old, new, said):
    english = (ROOT / "languages" / "en.toml").read_text(encoding="utf-8")
    (tmp_path / "own.toml").write_text(english.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"own.toml.*{said}"):
        audited("confirmed", brief=tmp_path / "brief.html", language=tmp_path / "own.toml")
    assert not (tmp_path / "brief.html").exists()


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"brief": "brief.pdf"}, "brief-file"),
        ({"brief": "a.html", "out": "./a.html"}, "brief-file"),
        ({"brief": "a.html", "language": "de"}, "language-unknown"),
        ({"brief": "a.html", "language": "none.toml"}, "language-unreadable"),
    ],
)
def test_bad_flags(monkeypatch, tmp_path, options, code):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as error:
        audited("confirmed", **options)
    assert (error.value.code, list(tmp_path.iterdir())) == (code, [])
