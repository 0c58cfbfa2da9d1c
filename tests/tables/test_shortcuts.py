"""The quicker ways through large tables give what the plain ones do."""

import numpy as np
import polars as pl
import pytest
from helpers import RULE, persons, tables

import census_rla
from census_rla.core.sampling.draws import hash_order
from census_rla.tables import tickets
from census_rla.tables.by_area.frame import _in_text_order
from census_rla.tables.extract import table

ROW = pl.int_range(pl.len())


def at(row, column, value):
    return pl.when(row == ROW).then(value).otherwise(column).alias(column)


FLAWS = {
    "none": pl.col("district"),
    "an id that repeats": at(7, "serial", pl.col("serial").shift()),
    "one that repeats once it is cleaned": at(7, "serial", pl.col("serial").shift() + "\xa0"),
    "an empty id": at(7, "serial", None),
    "a blank id": at(7, "serial", pl.lit(" ")),
    "padded ids": pl.col("serial") + " ",
    "a padded district": at(7, "district", pl.col("district") + " "),
    "a decomposed area": at(7, "area", pl.col("area").str.normalize("NFD")),
    "an empty district": at(7, "district", pl.lit("")),
}
LAYOUTS = {
    "text": {"column": {"household_id": "serial"}},
    "key": {"column": {"household_id": "district+block+serial"}},
    "persons": {"column": {"household_id": "serial"}, "rows": "persons"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.one_in(19)
def test_text_is_cleaned_once_or_never_trusted(monkeypatch, layout, flaw):
    census, _ = tables(sizes=(60, 40, 20), sampled=1)
    census = census.select(
        "district",
        "residents",
        serial=pl.format("H{}", ROW),
        block=ROW // 10,
        area=pl.format("É{}", ROW // 10),
    )
    pes = census.filter(pl.col("block") % 2 == 0)
    census = census.with_columns(FLAWS[flaw])
    if layout == "persons":
        census, pes = persons(census), persons(pes)
    options = RULE | LAYOUTS[layout] | {"design": "cluster", "cap_areas": True}

    def result():
        try:
            return census_rla.report(census=census, pes=pes, **options).to_dict()
        except census_rla.InputError as error:
            return str(error)

    plain = result()
    monkeypatch.setattr(table, "_WORTH_A_SHORTCUT", 0)
    assert result() == plain
    refused = "empty" in flaw or "blank" in flaw or "repeats" in flaw
    assert isinstance(plain, str) == refused


def test_the_order_of_many_ids(monkeypatch):
    ids = pl.Series([f"{prefix}{n}" for prefix in ("", "é", "a\\x", "'", "😀") for n in range(99)])
    monkeypatch.setattr(tickets, "_MANY", 0)
    seed = "se'ed é"
    assert np.array_equal(
        tickets.in_hash_order(seed, "order", ids), hash_order(seed, "order", list(ids))
    )


def test_whole_numbers_in_the_order_of_their_text():
    rng = np.random.default_rng(0)
    codes = np.unique([0, 1, 10, 100, 10**16, *rng.integers(10 ** rng.integers(1, 18, 500))])
    found = _in_text_order(pl.DataFrame({"area": codes}))["area"]
    assert list(map(str, found)) == sorted(map(str, codes))
