"""An office's calendar: plan, commit and draw, seal, report, and a further round."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from areas import AreaAudit
from helpers import ROOT, SEED, at_most, codes, refused, says, warns
from offices import CENSUS, FRAME, SIZES, TEST, own_list, visited

import census_rla
from census_rla.census.audit.audited import Audited
from census_rla.census.audit.further import further_round
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.core.sampling.selections import ordered_pivotal
from census_rla.tables.frames import LISTED, SURVEY, declared
from census_rla.tables.survey import Survey

CONFIG = {"config": "field/audit.toml"}
CORRECTED = CENSUS.with_columns(pl.col("residents") + (pl.col("area") == 880_007))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.write_csv("frame.csv")
    CENSUS.write_csv("census.csv")
    CORRECTED.write_csv("corrected.csv")


def commit(out="field", **options):
    given = {"areas": "frame.csv", "sizes": SIZES, "seed": SEED} | TEST | options
    census_rla.sample(**given, out=out)
    return fieldwork(out=out)


def fieldwork(south=1.0, out="field"):
    drawn = pl.read_csv(f"{out}/sample.csv")
    visited(drawn, south).write_csv(f"{out}/pes.csv")
    return drawn


def state():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("selection", ["pivotal", "srs"])
@pytest.mark.slow
def test_the_frame_alone_gives_the_same_draws_and_the_same_audit(selection):
    early = commit(selection=selection)
    assert early.equals(commit("late", selection=selection, census="census.csv"))
    assert early.group_by("stratum").len()["len"].to_list() == [6] * 4
    late = census_rla.report(config="late/audit.toml")
    unsealed = census_rla.report(**CONFIG, census="census.csv")
    assert (unsealed.risk, unsealed.seals, says(unsealed, "never-sealed")) == (late.risk, [], True)
    listed = Path("field/sample.csv").read_bytes()
    census_rla.seal(**CONFIG, census="census.csv")
    sealed = census_rla.report(**CONFIG, out="report.html")
    assert (sealed.risk, codes(sealed), len(sealed.seals)) == (late.risk, codes(late), 1)
    assert f"It sealed the census on {sealed.seals[0]}" in Path("report.html").read_text("utf-8")
    assert Path("field/sample.csv").read_bytes() == listed


def test_a_corrected_census_is_refused_until_it_is_sealed_and_then_named(cli):
    commit(census="census.csv")
    with Path("field/audit.toml").open("a") as config:
        config.write("# ours\n")
    with refused("audit-not-as-committed", by_seal=True):
        census_rla.report(**CONFIG, census="corrected.csv")
    assert cli("seal", "--config", CONFIG["config"], "--census", "corrected.csv").code == 0
    before = state()
    assert says(census_rla.seal(**CONFIG), "sealed-already")
    assert state() == before
    assert Path("field/audit.toml").read_text().endswith("# ours\n")
    found = census_rla.report(**CONFIG, out="report.json")
    assert says(found, "sealed-often", dates=found.seals)
    assert census_rla.verify("report.json").verified
    stored = json.loads(Path("field/commitment.json").read_text())
    assert len({one["inputs"]["census"] for one in stored["seals"]}) == 2
    stored["seals"].pop()
    Path("field/commitment.json").write_text(json.dumps(stored))
    with refused("file-altered"):
        census_rla.report(**CONFIG)


@pytest.mark.slow
def test_the_census_may_come_in_any_layout():
    """Its own strata, spelling, rows and column names play no part in the draw."""
    commit(areas=FRAME.drop("stratum"), sizes=None, size=24)
    frame = {"areas": FRAME.drop("stratum")}
    expected = census_rla.report(**CONFIG, **frame, census="census.csv").risk
    census = CENSUS.select("area", pl.col("district").str.to_uppercase(), stratum=0, n="residents")
    census.write_csv("other.csv")
    FRAME.drop("stratum").write_csv("plain.csv")
    commit("again", areas="plain.csv", sizes=None, size=24)
    census_rla.seal(config="again/audit.toml", census="other.csv", column={"census.residents": "n"})
    assert census_rla.report(config="again/audit.toml").risk == expected


@pytest.mark.parametrize(
    ("code", "committed", "changes"),
    [
        ("draw-rests-on-census", {"areas": None, "sizes": None, "size": 24}, {}),
        ("audit-not-as-committed", {}, {"area_cap = 0.25": "area_cap = 0.1"}),
        ("audit-not-as-committed", {}, {"frame.csv": "other.csv"}),
        ("seal-needs-commitment", {}, {"commitment =": "# "}),
    ],
)
@pytest.mark.one_in(2)
def test_a_refused_seal_changes_nothing(code, committed, changes):
    commit(census="census.csv", **committed)
    FRAME.with_columns(pl.col("measure") + 1).write_csv("other.csv")
    config = Path(CONFIG["config"])
    for old, new in changes.items():
        config.write_text(config.read_text().replace(old, new))
    before = state()
    with refused(code):
        census_rla.seal(**CONFIG, census="corrected.csv")
    assert state() == before


def test_another_reading_of_the_frame_cannot_be_sealed():
    FRAME.with_columns(other=pl.col("measure").reverse()).write_csv("frame.csv")
    commit()
    for command in (census_rla.seal, census_rla.report):
        with refused("reading-not-as-committed"):
            command(**CONFIG, census="census.csv", column={"measure": "other"})


def as_format_3():
    stored = json.loads(Path("field/commitment.json").read_text())
    stored["read"] = {
        k: v for k, v in stored["read"].items() if not k.startswith(("frame", "areas of"))
    }
    older = {key: value for key, value in stored.items() if key not in ("seals", "early")}
    Path("field/commitment.json").write_text(json.dumps(older | {"format": 3}))


@pytest.mark.slow
def test_an_older_commitment_is_sealed_unless_it_drew_by_the_census():
    before = commit(census="census.csv")
    as_format_3()
    assert len(census_rla.seal(**CONFIG, census="corrected.csv").seals) == 2
    assert census_rla.report(**CONFIG).districts["areas"].sum() == len(before)
    shutil.copytree(ROOT / "tests" / "stored" / "format3" / "joint", "stored")
    pl.read_csv("stored/census.csv").with_columns(pl.col("residents") + 1).write_csv("more.csv")
    with refused("draw-rests-on-census"):
        census_rla.seal(config="stored/field/audit.toml", census="more.csv")


@pytest.mark.parametrize(
    ("code", "options"),
    [
        (
            "stratum-not-in-frame",
            {"sizes": pl.concat([SIZES, SIZES[0].with_columns(stratum=pl.lit("West"))])},
        ),
        ("sizes-lack-strata", {"sizes": SIZES[1:]}),
        ("size-above-stratum", {"sizes": SIZES.with_columns(size=101)}),
        (
            "stratum-repeated",
            {
                "sizes": pl.concat(
                    [SIZES, SIZES[0].with_columns(pl.col("stratum").str.to_uppercase())]
                )
            },
        ),
        ("value-not-whole-number", {"sizes": SIZES.with_columns(size=2.5)}),
        ("sizes-all-zero", {"sizes": SIZES.with_columns(size=0)}),
        ("sample-needs-size", {"size": 9}),
        ("draw-needs-measure", {"areas": FRAME.drop("measure")}),
        ("aim-needs-round", {"aim": "refute"}),
    ],
)
@pytest.mark.one_in(2)
def test_a_refused_draw_writes_nothing(code, options):
    with refused(code):
        commit(**options)
    assert not Path("field").exists()


@pytest.mark.slow
def test_a_further_round_needs_a_seal_and_keeps_what_the_field_wrote():
    drawn = commit(unreached="census")
    with refused("round-needs-seal"):
        census_rla.sample(**CONFIG, next_round=True)
    census_rla.seal(**CONFIG, census="census.csv")
    spares = FRAME.join(drawn, on="area", how="anti").filter(district="South")
    spares = spares.select("area", "district", outcome=pl.lit("replacement"))
    written = drawn.with_columns(outcome=pl.lit("completed"), team=pl.lit("blue"))
    pl.concat([written, spares], how="diagonal").write_csv("field/sample.csv")
    fieldwork()
    pes = pl.read_csv("field/pes.csv").with_columns(round=1)
    first = census_rla.report(**CONFIG, pes=pes)
    before = state()
    for code, options in (
        ("name-not-found", {"focus": ["East"]}),
        ("size-above-frame", {"focus": "south", "size": 300}),
    ):
        with refused(code):
            census_rla.sample(**CONFIG, next_round=True, **options)
    assert state() == before

    census_rla.sample(**CONFIG, pes=pes, next_round=True, size=64)
    listed = pl.read_csv("field/sample.csv")
    assert listed.filter(round=1)["team"].to_list() == ["blue"] * 24
    assert len(listed.filter(outcome="replacement")) == len(spares)
    # The replacements were visited in round 1, and show nothing of round 2's fieldwork.
    waiting = census_rla.report(**CONFIG, pes=pes)
    assert (waiting.risk, says(waiting, "round-not-in", round=2)) == (first.risk, True)
    second = visited(listed.filter(round=2, district="North")).with_columns(round=2)
    found = census_rla.report(**CONFIG, pes=pl.concat([pes, second]))
    plain = listed.drop_nulls("round").select("area")
    assert found.risk == census_rla.report(**CONFIG, pes=visited(plain), sampled=plain).risk
    with refused("replacement-was-drawn"):
        census_rla.report(**CONFIG, sampled=drawn.with_columns(outcome=pl.lit("substitute")))


def adopt(listed, south=1.0, **options):
    listed.write_csv("own.csv")
    visited(listed, south).write_csv("first.csv")
    tables = {
        "census": "census.csv",
        "areas": "frame.csv",
        "sampled": "own.csv",
        "pes": "first.csv",
    }
    return TEST | tables | options


@pytest.mark.parametrize("selection", ["systematic", "poisson", "srs"])
@pytest.mark.slow
def test_an_offices_own_sample_goes_on(selection):
    listed, frame = own_list(), FRAME
    if selection == "poisson":
        chance = pps_probabilities(
            FRAME["measure"].to_numpy() * 1.0, [6] * 4, np.arange(400) // 100
        )
        frame = FRAME.drop("measure").with_columns(probability=chance)
    elif selection == "srs":
        listed, frame = listed.drop("probability"), FRAME.drop("measure")
    frame.write_csv("frame.csv")
    options = adopt(listed, selection=selection, assume_random_order=selection == "systematic")
    first = census_rla.report(**options)
    census_rla.sample(**options, next_round=True, out="field", seed=SEED)
    assert not any(
        str(area) in Path("field/commitment.json").read_text() for area in listed["area"]
    )
    assert census_rla.report(**CONFIG).risk == first.risk
    drawn = fieldwork()
    assert drawn.filter(round=1)["area"].sort().equals(listed["area"])
    assert len(drawn.filter(round=2)) == first.next_round["to_confirm"]
    assert drawn["area"].is_unique().all()
    assert ("probability" in drawn.columns) == (selection != "srs")
    found = census_rla.report(**CONFIG, pes="field/pes.csv", out="report.json")
    assert found.risk < first.risk
    assert says(found, "first-round-adopted")
    assert says(found, "random-order-assumed") == (selection == "systematic")
    assert census_rla.verify("report.json").verified
    for other in (listed[1:], listed.with_columns(probability=0.5)):
        with refused("list-not-as-committed"):
            census_rla.report(**CONFIG, sampled=other)
    census_rla.sample(**CONFIG, pes="field/pes.csv", next_round=True, size=len(drawn) + 8)
    assert fieldwork().filter(pl.col("round") < 3).equals(drawn)


def test_a_first_round_in_doubt_is_not_vouched_for():
    for code, options in (
        ("round-cannot-help", adopt(own_list()[1:])),
        ("round-needs-commitment", adopt(own_list()[1:], sampled=None)),
    ):
        with refused(code):
            census_rla.sample(**options, next_round=True, out="field")


@pytest.mark.slow
def test_a_round_is_aimed_at_what_the_estimate_shows():
    options = adopt(own_list(8), south=1.12)
    more = census_rla.report(**options).next_round
    assert (more["aim"], more["to_confirm"], more["to_refute"]) == ("refute", None, more["units"])
    with refused("no-round-needed"):
        census_rla.sample(**options, next_round=True, aim="confirm", out="field")
    census_rla.sample(**options, next_round=True, out="field", seed=SEED)
    assert len(fieldwork(1.12).filter(round=2)) == more["units"]
    assert census_rla.report(**CONFIG, pes="field/pes.csv").outcome == "refuted"


@pytest.mark.parametrize("aim", ["confirm", "refute"])
@pytest.mark.slow
def test_a_focus_keeps_a_round_to_its_districts(aim):
    options = adopt(own_list())
    census_rla.sample(**options, next_round=True, aim=aim, focus=["south"], size=40, out="field")
    assert fieldwork().filter(round=2)["district"].to_list() == ["South"] * 16


def two_rounds(rng, audit, truly, policy):
    """An office's round with unreached areas, replacements and segments, and then an aimed one."""
    strata, measure = np.arange(400) // 100, FRAME["measure"].to_numpy() * 1.0
    names = audit.pes["area"]
    facts = pl.DataFrame({"area": names, "subsample": truly["share"], "closed": truly["closed"]})
    facts = facts.with_columns(outcome=pl.when("closed").then(pl.lit("unreached")))

    def draw(sizes, left):
        return ordered_pivotal(rng, pps_probabilities(measure * left, sizes, strata))

    rounds = [draw([8] * 4, 1)]
    spares = np.setdiff1d(rounds[0][truly["closed"].to_numpy()[rounds[0]]] + 1, rounds[0])
    spares = spares[~truly["closed"].to_numpy()[spares]]
    spare = pl.col("area").is_in(names[spares].implode())
    facts = facts.with_columns(
        outcome=pl.when(spare).then(pl.lit("replacement")).otherwise("outcome")
    )
    outcomes = set()
    for _ in range(2):
        rows = np.concatenate(rounds)
        numbers = np.repeat([1, 2][: len(rounds)], list(map(len, rounds)))
        drawn = audit.pes[rows].with_columns(round=numbers)
        stated = declared(facts[np.union1d(rows, spares)], LISTED, "probability", "weight")
        survey = Survey(
            pl.DataFrame(schema=dict(SURVEY)),
            drawn["area"],
            listed=True,
            totals=drawn.filter(~truly["closed"][rows]),
            committed=drawn["area", "round"],
            stated=stated,
            adopted=True,
        )
        audited = Audited(
            audit.design, audit.design.observe(audit.census, audit.population, survey, None, [])
        )
        outcomes.add(audited.tested.decision.outcome)
        if len(rounds) == 1:
            aim = "refute" if audited.estimate.margins.min() < 0 else "confirm"
            sizes = further_round(audited, int(rng.integers(20, 60)), aim).sizes
            sizes = [sizes.get(str(n), 0) for n in range(4)]
            if not any(sizes):
                break
            rounds.append(draw(sizes, ~np.isin(np.arange(400), rounds[0])))
    return outcomes


@pytest.mark.parametrize("runs", [12, pytest.param(250, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("policy", "centre"), [("census", "median"), ("worst", "census")])
@pytest.mark.parametrize("wrongly", ["confirmed", "refuted"])
@pytest.mark.one_in(4)
def test_the_limit_holds_over_an_own_round_and_an_aimed_one(wrongly, policy, centre, runs):
    """The South truly has one person more than the North, or one fewer."""
    rng, limit = np.random.default_rng(1), 0.2
    G, south = CENSUS["residents"].to_numpy(), np.arange(400) >= 200
    growth = 1 / 0.8 if centre == "median" else 1
    closed = (np.arange(400) % 16 == 3) & ((policy == "census") | (np.arange(400) % 64 == 3))
    share = np.where(np.arange(400) % 5 == 0, 0.5, 1)
    # Two thirds of the areas agree, so the level is known. The others close the gap.
    off = (np.arange(400) % 3 == 0) & ~closed
    gap = G[~south].sum() - G[south].sum() + (1 if wrongly == "confirmed" else -1)
    t = G + off * G * np.where(south, gap / G[off & south].sum(), -gap / G[off & ~south].sum()) / 2
    assert (np.abs(t / G - 1) < 0.25).all()
    areas = pl.DataFrame(
        {"district": south * 1, "stratum": (np.arange(400) // 100).astype(str), "residents": G}
    )
    areas = areas.with_columns(FRAME["measure"])
    settings = {key: value for key, value in TEST.items() if key not in ("design", "threads")}
    settings |= {"unreached": policy, "cap_centre": centre, "risk_limit": limit}
    audit = AreaAudit(areas, pl.DataFrame({"pes": t * growth * share}), **settings)
    truly = pl.DataFrame({"closed": closed, "share": share})
    found = [two_rounds(rng, audit, truly, policy) for _ in range(runs)]
    assert at_most(sum(wrongly in one for one in found), runs, limit)


@pytest.mark.slow
def test_a_plan_counts_areas_and_takes_an_allocation():
    populations = CENSUS.group_by("district").agg(population=pl.sum("residents"))
    options = TEST | {"areas": "frame.csv", "districts": populations, "runs": 10}
    plan = census_rla.plan(**options, size_areas=40, out="plan.json")
    assert (plan.areas, plan.synthetic, plan.warnings) == (40, True, ())
    census_rla.sample(areas="frame.csv", plan="plan.json", out="field")
    assert dict(fieldwork().group_by("stratum").len().rows()) == dict(
        plan.strata["stratum", "areas"].rows()
    )
    own = SIZES.with_columns(size=pl.Series([9, 1, 5, 7]))
    plan = census_rla.plan(**options, sizes=own)
    assert plan.strata["stratum", "areas"].rows() == own.rows()
    assert warns(plan, "strata-thin", strata=["North town"])
    with refused("budgets-exclusive"):
        census_rla.plan(**options, size=9, size_areas=9)


def test_a_budget_of_households_that_is_too_few_areas_is_pointed_out():
    homes = CENSUS.select(pl.col("area", "district").repeat_by(30).explode(), residents=3)
    homes = homes.with_row_index("household_id").filter(pl.col("household_id") != 11_999)
    outside = homes[:1].with_columns(
        household_id=pl.lit(20_000, pl.UInt32), area=pl.lit(1, pl.Int64)
    )
    census = pl.concat([homes, outside])
    plan = census_rla.plan(**TEST, census=census, areas=FRAME, size=150, runs=5)
    assert warns(plan, "strata-thin", households=True, of=4)
    assert sorted(plan.strata["stratum"]) == SIZES["stratum"].to_list()


@pytest.mark.slow
def test_a_dual_system_plan_simulates_the_matching():
    options = TEST | {"census": CENSUS, "areas": FRAME, "shares": [0.1], "runs": 30, "seed": 1}
    options |= {"disagreement": 0, "yardstick": "dual-system"}

    def median_risk(**errors):
        return census_rla.simulate(**options | errors).points["median"][0]

    none = {"omitted": 0, "pes_omitted": 0, "erroneous": 0}
    assert (
        median_risk(**none)
        == median_risk(yardstick="count")
        < median_risk()
        < median_risk(omitted=0.1)
    )
    # Matching makes up for the people whom the PES misses, and a plain count does not.
    missing = none | {"pes_omitted": 0.3}
    assert median_risk(**missing) == pytest.approx(median_risk(**none))
    assert median_risk(**missing, yardstick="count") > 10 * median_risk(**none)


def test_files_of_format_4_still_open():
    """One commitment was made early and sealed twice, and one continues an office's sample."""
    shutil.copytree(ROOT / "tests" / "stored" / "format4", "stored")
    for name in ("early", "own"):
        assert census_rla.verify(f"stored/{name}/report.json").verified
    seed = tomllib.loads(Path("stored/early/audit.toml").read_text())["seed"]
    stored = pl.read_csv("stored/early/sample.csv")
    assert commit(areas="stored/frame.csv", seed=seed)["area"].equals(stored["area"])


def test_files_of_release_5_still_open():
    shutil.copytree(ROOT / "tests" / "stored" / "release5", "stored")
    for stored in ("field/report.json", "evidence"):
        assert census_rla.verify(f"stored/{stored}").verified
    seed = tomllib.loads(Path("stored/field/audit.toml").read_text())["seed"]
    tables = {"census": "stored/census.csv", "areas": "stored/frame.csv"}
    census_rla.sample(**tables, plan="stored/plan.json", seed=seed, out="again")
    assert Path("again/sample.csv").read_bytes() == Path("stored/field/sample.csv").read_bytes()


def test_shares_that_the_field_wrote_are_never_lost():
    """Half of each northern area is visited. Taken as whole, they would refute right seats."""
    drawn = commit(census="census.csv", sizes=SIZES.with_columns(size=20))
    share = pl.when(pl.col("district") == "North").then(0.5).otherwise(1)
    listed = drawn.with_columns(subsample=share)
    listed.write_csv("field/sample.csv")
    pes = visited(drawn).with_columns(pl.col("residents") * share)
    assert census_rla.report(**CONFIG, pes=pes, sampled=listed).confirmed
    with refused("segments-not-read", count=40):
        census_rla.report(**CONFIG, pes=pes)
    Path("field/sample.csv").unlink()
    with refused("list-lacks-areas", count=40):
        census_rla.report(**CONFIG, pes=pes, sampled=listed.filter(district="South"))


@pytest.mark.parametrize("label", ["vacant", "replacement"])
@pytest.mark.one_in(2)
def test_an_outcome_does_not_fill_in_a_blank_form(label):
    first = commit(census="census.csv", unreached="census", nonresponse="census")
    census_rla.sample(**CONFIG, next_round=True, size=60)
    listed = fieldwork()
    marked = pl.col("area") == listed.filter(round=2)["area"][0]
    kept = pl.col("area").is_in(first["area"].implode()) | (marked & (label == "replacement"))
    pes = visited(listed).with_columns(pl.when(kept).then("residents"))
    with refused("round-without-counts", round=2):
        census_rla.report(
            **CONFIG,
            pes=pes,
            sampled=listed.with_columns(outcome=pl.when(marked).then(pl.lit(label))),
        )


def test_an_older_commitment_is_not_sealed_under_another_reading():
    measure = pl.when(pl.col("area") % 2 == 0).then(pl.lit("1.230")).otherwise(pl.lit("40"))
    FRAME.with_columns(measure=measure).write_csv("frame.csv")
    commit(census="census.csv", decimal="point")
    as_format_3()
    config = Path(CONFIG["config"])
    config.write_text(config.read_text().replace('"point"', '"comma"'))
    for census in ("census.csv", "corrected.csv"):
        with refused("reading-not-as-committed"):
            census_rla.seal(**CONFIG, census=census)
    Path("field/sample.csv").unlink()
    with refused("seal-needs-list"):
        census_rla.seal(**CONFIG, census="corrected.csv")


@pytest.mark.slow
def test_a_districts_table_that_a_seal_replaces_is_named():
    for name, constant in (("early.csv", 0), ("late.csv", 20_000)):
        pl.DataFrame({"district": ["North", "South"], "constant": [constant, 0]}).write_csv(name)
    commit(districts="early.csv")
    (seal,) = census_rla.seal(**CONFIG, census="census.csv", districts="late.csv").seals
    assert seal["replaces"]["districts"] != seal["inputs"]["districts"]
    assert says(census_rla.report(**CONFIG), "districts-replaced")


@pytest.mark.slow
def test_an_adopted_round_keeps_its_doubts_and_its_columns():
    listed = own_list().select("area", result=pl.lit("completed"))
    options = adopt(listed, selection="srs", unreached="worst", column={"outcome": "result"})
    drawn = census_rla.sample(**options, next_round=True, size=60, out="field")
    fieldwork()
    found = census_rla.report(**CONFIG, pes="field/pes.csv")
    assert warns(drawn, "areas-seem-drawn-by-size")
    assert warns(found, "areas-seem-drawn-by-size")
    assert found.inputs["sampled"]["rows"] == 60


@pytest.mark.slow
def test_a_list_that_is_no_longer_plain_is_kept():
    commit(census="census.csv").write_csv("field/sample.csv", separator=";")
    assert warns(census_rla.sample(**CONFIG, next_round=True, size=40), "list-beside")
    second = pl.read_csv("field/sample_round_2.csv")
    second.with_columns(subsample=1).write_csv("field/sample_round_2.csv")
    before = state()
    census_rla.sample(
        **CONFIG,
        sizes=SIZES.with_columns(size=6 + second.group_by("stratum").len().sort("stratum")["len"]),
        out="field",
    )
    assert (len(second), state()) == (16, before)
