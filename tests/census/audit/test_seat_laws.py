"""The laws of real countries, and every command under each kind of rule."""

import re
import tomllib
from bisect import bisect_left
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, SEED, at_most, refused, shared, values, visit, warns
from plain_laws import seats_by

import census_rla
from census_rla.core.seats.law import SeatLaw

MANUAL = (ROOT / "docs" / "seats.md").read_text(encoding="utf-8")
SETTINGS = dict(re.findall(r"```toml\n# ([\w ]+).*\n((?:.+\n)+?)```", MANUAL))
NAME = pl.col("district")
STATE = ~NAME.str.contains("Territory")
SOUTH = NAME.str.starts_with("South Island")
# Each country's table, the columns that the manual says to add, and its narrowest claim.
COUNTRIES = {
    "Mexico": ("mexico_2020", {}, "Coahuila → México", 14_321),
    "Italy": (
        "italy_senate_2018",
        {"fixed_seats": NAME.replace_strict({"Valle d'Aosta": 1, "Molise": 2}, default=None)},
        "Lazio → Toscana",
        36_924,
    ),
    "Switzerland": ("switzerland_2016", {}, "Vaud → Lucerne", 726),
    "Australia": (
        "australia_2017",
        {"in_quota": STATE, "min_seats": pl.when(STATE).then(5)},
        "Northern Territory keeps its second seat",
        330,
    ),
    "New Zealand": (
        "new_zealand_2013",
        {"in_quota": SOUTH, "fixed_seats": pl.when(SOUTH).then(16)},
        "North Island general gains no 49th seat",
        9_021,
    ),
    "Brazil": ("brazil_2010", {}, "Ceará → Rio Grande do Norte", 1_616),
}


def by_the_manual(country, districts, folder):
    (folder / "audit.toml").write_text(SETTINGS[country], encoding="utf-8")
    return {"config": folder / "audit.toml", "districts": districts}


@pytest.mark.parametrize("country", COUNTRIES)
@pytest.mark.slow
def test_official_seats_and_the_narrowest_claim(country, tmp_path):
    file, columns, name, people = COUNTRIES[country]
    table = pl.read_csv(shared("apportionments", f"{file}.csv")).with_columns(**columns)
    options = by_the_manual(country, table, tmp_path)
    seats = census_rla.apportion(**options | {"districts": table.drop("seats")})
    assert seats.districts["seats"].to_list() == table["seats"].to_list()
    areas = table.select("district", area=pl.int_range(pl.len()), residents="population")
    audit = {"gmax": 15, "design": "cluster", "cap_areas": True}
    report = census_rla.report(**options, **audit, census=areas, pes=areas)
    narrowest = report.assertions.sort("people", maintain_order=True).row(0, named=True)
    assert narrowest["name"].startswith(name)
    assert abs(narrowest["people"] - people) <= 1
    assert (report.risk, report.refutation is None) == (0, country in ("Italy", "Switzerland"))
    if country == "Switzerland":
        assert not report.assertions["name"].str.starts_with("Nidwalden stays").any()
    if country == "Italy":
        other = census_rla.apportion(**options, minimum_rule="once").districts["seats"]
        assert (other != table["seats"]).sum() == 4


def test_the_manuals_other_laws(tmp_path):
    assert set(SETTINGS) == {*COUNTRIES, "Argentina", "Councils"}
    table = pl.DataFrame({"district": list("ABCD"), "population": [99, 100, 402_499, 1_690_500]})
    found = {
        name: census_rla.apportion(**by_the_manual(name, table, tmp_path))
        .districts["seats"]
        .to_list()
        for name in ("Argentina", "Councils")
    }
    assert found == {"Argentina": [5, 5, 5, 14], "Councils": [7, 11, 15, 15]}
    assert all("gmax" not in tomllib.loads(text) for text in SETTINGS.values())


# Synthetic households of three, in areas of five.
SIZES = {"A": 640, "B": 430, "C": 230, "D": 40}
RULES = {
    "maximum": {"method": "dhondt", "seats": 8, "max_seats": 3, "min_seats": 1},
    **{
        rule: {"method": "hamilton", "seats": 7, "min_seats": 1, "minimum_rule": rule}
        for rule in ("once", "repeated", "swiss")
    },
    "fixed quota": {"method": "quota", "quota": 1_400, "rounding": "up"},
    "pooled quota": {"method": "quota", "quota_seats": 3, "rounding": "down"},
    "bands": {"method": "bands", "bands": "0:3,400:5,1000:9,1600:11"},
    "one district": {"method": "quota", "quota": 1_000},
}
DESIGNS = {
    "simple": {},
    "stratified": {"design": "stratified"},
    "cluster": {"design": "cluster", "selection": "pivotal", "cap_areas": True},
}


def worlds(rule):
    """Return a census, and the truth with the fewest people missing from one district that has
    other seats or a tie."""
    sizes = {"A": SIZES["A"]} if rule == "one district" else SIZES
    names = np.repeat(list(sizes), list(sizes.values()))
    census = pl.DataFrame({"household_id": range(len(names)), "district": names, "residents": 3})
    census = census.with_columns(area=pl.col("household_id") // 5)
    law = SeatLaw(**RULES[rule])
    people = [3 * count for count in sizes.values()]

    def needed(s):
        def differs(fewer):
            return seats_by(law, [p - fewer * (t == s) for t, p in enumerate(people)]) != seats_by(
                law, people
            )

        fewer = bisect_left(range(people[s]), True, key=differs)
        return fewer if fewer < people[s] else np.inf

    s = min(range(len(people)), key=needed)
    left = (3 * (1 + pl.int_range(pl.len()).over("district")) - needed(s)).clip(0, 3)
    wrong = pl.when(list(sizes)[s] == NAME).then(left).otherwise("residents")
    return census, census.with_columns(residents=wrong), list(sizes)[s]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.one_in(11)
def test_the_least_wrong_seats_are_seldom_confirmed(rule, design):
    census, truth, _ = worlds(rule)
    options = RULES[rule] | DESIGNS[design] | {"census": census, "gmax": 4, "risk_limit": 0.2}
    runs = 200
    wrong = census_rla.simulate(**options, truth=truth, shares=[0.03, 0.1, 0.6], runs=runs)
    assert wrong.other_seats == 1
    assert at_most(wrong.points["confirmed"].max() * runs, runs, 0.2)
    right = census_rla.simulate(**options, truth=census, shares=[0.6], runs=5).points
    assert (right["confirmed"][0], right["refuted"][0]) == (1, 0)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.one_in(31)
def test_every_command_in_turn(rule, design, cli):
    census, truth, moved = worlds(rule)
    census.write_parquet("census.parquet")
    options = RULES[rule] | DESIGNS[design] | {"census": "census.parquet", "gmax": 4}
    planned = census_rla.plan(**options, disagreement=0, runs=5, out="plan.json")
    assert planned.power == 1
    census_rla.sample(**options, size=9, seed=SEED, out="f")
    visit(census, pl.read_csv("f/sample.csv")).write_csv("pes.csv")
    first = census_rla.report(
        config="f/audit.toml", pes="pes.csv", out=["r.json", "r.html", "r.xlsx"]
    )
    assert not first.confirmed
    assert census_rla.verify("r.json").verified
    assert (first.house is None) == ("seats" in options)
    assert (
        cli("report", "--config", "f/audit.toml", "--pes", "pes.csv", "--district", "A").code == 0
    )
    units = len(census) // (5 if design == "cluster" else 1)
    census_rla.sample(config="f/audit.toml", pes="pes.csv", next_round=True, size=units * 3 // 4)
    visit(census, pl.read_csv("f/sample.csv")).write_csv("pes.csv")
    second = census_rla.report(config="f/audit.toml", pes="pes.csv", out="r.json")
    assert second.districts["risk"].min() < first.districts["risk"].max()
    assert census_rla.verify("r.json").verified
    # A full count that is well past the boundary.
    worse = truth.with_columns(
        pl.col("residents")
        - ((moved == NAME) & (pl.col("household_id") % 9 == 0)).cast(int)
        * (pl.col("residents") > 0)
    )
    full = census_rla.report(**options | {"selection": "srs"}, pes=worse)
    people = worse.group_by("district").agg(pl.sum("residents")).sort("district")["residents"]
    true = pl.Series(seats_by(SeatLaw(**RULES[rule]), people.to_list()))
    assert true.is_between(full.districts["seats_low"], full.districts["seats_high"]).all()
    assert full.outcome == ("undecided" if rule in ("repeated", "swiss") else "refuted")


def test_a_claim_about_one_district_reads_as_such(cli):
    census, _, _ = worlds("fixed quota")
    pes = census.with_columns(residents=pl.when(NAME == "A").then(2).otherwise(3))
    report = census_rla.report(census=census, pes=pes, gmax=4, **RULES["fixed quota"], out="r.html")
    claim = {"name": "A keeps its second seat", "donor": "A", "recipient": None, "risk": 0}
    assert report.refutation["claims"] == [claim]
    assert report.house == {"seats": 5, "low": 4, "high": 5, "together": False}
    page = Path("r.html").read_text(encoding="utf-8")
    assert claim["name"] in page
    assert "→" not in page and "None" not in page


def test_the_house_and_its_range():
    census, _, _ = worlds("fixed quota")
    options = {"census": census, "gmax": 4, **RULES["fixed quota"]}
    assert census_rla.report(**options, pes=census).house == {
        "seats": 5,
        "low": 5,
        "high": 5,
        "together": True,
    }
    assert census_rla.report(**options, pes=census, tolerance=1).house["high"] == 9
    # With no sample the pool may be empty, so nothing limits a district outside it.
    pool = pl.DataFrame({"district": list(SIZES), "in_quota": [1, 1, 0, None]})
    report = census_rla.report(
        census=census, pes=census.clear(), districts=pool, gmax=4, **RULES["pooled quota"]
    )
    assert report.districts["seats_high"].to_list() == [3, 3, None, None]
    assert (report.house["high"], values(report, "outside-the-quota")["names"]) == (
        None,
        ["C", "D"],
    )


def test_bounds_belong_to_the_commitment(tmp_path):
    census, _, _ = worlds("maximum")
    files = census_rla.sample(
        census=census, gmax=4, **RULES["maximum"], size=20, seed=SEED, out=tmp_path
    ).files
    with refused("audit-not-as-committed"):
        census_rla.report(config=files["config"], census=census, pes=census.clear(), max_seats=4)


TOTALS = pl.DataFrame({"district": ["A", "B"], "population": [50, 25]})


@pytest.mark.parametrize(
    ("options", "columns", "code"),
    [
        ({"method": "hamilton", "seats": 4}, {"min_seats": 1}, "hamilton-with-minimum"),
        ({"method": "hamilton", "seats": 4, "max_seats": 3}, {}, "hamilton-with-maximum"),
        (
            {"method": "dhondt", "seats": 4, "min_seats": 2, "max_seats": 1},
            {},
            "minimum-above-maximum",
        ),
        (
            {"method": "dhondt", "seats": 4, "min_seats": 2},
            {"max_seats": 1},
            "minimum-above-maximum",
        ),
        ({"method": "dhondt", "seats": 5, "max_seats": 2}, {}, "maximums-too-low"),
        ({"method": "dhondt", "seats": 5}, {"min_seats": 3}, "too-few-seats"),
        ({"method": "dhondt", "seats": 5, "minimum_rule": "once"}, {}, "setting-needs-method"),
        ({"method": "bands", "bands": "0:1", "quota": 9}, {}, "setting-needs-method"),
        ({"method": "quota"}, {}, "one-quota-needed"),
        ({"method": "quota", "quota": 9, "quota_seats": 4}, {}, "one-quota-needed"),
        ({"method": "quota", "quota": 0}, {}, "quota-not-positive"),
        ({"method": "quota", "quota": 0.0001}, {}, "quota-too-small"),
        ({"method": "quota", "quota_seats": 4}, {"in_quota": 0}, "quota-pool-empty"),
        ({"method": "quota", "quota": 24, "seats": 4}, {}, "house-not-as-stated"),
        ({"method": "bands"}, {}, "settings-missing"),
        ({"method": "bands", "bands": "0:7,1,000:9"}, {}, "bands-malformed"),
        ({"method": "bands", "bands": "10:7,100:9"}, {}, "bands-not-from-zero"),
        ({"method": "bands", "bands": "0:7,100:7"}, {}, "bands-not-rising"),
        ({"method": "bands", "bands": {0: 7, 100: 9, 50: 11}}, {}, "bands-not-rising"),
    ],
)
def test_bad_input(options, columns, code):
    with refused(code):
        census_rla.apportion(districts=TOTALS.with_columns(**columns), **options)


def test_official_seats_that_differ_and_that_settle_a_half():
    rule = {"method": "quota", "quota": 10}
    assert warns(
        census_rla.apportion(districts=TOTALS.with_columns(seats=4), **rule),
        "seats-differ-from-table",
    )
    result = census_rla.apportion(districts=TOTALS.with_columns(seats=pl.Series([5, 2])), **rule)
    assert (result.districts["seats"].to_list(), result.ties) == ([5, 2], ("B",))
