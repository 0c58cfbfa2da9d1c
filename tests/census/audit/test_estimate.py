"""The survey estimate against the svy package."""

import numpy as np
import polars as pl
import pytest
import svy
from helpers import holds, run
from scipy.stats import t


def homes():
    rng = np.random.default_rng(8)
    area = np.arange(1200) // 10
    census = pl.DataFrame(
        {
            "household_id": np.arange(1200),
            "district": np.array(["A", "B", "C"])[np.digitize(area, [55, 95])],
            "area": area,
            "stratum": np.array(["town", "village", "farm"])[area % 3],
            "residents": rng.integers(1, 6, 1200),
        }
    )
    return census, census["residents"] + rng.choice([-1, 0, 1], 1200, p=[0.1, 0.7, 0.2]), rng


@pytest.mark.parametrize("design", ["simple", "stratified", "cluster"])
def test_totals_and_errors_agree_with_svy(design):
    census, truth, rng = homes()
    unit = "area" if design == "cluster" else "household_id"
    rows = census.with_columns(
        truth=truth, layer=pl.lit("all") if design == "simple" else "stratum"
    )
    rows = rows.with_columns(listed=pl.col(unit).n_unique().over("layer"))
    shares = {"all": 0.3, "town": 0.2, "village": 0.35, "farm": 0.5}
    drawn = [
        rng.choice(ids := np.unique(part[unit]), round(shares[name] * len(ids)), replace=False)
        for (name,), part in rows.sort("layer").group_by("layer", maintain_order=True)
    ]
    sample = rows.filter(pl.col(unit).is_in(np.concatenate(drawn)))
    pes = sample.select("household_id", "district", "area", residents="truth")
    report = run(census, pes, design=design, max_area_error=0.5)

    weakest = report.assertions.sort("margin").row(0, named=True)
    weights = {
        weakest["donor"]: 1 / weakest["donor_seat"],
        weakest["recipient"]: -1 / weakest["recipient_seat"],
    }
    change = pl.col("residents") - pl.col("truth")
    sample = sample.with_columns(
        **{name: change * (pl.col("district") == name) * 1.0 for name in "ABC"},
        claim=change * pl.col("district").replace_strict(weights, default=0.0),
        w=pl.col("listed") / pl.col(unit).n_unique().over("layer"),
        listed=pl.col("listed") * 1.0,
    )
    theirs = svy.Sample(sample, svy.Design(stratum="layer", wgt="w", psu=unit, pop_size="listed"))
    for row in report.districts.iter_rows(named=True):
        expected = theirs.estimation.total(row["district"]).estimates[0]
        assert row["estimate"]["difference"] == pytest.approx(expected.est, abs=1e-8)
        assert row["estimate"]["standard_error"] == pytest.approx(expected.se, abs=1e-8)
        assert row["estimate"]["low"] == pytest.approx(expected.lci, abs=1e-6)
    expected = theirs.estimation.total("claim").estimates[0]
    freedom = sample[unit].n_unique() - sample["layer"].n_unique()
    p = t.sf((weakest["margin"] - expected.est) / expected.se, freedom)
    assert weakest["estimate"]["approximate_p"] == pytest.approx(p, rel=1e-7)


def test_no_p_value_without_a_standard_error():
    census, truth, _ = homes()
    agreeing = run(census, census.filter(pl.col("household_id") % 7 == 0), design="stratified")
    assert agreeing.assertions["estimate"].struct.field("approximate_p").is_null().all()
    assert (
        agreeing.districts["estimate"].struct.field("note").to_list()
        == ["no variation was seen"] * 3
    )

    pes = census.with_columns(residents=truth).filter(pl.col("area").is_in([0, 1, 60, 61, 100]))
    lonely = run(census.drop("stratum"), pes, design="cluster").districts["estimate"].to_list()
    assert lonely[0]["standard_error"] > 0
    assert (lonely[2]["standard_error"], lonely[2]["note"]) == (
        None,
        "a stratum has one sampled unit",
    )


@pytest.mark.parametrize("linked", [True, False])
def test_a_subsample_of_each_area_is_weighted_and_gives_no_risk(linked):
    census = homes()[0].with_columns(residents=3).drop("stratum")
    pes = census.filter(pl.col("area") % 5 == 0, pl.col("household_id") % 2 == 0)
    pes = pes.with_columns(pl.col("household_id") + 5000 * (not linked), residents=4, weight=10.0)
    for options, table in (({}, pes), ({"subsampled": True}, pes.drop("weight"))):
        report = run(census, table, design="cluster", max_area_error=0.9, **options)
        assert report.risk is None
        assert holds(report.findings[1].values["reasons"], "subsample-unknown")
        assert report.districts["estimate"].struct.field("difference").to_list() == pytest.approx(
            [-550, -400, -250]
        )


@pytest.mark.parametrize("design", ["stratified", "cluster"])
def test_coverage_agrees_with_svy(design):
    """A seventh do not respond, and the policy that counts them as empty must not matter."""
    census, truth, _ = homes()
    rows = census.with_columns(truth=pl.when(pl.col("household_id") % 7 > 0).then(truth))
    unit = "area" if design == "cluster" else "household_id"
    rows = rows.with_columns(listed=pl.col(unit).n_unique().over("stratum") * 1.0)
    sample = rows.filter(pl.col(unit) % 4 == 1)
    pes = sample.select("household_id", "district", "area", residents="truth")
    report = run(census, pes, design=design, max_area_error=0.9)

    if design == "cluster":
        sample = sample.with_columns(pl.col("truth").fill_null(pl.mean("truth").over("area")))
    missed = pl.col("truth") - pl.col("residents")
    sample = sample.drop_nulls("truth").with_columns(
        **{name: missed * (pl.col("district") == name) * 1.0 for name in "ABC"},
        All=missed * 1.0,
        w=pl.col("listed") / pl.col(unit).n_unique().over("stratum"),
    )
    theirs = svy.Sample(sample, svy.Design(stratum="stratum", wgt="w", psu=unit, pop_size="listed"))
    people = dict(report.districts.select("district", "population").rows())
    people["All"] = sum(people.values())
    for name, found in zip(people, [*report.districts["coverage"], report.coverage]):
        expected, counted = theirs.estimation.total(name).estimates[0], people[name]
        estimate = counted + expected.est
        assert found["population"] == pytest.approx(estimate, rel=1e-10)
        assert found["undercount"] == pytest.approx(expected.est / estimate, rel=1e-8)
        assert found["standard_error"] == pytest.approx(
            expected.se * counted / estimate**2, rel=1e-8
        )
        half = (expected.uci - expected.lci) / 2 * counted / estimate**2
        assert found["high"] - found["undercount"] == pytest.approx(half, rel=1e-6)
    assert report.coverage["undercount"] > 0 < report.districts["estimate"][0]["difference"]
