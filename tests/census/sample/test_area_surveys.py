"""Area surveys from end to end: totals, dual-system figures, caps, PPS, and their refusals."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import cause, codes, holds, persons, run, says, shared, values, warns

import census_rla
from census_rla.core.sampling.pps import pps_probabilities

CAPPED = {"design": "cluster", "cap_areas": True}
DUAL = CAPPED | {"yardstick": "dual-system"}


@pytest.fixture(scope="module")
def homes():
    """Return a census of 150 areas of unequal size, and a matched PES of every third."""
    rng = np.random.default_rng(3)
    area = np.repeat(np.arange(150), rng.integers(5, 25, 150))
    census = pl.DataFrame({"area": area, "residents": rng.integers(1, 6, len(area))}).with_columns(
        household_id=880_000 + pl.int_range(pl.len()),
        district=pl.Series(np.array(["North", "South", "West"])[np.digitize(area, [72, 123])]),
    )
    row = pl.col("household_id")
    pes = census.filter(pl.col("area") % 3 == 0).with_columns(
        residents=pl.col("residents") + (row % 17 == 0),
        matched=pl.col("residents") - (row % 23 == 0) * 0.5,
        erroneous=(row % 23 == 0) * 0.5,
    )
    return census, pes


def totals(table):
    sums = pl.exclude("household_id", "area", "district").sum()
    return table.group_by("area", "district").agg(sums).sort("area")


def listing(census, **columns):
    return totals(census).select("area", "district", sampled=pl.col("area") % 3 == 0, **columns)


def risks(report):
    return report.assertions["risk"].to_list()


def figure_of(g, **pes):
    """Return the figure of a district's only area, which a full recount gives as its estimate."""
    census = pl.DataFrame({"area": [1, 2], "district": ["A", "B"], "residents": [g, 50]})
    share = pes.pop("subsample", 1.0)
    rows = {name: [float(value), 0 if name == "erroneous" else 50] for name, value in pes.items()}
    found = run(
        census,
        census.drop("residents").hstack(pl.DataFrame(rows, strict=False)),
        areas=census.drop("residents").with_columns(subsample=pl.Series([share, None])),
        **(DUAL if "matched" in pes else CAPPED),
    )
    return found.districts["coverage"][0]


def test_the_worked_figures():
    whole = figure_of(200, erroneous=6, residents=190, matched=176)
    assert whole["population"] == pytest.approx(209.42373, abs=5e-6)
    assert (whole["erroneous"], whole["omissions"]) == pytest.approx((6, 15.42373), abs=5e-6)
    part = figure_of(200, erroneous=2, residents=48, matched=45, subsample=0.25)
    assert part["population"] == pytest.approx(204.58696, abs=5e-6)
    assert figure_of(200, residents=48, subsample=0.25)["population"] == 192


@pytest.mark.parametrize("options", [CAPPED, DUAL], ids=["count", "dual-system"])
@pytest.mark.slow
def test_totals_households_and_persons_agree(homes, options):
    census, pes = homes
    expected = run(census, pes, **options)
    assert 0 < expected.risk < 1
    for tables in ((totals(census), totals(pes)), (census, totals(pes)), (totals(census), pes)):
        found = run(*tables, **options)
        assert risks(found) == pytest.approx(risks(expected), rel=1e-9)
        assert found.coverage == pytest.approx(expected.coverage)
    shares = pes.with_columns(pl.col("matched", "erroneous") / pl.col("residents"))
    found = run(persons(census), persons(shares), rows="persons", **options)
    assert risks(found) == pytest.approx(risks(expected), rel=1e-6)


def test_erroneous_records_may_stand_in_the_areas_table(homes):
    census, pes = homes
    areas = listing(census).join(totals(pes).select("area", "erroneous"), on="area", how="left")
    moved = run(census, pes.drop("erroneous"), areas=areas, **DUAL)
    assert risks(moved) == risks(run(census, pes, **DUAL))
    cause("erroneous-in-two-tables", census, pes, areas=areas, **DUAL)
    assert says(run(census, pes.drop("erroneous"), **DUAL), "erroneous-not-given")


def test_non_respondents_at_their_areas_mean(homes):
    census, pes = homes
    silent = (pl.col("household_id") % 7 == 0) | (pl.col("area") == 3)
    pes = pes.with_columns(residents=pl.when(~silent).then("residents"))
    filled = (
        pes.join(totals(census), on="area", suffix="_census")
        .group_by("area", "district")
        .agg(residents=pl.coalesce(pl.mean("residents") * pl.len(), pl.first("residents_census")))
    )
    found = run(census, pes, nonresponse="mean", **CAPPED)
    assert risks(found) == pytest.approx(risks(run(census, filled, **CAPPED)), rel=1e-9)
    assert run(census, pes, **CAPPED).coverage == found.coverage
    cause("setting-needs-areas", census, pes, nonresponse="mean")


def test_a_subsample_is_scaled_by_the_share_visited(homes):
    census, pes = homes
    half = pes.filter(pl.col("household_id") % 2 == 0)
    found = run(census, half, areas=listing(census, subsample=0.5), subsampled=True, **CAPPED)
    doubled = totals(half).with_columns(pl.col("residents") * 2)
    assert risks(found) == risks(run(census, doubled, **CAPPED))
    assert says(found, "about-areas", subsampled=True)
    unknown = run(census, half, subsampled=True, **CAPPED)
    assert holds(values(unknown, "risk-needs-setting")["remedies"], "add-subsample")


def test_an_outlier_is_cut_and_still_counts_against_the_claims(homes):
    """A third of West's areas are drawn, so 7 people cut stand for 21."""
    census, pes = totals(homes[0]), totals(homes[1])
    g = census["residents"][147]

    def with_count(count, **options):
        counts = pl.when(pl.col("area") == 147).then(count).otherwise("residents")
        return run(census, pes.with_columns(residents=counts), seats=1, **CAPPED | options)

    at_cap, beyond = with_count(2 * g), with_count(2 * g + 7)
    assert (at_cap.capped, beyond.capped) == ({"areas": 0, "people": 0}, {"areas": 1, "people": 7})
    assert says(beyond, "about-areas", areas=1, people=7)
    for before, after in zip(at_cap.assertions.to_dicts(), beyond.assertions.to_dicts()):
        assert (after["risk"] > before["risk"]) == (after["recipient"] == "West")
        if after["cushion"] is not None and after["recipient"] == "West":
            heaviest = 1 / min(after["donor_seat"], after["recipient_seat"])
            lost = 7 * 3 / after["recipient_seat"] / heaviest
            assert before["cushion"] - after["cushion"] in (math.floor(lost), math.ceil(lost))
    assert set(with_count(2 * g + 7, cap_areas=False, max_area_error=1).districts["status"]) == {
        "void"
    }
    cause("area-bounds-exclusive", census, pes, **CAPPED, max_area_error=1)


def test_a_full_recount_is_exact_whatever_the_bound(homes):
    census, bounded = totals(homes[0]), {"design": "cluster", "max_area_error": 0.1}
    for extra, risk in ((40, 0), (4000, 1)):
        pes = census.with_columns(pl.col("residents") + extra * (pl.col("area") == 149))
        for options in (bounded, CAPPED):
            found = run(census, pes, **options)
            assert (found.risk, "void" in found.districts["status"]) == (risk, False)
    areas = census.select("area", "district", sampled=True)
    pes = census.with_columns(pl.col("residents") + 40 * (pl.col("area") == 0))
    assert run(census, pes.head(-1), areas=areas, **bounded).districts["status"][0] == "void"


@pytest.mark.parametrize("selection", ["pivotal", "PPS_SEQ", "UPsampford", "systematic"])
@pytest.mark.one_in(7)
def test_probabilities_from_a_measure_of_size(homes, selection):
    census, pes = homes
    areas = listing(census, measure=pl.col("residents") + 30)
    stratum = areas["district"].rank("dense").to_numpy().astype(int) - 1
    chance = pps_probabilities(areas["measure"].to_numpy() * 1.0, np.array([24, 17, 9]), stratum)
    options = CAPPED | {"selection": selection, "assume_random_order": True}
    found = run(census, pes, areas=areas, **options)
    given = areas.drop("measure").with_columns(probability=chance)
    assert risks(found) == risks(run(census, pes, areas=given, **CAPPED, selection="sampford"))
    assert risks(found) != risks(run(census, pes, **CAPPED))
    assert says(found, "random-order-assumed") == (selection == "systematic")
    assert warns(run(census, pes, areas=areas, **CAPPED), "areas-seem-drawn-by-size", column=True)


def test_a_systematic_sample_of_equal_chances(homes):
    census, pes = homes
    options = {"selection": "sys", "assume_random_order": True}
    assert risks(run(census, pes, **CAPPED, **options)) == risks(run(census, pes, **CAPPED))
    some = census.drop("area").gather_every(5)
    assert run(census.drop("area"), some, **options).risk == run(census.drop("area"), some).risk
    weighted = pes.with_columns(weight=1 + pl.col("area") % 5)
    cause("weights-show-unequal-chances", census, weighted, **CAPPED, **options)
    assert run(census, pes, **CAPPED, **options | {"selection": "other"}).risk is None


def test_a_lost_area_does_not_agree_with_the_census(homes):
    census, pes = homes
    for options in (DUAL, CAPPED | {"nonresponse": "mean"}):
        whole, lost = (
            run(census, table, areas=listing(census), **options)
            for table in (pes, pes.filter(pl.col("area") != 147))
        )
        for before, after in zip(whole.assertions.to_dicts(), lost.assertions.to_dicts()):
            assert (after["risk"] > before["risk"]) == ("West" in after["name"])
        assert says(lost, "areas-absent", count=1)


def test_people_whom_both_counts_miss():
    """The census and the PES each miss a fifth of B, independently, and B is owed the seat."""
    rng = np.random.default_rng(5)
    true, seen = np.array([220] * 300 + [250] * 300), np.repeat([1, 0.8], 300)
    counted = rng.binomial(true, seen)
    matched = rng.binomial(counted, seen)
    census = pl.DataFrame({"area": np.arange(600), "district": np.repeat(["A", "B"], 300)})
    pes = census.with_columns(
        residents=matched + rng.binomial(true - counted, seen), matched=matched, erroneous=0
    )
    tables = census.with_columns(residents=counted), pes.gather_every(4)
    assert run(*tables, seats=1, **CAPPED).confirmed
    dual = run(*tables, seats=1, **DUAL)
    assert dual.risk == 1
    found = dual.districts["coverage"][1]
    assert found["low"] < 1 - counted[300:].sum() / 75_000 < found["high"] < found["low"] + 0.02
    assert "counts-independent" in codes(dual)


def changed(table, column, value):
    values = table[column].cast(pl.Float64)
    return table.with_columns(values.scatter(3, value))


def test_bad_input(homes):
    census, pes = homes
    sized, summed = listing(census, probability=0.5), totals(pes)
    for tables, options, code in (
        ((census, changed(summed, "matched", 999)), DUAL, "matched-above-count"),
        ((census, persons(pes)), DUAL | {"rows": "persons"}, "matched-above-one"),
        ((census, changed(pes, "matched", None)), DUAL, "matched-empty"),
        ((census, changed(summed, "erroneous", 999)), DUAL, "erroneous-above-census"),
        ((census, pes.drop("matched", "erroneous")), DUAL, "matched-column-missing"),
        (homes, CAPPED | {"areas": listing(census, subsample=0)}, "subsample-out-of-range"),
        (homes, CAPPED | {"areas": listing(census, subsample=25)}, "subsample-out-of-range"),
        ((census.drop("household_id"), pes), CAPPED, "area-total-repeated"),
        ((changed(totals(census), "residents", 2.5), pes), CAPPED, "value-not-whole-number"),
        ((census, summed), CAPPED | {"over_gmax": "cap"}, "totals-cannot-be-cut"),
        (homes, {"yardstick": "dual-system"}, "setting-needs-areas"),
    ):
        cause(code, *tables, **options)
    found = cause("matched-above-count", census, changed(pes, "matched", 9), **DUAL)
    assert found["where"].values["places"][0][1] == [4]
    found = cause("area-total-repeated", census, pl.concat([summed, summed[0]]), **CAPPED)
    assert (found["column"], found["where"].values["places"][0][1]) == ("area", [1, 51])
    found = cause("probabilities-miss-size", *homes, **CAPPED, areas=sized, selection="pivotal")
    assert (found["expected"], found["drawn"]) == (75, 50)
    assert cause("probabilities-needed", *homes, **CAPPED, selection="pivotal")["by_size"]
    assert run(census, changed(pes, "matched", -1), **CAPPED).risk < 1


def test_check_lists_all_that_stands_before_a_risk(homes):
    census, pes = homes
    options = {
        "design": "cluster",
        "selection": "systematic",
        "gmax": 5,
        "seats": 7,
        "method": "dhondt",
    }
    weighted = pes.with_columns(weight=1 + pl.col("area") % 5).drop("matched")
    found = census_rla.check(census=census, pes=weighted, yardstick="dual-system", **options)
    assert {"household-above-gmax", "matched-column-missing"} <= set(found.problems["code"])
    assert holds(values(found, "refusal-to-come")["causes"], "weights-show-unequal-chances")
    for obstacle in (
        values(found, "risk-not-calculable")["obstacle"],
        run(census, pes, **options | {"gmax": 6}).findings[1],
    ):
        assert obstacle.code == "risk-needs-setting"
        remedies = [remedy.code for remedy in obstacle.values["remedies"]]
        assert remedies == ["add-random-order", "add-area-cap"]
    ready = census_rla.check(
        census=census, pes=pes, **options | {"gmax": 6}, cap_areas=True, assume_random_order=True
    )
    assert (ready.ok, ready.obstacles) == (True, ())


def test_a_synthetic_survey_has_what_was_asked_for(tmp_path):
    people = pl.DataFrame({"district": ["A", "B"], "population": [500_000, 300_000]})
    errors = {"omitted": 0.05, "pes_omitted": 0.1, "erroneous": 0.02, "nonresponse_rate": 0.06}
    made = census_rla.synthesize(
        districts=people,
        seats=3,
        method="dhondt",
        **DUAL,
        selection="pivotal",
        **errors,
        disagreement=0,
        subsample=0.5,
        share=0.3,
        out=tmp_path,
    )
    census, areas, pes = (pl.read_parquet(made.files[name]) for name in ("census", "areas", "pes"))
    assert census["residents"].sum() == 800_000
    assert areas.filter("sampled")["measure"].mean() > 1.1 * areas["measure"].mean()
    assert pes["residents"].null_count() / len(pes) == pytest.approx(0.06, abs=0.005)
    found = census_rla.report(config=made.files["config"])
    assert found.coverage["erroneous"] / 800_000 == pytest.approx(0.02, rel=0.2)
    assert found.coverage["omissions"] / found.coverage["population"] == pytest.approx(
        0.05, rel=0.2
    )
    assert (found.confirmed, found.warnings) == (True, ())
    rates = totals(pes).select(pl.col("erroneous") / pl.col("residents")).to_series()
    assert rates.max() > 8 * rates.mean()


def test_real_zones_cannot_void_a_capped_audit():
    """One Scottish zone's second count is 32 times its census count."""
    zones = pl.read_csv(shared("areas", "scotland_2022_datazones.csv"))
    ratio = pl.col("other") / pl.col("census").clip(15)
    pes = zones.filter(ratio.rank("ordinal", descending=True).over("district") % 5 == 1)
    tables = zones.rename({"census": "residents"}), pes.rename({"other": "residents"})
    found = run(*tables, seats=73, method="sainte-lague", gmax=15, **CAPPED)
    assert found.capped["areas"] >= 1
    assert "void" not in found.districts["status"]
    assert (found.districts["seats_high"] - found.districts["seats_low"]).median() <= 2
