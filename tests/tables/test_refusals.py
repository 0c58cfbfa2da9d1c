"""Bad input is refused with its cause, a count and where to look, and without any id."""

import gzip

import polars as pl
import pytest
from helpers import cause, codes, figures, refusal, refused, run, values, warning_codes

import census_rla


def places(found):
    return found["where"].values["places"]


def changed(table, column, value, row=41, dtype=None):
    cells = table[column].cast(dtype or type(value))
    return table.with_columns(cells.clone().scatter(row, value))


@pytest.mark.parametrize("extension", ["parquet", "csv"])
@pytest.mark.parametrize(
    ("column", "value", "dtype", "code"),
    [
        ("residents", 2.7, None, "value-not-whole-number"),
        ("residents", -0.5, None, "value-not-whole-number"),
        ("residents", -1, None, "value-below-range"),
        ("residents", float("nan"), None, "value-not-whole-number"),
        ("residents", float("inf"), None, "value-not-whole-number"),
        ("residents", 2**53 + 1, None, "value-too-large"),
        ("residents", "three", None, "value-not-whole-number"),
        ("residents", None, pl.Int64, "number-empty"),
        ("household_id", None, pl.Int64, "text-empty"),
        ("household_id", "  ", None, "text-empty"),
        ("district", "", None, "text-empty"),
    ],
)
@pytest.mark.one_in(3)
def test_bad_values(census, pes, tmp_path, extension, column, value, dtype, code):
    path = tmp_path / f"census.{extension}"
    getattr(changed(census, column, value, dtype=dtype), f"write_{extension}")(path)
    found = cause(code, path, pes)
    assert (found["file"], found["column"], found["count"]) == (str(path), column, 1)
    assert places(found) == [(str(path), [42 + (extension == "csv")])]


def test_a_refusal_of_rows_has_the_code_of_its_cause(census, pes, tmp_path):
    large = census.with_columns(residents=pl.int_range(pl.len()) % 100 // 99 * 19)
    path = tmp_path / "c.csv"
    large.with_columns(stratums=1).write_csv(path)
    with refused("household-above-gmax", count=6, largest=19) as caught:
        run(path, pes)
    assert caught.value.code == "household-above-gmax"
    assert codes(caught.value) == ["household-above-gmax", "column-resembles-role"]
    assert str(caught.value).startswith(f"{path}: 6 rows above --gmax")
    assert "(first at rows 101, 201, 301, 401, 501). Use --over-gmax" in str(caught.value)


def test_a_later_file_is_not_cast_to_the_first_ones_types(census, pes, tmp_path):
    census.head(300).write_parquet(tmp_path / "a.parquet")
    changed(census.tail(300), "residents", 2.6).write_parquet(tmp_path / "b.parquet")
    found = cause("value-not-whole-number", tmp_path, pes)
    assert places(found) == [(str(tmp_path / "b.parquet"), [42])]
    census.tail(300).rename({"residents": "size"}).write_parquet(tmp_path / "b.parquet")
    assert cause("column-missing", tmp_path, pes)["flags"] == ["--column residents=size"]
    census.tail(300).with_columns(stratum=1).write_parquet(tmp_path / "b.parquet")
    assert cause("files-differ-in-columns", tmp_path, pes)["columns"] == ["stratum"]


def test_a_folder_may_not_contradict_its_file(census, pes, tmp_path):
    (tmp_path / "district=North").mkdir()
    census.write_parquet(tmp_path / "district=North" / "0.parquet")
    found = cause("folder-contradicts-column", tmp_path, pes)
    assert (found["count"], found["column"]) == (300, "district")


def test_ids(census, pes):
    found = cause("id-repeated", pl.concat([census, census[0]]), pes)
    assert (found["count"], found["column"], places(found)[0][1]) == (2, "household_id", [1, 601])
    assert cause("id-repeated", census, pl.concat([pes, pes[3]]))["table"] == "pes"
    cause("text-empty", changed(census, "household_id", 2.0**53), pes)
    found = cause("household-not-in-frame", census, changed(pes, "household_id", 8809999))
    assert (found["frame"], places(found)[0][1]) == ("census", [42])
    cause("pes-district-differs", census, changed(pes, "district", "West"))
    cause("frame-district-differs", census, pes, frame=changed(census, "district", "West"))
    found = cause("district-not-known", census, changed(pes, "district", "Nowhere"))
    assert (found["names"], found["hidden"]) == ([], True)
    found = cause("district-not-known", census, changed(pes, "district", "Nroth"))
    assert found["names"] == ["Nroth"]


def test_ids_that_match_only_after_a_cast(census, pes, clean):
    text = census.cast({"household_id": pl.String})
    padded = text.with_columns(household_id="0" + pl.col("household_id"))
    assert figures(run(text, pes)) == clean
    cause("id-lost-zeros", padded, pes)
    cause("id-lost-zeros", pl.concat([text, padded]), pes)
    mixed = pl.concat([text.head(400), padded.tail(200)])
    assert cause("id-matches-loosely", mixed, text.head(0), frame=text)["count"] == 200
    assert (
        run(pl.concat([text, padded]), pes.cast({"household_id": pl.String})).households["census"]
        == 1200
    )


@pytest.mark.parametrize(
    ("name", "damage", "code"),
    [
        ("c.parquet", lambda data: data[:-20], "file-damaged"),
        ("c.parquet", lambda data: data[:40] + bytes(300) + data[340:], "file-damaged"),
        ("c.csv", lambda data: data[:-4], "rows-misshapen"),
        ("c.csv", lambda data: data.split(b"\n", 1)[1], "header-missing"),
        ("c.csv", lambda data: gzip.compress(data)[:-30], "file-damaged"),
        (
            "c.csv",
            lambda data: data.replace(b"880007,North", b"880007,North,2"),
            "rows-misshapen",
        ),
        ("c.csv", lambda data: data.replace(b"880007,", b'880007,"'), "quote-not-closed"),
        (
            "c.csv",
            lambda data: data.replace(b"880007,", b'880007,"').replace(
                b"880009,North", b'880009,North"'
            ),
            "quote-not-closed",
        ),
        ("c.xlsx", lambda data: data, "file-damaged"),
        ("c.sav", lambda data: data, "file-damaged"),
    ],
)
def test_damaged_files(census, pes, tmp_path, name, damage, code):
    path = tmp_path / name
    census.write_parquet(path) if name.endswith("parquet") else census.write_csv(path)
    path.write_bytes(damage(path.read_bytes()))
    found = cause(code, path, pes)
    assert str(found["file"]) == str(path)
    assert code != "quote-not-closed" or found["row"] == 9


@pytest.mark.parametrize(
    ("damage", "code"),
    [
        (lambda text: "", "file-empty"),
        (lambda text: text.split("\n")[0], "table-without-rows"),
        (lambda text: text.replace("\n", ",Residents\n"), "column-named-twice"),
    ],
)
def test_files_that_hold_no_table(census, pes, tmp_path, damage, code):
    path = tmp_path / "c.csv"
    path.write_text(damage(census.write_csv()))
    assert cause(code, path, pes)["file"] == str(path)


def test_a_count_that_may_have_been_cut_off(census, pes, tmp_path):
    (tmp_path / "p.csv").write_text(pes.write_csv()[:-2])
    assert warning_codes(run(census, tmp_path / "p.csv"))[0] == "file-ends-abruptly"


def test_a_row_is_never_listed_as_the_columns(census, pes, tmp_path):
    people = census.select(pl.format("H{}", "household_id"), "district")
    people.write_csv(tmp_path / "c.csv", include_header=False)
    cause("header-missing", tmp_path / "c.csv", pes, rows="persons")
    census.write_json(tmp_path / "c.json")
    cause("header-missing", tmp_path / "c.json", pes)
    census.rename(dict(zip(census.columns, ["HV001", "HV024", "HV009"]))).write_csv(
        tmp_path / "c.csv"
    )
    assert cause("column-missing", tmp_path / "c.csv", pes)["header"] == ["HV001", "HV024", "HV009"]


def test_missing_files_and_columns(census, pes, tmp_path):
    census.write_csv(tmp_path / "census.csv")
    found = cause("file-not-found", tmp_path / "cencus.csv", pes)
    assert (found["name"], found["nearby"]) == ("cencus.csv", ["census.csv"])
    cause("file-not-local", "s3://bucket/census.parquet", pes)
    found = cause("column-missing", census.rename({"residents": "hh_size"}), pes)
    assert found["header"] == ["household_id", "district", "hh_size"]
    assert found["flags"] == ["--column residents=hh_size"]
    cause("column-map-unused", census, pes, column={"stratum": "layer"})


@pytest.mark.parametrize("name", ["Total", "TOTAL:", "Σύνολο", "Cyprus"])
def test_a_total_row(name):
    rows = pl.DataFrame({"district": ["A", "B", "C", name], "population": [351, 51, 154, 556]})
    code = "row-is-total" if name == "Cyprus" else "row-named-total"
    with refused(code, count=1) as caught:
        census_rla.apportion(districts=rows, seats=9, method="dhondt")
    assert places(values(caught.value, code))[0][1] == [4]


def test_equal_districts_are_no_total():
    rows = pl.DataFrame({"district": ["Sumter", "Allen"], "population": [100, 100]})
    result = census_rla.apportion(districts=rows, seats=4, method="dhondt")
    assert (result.districts["seats"].to_list(), result.warnings) == ([2, 2], ())


def test_published_figures_must_be_reproduced(census, pes, clean):
    published = pl.DataFrame(clean["districts"]).select("district", "population", "seats")
    assert figures(run(census, pes, districts=published)) == clean
    north = published["population"][0]
    off = changed(published, "population", north + 3, row=0)
    found = cause("population-not-published", census, pes, districts=off)
    assert found["differences"] == [f"North {north} against {north + 3} (-3)"]
    cause("seats-not-published", census, pes, districts=published, seats=8)
    with refused("district-not-known", table="census", names=["West"]):
        run(census, pes, districts=published.head(2))


@pytest.mark.parametrize(
    "options",
    [
        {"gmax": 10_001},
        {"gmax": 0},
        {"risk_limit": 5},
        {"delta": 0},
        {"tolerance": -1},
        {"design": "stratifed"},
        {"memory_limit": "lots"},
        {"temp_dir": "nowhere"},
        {"seed": " "},
        {"encoding": "greek-ish"},
    ],
    ids=str,
)
def test_bad_settings_name_their_flag(census, pes, options):
    assert "--" + next(iter(options)).replace("_", "-") in refusal(census, pes, **options)


def test_check_lists_every_problem_and_writes_the_rows(cli, census, pes, tmp_path):
    changed(pl.concat([census, census[0]]), "residents", "=many").write_csv("census.csv")
    changed(changed(pes, "residents", 40), "household_id", 8809999, row=2).write_parquet(
        "pes.parquet"
    )
    ran = cli(
        "check",
        "--census",
        "census.csv",
        "--pes",
        "pes.parquet",
        "--gmax",
        6,
        "--problems",
        "bad.csv",
        "--json",
    )
    assert ran.code == 2
    assert "880" not in ran.out + ran.err
    found = [(problem["table"], problem["first_rows"]) for problem in ran.json["problems"]]
    assert found == [("census", [43]), ("census", [2, 602]), ("pes", [42]), ("pes", [3])]
    rows = pl.read_csv("bad.csv")
    assert rows["household_id"].to_list() == [
        880041,
        880000,
        880000,
        pes["household_id"][41],
        8809999,
    ]
    assert rows["unreadable"][0] == "'=many"
    census_rla.check(census="census.csv", problems="bad.parquet")
    assert pl.read_parquet("bad.parquet")["unreadable"].to_list() == ["=many", None, None]


def test_check_profiles_clean_tables(cli, files, clean):
    ran = cli("check", *files, "--json")
    assert (ran.code, ran.json["ok"]) == (0, True)
    for profile, audited in zip(ran.json["districts"], clean["districts"], strict=True):
        assert profile["residents"] == audited["population"]
        assert all(
            profile[key] == audited[key]
            for key in ("households", "surveyed", "nonresponse", "disagreements")
        )
