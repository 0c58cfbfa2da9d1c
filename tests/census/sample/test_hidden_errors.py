"""However PES rows are lost, wrong seats are never confirmed without a word about the loss."""

import itertools

import numpy as np
import polars as pl
import pytest
from helpers import WORLD, commit, persons, says, shared, visit, world

import census_rla

DESIGNS = [
    ("simple", "srs", False),
    ("simple", "srs", True),
    *itertools.product(["stratified", "cluster"], ["srs"], [False, True]),
    *itertools.product(["stratified", "cluster"], ["poisson", "conditional-poisson"], [False]),
]
RATE = 0.4


def wrong_world(hidden_in):
    """A is overcounted, by vacant households, or B undercounted; by far, so luck plays no part."""
    census = world()[0]
    wrong = (pl.col("district") == hidden_in) & (pl.col("area") % 20 < 6)
    size = pl.when(wrong).then(0 if hidden_in == "A" else 6).otherwise("residents")
    return census, census.with_columns(residents=size)


def draw(rng, census, key, selection):
    """With equal chances, conditional Poisson sampling is simple random sampling."""
    units = census.select(key, "district").unique(maintain_order=True)
    if selection == "poisson":
        return units, units.filter(rng.random(len(units)) < RATE)
    parts = units.partition_by("district", maintain_order=True)
    drawn = [part[rng.permutation(len(part))[: round(RATE * len(part))]] for part in parts]
    return units, pl.concat(drawn)


def tamperings(pes):
    """Yield the PES with its telling rows dropped, blanked, repeated or moved to round 2."""
    telling = pl.col("residents") != 3
    yield "drop", pes.filter(~telling)
    yield "blank", pes.with_columns(residents=pl.when(~telling).then("residents"))
    yield "repeat", pl.concat([pes, pes.filter(~telling, district="A")])
    yield "re-round", pes.with_columns(round=1 + telling)


CASES = itertools.product(DESIGNS, ["zero", "census", "worst"], ["households", "persons"])


# Every seventh case is quick, which meets each policy and form of row.
@pytest.mark.parametrize(
    ("design", "selection", "committed", "policy", "rows"),
    [
        pytest.param(*design, policy, rows, marks=[pytest.mark.slow] if number % 7 else [])
        for number, (design, policy, rows) in enumerate(CASES)
    ],
)
@pytest.mark.one_in(5)
def test_hiding_the_error(tmp_path, design, selection, committed, policy, rows):
    rng = np.random.default_rng([len(design), len(selection), len(policy), committed])
    # Each policy gets the error that it hides best: as empty, B's; as agreeing, either.
    census, truth = wrong_world("B" if policy == "zero" else rng.choice(["A", "B"]))
    key = "area" if design == "cluster" else "household_id"
    if design != "cluster":
        census, truth = census.drop("area"), truth.drop("area")
    options = {"design": design, "selection": selection, "nonresponse": policy, "rows": rows}
    options |= {"max_area_error": 1} if design == "cluster" else {}
    units, drawn = draw(rng, census, key, selection)
    if committed:
        config, drawn = commit(tmp_path, census, round(RATE * len(units)), **options)
        options = {"config": config}
    else:
        options |= WORLD | {"census": census}
        listed = units.with_columns(probability=RATE) if selection != "srs" else units
        if rows == "persons" and design != "cluster":
            sampled = pl.col(key).is_in(drawn[key].implode())
            listed = listed.with_columns(sampled=sampled, responded=True)
        options["areas" if design == "cluster" else "frame"] = listed

    def audit(pes):
        return census_rla.report(**options, pes=persons(pes) if rows == "persons" else pes)

    honest = visit(truth, drawn)
    for how, pes in [("honest", honest), *tamperings(honest)]:
        try:
            found = audit(pes)
        except census_rla.InputError:
            continue
        if found.confirmed:
            assert how != "honest"
            assert names_the_loss(found, how, honest, key, rows, committed), how


def names_the_loss(found, how, honest, key, rows, committed):
    """Whether the summary says so, with the true number wherever the tables show it."""
    lost = honest.filter(pl.col("residents") != 3)[key].n_unique()
    if how == "repeat":
        return says(found, "rows-taken-as-people")
    if how == "re-round":
        return says(found, "rounds-left-out", count=lost)
    if rows == "persons" and key == "household_id":
        return says(found, "households-taken-as-vacant", count=lost)
    if committed or (how == "blank" and rows == "households"):
        silent = ("households-without-count", "areas-without-count")
        return any(says(found, code, count=lost) for code in silent)
    return says(found, "pes-taken-as-whole", count=honest[key].n_unique() - lost)


@pytest.mark.parametrize(
    ("design", "size"), [("simple", 900), ("stratified", 900), ("cluster", 150)]
)
@pytest.mark.one_in(5)
def test_real_households_under_a_commitment(tmp_path, design, size):
    """Oregon's ACS households, in areas and districts of our making."""
    area = pl.int_range(pl.len()) // 10
    homes = pl.read_csv(shared("households", "acs_oregon.csv")).select(
        "household_id",
        area=area,
        district=(area % 10).replace_strict({0: "C", 1: "B", 2: "B", 3: "B"}, default="A"),
        residents="size",
    )
    rule = {"gmax": 15, "seats": 11, "method": "sainte-lague", "design": design}
    config, drawn = commit(tmp_path, homes, size, **rule, max_area_error=0.5)
    found = census_rla.report(config=config, pes=visit(homes, drawn))
    assert (found.confirmed, found.households["absent"]) == (True, 0)
    more = (pl.col("residents") + (pl.col("district") == "B")).clip(0, 15)
    assert not census_rla.report(
        config=config, pes=visit(homes.with_columns(residents=more), drawn)
    ).confirmed
