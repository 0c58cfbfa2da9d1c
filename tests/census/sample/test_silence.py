"""Units that nobody counted are never evidence, and the verdict says what it is about."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import (
    WORLD,
    cause,
    codes,
    commit,
    persons,
    plain_seats,
    refused,
    run,
    says,
    values,
    visit,
    warns,
    world,
)

import census_rla
from census_rla import report

CENSUS, TRUTH = world()
HOMES = CENSUS.drop("area")
CLUSTER = {"design": "cluster", "max_area_error": 1}


def test_the_world_has_wrong_seats():
    people = [t.group_by("district").sum().sort("district")["residents"] for t in world()]
    assert [plain_seats(list(p), 3, "dhondt") for p in people] == [[2, 1], [1, 2]]


@pytest.mark.parametrize("selection", ["poisson", "conditional-poisson"])
@pytest.mark.parametrize("design", [{"design": "stratified"}, CLUSTER], ids=str)
@pytest.mark.one_in(7)
def test_certain_units_need_a_count(design, selection):
    listed = {"frame": CENSUS.with_columns(probability=1.0)}
    if design == CLUSTER:
        listed = {"areas": CENSUS.select("area", "district", probability=1.0).unique()}
    options = WORLD | design | listed | {"selection": selection}
    for pes in (TRUTH.head(0), TRUTH.with_columns(round=2), TRUTH):
        assert run(CENSUS, pes, **options).risk == 1
    assert run(CENSUS, CENSUS, **options).risk == 0


def test_person_rows_cannot_make_vacant_households_agree(tmp_path):
    config, drawn = commit(tmp_path, persons(HOMES), 600, rows="persons", nonresponse="census")
    with refused("person-rows-hide-vacancy"):
        report(config=config, pes=persons(visit(TRUTH, drawn)))
    assert not report(config=config, pes=visit(TRUTH, drawn)).confirmed


def test_every_drawn_round_needs_its_rows(tmp_path):
    config, first = commit(tmp_path, HOMES, 100, nonresponse="census")
    census_rla.sample(config=config, size=900, out=tmp_path / "field")
    both = pl.read_csv(tmp_path / "field" / "sample.csv")
    second = both.filter(round=2)
    for drawn, code, said in (
        (first, "round-not-in", {"round": 2}),
        (second, "round-not-in", {"round": 1}),
        (pl.concat([first, second.head(399)]), "round-mostly-absent", {"count": 401, "of": 800}),
    ):
        found = report(config=config, pes=visit(TRUTH, drawn))
        assert (found.confirmed, says(found, code, **said)) == (False, True)
    with refused("round-without-counts"):
        report(config=config, pes=visit(TRUTH, both).with_columns(residents=None))
    assert not report(config=config, pes=visit(TRUTH, both)).confirmed


def test_a_round_may_be_named_by_its_year_but_may_not_follow_a_gap():
    pes = HOMES.sample(300, seed=1)
    found = run(HOMES, pes.with_columns(round=2021), **WORLD)
    assert found.risk == run(HOMES, pes, **WORLD).risk
    found = run(HOMES, pes.with_columns(round=2), **WORLD)
    assert (found.risk, says(found, "rounds-skipped", lacking=1)) == (1, True)


@pytest.mark.parametrize("policy", ["zero", "worst"])
@pytest.mark.one_in(2)
def test_a_pes_that_lacks_most_households_has_them_at_their_worst(tmp_path, policy):
    config, drawn = commit(tmp_path, HOMES, 100, nonresponse=policy)
    pes = visit(HOMES, drawn)
    blank = pes.with_columns(residents=pl.when(pl.int_range(pl.len()) < 40).then("residents"))
    found = report(config=config, pes=pes.head(40))
    same = found.assertions.equals(report(config=config, pes=blank).assertions)
    assert (found.risk, same) == (1, policy == "worst")
    assert says(found, "round-mostly-absent", count=60, of=100, unit="household")
    with refused("round-needs-whole-pes", round=1):
        census_rla.sample(config=config, pes=pes.head(40), next_round=True, size=200)


def test_person_rows_of_every_drawn_household_leave_no_doubt(tmp_path):
    config, drawn = commit(tmp_path, persons(HOMES), 600, rows="persons", nonresponse="census")
    pes = visit(HOMES, drawn)
    assert report(config=config, pes=persons(pes)).risk == report(config=config, pes=pes).risk


def test_the_headline_counts_those_taken_to_agree(tmp_path):
    config, drawn = commit(tmp_path, HOMES, 600, nonresponse="census")
    pes = visit(TRUTH, drawn)
    vacant = pes.filter(residents=0)
    blank = vacant.with_columns(residents=None)
    found = report(config=config, pes=pl.concat([pes.filter(residents=3), blank]))
    assert found.confirmed
    assert says(found, "households-without-count", count=len(vacant), of=600)
    assert values(found, "households-without-count")["effect"].values == {"policy": "census"}
    found = report(config=config, pes=pl.concat([pes.filter(residents=3), blank.head(7)]))
    assert (found.confirmed, found.households["absent"]) == (False, len(vacant) - 7)


def test_a_committed_area_cannot_move_to_round_two(tmp_path):
    config, drawn = commit(tmp_path, CENSUS, 120, **CLUSTER, nonresponse="worst")
    pes = visit(TRUTH, drawn).with_columns(round=1 + (pl.col("area") == drawn["area"][-1]))
    with refused("round-not-as-drawn"):
        report(config=config, pes=pes)


def test_a_drawn_area_without_rows_is_the_worst_case(tmp_path):
    """B's area could hold anything from nobody to double, and only the latter harms A → B."""
    config, drawn = commit(tmp_path, CENSUS, 120, **CLUSTER, nonresponse="worst")
    pes, lost = visit(CENSUS, drawn), pl.col("area") == drawn["area"][-1]
    found = report(config=config, pes=pes.filter(~lost))
    ends = [
        report(config=config, pes=pes.with_columns(residents=pl.when(lost).then(n).otherwise(3)))
        for n in (0, 6)
    ]
    worst = np.maximum(*(end.assertions["risk"].to_numpy() for end in ends))
    assert found.assertions["risk"].to_list() == pytest.approx(worst, rel=1e-9)
    assert found.risk > ends[0].risk
    assert says(found, "areas-absent", count=1, of=120)


@pytest.mark.parametrize("design", ["simple", "stratified"])
@pytest.mark.parametrize("source", ["weights", "probabilities"])
@pytest.mark.one_in(5)
def test_a_pes_without_its_vacant_households(design, source):
    parts = TRUTH.drop("area").partition_by("district")
    whole = pl.concat([part.sample(fraction=0.2, seed=1) for part in parts])
    options = WORLD | {"design": design}
    if source == "weights":
        whole = whole.with_columns(weight=5)
    else:
        options["frame"] = HOMES.with_columns(probability=0.2)
    found = run(HOMES, whole.filter(residents=3), **options)
    lost = len(whole.filter(residents=0))
    assert warns(found, "more-units-drawn", source=source, count=lost, unit="household")
    assert says(found, "units-may-be-missing", count=lost, unit="household")
    assert "pes-lists-all-drawn" in codes(found)
    assert not {"units-may-be-missing", "round-mostly-absent"} & set(
        codes(run(HOMES, whole, **options))
    )


@pytest.mark.parametrize("selection", ["poisson", "conditional-poisson", "pivotal", "sampford"])
@pytest.mark.one_in(5)
def test_only_srs_has_the_sequential_test(selection):
    pes, options = HOMES.sample(300, seed=1), WORLD | {"selection": selection}
    one_stratum = run(HOMES.with_columns(stratum=0), pes, **WORLD, design="stratified")
    for frame in (None, HOMES.with_columns(probability=300 / 3800)):
        found = run(HOMES, pes, frame=frame, **options)
        assert 0 < found.risk == one_stratum.risk != run(HOMES, pes, **WORLD).risk
        assert says(found, "chances-taken-as-equal") == (frame is None)
    unequal = HOMES.with_columns(probability=0.1 + 0.1 * (pl.col("district") == "A"))
    cause("chances-unequal", HOMES, pes, frame=unequal, **options)


def with_outsiders(count, size):
    district = ["A"] * (10_000 + count) + ["B"] * 10_001
    census = pl.DataFrame({"district": district}).with_row_index("household_id")
    outside = pl.col("household_id") < count
    census = census.with_columns(residents=pl.when(outside).then(size).otherwise(3))
    return census, census.filter(~outside)


def test_no_seed_confirms_a_margin_that_the_frame_gives_away():
    census, frame = with_outsiders(101, 6)
    for seed in range(6):
        found = run(census, frame.sample(800, seed=1), frame=frame, **WORLD, seed=seed)
        assert found.risk == 1
        assert warns(found, "seed-short")
        assert "seed-random" in codes(found)
    assert found.districts["households_needed"].to_list() == [None, None]
    assert not run(census, frame.sample(800, seed=1), frame=frame, **WORLD).warnings


@pytest.mark.slow
def test_the_size_needed_allows_for_households_outside_the_frame():
    census, frame = with_outsiders(300, 3)
    constants = pl.DataFrame({"district": ["A", "B"], "constant": [250, 0]})

    def audit(size, seed):
        pes = frame.sample(size, seed=seed)
        return run(census, pes, frame=frame, districts=constants, **WORLD)

    needed = audit(100, 0).districts["households_needed"][0]
    fresh = [audit(needed, seed) for seed in range(20)]
    assert 6 <= sum(found.confirmed for found in fresh) <= 18
    assert {s for found in fresh for s in found.districts["status"]} <= {
        "confirmed",
        "thin_margin",
    }


def test_the_advice_names_the_round_column():
    found = run(HOMES, HOMES.sample(30, seed=1), **WORLD)
    assert "`round` column" in str(values(found, "next-round-projected")["how"])
    assert "`round` column" in found.summary[-1]


def test_the_verdict_says_what_the_frame_cannot_show():
    pes = HOMES.sample(400, seed=1)
    assert says(run(HOMES, pes, **WORLD), "frame-is-census")
    assert not says(run(HOMES.slice(1), pes, frame=HOMES, **WORLD), "frame-is-census")


def test_the_verdict_says_who_was_cut():
    crowded = pl.col("household_id") >= 3700
    census = HOMES.with_columns(residents=pl.when(crowded).then(6).otherwise(3))
    recount = census.with_columns(residents=pl.when(crowded).then(16).otherwise(3))
    found = run(census, recount, **WORLD, over_gmax="cap")
    assert found.findings[0].values["goal"].values["cut"]
    assert says(found, "households-cut", pes=1000)


@pytest.mark.parametrize("people", [(60, 30), (200, 180), (900, 500)])
def test_the_floor_is_hypergeometric(people):
    census = pl.DataFrame({"district": ["A"] * people[0] + ["B"] * people[1], "residents": 1})
    census, total = census.with_row_index("household_id"), sum(people)
    plan = census_rla.plan(census=census, gmax=1, seats=1, method="dhondt", disagreement=0)
    k = people[0] - people[1]
    least = next(n for n in range(total) if math.comb(total - k, n) <= 0.05 * math.comb(total, n))
    assert plan.floor == least / total <= plan.share


def test_a_repeated_row_does_not_turn_households_into_people():
    pes = HOMES.sample(400, seed=1)
    for tables in ((pl.concat([HOMES, HOMES[0]]), pes), (HOMES, pl.concat([pes, pes]))):
        cause("persons-contradict-residents", *tables, **WORLD, rows="persons")
    sized = persons(HOMES).with_columns(residents=3)
    assert run(sized, pes, **WORLD, rows="persons").risk == run(HOMES, pes, **WORLD).risk
