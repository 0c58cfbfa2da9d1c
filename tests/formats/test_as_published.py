"""Tables as offices publish them. Each must give the clean figures, or say what is wrong."""

import struct
import uuid
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from formats.writers import (
    AREA_PES,
    AREA_RULE,
    AREAS,
    BATCHES,
    LONG,
    VOTES,
    encoded,
    rows_of,
    write,
    write_grid,
)
from helpers import RULE, SEED, figures, refused, run, values, warning_codes, warns

import census_rla
from census_rla import elections

WORKBOOKS = pytest.mark.parametrize("name", ["t.xlsx", "t.xls"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def count(batches, **options):
    return elections.results(batches=batches, seats=7, **options)


def votes(batches, **options):
    return dict(count(batches, **options).parties["party", "votes"].rows())


def audit(census=AREAS, pes=AREA_PES, **options):
    return census_rla.report(census=census, pes=pes, **AREA_RULE | options)


def undercount(*tables, **options):
    return pytest.approx(audit(*tables, **options).coverage["undercount"], rel=1e-12)


def text(content, name="t.csv"):
    Path(name).write_text(content, encoding="utf-8")
    return name


# Sheets and data sets


@WORKBOOKS
@pytest.mark.parametrize("header", [False, True])
def test_a_table_that_goes_on_in_another_sheet(name, header):
    top, *rows = rows_of(BATCHES)
    write_grid(name, {"One": [top, *rows[:5]], "Two": [top] * header + rows[5:], "Key": [["A"]]})
    assert values(count(f"{name}#One"), "sheets-unread")["sheets"] == ["Two"]
    if header:
        both = count([f"{name}#One", f"{name}#Two"])
        assert (both.reading[0]["unread_sheets"], both.warnings) == (["Key"], ())
    else:
        assert warns(count(name), "sheets-unread", sheet="One", sheets=["Two"])


@WORKBOOKS
def test_a_hidden_draft_gives_way(name):
    draft = rows_of(BATCHES.rename({"Oak": "Elm", "Elm": "Oak"}))
    write_grid(name, {"Batches": draft, "Final": rows_of(BATCHES)}, hidden=["Batches"])
    assert votes(name) == VOTES
    write_grid(name, {"Batches": rows_of(BATCHES), "Cover": [["A"]]}, hidden=["Batches"])
    assert warns(count(name), "sheet-hidden", sheet="Batches")


def test_sheets_of_other_tables_bring_no_warning():
    write_grid("t.xlsx", {"First": rows_of(AREAS), "Second": rows_of(AREA_PES)})
    assert "sheets-unread" not in warning_codes(audit("t.xlsx#First", "t.xlsx#Second"))


def test_a_transport_file_of_two_data_sets():
    first, second = (
        Path(write(*one)).read_bytes() for one in [("a.xpt", AREAS), ("b.xpt", AREA_PES)]
    )
    Path("both.xpt").write_bytes(first + second[240:])
    with refused("table-not-named", tables=["A", "B"]):
        audit("both.xpt")
    report = audit("both.xpt#A", "both.xpt#b")
    assert figures(report) == figures(audit())
    assert report.reading[0]["unread_sheets"] == ["B"]


@pytest.mark.parametrize("name", ["t.zip", "t.xlsx"])
def test_a_zip_that_windows_packed_by_deflate64(name):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", BATCHES.write_csv())
    data = bytearray(Path(name).read_bytes())
    for mark, offset in ((b"PK\x03\x04", 8), (b"PK\x01\x02", 10)):
        struct.pack_into("<H", data, data.index(mark) + offset, 9)
    Path(name).write_bytes(data)
    with refused("zip-method-not-read", deflate64=True):
        count(name)


@pytest.mark.parametrize("kind", ["duckdb", "sqlite", "rds"])
def test_a_database_file(kind):
    assert votes(write(f"t.{kind}", BATCHES)) == VOTES


# Value labels


@pytest.mark.parametrize(("census", "pes"), [("dta", "sav"), ("dta", None), (None, "sav")], ids=str)
@pytest.mark.parametrize(
    "codes", [AREAS["area"], pl.Series("area", range(101, 119))], ids=["text", "numbers"]
)
@pytest.mark.one_in(5)
def test_areas_are_joined_on_their_labels(census, pes, codes):
    whole = AREAS.with_columns(codes)
    part = AREA_PES.with_columns(codes.gather_every(2))
    report = audit(
        encoded(f"c.{census}", whole, "area") if census else write("c.parquet", whole),
        encoded(f"p.{pes}", part, "area") if pes else write("p.parquet", part),
    )
    assert report.coverage["undercount"] == undercount()
    assert report.reading[1]["labels"] == ["area"]


def test_files_of_one_table_that_each_number_their_areas():
    files = [
        encoded(f"{n}.dta", part, "area") for n, part in enumerate(AREAS.partition_by("district"))
    ]
    assert audit(files).coverage["undercount"] == undercount()


@pytest.mark.slow
def test_a_part_of_a_key_and_a_household_id_are_joined_on_labels(census, pes, clean):
    named = [
        one.with_columns(home=pl.format("H{}", "household_id")).drop("household_id")
        for one in (census, pes)
    ]
    files = [encoded(f"{n}.dta", one, "home") for n, one in enumerate(named)]
    for key in ("home", "district+home"):
        found = figures(run(*files, column={"household_id": key}, design="stratified"))
        assert found == figures(run(census, pes, design="stratified"))


def test_shared_codes_stay_whatever_language_their_labels_are_in():
    numbers = pl.col("area").str.slice(3).cast(pl.Int64)
    tables = [one.with_columns(numbers) for one in (AREAS, AREA_PES)]
    files = [
        write(f"{word}.sav", one, {"area": {n: f"{word} {n}" for n in range(1, 19)}})
        for word, one in zip(["Zone", "Gebiet"], tables)
    ]
    report = audit(*files)
    assert figures(report) == figures(audit(*tables))
    assert warns(report, "labels-differ", count=9)


def test_labels_change_no_draw_and_are_on_the_list():
    census = encoded("c.dta", AREAS, "area")
    plain = AREAS.with_columns(area=pl.int_range(1, 19))
    lists = [
        pl.read_csv(
            census_rla.sample(census=one, **AREA_RULE, size=9, seed=SEED, out=out).files["list"]
        )
        for one, out in ((census, "a"), (write("c.csv", plain), "b"))
    ]
    assert lists[0].drop("area_label").equals(lists[1])
    assert lists[0]["area_label"].to_list() == [f"EA-{n:02}" for n in lists[1]["area"]]
    pes = AREAS.filter(pl.col("area").is_in(lists[0]["area_label"].implode()))
    assert census_rla.report(config="a/audit.toml", pes=pes).districts["areas"].sum() == 9


def test_labelled_parties_and_batches():
    batches = encoded("t.dta", LONG, "party", "batch")
    assert votes(batches) == VOTES
    drawn = elections.draw(batches=batches, seats=7, seed=SEED)
    assert drawn.fetch["label"].to_list() == [f"B0{code}" for code in drawn.fetch["batch"]]
    recount = encoded("r.dta", LONG.filter(pl.col("batch") > "B03"), "party", "batch")
    found = elections.audit(batches=batches, recount=recount, seats=7, seed=SEED)
    assert "ballots-missing" not in warning_codes(found)
    # A table that names parties by their codes keeps them, and the invalid are still no party.
    assert votes(batches, parties=pl.DataFrame({"party": [1, 2, 3]})) == {
        "1": 277,
        "2": 689,
        "3": 912,
    }


@pytest.mark.parametrize("missing", [9, "Don't know"])
def test_a_label_that_says_no_count(census, pes, clean, missing):
    file = write(
        "p.dta",
        pes.with_columns(pl.col("residents").fill_null(9)),
        {"residents": {9: "Don't know"}},
    )
    with refused("label-is-no-count", values=[("9", "Don't know", 1)], may_lack=True):
        run(census, file, gmax=15)
    assert figures(run(census, file, missing=missing)) == clean


def test_such_a_label_in_other_tables():
    blank = pl.when(pl.int_range(pl.len()) == 2).then(999)
    label = {999: "Not counted"}
    with refused("label-is-no-count", may_lack=True):
        audit(
            pes=write(
                "p.sav",
                AREA_PES.with_columns(residents=blank.otherwise("residents")),
                {"residents": label},
            )
        )
    with refused("label-is-no-count", column="Oak", may_lack=False):
        count(write("b.sav", BATCHES.with_columns(Oak=blank.otherwise("Oak")), {"Oak": label}))


@pytest.mark.parametrize(
    ("labels", "odd"),
    [
        ({5: "5 or more"}, ["5"]),
        ({5: "Δεν γνωρίζω"}, ["5"]),
        ({5: "5. Other"}, ["5"]),
        ({0: "Vacant", 1: "One person", 2: "2 persons", 99: "Refused"}, []),
    ],
)
def test_a_labelled_count_is_never_counted_in_silence(census, pes, clean, labels, odd):
    report = run(write("c.sav", census, {"residents": labels}), pes)
    assert figures(report) == clean
    found = [one.values["values"] for one in report.findings if one.code == "label-read-as-count"]
    assert [code for listed in found for code, _, _ in listed] == odd


def test_figures_and_flags_that_were_encoded_from_text():
    frame = AREAS.select("area", "district", sampled=pl.Series(["yes", "no"] * 9))
    report = audit(encoded("c.dta", AREAS, "residents"), areas=encoded("f.dta", frame, "sampled"))
    assert figures(report) == figures(audit(areas=frame))
    assert [entry["labels"] for entry in report.reading] == [["residents"], [], ["sampled"]]


def test_classes_of_sizes_are_refused(census, pes):
    with refused("label-is-another-count"):
        run(write("c.sav", census, {"residents": {1: "1-2", 2: "3-4"}}), pes)


# Rows


def subtotalled(table, figure="residents"):
    sums = table.group_by("district", maintain_order=True).agg(
        pl.sum(figure), area=pl.lit("EA-00") + pl.first("district")
    )
    return pl.concat([table, sums], how="diagonal")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("order", [["district", "area"], ["area"]], ids=["above", "apart"])
@pytest.mark.one_in(2)
def test_subtotals_among_areas(kind, order):
    with refused("row-is-district-total", count=3, table="census"):
        audit(write(f"t.{kind}", subtotalled(AREAS).sort(order)))
    frame = subtotalled(AREAS.rename({"residents": "measure"}), "measure").sort(order)
    with refused("row-is-district-total", count=3, table="areas"):
        audit(areas=write(f"t.{kind}", frame), selection="pivotal")


def test_subtotals_of_towns_and_a_lone_total_among_areas():
    towns = AREAS.with_columns(district=pl.lit("North"), town=pl.int_range(18) // 3)
    sums = towns.group_by("town").agg(
        pl.sum("residents"), pl.first("district"), area=pl.format("T{}", pl.first("town"))
    )
    with refused("row-is-subtotal", count=6):
        audit(pl.concat([towns, sums], how="diagonal").sort("town", "area"), AREA_PES.head(3))
    assert "area-may-be-total" in warning_codes(audit(subtotalled(AREAS).head(19)))
    assert audit().warnings == audit(AREAS.reverse()).warnings


def test_a_sample_list_is_no_frame():
    with refused("areas-list-only-sample"):
        audit(areas=AREA_PES.drop("residents"))


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_a_comment_with_a_figure(name):
    rows = [["district", "population"], ["North", 520], ["South", 310], ["# Revised in May", 2031]]
    result = census_rla.apportion(districts=write_grid(name, {"T": rows}), seats=5, method="dhondt")
    assert result.districts["district"].to_list() == ["North", "South"]
    assert warns(result, "comments-hold-figures", rows=[4])


def test_names_that_begin_with_a_hash():
    numbered = BATCHES.with_columns(batch=pl.format("#{}", pl.int_range(8)))
    result = count(write("t.csv", numbered))
    assert (result.reading[0]["rows"], result.warnings) == (8, ())
    mixed = BATCHES.with_columns(pl.col("batch").replace("B08", "# Old figures"))
    assert warns(count(write("t.parquet", mixed)), "names-like-comments", count=1)


def test_names_that_are_spelled_in_two_ways():
    slips = pl.when(pl.col("party") == "Elm").then(
        pl.col("batch").replace({"B03": "b03", "B07": "B7", "B08": "B 08"})
    )
    assert warns(count(LONG.with_columns(batch=slips.otherwise("batch"))), "names-alike", count=6)
    assert warns(
        audit(AREAS.with_columns(pl.col("area").replace("EA-02", "ea 4"))), "names-alike", count=2
    )
    assert not count(
        BATCHES.with_columns(batch=pl.Series(["1.1", "11", "1.11", "11.1", "2", "3", "4", "5"]))
    ).warnings


@pytest.mark.parametrize("kind", ["csv", "parquet", "dta"])
def test_two_contests_in_one_table(kind):
    mayor = LONG.filter(pl.col("party").is_in(["Oak", "Elm"])).with_columns(office=pl.lit("Mayor"))
    other = mayor.with_columns(pl.col("party") + "en", pl.col("votes") + 9, office=pl.lit("Judge"))
    both = pl.concat([mayor, other])
    with refused("several-contests", column="office", count=2):
        count(write(f"t.{kind}", both))
    assert warns(count(both.rename({"office": "bloc"})), "contests-may-be-several", column="bloc")
    assert not count(LONG.with_columns(office="batch")).warnings


# Columns


def shares(name, merged):
    frame = AREAS.select(
        "area", "district", subsample=pl.when(pl.col("district").is_first_distinct()).then(0.5)
    )
    spans = [(1, 7, 2), (8, 13, 2), (14, 18, 2)] * merged
    return write_grid(name, {"T": rows_of(frame)}, merged=spans)


@WORKBOOKS
@pytest.mark.one_in(2)
def test_a_share_in_a_merged_cell_holds_for_its_rows(name):
    half = AREA_PES.with_columns(pl.col("residents") // 2)
    filled = AREAS.select("area", "district", subsample=0.5)
    assert figures(audit(pes=half, areas=shares(name, True))) == figures(
        audit(pes=half, areas=filled)
    )
    with refused("subsample-given-once", count=15):
        audit(pes=half, areas=shares("t.csv", False))


def test_a_count_in_a_merged_cell_is_counted_once():
    result = count(write_grid("t.xlsx", {"T": rows_of(BATCHES)}, merged=[(1, 2, 3)]))
    assert result.parties["votes"][2] == VOTES["Ash"] - 19
    assert warns(result, "counts-merged", rows=[2])


@pytest.mark.slow
def test_a_point_for_thousands_in_area_totals():
    marked = AREA_PES.with_columns(pl.col("residents").map_elements(lambda n: f"{n / 1000:.3f}"))
    with refused("decimal-mark-unclear", column="residents", row=2):
        audit(pes=write("t.csv", marked))
    assert figures(audit(pes="t.csv", decimal="comma")) == figures(audit())
    small = [one.with_columns(pl.col("residents") // 10) for one in (AREAS, AREA_PES)]
    fractions = small[1].with_columns(pl.col("residents") + 0.125)
    assert figures(audit(small[0], write("t.csv", fractions))) == figures(
        audit(small[0], fractions)
    )
    listed = text("district,population,constant\nA,5200,1.200\nB,3100,350\n")
    assert warns(
        census_rla.apportion(districts=listed, seats=5, method="dhondt"), "decimal-mark-assumed"
    )


@pytest.mark.parametrize("kind", ["csv", "parquet", "twice"])
def test_the_index_of_pandas_is_no_party(kind):
    frame = BATCHES.to_pandas().set_axis([3, 17, 90, 120, 200, 260, 410, 555])
    frame.to_csv("t.csv")
    frame.to_parquet("t.parquet")
    pd.read_csv("t.csv").to_csv("t.twice", index=False)
    result = count(f"t.{kind}")
    assert (dict(result.parties["party", "votes"].rows()), result.warnings) == (VOTES, ())
    assert len(result.reading[0]["unread_columns"]) == 1


SHARE = (100 * pl.col("Oak") / pl.sum_horizontal(*VOTES)).round().cast(pl.Int64)


def with_column(name, figures, place=2):
    return BATCHES.clone().insert_column(place, BATCHES.with_columns(x=figures)["x"].alias(name))


@pytest.mark.parametrize(
    ("name", "figures", "kind"),
    [
        ("Region", 412, "code"),
        ("Oak %", SHARE, "percentage"),
        ("oak_pct", SHARE, "percentage"),
        ("Ungültige Stimmen", pl.col("invalid") + 1, "invalid"),
        ("Votos nulos", pl.col("invalid") + 1, "invalid"),
        ("Votos en blanco", pl.col("invalid") + 1, "undervotes"),
    ],
)
def test_a_header_that_is_no_party(name, figures, kind):
    with refused("columns-not-parties", kinds={kind: [name]}):
        count(with_column(name, figures))


@pytest.mark.parametrize("figures", [412, SHARE], ids=["constant", "share"])
def test_figures_that_are_no_votes(figures):
    assert values(count(with_column("Zed", figures)), "party-looks-odd")["names"] == ["Zed"]


def test_a_steady_party_is_read():
    steady = pl.DataFrame({"batch": range(30), "X": range(70, 100), "Y": 55, "Z": [9, 12, 10] * 10})
    result = count(steady)
    assert result.parties["votes"].to_list() == [2535, 1650, 310]
    assert "column-looks-odd" in warning_codes(result)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_a_column_without_a_name(name):
    with refused("party-without-name", column="column 2"):
        count(write(name, BATCHES.rename({"Oak": ""})))
    result = count(write(name, with_column("", pl.sum_horizontal(*VOTES), 4)))
    assert dict(result.parties["party", "votes"].rows()) == VOTES
    assert warns(result, "nameless-column-unread", column="column 5", count=8)
    assert warns(
        audit(
            write(
                name,
                AREAS.with_columns(pl.lit(7).alias("")).select("area", "", "district", "residents"),
            )
        ),
        "nameless-column-unread",
    )


def test_figures_far_down_beside_a_table(census, pes):
    rows = rows_of(census)
    rows[300] += [None, 12]
    assert warns(run(write_grid("t.xlsx", {"T": rows}), pes), "figures-beside-table", rows=[301])


def test_a_refusal_names_the_true_columns():
    with refused("column-missing", header=["Station", "List", "Count"]):
        count(write("t.csv", LONG.rename({"batch": "Station", "party": "List", "votes": "Count"})))
    with refused("column-missing", header=["column 1 (no name)", "population"]):
        census_rla.apportion(districts=text(",population\nA,52\nB,31\n"), seats=5, method="dhondt")


@pytest.mark.parametrize("mark", "+=-@")
def test_the_sheet_for_hand_counts_is_read_back(mark):
    batches = BATCHES.rename({"Elm": f"{mark}Elm"}).with_columns(batch=mark + pl.col("batch"))
    options = {"batches": batches, "seats": 7, "seed": SEED}
    census_rla.save(elections.draw(**options, size=8), "sheet.csv")
    header, *lines = Path("sheet.csv").read_text(encoding="utf-8").splitlines()
    counts = {row[0]: [row[4], *row[1:4]] for row in batches.rows()}
    filled = [[(name := line.split(",")[0]), *counts[name[1:]]] for line in lines]
    write_grid("sheet.csv", {"T": [[header], *filled]})
    assert elections.audit(**options, recount="sheet.csv").confirmed


@pytest.mark.parametrize("rule", [{}, RULE], ids=["alone", "with the rule"])
def test_check_holds_a_census_to_its_published_population(census, rule):
    published = census.group_by("district").agg(population=pl.sum("residents"))
    assert census_rla.check(census=census, districts=published, **rule).ok
    wrong = published.with_columns(pl.col("population") + 40 * (pl.col("district") == "West"))
    (problem,) = census_rla.check(census=census, districts=wrong, **rule).problems.to_dicts()
    assert problem["code"] == "population-not-published"
    assert "West" in problem["message"] and "(-40)" in problem["message"]


# Paths, objects and limits


def test_a_tilde(cli, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    flags = ["--seats", 7, "--seed", SEED, "--batches", write("~draft.csv", BATCHES)]
    counted = Path(write("sheet.csv", BATCHES.head(1))).read_bytes()
    assert (
        cli("election", "audit", *flags, "--recount", "sheet.csv", "--out", "~/sheet.csv").code == 2
    )
    assert Path("sheet.csv").read_bytes() == counted
    assert cli("election", "draw", *flags).code == 0
    with refused("file-not-found"):
        count("~nobody/x.csv")


def test_uuids_in_pandas_and_a_pyarrow_table(census, pes):
    def with_uuids(table):
        return table.to_pandas().assign(
            household_id=[uuid.UUID(int=n) for n in table["household_id"]]
        )

    expected = figures(run(census, pes, design="stratified"))
    assert figures(run(with_uuids(census), with_uuids(pes), design="stratified")) == expected
    assert figures(run(census.to_arrow(), pes.to_arrow(), design="stratified")) == expected


def many_parties(parties):
    counts = np.random.default_rng(0).poisson(4000 / np.arange(1, parties + 1), (9, parties))
    table = pl.DataFrame(counts, [f"List {n}" for n in range(parties)], orient="row")
    return table.with_columns(batch=pl.int_range(9))


def test_hundreds_of_parties_and_the_limit():
    assert len(elections.draw(batches=many_parties(300), seats=20, seed=SEED).parties) == 300
    wide = many_parties(1001)
    for table in (wide, wide.unpivot(index="batch", variable_name="party", value_name="votes")):
        with refused("too-many-parties", count=1001, most=1000):
            count(table)


def test_a_name_like_a_workbooks_own_markup():
    totals = pl.DataFrame({"district": ["<r>x</r>", "B"], "population": [5, 3]})
    census_rla.save(census_rla.apportion(districts=totals, seats=3, method="dhondt"), "t.xlsx")
    assert openpyxl.load_workbook("t.xlsx")["Districts"]["A2"].value == "<r>x</r>"
