"""Known ways from damaged input to a confirmation, each with what it must get instead."""

import shutil
from fractions import Fraction
from pathlib import Path

import polars as pl
import pytest
from helpers import (
    ROOT,
    SEED,
    cli_refusal,
    holds,
    persons,
    refused,
    says,
    values,
    warns,
)
from laws import pivotal_law

import census_rla
from census_rla import check, elections, report
from census_rla.base.findings import of_kind

AREAS = {"gmax": 6, "seats": 1, "method": "dhondt", "design": "cluster", "cap_areas": True}
DUAL = AREAS | {"yardstick": "dual-system"}
CENSUS = pl.DataFrame({"area": range(200)}).with_columns(
    district=pl.when(pl.col("area") < 110).then(pl.lit("A")).otherwise(pl.lit("B")),
    residents=20 + pl.col("area") % 7 * 4,
)
DRAWN = pl.col("area") % 2 == 0
FRAME = CENSUS.select("area", "district", sampled=DRAWN)
PES = CENSUS.filter(DRAWN)
FIRST = pl.int_range(pl.len()) < 3


def beside_verdict(result, code, **figures):
    return holds(of_kind(result.findings, "verdict"), code, **figures)


def households(totals):
    """Split each area into households of four."""
    rows = totals.with_columns(n=pl.int_ranges(pl.col("residents") // 4)).explode("n")
    return rows.select(
        "area", "district", household_id=100 * pl.col("area") + pl.col("n"), residents=4
    )


BATCHES = pl.DataFrame({"batch": [f"b{n}" for n in range(20)], "invalid": 1}).with_columns(
    Ann=60 + pl.int_range(pl.len()) % 4, Bob=40 + pl.int_range(pl.len()) % 3
)
VOTE = {"batches": BATCHES, "contest": "plurality", "seed": SEED}


@pytest.mark.parametrize("blank", [False, True])
def test_a_party_lost_from_a_long_recount(blank):
    rows = BATCHES.with_columns(ballots=pl.sum_horizontal("Ann", "Bob", "invalid")).unpivot(
        ["Ann", "Bob"], index=["batch", "ballots"], variable_name="party", value_name="votes"
    )
    assert elections.audit(recount=rows, **VOTE).confirmed
    kept = pl.col("party") == "Ann"
    rows = rows.with_columns(votes=pl.when(kept).then("votes")) if blank else rows.filter(kept)
    with refused("recount-figure-missing", count=20):
        elections.audit(recount=rows, **VOTE)
    # Where the ballots add up without him, Bob has no votes there.
    assert elections.audit(recount=rows.with_columns(ballots=pl.max("votes").over("batch")), **VOTE)


def test_an_ignored_party_is_named_beside_the_verdict():
    batches = BATCHES.with_columns(Cy=90)
    found = elections.audit(**VOTE | {"batches": batches}, recount=batches, ignore="cy")
    assert found.confirmed
    assert holds(found.findings[1:2], "columns-ignored", names=["Cy"])


@pytest.mark.parametrize("form", ["totals", "households", "persons"])
@pytest.mark.one_in(2)
def test_erroneous_blank_on_some_rows(form):
    pes = {"totals": PES, "households": households(PES), "persons": persons(households(PES))}[form]
    pes = pes.with_columns(matched=1 if form == "persons" else "residents")
    if form != "persons":  # a fictitious household is vacant
        pes = pes.with_columns(
            pl.when(FIRST).then(0).otherwise(pl.col("residents", "matched")).name.keep()
        )
    options = DUAL | {"census": CENSUS, "rows": "persons" if form == "persons" else None}
    with refused("erroneous-empty", count=3):
        report(pes=pes.with_columns(erroneous=pl.when(~FIRST).then(0)), **options)
    assert beside_verdict(report(pes=pes, **options), "erroneous-not-given")


def test_an_area_where_the_pes_found_nobody_is_as_an_absent_one():
    pes = PES.with_columns(matched="residents", erroneous=0)
    nobody = pes.with_columns(
        pl.when(FIRST).then(0).otherwise(pl.col("residents", "matched")).name.keep()
    )
    found, absent = (report(census=CENSUS, pes=p, areas=FRAME, **DUAL) for p in (nobody, pes[3:]))
    assert found.risk == absent.risk > report(census=CENSUS, pes=pes, areas=FRAME, **DUAL).risk
    assert found.coverage == absent.coverage
    assert beside_verdict(found, "areas-without-figure", count=3, of=100)
    # With at most gmax correct records, nobody is a figure like any other.
    few = nobody.with_columns(erroneous=pl.when(FIRST).then(PES["residents"] - 6).otherwise(0))
    assert not beside_verdict(
        report(census=CENSUS, pes=few, areas=FRAME, **DUAL), "areas-without-figure"
    )


def test_a_pes_that_reached_under_half():
    people = (
        pl.when(pl.col("district") == "B").then(pl.col("residents") // 4).otherwise("residents")
    )
    pes = PES.with_columns(residents=people, matched=people, erroneous=0)
    found = report(census=CENSUS, pes=pes, **DUAL)
    assert beside_verdict(found, "pes-under-half", districts=["B"], share=0.25)


def test_census_areas_outside_the_frame():
    pes, frame = (
        PES.with_columns(pl.col("residents") * 1.04),
        FRAME.with_columns(stratum="district"),
    )
    frame = frame.with_columns(pl.col("stratum") + "1")
    more = pl.DataFrame({"area": [900, 901, 902], "district": "B", "residents": 70})
    options = AREAS | {"pes": pes, "areas": frame}
    found = report(census=pl.concat([CENSUS, more], how="vertical_relaxed"), **options)
    inside = report(census=CENSUS, **options)
    assert beside_verdict(found, "areas-outside-frame", areas=3, people=210)
    assert beside_verdict(inside, "about-areas", all_areas=True)
    assert beside_verdict(found, "about-areas", all_areas=False)
    assert found.coverage == inside.coverage
    assert values(found, "drawn-as-declared")["strata"] == 2
    checked = check(census=pl.concat([CENSUS, more], how="vertical_relaxed"), areas=frame, **AREAS)
    assert says(checked, "areas-outside-frame", areas=3, people=210)


@pytest.mark.parametrize("columns", [["area", "district"], ["area", "district", "sampled"]])
def test_a_sample_list_is_no_frame(columns):
    with refused("areas-list-only-sample"):
        report(census=CENSUS, pes=PES, areas=FRAME.filter("sampled").select(columns), **AREAS)
    # A full count may well leave out a few institutions.
    assert (
        report(census=CENSUS, pes=CENSUS[:-3], areas=FRAME[:-3].drop("sampled"), **AREAS).risk == 0
    )


def committed(folder, size=100, **options):
    CENSUS.write_csv(folder / "census.csv")
    options |= {"census": folder / "census.csv", "seed": SEED, "out": folder, "size": size}
    files = census_rla.sample(**AREAS, **options).files
    return files["config"], pl.read_csv(files["list"])


@pytest.mark.slow
def test_no_late_missing_code_that_could_be_a_total(tmp_path):
    config, drawn = committed(tmp_path, nonresponse="census", missing=[999])
    pes = CENSUS.join(drawn, on="area", how="semi")
    assert report(config=config, pes=pes, missing=[999, -9, "x"]).confirmed
    assert report(config=config, pes=households(pes), missing=[999, 94]).confirmed
    for codes in ([999, 94], [999, 93.5], [-9]):
        with refused("missing-codes-not-those-committed"):
            report(config=config, pes=pes, missing=codes)
    Path(config).write_text(Path(config).read_text().replace('["999"]', '["94", "999"]'))
    with refused("missing-codes-not-those-committed"):
        report(config=config, pes=pes)


def test_a_commitment_of_format_2_keeps_the_codes_of_its_audit_toml(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format2", ".", dirs_exist_ok=True)
    command = ["report", "--config", "field/audit.toml"]
    cli_refusal(cli, "missing-codes-not-those-committed", *command, "--missing", 94)
    with Path("field/audit.toml").open("a") as config:
        config.write("missing = [999]\n")
    assert cli(*command, "--out", "again.json").code == 0
    assert warns(report(config="field/audit.toml"), "missing-codes-not-committed", codes=["999"])
    assert cli("verify", "again.json").code == 0


@pytest.mark.parametrize("selection", ["pivotal", "systematic"])
@pytest.mark.one_in(2)
def test_areas_lost_from_a_sample_by_size(tmp_path, selection):
    drawn = committed(tmp_path, selection="pivotal")[1]
    pes = CENSUS.join(drawn.select("area", "weight"), on="area")
    options = AREAS | {"selection": selection, "assume_random_order": True, "census": CENSUS}
    options["areas"] = CENSUS.select("area", "district", measure="residents")
    assert not beside_verdict(report(pes=pes, **options), "units-may-be-missing")
    assert beside_verdict(
        report(pes=pes[7:], **options), "units-may-be-missing", count=7, unit="area"
    )


def test_households_in_more_than_one_file(tmp_path):
    people = persons(households(PES))
    files = [tmp_path / "1.csv", tmp_path / "2.csv"]
    options = AREAS | {"census": CENSUS, "pes": files, "rows": "persons", "gmax": 8}
    for first, count in ((people[20:], 0), (people, 5)):
        first.write_csv(files[0])
        people[:20].write_csv(files[1])
        found = report(**options)
        assert beside_verdict(found, "households-in-several-files", count=5) == bool(count)
    census_rla.save(found, tmp_path / "page.html")
    assert "did not respond" not in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("table", ["census", "pes"])
@pytest.mark.parametrize("within", [[], ["household_id"]])
@pytest.mark.one_in(5)
def test_a_repeated_person(table, within):
    number = pl.int_range(pl.len())
    tables = {"census": persons(households(CENSUS)), "pes": persons(households(PES))}
    options = AREAS | {"rows": "persons"}
    plain = report(**tables, **options)
    people = tables[table].with_columns(person_id=number.over(within) if within else number)
    named = report(**tables | {table: people}, **options)
    assert (named.risk, named.inputs) == (plain.risk, plain.inputs)
    with refused("person-repeated", count=2):
        report(**tables | {table: pl.concat([people, people[0]])}, **options)


def test_one_person_in_two_households():
    people = persons(households(PES)).with_row_index("person_id")
    twice = pl.concat([people, people[0].with_columns(pl.col("household_id") + 1)])
    with refused("person-repeated", count=2):
        report(census=CENSUS, pes=twice, rows="persons", **AREAS)


def test_a_full_count_in_two_rounds_under_hamilton():
    """The first round agrees, and the second shows that a seat moves."""
    census = pl.DataFrame({"household_id": range(2040), "residents": 3})
    census = census.with_columns(district=pl.col("household_id") // 20)
    large = pl.col("household_id").is_between(20, 22)
    residents = pl.when(large).then(30).when(pl.col("household_id") == 0).then(2).otherwise(3)
    pes = census.with_columns(
        residents=residents, round=1 + (large | (pl.col("household_id") % 20 == 7))
    )
    found = report(census=census, pes=pes, gmax=30, seats=102, method="hamilton")
    assert found.risk == 1
    assert found.districts["seats_low"][0] == 0


def test_a_round_that_has_been_seen_is_not_drawn_again(tmp_path):
    config, first = committed(tmp_path, size=20)
    visited = CENSUS.join(first.drop("district"), on="area")
    census_rla.sample(config=config, pes=visited, next_round=True, size=40, out=tmp_path / "2")
    both = CENSUS.join(pl.read_csv(tmp_path / "2" / "sample.csv").drop("district"), on="area")
    with refused("round-seen-already", count=20, unit="area"):
        census_rla.sample(config=config, pes=both, next_round=True, size=60, out=tmp_path / "3")


def test_a_pivotal_sample_of_paired_errors_keeps_the_risk_limit():
    """Half are drawn, so one of each two neighbours. Six errors, each in its own pair, tie it."""
    assert set(pivotal_law([Fraction(1, 2)] * 4)) == {(0, 2), (0, 3), (1, 2), (1, 3)}
    census = pl.DataFrame({"household_id": range(70), "residents": 1})
    census = census.with_columns(district=pl.when(pl.col("household_id") < 38).then(0).otherwise(1))
    options = {"gmax": 1, "seats": 1, "method": "dhondt", "selection": "pivotal", "risk_limit": 0.2}
    chance = 0
    # Only the number of errors in the sample matters to a test that takes no order.
    for seen, ways in enumerate([1, 6, 15, 20, 15, 6, 1]):
        pes = census[::2].with_columns(residents=(pl.int_range(pl.len()) >= seen).cast(int))
        found = report(census=census, pes=pes, **options)
        assert found.curves.is_empty()
        chance += found.confirmed * ways / 64
    assert 0 < chance <= 0.2


@pytest.mark.parametrize("policy", ["zero", "census", "worst", "mean", "dual-system"])
@pytest.mark.one_in(5)
def test_a_blank_total_is_absent_from_the_undercount(policy):
    pes = PES.with_columns(pl.col("residents") * 1.04, matched="residents", erroneous=0)
    options = DUAL if policy == "dual-system" else AREAS | {"nonresponse": policy}
    many = pl.int_range(pl.len()) % 4 == 0
    blank = pes.with_columns(pl.when(~many).then(pl.col("residents", "matched")).name.keep())
    found, absent = (
        report(census=CENSUS, pes=p, areas=FRAME, **options) for p in (blank, pes.filter(~many))
    )
    assert found.coverage == absent.coverage
    assert found.coverage["undercount"] == pytest.approx(1 - 1 / 1.04, abs=0.002)
    assert beside_verdict(found, "areas-blank", count=25, of=100)


def test_weights_do_not_move_the_undercount_where_the_rates_are_known():
    options = AREAS | {"selection": "systematic", "assume_random_order": True, "census": CENSUS}
    pes = PES.with_columns(pl.col("residents") * 1.04)
    weighted = report(pes=pes.with_columns(weight=2.6), **options)
    assert warns(weighted, "weights-unlike-rates")
    assert weighted.coverage == report(pes=pes, **options).coverage


def test_a_census_that_lacks_the_people_who_were_matched():
    lost = CENSUS.with_columns(pl.col("residents") // (1 + (pl.col("district") == "B")))
    found = report(census=lost, pes=PES.with_columns(matched="residents", erroneous=0), **DUAL)
    assert beside_verdict(found, "matched-above-census", districts=["B"])
