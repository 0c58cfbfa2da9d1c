from fractions import Fraction

import polars as pl
import pytest
from helpers import DIVISORS, plain_seats, refused, shared, values
from hypothesis import assume, given
from hypothesis import strategies as st

import census_rla
from census_rla.core.seats import rule_for
from census_rla.core.seats.law import SeatLaw

METHODS = st.sampled_from([*DIVISORS, "hamilton"])
PEOPLE = st.lists(st.integers(0, 60), min_size=2, max_size=4).filter(any)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("us_2020", {"method": "huntington-hill", "seats": 435}),
        ("us_2010", {"method": "huntington-hill", "seats": 435}),
        ("germany_2021", {"method": "sainte-lague", "seats": 598}),
        ("norway_2021", {"method": "sainte-lague", "seats": 169}),
        ("spain_2023", {"method": "hamilton", "seats": 350, "base_seats": 2}),
        ("cyprus_2011_voters", {"method": "hamilton", "seats": 56}),
    ],
)
def test_official_seats(file, options):
    table = pl.read_csv(shared("apportionments", f"{file}.csv"))
    if file == "norway_2021":
        table = table.with_columns(constant=pl.col("area") * 18 / 10)
    cities = pl.col("district").is_in(["Ceuta", "Melilla"])
    totals = table.with_columns(fixed_seats=pl.when(cities).then(1)).drop("seats")
    result = census_rla.apportion(districts=totals, **options)
    assert result.districts["seats"].to_list() == table["seats"].to_list()
    assert not result.ties


def test_the_last_us_seat_of_2020(cli):
    path = shared("apportionments", "us_2020.csv")
    ran = cli(
        "apportion", "--districts", path, "--seats", 435, "--method", "huntington-hill", "--json"
    )
    states = {row["district"]: row for row in ran.json["districts"]}
    assert (states["New York"]["to_gain"], states["New York"]["gain_from"]) == (89, "Minnesota")
    assert (states["Minnesota"]["to_lose"], states["Minnesota"]["lose_to"]) == (26, "New York")
    assert states["Wyoming"]["to_lose"] is None


def test_a_tie_is_named_and_official_seats_settle_it():
    totals = pl.DataFrame({"district": ["A", "B"], "population": [100, 600]})
    rule = {"seats": 10, "method": "huntington-hill"}
    result = census_rla.apportion(districts=totals, **rule)
    assert result.ties == ("A", "B")
    assert list(values(result, "districts-tie")["districts"]) == ["A", "B"]
    for official in ([1, 9], [2, 8]):
        result = census_rla.apportion(
            districts=totals.with_columns(seats=pl.Series(official)), **rule
        )
        assert (result.districts["seats"].to_list(), result.ties) == (official, ("A", "B"))


def test_cells_are_compared_exactly():
    assert rule_for(SeatLaw("dhondt", 1)).allocate([10**17, 10**17 + 1]).seats == [0, 1]
    assert rule_for(SeatLaw("dhondt", 3)).allocate([Fraction(3, 10), Fraction(1, 10)]).tied == [
        0,
        1,
    ]


@given(PEOPLE, st.integers(12, 18), METHODS, st.integers(0, 2), st.integers(0, 1))
def test_every_rule_matches_the_sorted_table(people, seats, method, least, base):
    least *= method != "hamilton"
    allocation = rule_for(SeatLaw(method, seats, least, base)).allocate(people)
    expected = plain_seats(people, seats, method, least, base)
    assert (None if allocation.tied else allocation.seats) == expected


@given(PEOPLE, st.integers(4, 9), METHODS)
def test_distances_match_a_count_of_people(people, seats, method):
    before = plain_seats(people, seats, method)
    assume(before)
    rule = rule_for(SeatLaw(method, seats))
    allocation = rule.allocate(people)
    for s, pair in enumerate(zip(rule.to_gain(allocation), rule.to_lose(allocation, people))):
        for distance, sign, limit in zip(pair, (1, -1), (3000, people[s])):
            found = None
            for n in range(1, (limit if distance else min(limit, 100)) + 1):
                changed = [p + sign * n * (t == s) for t, p in enumerate(people)]
                after = rule_for(SeatLaw(method, seats)).allocate(changed) if any(changed) else None
                # A tie that involves this district may go either way.
                unsure = after and s in (after.tied_winners if sign > 0 else after.tied_losers)
                if after and sign * (after.seats[s] - before[s]) > bool(unsure):
                    found = n
                    break
            assert (distance and distance.people) == found


def test_a_list_of_divisors():
    people = [530, 240, 230]
    assert rule_for(SeatLaw("1.4,3,5,7,9", 7)).allocate(people).seats == plain_seats(
        people, 7, "modified-sainte-lague"
    )
    with refused("too-few-divisors", needed=4):
        rule_for(SeatLaw("1,2,3", 7)).allocate(people)


@pytest.mark.parametrize(
    ("people", "options", "cause"),
    [
        ([5, 6, 7], {"seats": 2, "method": "adams"}, "too-few-seats"),
        ([0, 0], {"seats": 2, "method": "dhondt"}, "no-population"),
        ([5, 6], {"seats": 4, "method": "hamilton", "min_seats": 1}, "hamilton-with-minimum"),
        ([5, 6], {"seats": 100_001, "method": "dhondt"}, "whole-number-needed"),
        ([5, 6], {"seats": 4, "method": "dhont"}, "method-not-known"),
        ([5, 6], {"seats": 4, "method": "3,2,1"}, "divisors-not-increasing"),
        (list(range(2001)), {"seats": 4, "method": "dhondt"}, "table-names-too-many-districts"),
    ],
)
def test_impossible_rules_are_refused(people, options, cause):
    totals = pl.DataFrame({"district": range(len(people)), "population": people})
    with refused(cause):
        census_rla.apportion(districts=totals, **options)
