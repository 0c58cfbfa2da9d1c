"""The post-stratified estimate, and a published PES."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from areas import AreaAudit
from formats.writers import encoded, write
from helpers import ROOT, SEED, plain_seats, refused, says, shared, warns
from openpyxl import load_workbook

import census_rla
from census_rla.census.coverage.official import seats_in_turn, seats_of_many
from census_rla.census.coverage.post_strata import domains
from census_rla.core.seats import rule_for
from census_rla.core.seats.law import SeatLaw
from census_rla.tables.by_area.groups import Groups

RULE = {"gmax": 15, "seats": 3, "method": "dhondt", "design": "cluster", "area_cap": 0.25}
RULE |= {"yardstick": "dual-system", "movers": "c", "rows": "persons", "threads": 1}
TABLES = {"post_strata": ["district", "sex", "age"], "breaks": {"age": [20]}, "by": ["geotype"]}


def country(areas=80, size=60):
    """Return a synthetic frame and census, and the P and E samples of every area."""
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"area": np.arange(areas)}).with_columns(
        district=pl.when(pl.col("area") < areas * 0.6).then(pl.lit("A")).otherwise(pl.lit("B")),
        geotype=pl.when(pl.col("area") % 3 == 0).then(pl.lit("Urban")).otherwise(pl.lit("Rural")),
    )
    people = frame[np.repeat(np.arange(areas), size)].drop("geotype")
    n = len(people)
    people = people.with_columns(sex=rng.choice(["F", "M"], n), age=rng.integers(0, 60, n))
    chance = rng.gamma(2, 0.03, areas)[people["area"]] * np.where(people["age"] < 20, 1.5, 1)
    counted = rng.random(n) > chance
    census = people.filter(counted).with_row_index("household_id")
    census = census.with_columns(imputed=rng.binomial(1, 0.02, len(census)))
    records = census.filter(imputed=0).select("area", "sex", "age")
    status = rng.choice(["correct", "erroneous", "unresolved"], len(records), p=[0.95, 0.03, 0.02])
    movers = rng.choice(
        ["non-mover", "in-mover", "out-mover", "out of scope"], n, p=[0.86, 0.06, 0.06, 0.02]
    )
    match = np.where(rng.random(n) < 0.02, "unresolved", np.where(counted, "matched", "unmatched"))
    found = people.drop("district").with_columns(mover_status=movers, match_status=match)
    found = found.with_columns(pl.when(pl.col("mover_status") != "in-mover").then("match_status"))
    return frame, census, found, records.with_columns(enumeration_status=status)


FRAME, CENSUS, FOUND, RECORDS = country()
LIST = FRAME.filter(pl.col("area") % 4 == 0).select("area")
PES, E_SAMPLE = (one.join(LIST, on="area") for one in (FOUND, RECORDS))


def report(**options):
    tables = {"census": CENSUS, "areas": FRAME, "sampled": LIST, "pes": PES, "e_sample": E_SAMPLE}
    return census_rla.report(**tables | RULE | TABLES | options)


@pytest.fixture(scope="module")
def plain_report():
    return report()


def by_a_loop(pes, e_sample, weight, movers, imputed):
    """Return population, undercount, omissions and erroneous by domain. ``weight`` is of a row."""
    place = {row["area"]: row for row in FRAME.to_dicts()}

    def post(row):
        return place[row["area"]]["district"], row["sex"], "0-19" if row["age"] < 20 else "20+"

    sums = defaultdict(Counter)
    for rows, status, yes in (
        (pes, "match_status", "matched"),
        (e_sample, "enumeration_status", "correct"),
    ):
        for row in rows:
            group, w, own = row.get("mover_status", "E"), weight(row), sums[post(row)]
            own[group] += w
            if row[status] and (imputed or row[status] != "unresolved"):
                own[group, "of"] += w
                own[group, "yes"] += w * (
                    0.75 if row[status] == "unresolved" else row[status] == yes
                )
    people = Counter(
        (post(row), place[row["area"]]["geotype"], row["imputed"]) for row in CENSUS.to_dicts()
    )
    found = defaultdict(lambda: np.zeros(3))
    for (key, geotype, is_imputed), count in people.items():
        own = sums[key]
        rate = {
            g: own[g, "yes"] / own[g, "of"] for g in ("E", "non-mover", "out-mover") if own[g, "of"]
        }
        moved = own["in-mover" if movers == "c" else "out-mover"]
        P = own["non-mover"] + moved
        K = own["non-mover"] * rate["non-mover"] + moved * rate.get("out-mover", rate["non-mover"])
        census, DD = (
            sum(n for (k, _, i), n in people.items() if k == key and i <= most) for most in (1, 0)
        )
        population = DD * rate["E"] * P / K / census * count
        wrong = (1 - rate["E"]) * count * (1 - is_imputed)
        for domain in (("all", "all"), *zip(("district", "sex", "age"), key), ("geotype", geotype)):
            found[domain] += count, population, wrong
            found[domain, "imputed"][0] += count * is_imputed
    return {
        domain: np.array(
            [N, 1 - census / N, N - (census - found[domain, "imputed"][0] - wrong), wrong]
        )
        for domain, (census, N, wrong) in list(found.items())
        if domain[1] != "imputed"
    }


@pytest.mark.parametrize(("movers", "office"), [("c", True), ("a", False)])
@pytest.mark.one_in(2)
def test_the_estimate_and_its_errors_are_those_of_a_plain_loop(movers, office):
    """An office's survey has an unreached area, imputed probabilities, and some weights."""
    pes, e_sample, options = PES, E_SAMPLE, {"movers": movers}
    if office:
        own = {"weight": pl.when(pl.col("area") % 8 == 0).then(3.5 + pl.col("age") % 2)}
        pes, e_sample = (
            rows.filter(pl.col("area") != 4).with_columns(
                pl.when(pl.col(status) == "unresolved").then(0.75).alias(name), **own
            )
            for rows, status, name in (
                (pes, "match_status", "match_probability"),
                (e_sample, "enumeration_status", "correct_probability"),
            )
        )
        listed = LIST.with_columns(outcome=pl.when(pl.col("area") == 4).then(pl.lit("refused")))
        options |= {"sampled": listed, "unreached": "census", "unresolved": "probability"}
    table = report(pes=pes, e_sample=e_sample, **options).domains
    completed = pes["area"].unique()
    strata = [
        completed.filter(completed < 48).to_list(),
        completed.filter(completed >= 48).to_list(),
    ]

    def estimate(left_out=None):
        def weight(row):
            stratum = strata[row["area"] >= 48]
            n, design = len(stratum), (48, 32)[row["area"] >= 48] / len(stratum)
            raised = n / (n - 1) * (row["area"] != left_out) if left_out in stratum else 1
            return (row.get("weight") or design) * raised

        return by_a_loop(pes.to_dicts(), e_sample.to_dicts(), weight, movers, office)

    expected = estimate()
    replicates = [(len(one), estimate(area)) for one in strata for area in one]
    assert len(table) == len(expected) == 9
    for row in table.to_dicts():
        key = row["by"], row["value"]
        errors = np.sqrt(
            sum((n - 1) / n * (one[key] - expected[key]) ** 2 for n, one in replicates)
        )
        names = ["population", "undercount", "omissions", "erroneous"]
        assert [row[name] for name in names] == pytest.approx(expected[key], rel=1e-9)
        names = [f"{name}_standard_error".removeprefix("undercount_") for name in names]
        assert [row[name] for name in names] == pytest.approx(errors, rel=1e-7)


def test_no_risk_changes_and_the_undercount_is_the_pooled_one(plain_report):
    without = report(post_strata=None, breaks=None, by=None)
    assert without.domains.is_empty()
    assert (plain_report.risk, plain_report.refutation) == (without.risk, without.refutation)
    assert plain_report.assertions.equals(without.assertions)
    assert plain_report.districts.drop("coverage").equals(without.districts.drop("coverage"))
    assert plain_report.coverage["undercount"] == plain_report.domains["undercount"][0]
    assert plain_report.coverage["undercount"] != without.coverage["undercount"]


@pytest.mark.slow
def test_a_census_of_counts_gives_the_same(plain_report, tmp_path):
    counts = CENSUS.group_by("area", "district", "sex", "age").agg(
        pl.sum("imputed"), residents=pl.len()
    )
    found = report(census=counts)
    assert (found.risk, found.domains.rows()) == (plain_report.risk, plain_report.domains.rows())
    for code, extra in (
        ("group-repeated", counts[0]),
        ("row-named-total", counts[0].with_columns(sex=pl.lit("Total"))),
    ):
        with refused(code):
            report(census=pl.concat([counts, extra]))
    drawn = census_rla.sample(
        census=counts, areas=FRAME, **RULE, **TABLES, size=9, out=tmp_path, seed=SEED
    )
    assert "post_strata" in Path(drawn.files["config"]).read_text()


@pytest.mark.parametrize("ending", ["sav", "dta"])
@pytest.mark.one_in(2)
def test_labels_and_spellings_are_one_group(plain_report, tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    codes = pl.col("sex").replace_strict({"F": "01", "M": "02"})
    found = report(
        census=encoded(f"census.{ending}", CENSUS, "sex"),
        pes=write(
            "pes.csv",
            PES.with_columns(pl.col("sex").str.to_lowercase(), pl.col("age") + 0.5).rename(
                {"age": "AGE"}
            ),
        ),
        e_sample=write("e.csv", E_SAMPLE.with_columns(codes)),
    )
    assert found.domains.rows() == plain_report.domains.rows()


def test_a_blank_is_a_group_of_its_own():
    unknown = pl.col("age") % 5 == 0
    census, e_sample = (
        one.with_columns(pl.when(~unknown).then("age")) for one in (CENSUS, E_SAMPLE)
    )
    pes = PES.with_columns(age=pl.when(unknown).then(999).otherwise("age"))
    found = report(census=census, pes=pes, e_sample=e_sample, missing=999)
    assert found.domains.filter(by="age")["value"].to_list() == ["0-19", "20+", "not stated"]
    assert warns(found, "post-strata-small")


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("group-column-missing", {"e_sample": E_SAMPLE.drop("sex")}),
        ("group-column-missing", {"by": "tenure"}),
        ("group-not-in-census", {"census": CENSUS.with_columns(sex=1 + (pl.col("sex") == "M"))}),
        ("breaks-do-not-rise", {"breaks": "age=20,5"}),
        ("breaks-do-not-rise", {"breaks": {"age": [5, 5]}}),
        ("breaks-need-numbers", {"pes": PES.with_columns(pl.col("age") - 9)}),
        ("breaks-without-column", {"breaks": "years=5"}),
        ("post-strata-empty", {"e_sample": E_SAMPLE.filter(sex="F")}),
        ("post-strata-empty", {"e_sample": E_SAMPLE[:0]}),
        ("post-strata-empty", {"pes": PES[:0]}),
        ("post-strata-need-samples", {"e_sample": None}),
        ("settings-missing", {"post_strata": None, "breaks": None}),
    ],
)
@pytest.mark.one_in(2)
def test_refusals(code, options):
    with refused(code):
        report(**options)


def test_over_5000_post_strata_are_refused():
    census = pl.concat([CENSUS] * 4).with_columns(
        household_id=pl.int_range(pl.len()), age=pl.int_range(pl.len()) % 999
    )
    with refused("too-many-groups", column=None):
        report(census=census, breaks=None, post_strata=["district", "sex", "age", "geotype"])


def test_the_jackknife_warns_where_it_cannot_leave_an_area_out():
    listed = LIST.filter(pl.col("area") <= 48)
    pes, e_sample = (one.join(listed, on="area") for one in (PES, E_SAMPLE))
    assert warns(
        report(sampled=listed, pes=pes, e_sample=e_sample), "strata-of-one-area", names=["B"]
    )
    rare = pl.col("area").is_in([0, 1]).alias("rare")
    found = report(areas=FRAME.with_columns(rare), post_strata="rare", breaks=None)
    assert warns(found, "post-strata-in-one-area", names=["true"])
    assert math.isfinite(found.coverage["standard_error"])


def test_every_view_has_the_tables_and_hides_small_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kind = (
        pl.when(pl.col("household_id") < 2)
        .then(pl.lit("<b>rare"))
        .when(pl.col("age") < 9)
        .then(pl.lit("some"))
    )
    tables = {"census": CENSUS.with_columns(kind=kind.otherwise(pl.lit("most"))), "areas": FRAME}
    one = (pl.col("mover_status") != "out of scope") | (pl.col("area") >= 48)
    pes = pl.concat([PES.filter(one), PES.filter(~one)[0]])
    tables |= {"sampled": LIST, "pes": pes, "e_sample": E_SAMPLE}
    files = {name: write(f"{name}.parquet", rows) for name, rows in tables.items()}
    shown = report(**files, by="kind", out="all.html")
    assert shown.domains.filter(by="kind")["census"].min() == 2
    assert shown.districts["statuses"][0]["out_of_scope"] == 1
    page = Path("all.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("&lt;b&gt;rare", "By sex", "By areas", "Coverage by group")
    )
    hidden = report(**files, by="kind", min_cell=5, out=["r.xlsx", "r.json"])
    assert hidden.domains.filter(by="kind")["value"].to_list() == ["most"]
    assert hidden.districts["statuses"].struct.field("out_of_scope").to_list() == [None, None]
    assert load_workbook("r.xlsx")["Domains"].max_row == 1 + len(hidden.domains)
    assert census_rla.verify("r.json").verified


def test_the_verdict_says_when_the_two_estimates_give_other_seats(plain_report):
    assert not says(plain_report, "estimates-differ-in-seats")
    heavy = pl.when(pl.col("match_status") == "unmatched", pl.col("area") < 48).then(100.0)
    assert says(
        report(pes=PES.with_columns(weight=heavy)),
        "estimates-differ-in-seats",
        districts=[("A", 3, 2), ("B", 0, 1)],
    )


@pytest.mark.slow
def test_the_intervals_cover_the_full_pes():
    frame, census, found, records = country(2_000, 50)
    district = (frame["district"] == "B").cast(int)
    areas = pl.DataFrame({"district": district, "residents": 50})
    audit = AreaAudit(areas, pl.DataFrame({"pes": [50] * 2_000}), gmax=15, seats=3, method="dhondt")
    keys = {"0": pl.col("area") >= 1_200, "1": pl.col("sex"), "2": pl.col("age") >= 20}
    keys = {name: key.cast(pl.String) for name, key in keys.items()}
    counts = census.group_by(**keys).agg(people=pl.len() * 1.0, imputed=pl.sum("imputed") * 1.0)
    parts = {"non-mover": "stays", "in-mover": "counted", "out-mover": "rated"}

    def sample(rows, status, mover):
        credit = pl.col(status).replace_strict(
            {"matched": 1, "correct": 1, "unmatched": 0, "erroneous": 0}, default=None
        )
        rows = rows.group_by(
            pl.col("area").cast(str).str.zfill(6), **keys, mover=mover, credit=credit
        )
        return rows.len("row_count").with_columns(weight=pl.lit(None, pl.Float64))

    groups = Groups(
        ["district", "sex", "age"],
        list(keys),
        counts.sort(*keys),
        sample(found, "match_status", pl.col("mover_status").replace_strict(parts, default=None)),
        sample(records, "enumeration_status", pl.lit("stays")),
    )
    truth = domains(groups, audit.observe(range(2_000)), [])["undercount"]
    rng, covered = np.random.default_rng(0), []
    for _ in range(1_000):
        rows = [*rng.choice(1_200, 60, replace=False), *1_200 + rng.choice(800, 40, replace=False)]
        table = domains(groups, audit.observe(rows), [])
        covered.append(((table["low"] <= truth) & (truth <= table["high"])).to_list())
    assert ((np.mean(covered, axis=0) >= 0.92) & (np.mean(covered, axis=0) <= 0.97)).all()


@pytest.mark.slow
def test_the_figures_of_rs_survey_package():
    folder = shared("..", "cases", "office")
    files = {"census": "census.parquet", "areas": "frame.csv", "sampled": "sample.csv"}
    files |= {"pes": "p_sample.parquet", "e_sample": "e_sample.parquet"}
    options = {name: folder / file for name, file in files.items()} | {"gmax": 30, "seats": 60}
    options |= {"selection": "systematic", "unreached": "census", "unresolved": "probability"}
    found = report(**options, breaks="age=5,20,35").domains
    expected = pl.read_csv(folder / "coverage.csv").sort("by", "value")
    assert len(expected) == 18
    for ours, theirs in zip(
        found.sort("by", "value").select(expected.columns).rows(), expected.rows(), strict=True
    ):
        assert ours == pytest.approx(theirs, abs=1e-6)


US = {"seats": 435, "method": "huntington-hill", "official_estimate": True}


@pytest.mark.parametrize("source", ["example", "reference"])
def test_the_real_pes_of_the_united_states(cli, source):
    file = ROOT / "examples" / "us" / "pes_2020.csv"
    file = file if source == "example" else shared("apportionments", "us_2020_pes.csv")
    found = census_rla.apportion(districts=file, **US)
    table = found.districts
    moves = dict(table.select("district", pl.col("estimate_seats") - pl.col("seats")).rows())
    assert {name: move for name, move in moves.items() if move} == {
        **dict.fromkeys(["Colorado", "Minnesota", "Rhode Island"], -1),
        **dict.fromkeys(["Florida", "Tennessee", "Texas"], 1),
    }
    same = dict(table["district", "share_same"].rows())
    assert [same[name] for name in ("Colorado", "California", "Texas")] == pytest.approx(
        [0.24, 0.59, 0.085], abs=0.01
    )
    assert ((table["share_same"] >= 0.95).sum(), found.share_all_stand) == (34, 0)
    assert table.select(pl.sum_horizontal("^share_.*$")).to_series().round(
        9
    ).unique().to_list() == [1]
    printed = cli(
        "apportion",
        "--districts",
        file,
        "--seats",
        435,
        "--method",
        "huntington-hill",
        "--official-estimate",
    ).text
    assert "no guarantee" in printed
    assert "risk" not in printed.lower()
    assert "confirm" not in printed.lower()


@pytest.mark.parametrize(
    "law",
    [
        {"method": "huntington-hill"},
        {
            "method": "dhondt",
            "min_seats": 1,
            "max_seats": 7,
            "base_seats": 1,
            "fixed_seats": {2: 3},
        },
        {"method": "hamilton", "min_seats": 2, "minimum_rule": "once"},
    ],
)
def test_the_quick_seats_are_the_rules_own(law):
    rng = np.random.default_rng(0)
    people = rng.lognormal(10, 1, 7)
    allocation = rule_for(SeatLaw(seats=31, **law)).allocate(list(map(Fraction, people)))
    draws = people * rng.lognormal(0, 0.4, (200, 7))
    found = seats_of_many(allocation, draws)
    assert (found == seats_in_turn(allocation, draws)).all()
    assert len(np.unique(found, axis=0)) > 20
    if len(law) == 1:
        assert found.tolist() == [plain_seats(row, 31, law["method"]) for row in draws]


OFFICIAL = pl.DataFrame(
    {"district": ["A", "B"], "undercount": [0.4, 0.01], "standard_error": [0.01, 0.0]}
)


@pytest.mark.parametrize(
    ("code", "column", "value"),
    [
        ("share-is-percentage", "undercount", 2.5),
        ("share-is-percentage", "undercount", -1.0),
        ("share-is-percentage", "standard_error", 1.2),
        ("value-below-range", "standard_error", -0.01),
        ("official-blank", "undercount", None),
    ],
)
def test_a_published_pes_that_is_refused(code, column, value):
    table = OFFICIAL.with_columns(pl.lit(value, pl.Float64).alias(column), population=100)
    assert census_rla.apportion(districts=table, seats=3, method="dhondt").share_all_stand is None
    with refused(code):
        census_rla.apportion(districts=table, **US)


def test_text_for_an_undercount_is_one_fault():
    table = OFFICIAL.with_columns(undercount=pl.Series(["(0.01)", "0.02"]), population=100)
    with refused("value-not-number") as caught:
        census_rla.apportion(districts=table, **US)
    assert [one.code for one in caught.value.findings] == ["value-not-number"]


def test_a_report_shows_it_beside_its_own(plain_report, tmp_path):
    found = report(districts=OFFICIAL, official_estimate=True, out=tmp_path / "r.html")
    assert found.districts["official"][0] == {"undercount": 0.4, "standard_error": 0.01, "seats": 2}
    assert found.risk == plain_report.risk
    assert "The official estimate" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert says(report(districts=OFFICIAL), "column-needs-flag", flag="--official-estimate")


@pytest.mark.parametrize("cell", ["HH-4471-093", "Mrs Dube", "Mrs Dube, lives with her aunt"])
@pytest.mark.parametrize("table", ["census", "pes"])
@pytest.mark.one_in(5)
def test_an_id_or_a_note_among_the_groups_is_not_shown(table, cell):
    rows = {"census": CENSUS, "pes": PES}[table].clone()
    with pytest.raises(census_rla.InputError) as caught:
        report(**{table: rows.with_columns(rows["sex"].scatter(0, cell))})
    assert cell[:6] not in str(caught.value)


def test_a_common_group_may_have_a_long_number():
    bands = pl.col("sex").replace({"F": "0-9999", "M": "10000+"})
    tables = {"census": CENSUS, "pes": PES, "e_sample": E_SAMPLE}
    found = report(**{name: rows.with_columns(bands) for name, rows in tables.items()})
    assert "10000+" in found.domains["value"]
