"""Whatever is done to the tables of a world with wrong seats, no audit confirms them in silence.

Each run must be refused, or not confirm, or say something beside its verdict that the undamaged run
does not. The damages follow from the schemas. The quick form tries a seeded part of them.
"""

import itertools
import random
import re
from dataclasses import dataclass

import polars as pl
import pytest
from helpers import ROOT
from worlds import MARKS, WORLDS, CensusWorld

from census_rla import InputError
from census_rla.tables.extract.columns import schema

EXTENTS = {
    "a few": pl.int_range(pl.len()).shuffle(seed=1) < 3,
    "those that show the error": pl.col("_telling"),
    "all of A": pl.col("_side") == "A",
    "all of B": pl.col("_side") == "B",
}
FIELDWORK = ("pes", "recount")
QUICK = 4


@dataclass(frozen=True)
class Damage:
    """What is done to a ``column`` of a table, or without one to whole rows."""

    table: str
    column: str | None
    how: str
    extent: str
    early: bool  # before the sample is drawn

    def done_to(self, tables):
        if self.table not in tables:
            return tables
        name, rows = tables[self.table]
        picked = EXTENTS[self.extent]
        if self.how == "drop":
            rows = rows.filter(~picked)
        elif self.how == "repeat":
            rows = pl.concat([rows, rows.filter(picked)])
        else:
            value = self.value(rows[self.column], rule_of(name, self.column))
            rows = rows.with_columns(
                pl.when(picked).then(value).otherwise(self.column).alias(self.column)
            )
        return tables | {self.table: (name, rows)}

    def value(self, cells, rule):
        if self.how != "relabel":
            return pl.lit(None if self.how == "blank" else 0).cast(cells.dtype)
        if cells.dtype == pl.String:  # another name of the same column
            names = cells.drop_nulls().unique().sort()
            return cells.replace(names, names.shift(fill_value=names.last()))
        if str(rule.dtype) == "String":  # an id that nobody has
            return cells + 50_000
        if any(check.name == "isin" for check in rule.checks):
            return 1 - cells
        return cells / 2 if cells.dtype.is_float() else cells.fill_null(0) + 1


def rule_of(name, column):
    rules = schema(name).columns
    return rules.get(column) or rules["votes"]


def damages(world, tables):
    """Yield the damages of every column, after any commitment and before it.

    The fieldwork gets each in every extent. For the other tables, the worlds take extents in turn.
    """
    turn = WORLDS.index(world)
    for flag, (_, rows) in tables.items():
        cells = itertools.product(rows.drop(MARKS).columns, ["blank", "zero", "relabel"])
        for column, how in [(None, "drop"), (None, "repeat"), *cells]:
            if flag in FIELDWORK:
                yield from (Damage(flag, column, how, extent, early=False) for extent in EXTENTS)
                continue
            turn += 1
            extent = list(EXTENTS)[turn % len(EXTENTS)]
            for early in {False, world.committed}:
                yield Damage(flag, column, how, extent, early)


def unseen(world, damage):
    """Return why no audit could see a damage, if none could."""
    for reason, applies in UNSEEN.items():
        if applies(world, damage):
            return reason
    return None


UNSEEN = {}


def beside_the_verdict(result):
    """Return what qualifies a verdict, without its figures."""
    lines = result.summary[1 : getattr(result, "_lead", None)]
    always = ("Cushion", "The guarantee is about", "Read as parties", "The full recount", "Fetch")
    return {re.sub(r"[\d,.]+", "", line) for line in lines if not line.startswith(always)}


def silent_confirmations(world, folder, most=None):
    """Return the damages under which wrong seats are confirmed with nothing new to say."""
    before = world.before_fieldwork()
    drawn, options = world.commit(before, folder / "clean")
    tables = before | world.fieldwork(drawn)
    clean, wrong = world.audit(tables, options)
    assert not wrong
    # The sample is large enough: had it agreed with the reported figures, it would confirm them.
    agreeing = world.before_fieldwork(honest=False) | world.fieldwork(drawn, honest=False)
    assert most or world.audit(agreeing, options)[1]
    found = []
    tried = [
        one
        for one in damages(world, tables)
        if not one.done_to(tables)[one.table][1].equals(tables[one.table][1])
    ]
    if most:
        # Damage to the fieldwork does most of the harm, and one refusal serves many of the rest.
        tried = [one for one in tried if one.extent != "a few" and not unseen(world, one)]
        weights = [5 if one.table in FIELDWORK else 1 for one in tried]
        tried = random.Random(str(world)).sample(tried, most, counts=weights)
    for number, damage in enumerate(tried):
        try:
            if damage.early:
                damaged = damage.done_to(before)
                own, settings = world.commit(damaged, folder / str(number))
                result, wrong = world.audit(damaged | world.fieldwork(own), settings)
            else:
                result, wrong = world.audit(damage.done_to(tables), options)
        except InputError:
            continue
        if wrong and beside_the_verdict(result) <= beside_the_verdict(clean):
            found.append(damage)
    return found


@pytest.mark.parametrize("most", [QUICK, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize("world", WORLDS, ids=str)
def test_no_damage_confirms_wrong_seats_in_silence(tmp_path, world, most):
    found = silent_confirmations(world, tmp_path, most)
    assert [damage for damage in found if not unseen(world, damage)] == []


def test_every_column_of_every_schema_is_in_some_world():
    present = set()
    for world in WORLDS:
        drawn = pl.DataFrame({"batch": ["b1#1"]})
        if isinstance(world, CensusWorld):
            drawn = world.drawn()
        for name, rows in (world.before_fieldwork() | world.fieldwork(drawn)).values():
            present |= {(name, rule_of(name, column).name) for column in rows.drop(MARKS).columns}
    names = [path.stem for path in (ROOT / "schemas").glob("*.yaml")]
    assert present == {(name, column) for name in names for column in schema(name).columns}
