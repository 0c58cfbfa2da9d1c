"""Plain lines of CSV take a quicker path, which must read what the general one reads."""

import polars as pl
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

from census_rla import InputError
from census_rla.base.settings import Reading
from census_rla.formats.account import Account
from census_rla.formats.text.grid import CellStream
from census_rla.formats.text.lines import Lines
from census_rla.tables.extract.columns import Layout, Wish

HEADER = ["id", "district", "residents"]
LAYOUT = Layout("census", Reading(), Wish())
USUAL = st.lists(
    st.sampled_from(["007", "North", "Süd", "2", "NA", "null"]), min_size=3, max_size=3
)
ODD = st.lists(
    st.sampled_from(["", " ", "\u00a0", "\x1a", "\ufeff1", "# note", "a\\", "\x00", "id", "5"]),
    min_size=1,
    max_size=5,
)


def read(block, columns):
    try:
        return pl.concat(
            CellStream(Account("a.csv", []), LAYOUT, HEADER, [block], padded=False).read(columns)
        ).rows()
    except InputError as error:
        return error.code, error.findings[0].values


@given(
    rows=st.lists(st.one_of(USUAL, USUAL, USUAL, ODD, st.just(HEADER)), min_size=1, max_size=4),
    columns=st.sampled_from([[0], [0, 1, 2], [1, 2], [2, 0]]),
    separator=st.sampled_from(",\t;"),
    ending=st.sampled_from(["", "\n"]),
)
def test_both_paths_agree(rows, columns, separator, ending):
    text = "\n".join(map(separator.join, rows)) + ending
    block = Lines(text, separator, 2, text.count("\n") + (not text.endswith("\n")))
    event(f"quick: {block.regular(HEADER, columns) is not None}")
    assert read(block, columns) == read(block.cells(), columns)


@pytest.mark.parametrize(
    ("text", "quick"),
    [("007,NA,2\n8,,\n", True), ("1,A\n2,B,3\n", False), ("1,A,2\n,,\n", False)],
)
def test_only_regular_lines_take_the_quick_path(text, quick):
    rows = Lines(text, ",", 2, 2).regular(HEADER, [0, 1, 2])
    assert (rows is not None) == quick
    assert not quick or rows.rows() == [(2, "007", "NA", "2"), (3, "8", "", "")]
