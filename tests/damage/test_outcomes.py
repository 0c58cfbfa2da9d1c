"""Synthetic surveys on which it is easy to confirm wrong seats, or to refute right ones."""

import json

import numpy as np
import polars as pl
import pytest
from helpers import SEED, codes, persons, refused, said, says, values

import census_rla

ONE_SEAT = {"gmax": 15, "seats": 1, "method": "dhondt"}
AREAS = ONE_SEAT | {"design": "cluster", "area_cap": 0.25}


def country(key, *groups):
    """Return so many units of each (count, district, census count G, true count T)."""
    rows = [rest for count, *rest in groups for _ in range(count)]
    schema = {"district": str, "G": int, "T": int}
    return pl.DataFrame(rows, schema, orient="row").with_row_index(key).cast({key: int})


def counts(units, column):
    return units.select(units.columns[0], "district", residents=column)


def full_count(units, **options):
    return census_rla.report(census=counts(units, "G"), pes=counts(units, "T"), **options)


class Fieldwork:
    """A committed sample, whose PES file holds only what ``visit`` has seen."""

    def __init__(self, folder, units, size, **options):
        self.units, self.folder, self.config = units, folder, folder / "audit.toml"
        counts(units, "G").write_csv(folder / "census.csv")
        census_rla.sample(census=folder / "census.csv", size=size, seed=SEED, out=folder, **options)

    def visit(self):
        drawn = pl.read_csv(self.folder / "sample.csv")
        found = self.units.join(drawn, on=self.units.columns[0], how="semi")
        counts(found, "T").write_csv(self.folder / "pes.csv")
        return census_rla.report(config=self.config)

    def draw_up_to(self, size):
        census_rla.sample(config=self.config, next_round=True, size=size)


TOWN = country("household_id", (9_600, "Town", 3, 3), (400, "Town", 3, 4))
BANDS = {"gmax": 8, "method": "bands", "bands": "0:7,30300:11"}
GROWN = country("area", (10, "North", 4_080, 4_080), (400, "South", 100, 103))


@pytest.mark.parametrize(
    ("units", "size", "options"),
    [
        (TOWN, 200, BANDS),
        (TOWN, 200, BANDS | {"design": "stratified"}),
        (GROWN, 30, AREAS | {"selection": "pivotal"}),
    ],
    ids=["simple", "stratified", "areas"],
)
@pytest.mark.one_in(2)
def test_a_round_that_has_not_come_in_is_left_out(tmp_path, units, size, options):
    work = Fieldwork(tmp_path, units, size, **options)
    before = work.visit()
    work.draw_up_to(2 * size)
    after = census_rla.report(config=work.config)
    assert (after.outcome, after.risk) == ("undecided", before.risk)
    assert says(after, "round-not-in", round=2)
    with refused("round-needs-whole-pes", round=2):
        work.draw_up_to(3 * size)


def test_no_round_is_used_after_one_that_has_not_come_in():
    homes = country("household_id", (300, "A", 3, 3), (200, "B", 3, 3)).sample(fraction=1, seed=1)
    pes = counts(homes, "T").with_columns(round=1 + pl.int_range(pl.len()) % 10)

    def report(*rounds):
        own = pes.filter(pl.col("round").is_in(rounds))
        return census_rla.report(census=counts(homes, "G"), pes=own, **ONE_SEAT)

    assert report(1, 2, 3, 4).risk < report(1, 3, 4).risk == report(1).risk


@pytest.mark.parametrize("policy", ["zero", "census", "worst"])
@pytest.mark.one_in(2)
def test_an_absent_household_is_the_worst_under_every_policy(policy):
    homes = country("household_id", (22, "A", 3, 3), (20, "B", 3, 3))
    frame = homes.select("household_id", "district", sampled=1)
    given = {"census": counts(homes, "G"), "frame": frame, "nonresponse": policy} | ONE_SEAT
    lacking = census_rla.report(pes=counts(homes[:-1], "T"), **given)
    assert (lacking.outcome, lacking.risk) == ("undecided", 1)
    assert says(lacking, "drawn-households-absent", count=1, of=42)
    assert "responded = 0" in said(lacking)
    given["frame"] = frame.with_columns(responded=(pl.col("household_id") < 41).cast(int))
    written = census_rla.report(pes=counts(homes[:-1], "T"), **given)
    assert written.confirmed == (policy != "worst")


@pytest.mark.parametrize(("without_rows", "outcome"), [(10, "confirmed"), (11, "undecided")])
def test_households_without_persons_are_vacant_up_to_half(tmp_path, without_rows, outcome):
    homes = country("household_id", (22, "A", 3, 3), (20, "B", 3, 3))
    given = ONE_SEAT | {"census": persons(counts(homes, "G")), "rows": "persons", "seed": SEED}
    commitment = census_rla.sample(**given, size=42, out=tmp_path).files["commitment"]
    pes = persons(counts(homes[:-without_rows], "T"))
    report = census_rla.report(**given, commitment=commitment, pes=pes)
    code = "households-taken-as-vacant" if report.confirmed else "drawn-households-absent"
    assert report.outcome == outcome
    assert says(report, code, count=without_rows)


def test_nor_are_they_vacant_where_a_district_lacks_its_part_of_a_round(tmp_path):
    homes = country("household_id", (130, "A", 3, 3), (100, "B", 3, 4))
    given = ONE_SEAT | {"census": persons(counts(homes, "G")), "rows": "persons", "seed": SEED}
    files = census_rla.sample(**given, size=150, out=tmp_path).files
    census_rla.sample(**given, commitment=files["commitment"], size=230, out=tmp_path)
    drawn = homes.join(pl.read_csv(files["list"])["household_id", "round"], on="household_id")
    late = (pl.col("district") == "B") & (pl.col("round") == 2)
    pes = persons(counts(drawn.filter(~late), "T"))
    report = census_rla.report(**given, commitment=files["commitment"], pes=pes)
    assert not report.confirmed
    assert says(report, "drawn-households-absent", count=len(drawn.filter(late)))


def test_a_few_households_that_responded_may_all_be_vacant():
    homes = country("household_id", (10, "A", 3, 3), (2, "B", 3, 3), (3, "B", 1, 0))
    frame = homes.select("household_id", "district", sampled=1, responded=1)
    census, pes = (persons(counts(homes, name)) for name in "GT")
    assert (
        census_rla.report(census=census, pes=pes, frame=frame, rows="persons", **ONE_SEAT).risk == 0
    )


def test_an_empty_pes_puts_no_cap_on_a_certain_area():
    units = country(
        "area", (20, "North", 100, 100), (10, "South", 100, 100), (1, "South", 100, 2_000)
    )
    big = pl.col("area") == 30
    sampled = (big | (pl.col("area") % 5 == 0)).cast(int)
    stratum = pl.when(big).then(pl.lit("alone")).otherwise("district")
    areas = units.select("area", "district", sampled=sampled, stratum=stratum)
    given = {"census": counts(units, "G"), "areas": areas, "pes": counts(units[:0], "T")}
    report = census_rla.report(**given, **AREAS | {"area_cap": 0.15})
    assert (report.risk, says(report, "round-not-in", round=1)) == (1, True)


def test_an_empty_area_where_no_household_responds_has_no_figure():
    homes = country("household_id", (21, "North", 5, 5), (20, "South", 5, 5), (3, "South", 0, None))
    homes = homes.with_columns(area=pl.col("household_id").clip(0, 41))
    census, pes = (counts(homes, name).with_columns(homes["area"]) for name in "GT")
    pes = pes.with_columns(matched="residents")
    report = census_rla.report(census=census, pes=pes, yardstick="dual-system", **AREAS)
    assert (report.outcome, report.risk) == ("undecided", 1)


@pytest.mark.parametrize("blank", [False, True])
def test_an_area_that_the_census_found_empty_may_hold_anyone(blank):
    units = country("area", (10, "North", 101, 101), (10, "South", 100, 100), (2, "South", 0, None))
    pes = counts(units, "T").with_columns(matched="residents")
    report = census_rla.report(
        census=counts(units[:20], "G"),
        areas=units.select("area", "district", sampled=1),
        pes=pes if blank else pes[:20],
        yardstick="dual-system",
        **AREAS,
    )
    assert (report.outcome, report.risk) == ("undecided", 1)


def test_a_certain_area_without_a_figure_has_no_upper_bound():
    units = country("area", (1, "North", 20, None), (1, "North", 1_100, 1_100))
    units = pl.concat([units, country("area", (3, "South", 1_000, 1_500))[2:]])
    report = full_count(units, nonresponse="worst", **AREAS)
    assert (report.outcome, report.refutation["risk"]) == ("undecided", 1)


@pytest.mark.parametrize("over_gmax", ["refuse", "keep"])
def test_nor_is_it_held_to_double_its_count_where_its_households_are_silent(over_gmax):
    groups = (120, "North", 5, 5), (102, "South", 5, 5), (100, "South", None, None)
    homes = country("household_id", *groups)
    homes = homes.with_columns(area=(pl.col("household_id") // 10).clip(0, 22))
    census, pes = (counts(homes, name).with_columns(homes["area"]) for name in "GT")
    options = AREAS | {"nonresponse": "worst", "over_gmax": over_gmax}
    assert census_rla.report(census=census.drop_nulls(), pes=pes, **options).outcome == "undecided"


@pytest.mark.parametrize("blank", [False, True])
def test_a_broken_bound_holds_no_area_that_lacks_a_figure(blank):
    north = (1, "North", 1_000, 1_100), (1, "North", 1_000, 960)
    units = country("area", *north, (1, "South", 980, 1_000), (1, "South", 1_000, None))
    report = census_rla.report(
        census=counts(units, "G"),
        areas=units.select("area", "district", sampled=1),
        pes=counts(units if blank else units[:3], "T"),
        **ONE_SEAT | {"design": "cluster", "nonresponse": "worst", "max_area_error": 0.05},
    )
    assert (report.risk, set(report.districts["status"])) == (1, {"void"})


def test_a_blank_subsample_is_whole_for_the_refutation_too():
    north = (1, "North", 20, 620), (102, "North", 100, 100)
    units = country("area", *north, (1, "South", 100, 700), (99, "South", 100, 100))
    share = pl.when(pl.col("area") > 0).then(1.0)
    areas = units.select("area", "district", sampled=1, subsample=share)
    report = full_count(units, areas=areas, **AREAS)
    assert (report.outcome, report.refutation["risk"]) == ("confirmed", 1)


@pytest.mark.parametrize("lost", [1, 2, 10])
def test_records_that_an_e_sample_lacks_refute_nothing(lost):
    units = country("area", (1, "North", 20, 120), (1, "North", 220, 220), (1, "South", 200, 300))

    def people(column):
        return units.select("area", "G", n=pl.int_ranges(column)).explode("n")

    status = pl.when(pl.col("n") < pl.col("G")).then(pl.lit("match")).otherwise(pl.lit("non-match"))
    report = census_rla.report(
        census=counts(units, "G"),
        pes=people("T").select("area", match_status=status),
        e_sample=people("G").select("area", enumeration_status=pl.lit("correct"))[lost:],
        yardstick="dual-system",
        **AREAS,
    )
    assert report.refutation["risk"] == 1


def test_a_last_round_says_that_nothing_is_capped(tmp_path):
    north = (1, "North", 100, 400), (20, "North", 100, 100)
    work = Fieldwork(tmp_path, country("area", *north, (20, "South", 100, 110)), 8, **AREAS)
    assert "uncapped" not in said(work.visit())
    work.draw_up_to(41)
    report = work.visit()
    assert report.confirmed
    assert "the result is about uncapped figures" in said(report)


def test_the_noise_of_a_subsample_that_counts_as_known_is_named():
    units = country("area", (20, "North", 350, 34), (20, "South", 345, 35))
    areas = units.select("area", "district", sampled=1, subsample=0.1)
    assert says(full_count(units, areas=areas, **AREAS), "subsample-noise-counts", count=40)


def test_seats_that_are_disproved_are_not_confirmed():
    """The first round agrees with the census, and the second finds twelve crowds to be fictions."""
    homes = country(
        "household_id", (490, "North", 3, 3), (500, "South", 3, 3), (12, "North", 15, 0)
    )
    first = (pl.col("household_id") % 3 == 0) & (pl.col("household_id") < 990)
    pes = counts(homes, "T").with_columns(round=2 - first.cast(int))[1:]
    pes[0, "round"] = 3
    census = counts(homes, "G")
    assert census_rla.report(census=census, pes=pes.filter(round=1), **ONE_SEAT).confirmed
    report = census_rla.report(census=census, pes=pes, **ONE_SEAT)
    assert (report.outcome, report.confirmed, report.refutation["risk"]) == ("refuted", False, 0)
    assert "confirmed" not in set(report.districts["group"])


def test_no_range_contradicts_a_confirmation():
    """Nearly every area is cut, which weighs more on some wider assertions than on exact ones."""
    groups = (1_500, "North", 209, 307), (900, "South", 209, 304), (600, "West", 208, 314)
    units = country("area", *groups)
    sampled = pl.int_range(pl.len()).over("district") < 100
    given = {
        "census": counts(units, "G"),
        "areas": units.select("area", "district", sampled=sampled.cast(int)),
        "pes": counts(units.filter(sampled), "T"),
    } | AREAS
    given |= {"seats": 10, "method": "sainte-lague", "gmax": 30}
    exact, wide = (census_rla.report(**given, tolerance=k) for k in (0, 2))
    assert "wider-assertions-open" in codes(exact)
    assert exact.outcome == wide.outcome == "undecided"
    for row in exact.districts.iter_rows(named=True):
        assert (row["risk"] <= 0.05) == (row["seats_low"] == row["seats_high"])


def test_a_swiss_quota_that_falls_when_a_loose_district_is_set_aside():
    units = country(
        "area", (1, "A", 5_010, 5_003), (1, "B", 5_700, 5_499), (1, "C", 40_290, 40_500)
    )
    law = {"method": "hamilton", "seats": 51, "min_seats": 5, "minimum_rule": "swiss"}
    report = full_count(units, **AREAS | law)
    assert report.districts["seats"].to_list() == [5, 6, 40]
    assert not report.confirmed
    ranges = report.districts.select("seats_low", "seats_high").rows()
    assert all(low <= true <= high for (low, high), true in zip(ranges, [5, 5, 41]))


def test_a_systematic_sample_by_size_can_miss_all_small_areas_and_is_called_doubtful():
    """South truly leads by one person, all of it hidden in its 100 areas of chance 0.05."""
    north = (1, "North", 62_499, 62_499)
    units = country("area", north, (100, "South", 100, 125), (500, "South", 100, 100))
    measure = np.repeat([100, 1_980], [100, 500])
    rng = np.random.default_rng(1)

    def draw():
        order = rng.permutation(600)
        points = rng.uniform(0, 2_000) + 2_000 * np.arange(500)
        return order[np.searchsorted(measure[order].cumsum(), points)]

    assert np.mean([draw().min() >= 100 for _ in range(500)]) > 0.25
    sampled = (pl.col("area") == 0) | (pl.col("area") > 100)
    chances = pl.Series([1, *measure / 2_000], dtype=float)
    report = census_rla.report(
        census=counts(units, "G"),
        areas=units.select("area", "district", sampled=sampled.cast(int), probability=chances),
        pes=counts(units.filter(sampled), "T"),
        **AREAS | {"selection": "systematic", "assume_random_order": True},
    )
    assert report.confirmed
    assert values(report, "order-doubtful")["count"] == 500
    assert "even a list in random order does not ensure that" in said(report)


def test_verify_names_the_correction_of_an_absent_household(tmp_path):
    work = Fieldwork(tmp_path, TOWN, 200, **BANDS)
    work.visit()
    pl.read_csv(tmp_path / "pes.csv")[1:].write_csv(tmp_path / "pes.csv")
    stored = census_rla.report(config=work.config).to_dict() | {"version": "0.4.0", "risk": 0.01}
    (tmp_path / "old.json").write_text(json.dumps(stored), encoding="utf-8")
    found = census_rla.verify(tmp_path / "old.json")
    assert [code for code in codes(found) if code.startswith("corrected-")] == [
        "corrected-absent-units"
    ]


@pytest.mark.parametrize(("status", "south"), [("erroneous", 318), ("correct", 321)])
def test_one_repeated_record_of_an_e_sample_settles_nothing(status, south):
    """North has 320 people, of whom 100 in an area where half of the 20 records are correct."""
    units = country("area", (1, "North", 20, 100), (1, "North", 220, 220), (1, "South", 200, south))

    def people(column):
        return units.select("area", "G", n=pl.int_ranges(column)).explode("n")

    correct = pl.col("n") < pl.when(pl.col("area") == 0).then(10).otherwise("G")
    found = pl.when(correct).then(pl.lit("match")).otherwise(pl.lit("non-match"))
    true = pl.when(correct).then(pl.lit("correct")).otherwise(pl.lit("erroneous"))
    records = people("G").select("area", enumeration_status=true)
    given = {"census": counts(units, "G"), "pes": people("T").select("area", match_status=found)}
    outcomes = [
        census_rla.report(**given, e_sample=rows, yardstick="dual-system", **AREAS).outcome
        for rows in (records, pl.concat([records, records.filter(enumeration_status=status)[0]]))
    ]
    assert outcomes == ["confirmed" if south < 320 else "refuted", "undecided"]
