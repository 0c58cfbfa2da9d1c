"""A cap that the agency chooses."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from areas import AreaAudit
from helpers import SEED, codes, figures, refused, values
from openpyxl import load_workbook

import census_rla

RULE = {"gmax": 15, "seats": 23, "method": "sainte-lague", "design": "cluster"}
RNG = np.random.default_rng(0)
CENSUS = pl.DataFrame(
    {
        "area": np.arange(900),
        "district": np.repeat(["A", "B", "C"], [420, 290, 190]),
        "residents": RNG.integers(150, 250, 900),
    }
)
ERROR = RNG.normal(1, 0.04, 900) * RNG.choice([0.5, 1, 2.5], 900, p=[0.01, 0.98, 0.01])
TRUTH = CENSUS.with_columns((pl.col("residents") * ERROR).round().cast(int))
PES = TRUTH.sample(120, seed=1)


def run(pes=PES, **options):
    return census_rla.report(census=CENSUS, pes=pes, **RULE | options)


@pytest.mark.parametrize(("found", "capped", "side"), [(120, 50, "fall"), (280, -50, "rise")])
def test_worked_example(found, capped, side):
    """G = 200, c = 0.25 and π = 0.1: 300·w comes off the claims that the error harms, alone."""
    areas = pl.DataFrame({"district": [0] * 10 + [1] * 10, "residents": [200] * 10 + [150] * 10})
    pes = pl.DataFrame({"pes": [found] * 10 + [150] * 10})
    audit = AreaAudit(areas, pes, gmax=15, seats=4, method="dhondt", area_cap=0.25)
    (sample,) = audit.observe([0, 10]).evidence.samples
    assert sample.differences.largest.tolist() == [capped]
    claims = audit.census.allocation.claims().assertions()
    w = claims.matrix(2)[:, 0]
    assert sample.cut_from(claims) == pytest.approx(300 * (w if side == "fall" else -w).clip(0))
    assert (audit.census.bounds.fall[0], audit.census.bounds.rise[0]) == (50, 50)


def test_a_cap_of_one_is_cap_areas():
    one, double = run(area_cap=1), run(cap_areas=True)
    assert one.capped["areas"] > 0
    assert (figures(one), one.capped, one.refutation) == (
        figures(double),
        double.capped,
        double.refutation,
    )
    assert one.summary == double.summary


@pytest.mark.slow
def test_a_narrow_cap_confirms_more_and_says_what_about():
    narrow, wide = run(area_cap=0.25), run(cap_areas=True)
    assert (narrow.districts["status"] == "confirmed").sum() > (
        wide.districts["status"] == "confirmed"
    ).sum()
    both = PES.join(CENSUS, on="area")
    beyond = (
        (both["residents"] - both["residents_right"]).abs() - 0.25 * both["residents_right"]
    ).clip(0)
    assert narrow.capped == {"areas": (beyond > 0).sum(), "people": beyond.sum()}
    about = values(narrow, "about-areas")
    assert (about["cap"], about["areas"], about["of"]) == (0.25, (beyond > 0).sum(), 120)
    assert narrow.settings["expected_area_error"] == 0.05
    assert run(area_cap=0.25, expected_area_error=0.1).settings["expected_area_error"] == 0.1
    assert "many-areas-cut" not in codes(narrow)
    assert "many-areas-cut" in codes(run(area_cap=0.02, gmax=1))


def test_an_area_drawn_for_certain_counts_in_full():
    assert run(TRUTH, area_cap=0.1).capped == {"areas": 0, "people": 0}
    halved = TRUTH.with_columns(pl.col("residents") // (1 + (pl.col("district") == "A")))
    assert run(halved, area_cap=0.01).outcome == "refuted"


@pytest.mark.parametrize(
    ("options", "code", "said"),
    [
        ({"area_cap": 0}, "area-cap-not-positive", {}),
        ({"area_cap": -0.25}, "area-cap-not-positive", {}),
        ({"area_cap": float("nan")}, "area-cap-not-positive", {}),
        ({"area_cap": "25%"}, "area-cap-not-positive", {}),
        ({"area_cap": 25}, "area-cap-too-large", {"meant": 0.25}),
        ({"area_cap": float("inf")}, "area-cap-too-large", {"meant": None}),
        ({"area_cap": 1, "cap_areas": True}, "area-bounds-exclusive", {}),
        ({"area_cap": 1, "max_area_error": 0}, "area-bounds-exclusive", {}),
        ({"area_cap": 1, "design": "simple"}, "setting-needs-areas", {"flag": "--area-cap"}),
        ({"sensitivity": True, "design": "stratified"}, "setting-needs-areas", {}),
    ],
)
def test_bad_caps_are_refused(options, code, said):
    with refused(code, **said):
        run(**options)


@pytest.mark.parametrize("chosen", [{"area_cap": 0.25}, {"area_cap": 0.3}, {"cap_areas": True}, {}])
@pytest.mark.slow
def test_sensitivity_is_each_caps_own_report(chosen):
    report = run(**chosen, sensitivity=True)
    own = chosen.get("area_cap", 1.0) if chosen else None
    assert report.sensitivity["cap"].to_list() == sorted({0.1, 0.25, 0.5, 1.0, own or 1.0}) * 2
    assert report.sensitivity.filter("chosen")["cap"].to_list() == [own] * bool(own)
    assert figures(report) == figures(run(**chosen))
    for row in report.sensitivity.to_dicts() if own == 0.3 else []:
        alone = run(area_cap=row["cap"], cap_centre=row["centre"])
        moves = alone.districts.select(
            pl.max_horizontal(
                pl.col("seats") - pl.col("seats_low"), pl.col("seats_high") - pl.col("seats")
            )
        ).to_series()
        assert (row["outcome"], row["exact"], row["within_one"], row["cut"]) == (
            alone.outcome,
            (moves == 0).sum(),
            (moves <= 1).sum(),
            alone.capped["areas"],
        )
    assert report.sensitivity["exact"].n_unique() > 1


@pytest.mark.slow
def test_sensitivity_is_in_every_view(cli):
    CENSUS.write_csv("census.csv")
    PES.write_csv("pes.csv")
    flags = [word for name, value in RULE.items() for word in (f"--{name}", value)]
    flags += ["--census", "census.csv", "--pes", "pes.csv", "--area-cap", "0.25"]
    ran = cli(
        "report", *flags, "--sensitivity", "--out", "r.html", "--out", "r.xlsx", "--out", "r.json"
    )
    assert "0.25 (chosen)" in ran.text
    assert "0.25 (chosen)" in Path("r.html").read_text(encoding="utf-8")
    assert [row[0] for row in load_workbook("r.xlsx")["Sensitivity"].values][1:] == [
        0.1,
        0.25,
        0.5,
        1,
    ] * 2
    assert census_rla.verify("r.json").verified
    assert cli("report", *flags, "--json").json["sensitivity"] == []
    assert "sensitivity" not in run(area_cap=0.25).to_tables()


@pytest.mark.slow
def test_the_cap_is_committed_and_holds_over_rounds(tmp_path):
    CENSUS.write_parquet(tmp_path / "census.parquet")
    options = RULE | {"census": tmp_path / "census.parquet", "area_cap": 0.25}
    files = census_rla.sample(**options, size=30, seed=SEED, out=tmp_path / "field").files

    def fieldwork():
        TRUTH.join(pl.read_csv(files["list"]), on="area", how="semi").write_csv(
            tmp_path / "field/pes.csv"
        )
        return census_rla.report(config=files["config"])

    first = fieldwork()
    with refused("audit-not-as-committed"):
        census_rla.report(config=files["config"], area_cap=0.1)
    assert census_rla.check(config=files["config"]).ok
    census_rla.sample(config=files["config"], next_round=True)
    assert fieldwork().risk < first.risk


@pytest.mark.slow
def test_a_plan_shows_what_each_cap_buys(tmp_path):
    options = RULE | {"census": CENSUS, "truth": TRUTH, "area_cap": 0.25, "runs": 40}
    caps = census_rla.plan(**options, size=90).caps
    assert caps["cap"].to_list() == [0.1, 0.25, 0.5, 1]
    assert caps["exact"][0] > caps["exact"][3]
    assert caps["cut"].is_sorted(descending=True)
    assert caps["cut"][1] == pytest.approx((np.abs(ERROR - 1) > 0.25).mean(), abs=0.01)
    plan = census_rla.plan(**options)
    assert plan.caps["areas_needed"][1] == plan.areas < plan.caps["areas_needed"][3]


def test_every_plan_can_be_drawn(tmp_path):
    CENSUS.write_parquet(tmp_path / "census.parquet")
    options = RULE | {
        "census": tmp_path / "census.parquet",
        "area_cap": 0.25,
        "size": 60,
        "runs": 5,
    }
    with refused("selection-not-plannable"):
        census_rla.plan(**options, selection="systematic", assume_random_order=True)
    plan = census_rla.plan(**options, selection="sampford", out=tmp_path / "plan.json")
    assert "planned-as-pivotal" in codes(plan)
    drawn = census_rla.sample(
        census=options["census"], plan=tmp_path / "plan.json", out=tmp_path / "f"
    )
    assert drawn.strata["drawn"].sum() == 60
