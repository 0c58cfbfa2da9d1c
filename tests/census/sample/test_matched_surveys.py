"""A PES as its matching system leaves it: a sample list, a P sample and an E sample."""

import re
import tomllib
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
from helpers import ROOT, SEED, codes, figures, refused, says, values

import census_rla
from census_rla.api.given import Given
from census_rla.api.requests import report_request
from census_rla.census.audit.loading import load
from census_rla.census.sample.designs import design_for
from census_rla.options import ReportOptions

RULE = {"gmax": 15, "seats": 3, "method": "dhondt", "design": "cluster", "area_cap": 0.25}
RULE |= {"yardstick": "dual-system"}
AGENCY = ROOT.parent / "shared" / "cases" / "agency"


def people(area, *groups):
    """Each group is a count, and the statuses of its people."""
    return pl.DataFrame(
        [(area, *statuses) for n, *statuses in groups for _ in range(n)], orient="row"
    )


def p_rows(area, in_movers=None):
    groups = [
        (150, "Match", "Non-mover"),
        (12, "non match", "NON_MOVER"),
        (8, "Unresolved", "non-mover"),
    ]
    groups += [
        (7, "matched", "Out-mover"),
        (3, "unmatched", "Out-mover"),
        (5, "Match", "Out of scope"),
    ]
    groups += in_movers or [(14, "", "In-mover")]
    return people(area, *groups).rename(
        {"column_0": "area", "column_1": "match_status", "column_2": "mover_status"}
    )


def e_rows(area):
    rows = people(area, (180, "Correct enumeration"), (6, "Erroneous"), (10, "unresolved"))
    return rows.rename({"column_0": "area", "column_1": "enumeration_status"})


CENSUS = pl.DataFrame({"area": range(1, 13), "district": ["A"] * 8 + ["B"] * 4}).with_columns(
    residents=200, imputed=4
)
DRAWN = [1, 2, 3, 4, 9, 10]
TABLES = {
    "census": CENSUS,
    "pes": pl.concat(map(p_rows, DRAWN)),
    "e_sample": pl.concat(map(e_rows, DRAWN)),
    "sampled": pl.DataFrame({"area": DRAWN, "weight": 2.0}),
    "movers": "c",
}


def run(**options):
    return census_rla.report(**RULE | TABLES | options)


def areas(**options):
    """Return the lowest and the highest figure of each drawn area."""
    request = report_request(Given(ReportOptions, options))
    design, loaded = design_for(request.settings), load(request)
    census = design.census(loaded.population)
    rows = design.observe(census, loaded.population, loaded.survey, None, []).ledger.rows
    return {int(unit): (low, high) for unit, low, high in rows["unit", "low", "high"].rows()}


def first(**options):
    return areas(**RULE | TABLES | options)[1]


def test_worked_example():
    assert first(movers="c") == pytest.approx([208.713253] * 2, abs=5e-7)
    assert first(movers="a") == pytest.approx([207.652160] * 2, abs=5e-7)
    matched = [
        (8, "Match", "In-mover"),
        (4, "Non-match", "In-mover"),
        (2, "Unresolved", "In-mover"),
    ]
    pes = pl.concat(p_rows(area, matched) for area in DRAWN)
    C, K = 196 * 180 / 186, 170 * 150 / 162 + 14 * 8 / 12
    assert first(movers="b", pes=pes)[0] == pytest.approx((C + 1) * 185 / (K + 1) - 1)
    assert first(yardstick="count", e_sample=None) == (184, 184)


def test_the_components_add_up():
    report = run()
    correct = 12 * 196 * 180 / 186
    assert report.coverage == pytest.approx(
        report.coverage
        | {
            "correct": correct,
            "imputed": 48,
            "erroneous": 12 * 196 - correct,
            "omissions": 12 * 208.713253 - correct,
            "match_rate": 167.207407 / 184,
            "unresolved": 18 / 376,
        }
    )
    counts = {"p_sample": 180, "unresolved_matches": 8, "in_movers": 14, "out_movers": 10}
    counts |= {"out_of_scope": 5, "e_sample": 196, "unresolved_records": 10}
    assert report.districts["statuses"][1] == {name: 2 * n for name, n in counts.items()}
    assert says(report, "cases-unresolved", **{name: 6 * n for name, n in counts.items()})
    assert "e-sample-unlike-census" not in codes(report)


@pytest.mark.parametrize("form", ["households", "persons"])
@pytest.mark.one_in(2)
def test_any_form_of_census(form):
    rows = CENSUS.join(pl.DataFrame({"n": range(50)}), how="cross").with_columns(
        household_id=100 * pl.col("area") + pl.col("n"), residents=4, imputed=2 * (pl.col("n") < 2)
    )
    if form == "persons":
        rows = rows.join(pl.DataFrame({"person_id": range(4)}), how="cross").drop("residents")
        rows = rows.with_columns(imputed=pl.col("person_id") < pl.col("imputed"))
    assert first(census=rows, rows=form) == first()


def test_a_subsample_changes_no_rate():
    frame = CENSUS.select("area", "district", subsample=0.5)
    doubled = CENSUS.with_columns(pl.col("residents", "imputed") * 2)
    C = 2 * 196 * 180 / 186
    assert first(census=doubled, areas=frame)[0] == pytest.approx((C + 1) * 185 / 168.207407 - 1)


def changed(table, column, value, *conditions):
    rows = TABLES[table]
    own = pl.when(pl.col("area") == 1, *conditions).then(pl.lit(value)).otherwise(column)
    return {table: rows.with_columns(own.alias(column))}


@pytest.mark.parametrize(
    "change",
    [
        changed("pes", "match_status", "Unresolved"),
        changed("pes", "mover_status", "Out of scope"),
        changed("e_sample", "enumeration_status", "Unresolved"),
        {"e_sample": TABLES["e_sample"].filter(pl.col("area") > 1)},
        {"pes": TABLES["pes"].filter(pl.col("area") > 1)},
    ],
)
@pytest.mark.one_in(5)
def test_an_area_without_resolved_cases_is_the_worst_and_never_empty(change):
    assert first(**change) == (None, float("inf"))
    said = {"areas-unresolved", "areas-absent"} & set(codes(run(**change)))
    assert said


def test_movers_without_a_resolved_case_take_the_non_movers_rate():
    change = changed("pes", "match_status", "Unresolved", pl.col("mover_status") == "Out-mover")
    assert first(**change)[0] == pytest.approx(
        (196 * 180 / 186 + 1) * 185 / (184 * 150 / 162 + 1) - 1
    )


def test_where_nobody_can_be_matched_the_unresolved_are_unmatched():
    change = changed("pes", "match_status", "Unresolved") | changed("census", "imputed", 200)
    assert first(**change, e_sample=TABLES["e_sample"].filter(pl.col("area") > 1)) == (184, 184)


NUMBERED = TABLES["pes"].with_columns(
    pl.col("match_status")
    .str.to_lowercase()
    .replace_strict(
        {"match": 1, "matched": 2, "non match": 3, "unmatched": 3, "unresolved": 7}, default=None
    )
)
CODES = {"match": {"matched": [1, 2], "unmatched": [3], "unresolved": [7]}}


@pytest.mark.slow
def test_codes_in_every_spelling_and_as_labels(tmp_path):
    clean = figures(run())
    flags = ["match.matched=1", "match.matched=2.0", "Match.Non-match=03", "match.unresolved=7"]
    assert (
        figures(run(pes=NUMBERED, codes=CODES)) == figures(run(pes=NUMBERED, codes=flags)) == clean
    )
    NUMBERED.write_csv(tmp_path / "p.csv", null_value="NA")
    assert figures(run(pes=tmp_path / "p.csv", codes=CODES)) == clean
    labels = {1: "Match", 2: "Matched", 3: "Non-match", 7: "Unresolved"}
    # Each file has its own numbering.
    other = NUMBERED.with_columns(match_status=8 - pl.col("match_status")).filter(
        pl.col("area") > 4
    )
    files = {
        "a.sav": (NUMBERED.filter(pl.col("area") <= 4), labels),
        "b.sav": (other, {8 - k: v for k, v in labels.items()}),
    }
    for name, (rows, own) in files.items():
        pyreadstat.write_sav(
            rows.to_pandas(), tmp_path / name, variable_value_labels={"match_status": own}
        )
    assert figures(run(pes=[tmp_path / name for name in files])) == clean
    with refused("code-contradicts-label", value="3"):
        run(pes=tmp_path / "a.sav", codes=["match.matched=3"])


@pytest.mark.parametrize(
    ("options", "code", "said"),
    [
        (
            {"pes": NUMBERED, "codes": ["match.matched=1,2"]},
            "status-without-meaning",
            {"values": [("3", None, 90), ("7", None, 48)]},
        ),
        (
            changed("pes", "match_status", None, pl.col("mover_status") == "Out-mover"),
            "status-without-meaning",
            {"values": [("blank", None, 10)]},
        ),
        (changed("pes", "mover_status", None), "status-without-meaning", {"group": "mover"}),
        (changed("e_sample", "enumeration_status", "7"), "status-without-meaning", {"count": 196}),
        (changed("e_sample", "enumeration_status", "1"), "status-not-shown", {}),  # its area's code
        (
            {"pes": TABLES["pes"].with_columns(match_status=880_000 + pl.int_range(pl.len()))},
            "status-without-meaning",
            {"values": []},
        ),
        ({"codes": ["match.matched=1", "match.unresolved=1.0"]}, "code-has-two-meanings", {}),
        ({"codes": ["matches.matched=1"]}, "code-group-not-known", {}),
        ({"codes": {"mover": {"moved": [1]}}}, "code-meaning-not-known", {}),
        ({"codes": ["match.matched"]}, "codes-malformed", {}),
        ({"movers": None}, "movers-need-procedure", {"count": 144, "usable": ["a", "c"]}),
        ({"movers": "b"}, "movers-not-matched", {"movers": "in-mover"}),
        (changed("e_sample", "area", 5), "area-not-drawn", {"table": "e_sample"}),
        (changed("pes", "area", 5), "area-not-drawn", {"table": "pes"}),
        (changed("sampled", "area", 99), "area-not-in-frame", {"table": "sampled"}),
        (changed("census", "imputed", 201), "imputed-above-count", {"count": 1}),
        (changed("census", "imputed", None), "number-empty", {}),
        ({"areas": CENSUS.select("area", "district", erroneous=0)}, "erroneous-in-two-tables", {}),
        (
            {"areas": CENSUS.select("area", "district", sampled=pl.col("area") < 11)},
            "sampled-mark-differs",
            {"count": 4},
        ),
        (
            {"areas": CENSUS.filter(pl.col("area").is_in(DRAWN)), "sampled": None},
            "areas-list-only-sample",
            {},
        ),
        (
            {"e_sample": TABLES["e_sample"].with_columns(district=pl.lit("A"))},
            "district-differs-from-area",
            {},
        ),
        (
            {"pes": pl.concat([TABLES["pes"].with_row_index("person_id")] * 2)},
            "person-repeated",
            {},
        ),
        ({"over_gmax": "cap"}, "totals-cannot-be-cut", {}),
    ],
)
@pytest.mark.one_in(2)
def test_bad_input(options, code, said):
    with refused(code, **said) as caught:
        run(**options)
    assert "880" not in str(caught.value)


@pytest.mark.parametrize(
    "setting", [{"movers": "a"}, {"over_gmax": "keep"}, {"unlisted_areas": "census"}]
)
def test_these_settings_need_areas(census, pes, setting):
    with refused("setting-needs-areas"):
        census_rla.report(census=census, pes=pes, gmax=6, seats=7, method="dhondt", **setting)


@pytest.mark.slow
def test_a_pes_of_households_may_have_a_match_status_of_its_own():
    """Releases before this column had a meaning passed it over."""
    totals = CENSUS.filter(pl.col("area").is_in(DRAWN)).with_columns(matched=190)
    for options in ({}, {"yardstick": "count"}):
        options = options | {
            "e_sample": None,
            "movers": None,
            "census": CENSUS.with_columns(imputed=-1),
        }
        assert figures(run(pes=totals.with_columns(match_status=3), **options)) == figures(
            run(pes=totals, **options)
        )


@pytest.mark.slow
def test_a_sample_list_is_held_to_the_frame():
    assert "sample-list-unlike-frame" not in codes(run())
    assert figures(run(sampled=TABLES["sampled"].select("area"))) == figures(run())
    assert (
        values(run(**changed("sampled", "weight", 2.2)), "sample-list-unlike-frame")["count"] == 1
    )
    lost = {
        name: TABLES[name].filter(pl.col("area") > 1) for name in ("pes", "e_sample", "sampled")
    }
    assert values(run(**lost), "sample-list-unlike-frame")["count"] == 3


def test_lost_e_sample_records_are_named():
    kept = TABLES["e_sample"].filter(
        (pl.col("area") > 1) | (pl.col("enumeration_status") == "Erroneous")
    )
    assert values(run(e_sample=kept), "e-sample-unlike-census") == {
        "count": 1,
        "records": 6,
        "expected": 196,
    }


def test_unlisted_areas_count_as_chosen():
    """Without its institution of 500 people, A would lose its fourth seat."""
    census = CENSUS.with_columns(residents=pl.when(pl.col("area") == 8).then(500).otherwise(200))
    frame = CENSUS.select("area", "district").filter(pl.col("area") != 8)
    options = {"census": census, "areas": frame, "pes": pl.concat(map(p_rows, frame["area"]))}
    options |= {"sampled": None, "e_sample": None, "seats": 5}
    empty, kept = (run(**options, unlisted_areas=how) for how in ("empty", "census"))
    assert (empty.risk, empty.refutation["risk"], kept.risk) == (1, 1, 0)
    assert (
        values(kept, "areas-unaudited")
        == values(empty, "areas-outside-frame")
        == {"areas": 1, "people": 500}
    )
    assert kept.coverage == empty.coverage


def test_large_households_can_count_in_full():
    census = (
        pl.DataFrame({"household_id": range(24)})
        .with_columns(
            area=pl.col("household_id") // 2,
            residents=pl.when(pl.col("household_id") % 2 == 0).then(90).otherwise(3),
        )
        .with_columns(district=pl.when(pl.col("area") < 8).then(pl.lit("A")).otherwise(pl.lit("B")))
    )
    pes = census.filter(pl.col("area").is_in([0, 1, 8, 9])).with_columns(
        residents=pl.when(pl.col("household_id") != 3).then(pl.col("residents") + 1)
    )
    options = RULE | {"census": census, "pes": pes, "yardstick": "count", "over_gmax": "keep"}
    assert areas(**options) == {0: (95, 95), 1: (91, 91), 8: (95, 95), 9: (95, 95)}
    assert areas(**options, nonresponse="worst")[1] == (91, float("inf"))
    assert census_rla.report(**options).districts["population"].to_list() == [744, 372]


@pytest.mark.slow
def test_codes_and_movers_belong_to_the_commitment_over_rounds(tmp_path):
    CENSUS.write_parquet(tmp_path / "census.parquet")
    options = RULE | {"census": tmp_path / "census.parquet", "size": 4, "seed": SEED}

    def fieldwork(files):
        drawn = pl.read_csv(files["list"])["area"]
        pes = pl.concat(NUMBERED.filter(area=1).with_columns(area=area) for area in drawn)
        pes.write_csv(Path(files["list"]).with_name("pes.csv"))
        return {"config": files["config"], "e_sample": pl.concat(map(e_rows, drawn))}

    files = census_rla.sample(**options, codes=CODES, movers="c", out=tmp_path / "all").files
    early = census_rla.report(**fieldwork(files))
    assert not {"codes-not-committed", "movers-not-committed"} & set(codes(early))
    with refused("audit-not-as-committed"):
        census_rla.report(**fieldwork(files), movers="a")
    config = Path(files["config"])
    text = config.read_text()
    config.write_text(
        text.replace('"unresolved" = ["7"]', '"unresolved" = []').replace('["3"]', '["3", "7"]')
    )
    with refused("audit-not-as-committed"):
        census_rla.report(**fieldwork(files))
    config.write_text(text)
    census_rla.sample(**fieldwork(files), next_round=True, size=9)
    assert census_rla.report(**fieldwork(files)).districts["areas"].sum() == 9

    files = census_rla.sample(**options, codes=["match.matched=1,2"], out=tmp_path / "some").files
    late = census_rla.report(
        **fieldwork(files), codes=["match.unmatched=3", "match.unresolved=7,8"], movers="c"
    )
    assert late.risk == early.risk
    assert values(late, "codes-not-committed") == {
        "group": "match",
        "codes": ["3", "7", "8"],
        "count": 4 * 23,
    }
    assert values(late, "movers-not-committed")["count"] == 4 * 24


@pytest.mark.parametrize("tables", [["pes"], ["pes", "e_sample", "sampled"]])
@pytest.mark.slow
def test_check_proposes_an_audit_toml_that_runs(cli, tables):
    for name in ("census", *tables):
        TABLES[name].write_csv(f"{name}.csv")
    flags = [
        word
        for name in ("census", *tables)
        for word in (f"--{name.replace('_', '-')}", f"{name}.csv")
    ]
    ran = cli("check", *flags)
    assert ran.code == 2
    text = ran.out[ran.out.index("# A proposal") :]
    assert text == cli("check", *flags, "--json").json["proposal"]
    marked = {line.split()[0] for line in text.splitlines() if "# CHOOSE" in line}
    assert marked == tomllib.loads(text).keys() - {"census", *tables}
    assert {"movers", "area_cap", "seats", "selection"} < marked
    Path("audit.toml").write_text(text)
    assert cli("report", "--out", "report.json").code == 0
    assert census_rla.verify("report.json").verified
    assert "# A proposal" not in cli("check").out


@pytest.mark.parametrize("movers", "abc")
@pytest.mark.slow
def test_synthetic_files_give_their_own_undercount(tmp_path, movers):
    totals = pl.DataFrame({"district": ["A", "B"], "population": [60_000, 35_000]})
    options = RULE | {"selection": "pivotal", "movers": movers, "subsample": 0.5, "disagreement": 0}
    files = census_rla.synthesize(
        districts=totals, **options, share=0.4, omitted=0.04, erroneous=0, out=tmp_path
    ).files
    report = census_rla.report(config=files["config"])
    assert report.synthetic
    assert abs(report.coverage["undercount"] - 0.04) < 3 * report.coverage["standard_error"] < 0.02
    assert report.coverage["imputed"] == pl.read_parquet(files["census"])["imputed"].sum() > 0
    assert not {"sample-list-unlike-frame", "e-sample-unlike-census"} & set(codes(report))


@pytest.mark.slow
def test_an_agencys_files_as_they_are(cli):
    if not AGENCY.exists():
        pytest.skip("the reference cases (../shared/cases) are not here")
    files = {"census": "census.parquet", "areas": "frame.csv", "sampled": "sample.csv"}
    files |= {"pes": "p_sample.sav", "e_sample": "e_sample.parquet"}
    found = census_rla.check(**{name: AGENCY / file for name, file in files.items()})
    assert found.problems["code"].to_list() == ["status-without-meaning"] * 2
    # Only the codes are left to fill in.
    text = found.proposal
    for name, code in {
        "matched": 1,
        "unmatched": 3,
        "unresolved": 7,
        "non_mover": 1,
        "in_mover": 2,
        "out_mover": 3,
    }.items():
        text = re.sub(rf"(\.{name} = )\[\]", rf"\1[{code}]", text)
    Path("audit.toml").write_text(text, encoding="utf-8")

    truth = dict(pl.read_csv(AGENCY / "truth.csv")["area", "residents"].rows())
    drawn = areas(config="audit.toml")
    assert len(drawn) == 450
    assert drawn == {area: pytest.approx((truth[area],) * 2, abs=1e-6) for area in drawn}
    report = census_rla.report(config="audit.toml")
    exact = report.districts.filter(status="confirmed")["district"].to_list()
    assert exact == ["Cedar", "Fir", "Gum", "Ironwood", "Karri", "Larch"]
    assert (report.districts["seats_high"] - report.districts["seats_low"]).max() == 1
    assert report.outcome == "undecided"
    assert [round(100 * report.coverage[key], 1) for key in ("undercount", "standard_error")] == [
        3.9,
        0.2,
    ]
    wide = census_rla.report(config="audit.toml", area_cap=1).districts
    assert wide.filter(status="confirmed")["district"].to_list() == ["Ironwood", "Karri"]


def test_two_codes_that_are_one_number():
    spelt = pl.col("match_status").replace({"Match": "1.1", "non match": "1.10"})
    with refused("codes-are-one-number"):
        run(pes=TABLES["pes"].with_columns(spelt), codes=["match.matched=1.1"])
