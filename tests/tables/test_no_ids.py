"""An id in the wrong cell, or in the wrong column, reaches no message and no report."""

import re

import polars as pl
import pytest
from helpers import refused, tables, values

import census_rla
from census_rla.views.page import report_page

MARK = "550012345"
AREAS = pl.DataFrame({"area": 7_700_000 + pl.int_range(60, eager=True)}).with_columns(
    district=pl.Series(["North", "South"] * 30), stratum=pl.Series(["n", "s"] * 30), measure=10
)
PEOPLE = (
    AREAS.select("area", "district")
    .join(pl.DataFrame({"n": range(10)}), how="cross")
    .with_columns(person_id=660_000_000 + pl.int_range(pl.len()), sex=pl.col("n") % 2, weight=3.0)
)
SEEN = PEOPLE.filter(pl.col("area") < 7_700_020).drop("n")
DISTRICTS = pl.DataFrame({"district": ["North", "South"], "constant": [10, 0]})
OFFICE = {
    "census": PEOPLE.drop("n", "weight").with_columns(household_id="person_id", imputed=0),
    "areas": AREAS.with_columns(subsample=1),
    "sampled": AREAS[:20].select(
        "area", "district", outcome=pl.lit("completed"), weight=3, subsample=1
    ),
    "pes": SEEN.with_columns(
        match_status=pl.lit("match"), mover_status=pl.lit("non-mover"), round=1
    ),
    "e_sample": SEEN.with_columns(enumeration_status=pl.lit("correct")),
}
SETTINGS = {"design": "cluster", "yardstick": "dual-system", "rows": "persons", "movers": "a"}
SETTINGS |= {"unreached": "worst", "post_strata": ["sex"], "area_cap": 0.25}
_CENSUS, _PES = tables(("North", "South"), (300, 190))
HOUSEHOLDS = {
    "census": _CENSUS.with_columns(stratum="district"),
    "frame": _CENSUS.drop("residents").with_columns(
        stratum="district",
        sampled=pl.col("household_id").is_in(_PES["household_id"].implode()).cast(int),
    ),
    "pes": _PES.with_columns(round=1, weight=3.0),
}
SURVEYS = {"office": (OFFICE, SETTINGS), "households": (HOUSEHOLDS, {"design": "stratified"})}
CELLS = [
    (survey, table, column)
    for survey, (own, _) in SURVEYS.items()
    for table in own
    for column in own[table].columns
]


def shown(survey, **changes):
    """Return the refusal, or else the page, without the commas in its figures."""
    own, settings = SURVEYS[survey]
    try:
        text = report_page(
            census_rla.report(**own | settings | changes, gmax=6, seats=5, method="dhondt")
        )
    except census_rla.InputError as error:
        text = f"Refused: {error}"
    return text.replace(",", "")


def with_cell(rows, column, value):
    return rows.with_columns(rows[column].cast(pl.String).scatter(4, value))


@pytest.mark.parametrize("survey", SURVEYS)
def test_the_surveys_are_sound(survey):
    assert shown(survey).startswith("<!DOCTYPE")


@pytest.mark.parametrize(("survey", "table", "column"), CELLS)
@pytest.mark.parametrize("mark", [MARK, f"dup of HH-{MARK}"])
@pytest.mark.one_in(31)
def test_a_marked_id_in_any_column(survey, table, column, mark):
    marked = {table: with_cell(SURVEYS[survey][0][table], column, mark)}
    assert MARK not in shown(survey, **marked)
    if column == "district":
        assert MARK not in shown(survey, **marked, districts=DISTRICTS)


@pytest.mark.parametrize(
    ("table", "column"),
    [(t, c) for s, t, c in CELLS if s == "office" and t not in ("census", "areas")],
)
@pytest.mark.one_in(9)
def test_a_column_that_holds_the_areas_lists_none(table, column):
    wrong = OFFICE[table].with_columns(pl.col("area").alias(column))
    assert not re.search(r"77000\d\d", shown("office", **{table: wrong}))


@pytest.mark.slow
def test_a_name_or_a_note_is_not_shown_but_a_code_is(tmp_path):
    for column in ("match_status", "district"):
        text = shown("office", pes=with_cell(OFFICE["pes"], column, "Lives with her aunt"))
        assert ("aunt" in text, "row 5" in text, "--problems" in text) == (False, True, True)
    assert "Nort " in shown("office", pes=with_cell(OFFICE["pes"], "district", "Nort"))
    coded = with_cell(OFFICE["pes"].with_columns(match_status=pl.lit("found")), "match_status", "7")
    with refused("status-without-meaning") as caught:
        census_rla.report(**OFFICE | SETTINGS | {"pes": coded}, gmax=6, seats=5, method="dhondt")
    said = values(caught.value, "status-without-meaning")["values"]
    assert said == [("found", None, 199), ("7", None, 1)]

    pes = with_cell(OFFICE["pes"], "match_status", MARK)
    found = census_rla.check(**OFFICE | SETTINGS | {"pes": pes}, problems=tmp_path / "p.csv")
    assert MARK not in found.to_json()
    assert pl.read_csv(tmp_path / "p.csv", infer_schema=False)["match_status"].to_list() == [MARK]


@pytest.mark.parametrize("cell", ["HH-4471-093", "Mrs Dube, lives with her aunt"])
def test_an_id_or_a_note_becomes_no_district(census, cell):
    found = census_rla.check(
        census=census.with_columns(census["district"].clone().scatter(0, cell))
    )
    assert found.problems["code"].to_list() == ["value-like-id"]
    assert cell not in str(found.problems.rows())
