"""Whatever is done to the tables of a world with wrong seats, no audit confirms them.

Each run must be refused, or not confirm: a caveat beside the verdict is no excuse. The damages
follow from the schemas. The quick form tries a seeded part of them.
"""

import itertools
import random
from contextlib import suppress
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
FIELDWORK = ("pes", "e_sample", "sampled", "recount")
QUICK = 3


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

    Each damage of the fieldwork meets the rows that show the error, and one more extent. The worlds
    take the extents in turn, and likewise the damages of the other tables.
    """
    for flag, (_, rows) in tables.items():
        cells = itertools.product(rows.drop(MARKS).columns, ["blank", "zero", "relabel"])
        kinds = [(None, "drop"), (None, "repeat"), *cells]
        for turn, (column, how) in enumerate(kinds, start=WORLDS.index(world)):
            extent = list(EXTENTS)[turn % len(EXTENTS)]
            if flag in FIELDWORK:
                extents = dict.fromkeys(["those that show the error", extent])
                yield from (Damage(flag, column, how, one, early=False) for one in extents)
            elif column is None or turn % 5 < 2:
                yield Damage(flag, column, how, extent, early=world.committed)
            elif world.committed and turn % 5 == 2:
                yield Damage(flag, column, how, extent, early=False)


COUNTS = ("residents", "matched", "erroneous", "votes", "Ann", "Bob", "constant", "subsample")
COUNTS += ("imputed", "match_status", "mover_status", "enumeration_status")
COUNTS += ("match_probability", "correct_probability")
# What no audit could see, by its reason, with a world and a damage that show it to be so.
UNSEEN = {
    "A count that is wrong but possible is one that the fieldwork could have given.": (
        lambda world, damage: damage.column in COUNTS and damage.how in ("zero", "relabel"),
        "simple-zero-households-nothing-A-srs-1.0",
        Damage("pes", "residents", "zero", "all of B", early=False),
    ),
    "Two parties whose names are swapped in a recount have two possible counts.": (
        lambda world, damage: (
            (damage.table, damage.column, damage.how) == ("recount", "party", "relabel")
        ),
        "batchcomp-long-invalid+ballots-invalid-False",
        Damage("recount", "party", "relabel", "all of A", early=False),
    ),
    "Where nothing lists the sample, a lost unit is like one that was never drawn.": (
        lambda world, damage: (
            (damage.table, damage.how) == ("pes", "drop") and world.record == "nothing"
        ),
        "simple-zero-households-nothing-A-srs-1.0",
        Damage("pes", None, "drop", "those that show the error", early=False),
    ),
    "Without person_id, a row that is repeated in its file is like one more person.": (
        lambda world, damage: (
            damage.how == "repeat"
            and isinstance(world, CensusWorld)
            and (world.rows, world.record) == ("persons", "nothing")
        ),
        "cluster-dual-system-persons-nothing-B-srs-1.0",
        Damage("census", None, "repeat", "all of A", early=False),
    ),
    "A blank count is non-response, which counts as the policy says.": (
        lambda world, damage: (
            damage.how == "blank"
            and (
                (damage.table, damage.column) == ("pes", "residents") and world.policy != "worst"
                if isinstance(world, CensusWorld)
                else damage.column in ("Ann", "Bob", "votes") and world.missing_ballots != "worst"
            )
        ),
        "stratified-zero-households-nothing-A-srs-1.0",
        Damage("pes", "residents", "blank", "all of B", early=False),
    ),
    "Among person rows, a few households without any are vacant.": (
        lambda world, damage: (
            (damage.table, damage.how) == ("pes", "drop")
            and (world.rows, world.key) == ("persons", "household_id")
            and not damage.extent.startswith("all")
        ),
        "simple-worst-persons-columns-B-srs-1.0",
        Damage("pes", None, "drop", "those that show the error", early=False),
    ),
    "Without a commitment, a unit that is put in a later round is like one drawn later.": (
        lambda world, damage: (
            (damage.column, damage.how) == ("round", "relabel") and not world.committed
        ),
        "cluster-worst-households-columns-B-pivotal-0.8",
        Damage("pes", "round", "relabel", "those that show the error", early=False),
    ),
    "A full PES covers the frame that it is given, and finds nobody outside it.": (
        lambda world, damage: (
            damage.table in ("frame", "areas") and damage.how == "drop" and damage.early
        ),
        "stratified-worst-households-commitment-B-srs-1.0",
        Damage("frame", None, "drop", "those that show the error", early=True),
    ),
    "A dual-system figure rests on the census that it is given, unless that was committed to.": (
        lambda world, damage: (
            (damage.table, damage.how) == ("census", "drop")
            and (world.policy, world.committed) == ("dual-system", False)
        ),
        "cluster-dual-system-persons-columns-A-srs-1.0",
        Damage("census", None, "drop", "all of B", early=False),
    ),
    "Other bounds, or a blank constant, which is 0, are another law: its seats are right.": (
        lambda world, damage: (
            damage.column in ("fixed_seats", "min_seats", "max_seats", "in_quota", "constant")
            and damage.early
        ),
        "stratified-census-households-commitment-B-srs-1.0",
        Damage("districts", "fixed_seats", "zero", "those that show the error", early=True),
    ),
    "Ballots that the reported tallies never listed cannot be drawn.": (
        lambda world, damage: (
            (damage.table, damage.how) == ("batches", "drop")
            and (damage.early or not world.committed)
        ),
        "batchcomp-long-ballots-worst-True",
        Damage("batches", None, "drop", "all of A", early=True),
    ),
}


def unseen(world, damage):
    return any(applies(world, damage) for applies, _, _ in UNSEEN.values())


class Trial:
    """A world's undamaged audit, and the means to repeat it with a damage."""

    def __init__(self, world, folder):
        self.world, self.folders = world, (folder / str(n) for n in itertools.count())
        self.before = world.before_fieldwork()
        self.drawn, self.options = world.commit(self.before, next(self.folders))
        self.tables = self.before | world.fieldwork(self.drawn)
        assert not world.audit(self.tables, self.options)[1]

    def damages(self):
        """Return those that change a table, and that an audit could see."""
        return [
            one
            for one in damages(self.world, self.tables)
            if not unseen(self.world, one)
            and not one.done_to(self.tables)[one.table][1].equals(self.tables[one.table][1])
        ]

    def confirms(self, damage):
        world = self.world
        try:
            if damage.early:
                damaged = damage.done_to(self.before)
                drawn, options = world.commit(damaged, next(self.folders))
                _, wrong = world.audit(damaged | world.fieldwork(drawn), options)
            else:
                _, wrong = world.audit(damage.done_to(self.tables), self.options)
        except InputError:
            return False
        return wrong


@pytest.mark.slow
@pytest.mark.parametrize("world", WORLDS, ids=str)
def test_no_damage_confirms_wrong_seats(tmp_path, world):
    trial = Trial(world, tmp_path)
    # The sample is large enough: had it agreed with the reported figures, it would confirm them.
    agreeing = world.before_fieldwork(honest=False) | world.fieldwork(trial.drawn, honest=False)
    assert world.audit(agreeing, trial.options)[1]
    confirming = list(filter(trial.confirms, trial.damages()))
    assert not confirming, "\n".join(map(str, confirming))


@pytest.mark.parametrize("world", WORLDS, ids=str)
@pytest.mark.one_in(17)
def test_nor_does_a_seeded_part_of_them(tmp_path, world):
    trial = Trial(world, tmp_path)
    tried = [one for one in trial.damages() if one.extent != "a few"]
    weights = [3 if one.table in FIELDWORK else 1 for one in tried]
    tried = random.Random(str(world)).sample(tried, QUICK, counts=weights)
    assert list(filter(trial.confirms, tried)) == []


CENSUS_WORLDS = [world for world in WORLDS if isinstance(world, CensusWorld)]


@pytest.mark.parametrize("every", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("world", CENSUS_WORLDS, ids=str)
@pytest.mark.one_in(10)
def test_no_missing_data_refutes_a_right_census(tmp_path, world, every):
    """Here the PES agrees with the census. Rows of all tables but the census go, or go blank."""
    before = world.before_fieldwork(honest=False)
    drawn, options = world.commit(before, tmp_path)
    tables = before | world.fieldwork(drawn, honest=False)
    losses = [
        Damage(flag, column, "blank" if column else "drop", extent, early=False)
        for flag, (_, rows) in tables.items()
        for column in (None, *rows.drop(MARKS).columns)
        for extent in EXTENTS
        if flag not in ("census", "sizes") and (every or column in (None, "residents"))
    ]
    if not every:
        losses = [
            one
            for one in losses
            if one.table in FIELDWORK and one.extent == "those that show the error"
        ]

    def refutes(damage):
        with suppress(InputError):
            return world.audit(damage.done_to(tables), options)[0].outcome == "refuted"

    assert losses
    assert list(filter(refutes, losses)) == []


@pytest.mark.parametrize("reason", UNSEEN)
@pytest.mark.one_in(6)
def test_each_exception_is_needed(tmp_path, reason):
    applies, name, damage = UNSEEN[reason]
    world = next(world for world in WORLDS if str(world) == name)
    assert applies(world, damage)
    assert Trial(world, tmp_path).confirms(damage)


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
