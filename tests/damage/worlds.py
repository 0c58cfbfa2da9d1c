"""Synthetic worlds whose one seat is wrong, with a value for every column of every schema.

A table is its schema's columns, taken from a frame of facts. It also has the ``MARKS``, by which
the damage picks its rows, and which are taken off before an audit sees it.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from helpers import SEED

import census_rla
from census_rla import elections
from census_rla.tables.extract.columns import schema

MARKS = ["_side", "_telling"]
RATE = 0.4
# The columns that only the fieldwork can fill, and so no table has before a commitment.
LATER = {"sampled", "responded", "round", "probability", "erroneous"}


# These are for the worlds that have a districts table, and so a constant.
LAWS = {
    "maximum": {"max_seats": 1},
    "joint": {"district_test": "joint"},
    "median": {"cap_centre": "median"},
    "swiss": {"method": "hamilton", "minimum_rule": "swiss"},
    "quota": {"method": "quota", "seats": None, "quota": 2_200, "rounding": "down"},
    "pool": {"method": "quota", "seats": None, "quota_seats": 1, "rounding": "down"},
    "bands": {"method": "bands", "seats": None, "bands": "0:0,2200:1"},
}


def table(name, facts, without=()):
    """Return a schema's name, and its columns from the facts, which must have them all."""
    columns = [column for column in schema(name).columns if column not in without]
    return name, facts.select(*columns, *MARKS)


def optional(name):
    return {column for column, rule in schema(name).columns.items() if not rule.required}


def plain(tables):
    return {flag: rows.drop(MARKS) for flag, (_, rows) in tables.items()}


@dataclass(frozen=True)
class CensusWorld:
    """A has 1,800 people in the census and B 1,500, but truly B has more.

    In three areas of ten, four of the five households are vacant in A, or else double in B.
    ``record`` is what shows the sample: "nothing", "columns" (all optional ones), or "commitment".
    With ``movers``, the PES is a P sample, an E sample and a sample list. Under another ``law``
    too, B has no seat in the census and truly has one. With ``unreached``, the list has outcomes
    and segments, the samples have imputed probabilities, and a commitment has its own sizes.
    """

    design: str
    policy: str
    rows: str
    record: str
    wrong_in: str
    selection: str = "srs"
    subsample: float = 1.0
    movers: str | None = None
    law: str | None = None
    unreached: str | None = None

    def __str__(self):
        return "-".join(map(str, filter(None, vars(self).values())))

    @property
    def committed(self):
        return self.record == "commitment"

    @property
    def narrow(self):
        """Whether areas are capped on both sides. The errors then reach the cap exactly."""
        return self.design == "cluster" and self.rows == "totals"

    @property
    def key(self):
        return "area" if self.design == "cluster" else "household_id"

    @property
    def settings(self):
        dual = self.policy == "dual-system"
        return {
            "threads": 1,
            "gmax": 6,
            "seats": 1,
            "method": "dhondt",
            "design": self.design,
            "selection": self.selection,
            "assume_random_order": self.selection == "systematic",
            "cap_areas": self.design == "cluster" and not self.narrow,
            "area_cap": 0.8 if self.narrow else None,
            "movers": self.movers,
            "unreached": self.unreached,
            "post_strata": ["district"] if self.unreached else None,
            "unresolved": "probability" if self.unreached else "area",
            "over_gmax": "keep" if self.movers else "refuse",
            "unlisted_areas": "census" if self.movers else "empty",
            "codes": {"match": {"matched": [1], "unmatched": [2]}} if self.movers else None,
            "yardstick": self.policy if dual else "count",
            "nonresponse": "zero" if dual else self.policy,
            "rows": "persons" if self.rows == "persons" else "households",
        } | LAWS.get(self.law, {})

    def households(self, honest=True):
        number = pl.int_range(1_100, eager=True)
        rows = pl.DataFrame({"household_id": 1 + number, "area": 1 + number // 5})
        district = pl.when(pl.col("area") <= 120).then(pl.lit("A")).otherwise(pl.lit("B"))
        telling = (district == self.wrong_in) & (pl.col("area") % 10 < 3)
        wrong = telling & (pl.col("household_id") % 5 != 0) & honest
        found = pl.when(wrong).then(0 if self.wrong_in == "A" else 6).otherwise(3)
        return rows.with_columns(
            district=district,
            stratum=district + "1",
            residents=3,
            found=found,
            matched=found.clip(0, 3),
            erroneous=(3 - found).clip(0),
            imputed=0,
            _side=district,
            _telling=telling if self.design == "cluster" else wrong,
        )

    def in_form(self, name, rows):
        """Return a census or a PES with a row for each household, person or area."""
        without = (
            optional(name) - {"area", "matched", "erroneous"} if self.record == "nothing" else set()
        )
        without |= set() if self.movers else {"imputed"}
        if self.policy != "dual-system":
            without |= {"matched", "erroneous"}
        elif self.erroneous_by_area:
            without |= {"erroneous"}
        if self.rows == "totals":
            return table(f"{name}_totals", by_area(rows), without)
        if self.design != "cluster" and self.record == "nothing":
            without |= {"area"}
        if self.rows == "households":
            return table(name, rows, without | {"person_id"})
        people = rows.with_columns(person_id=pl.int_ranges(1, pl.col("residents") + 1))
        people = people.filter(pl.col("residents") > 0).explode("person_id")
        matched = (pl.col("person_id") <= pl.col("matched")).cast(int)
        return table(name, people.with_columns(matched=matched), without | {"residents"})

    @property
    def erroneous_by_area(self):
        return (
            self.policy == "dual-system"
            and self.rows == "persons"
            and not (self.committed or self.movers)
        )

    def drawn(self):
        """Return the sample, as equal chances give it under each of the selections."""
        rng, units = np.random.default_rng(1), self.households().unique(self.key).sort(self.key)
        parts = units.partition_by("district")
        return pl.concat(p[rng.permutation(len(p))[: round(RATE * len(p))]] for p in parts)

    def before_fieldwork(self, honest=True):
        """Return every table but the PES, by its flag."""
        homes = self.households(honest)
        tables = {"census": self.in_form("census", homes)}
        if self.record == "nothing":
            return tables
        sampled = pl.col(self.key).is_in(self.drawn()[self.key].implode())
        facts = {"sampled": sampled.cast(int), "probability": RATE, "round": 1}
        without = set(LATER if self.committed else ())
        if self.design == "cluster":
            facts |= {"measure": 5, "subsample": self.subsample}
            # With equal chances a measure is a fault, and with probabilities it is not used.
            without |= {"measure"} if self.selection in ("srs", "poisson") else {"probability"}
            without |= set() if self.erroneous_by_area else {"erroneous"}
            without |= {"subsample"} if self.subsample == 1 else set()
            tables["areas"] = table("areas", by_area(homes).with_columns(**facts), without)
        else:
            facts["responded"] = pl.when(sampled).then(1)
            tables["frame"] = table("frame", homes.with_columns(**facts), without)
        if self.committed:
            districts = pl.DataFrame(
                {
                    "district": ["A", "B"],
                    "population": [1_800, 1_500],
                    "constant": [500, 500],
                    "seats": [1, 0],
                    "fixed_seats": pl.Series([None, None], dtype=pl.Int64),
                    "households": [600, 500],
                    "min_seats": [0, 0],
                    "max_seats": pl.Series(
                        [None if self.law == "swiss" else 1] * 2, dtype=pl.Int64
                    ),
                    "in_quota": [1, 0],
                }
            )
            marks = {"_side": "district", "_telling": pl.col("district") == self.wrong_in}
            official = {"undercount": 0.02, "standard_error": 0.01}
            districts = districts.with_columns(**marks, **official)
            tables["districts"] = table("districts", districts, () if self.unreached else official)
            if self.unreached:
                sizes = districts.with_columns(stratum=pl.col("district") + "1")
                tables["sizes"] = table("sizes", sizes.with_columns(size=pl.Series([48, 40])))
        return tables

    def commit(self, tables, folder):
        """Return the units to visit, and the keywords of the audit."""
        if not self.committed:
            return self.drawn(), self.settings
        size = None if "sizes" in tables else len(self.drawn())
        files = census_rla.sample(
            **plain(tables), **self.settings, size=size, seed=SEED, out=folder
        ).files
        options = self.settings | {"commitment": files["commitment"], "seed": SEED}
        return pl.read_csv(files["list"]), options

    def fieldwork(self, drawn, honest=True):
        """Return the PES of these units, by its flag."""
        rows = self.households(honest).join(drawn, on=self.key, how="semi").sort("household_id")
        if self.subsample < 1:
            rows = rows.filter(pl.col("household_id") % 5 != 1)
        within = 1 if self.rows == "totals" else self.subsample
        rows = rows.with_columns(residents="found", round=1, weight=1 / RATE / within)
        return self.as_matched(rows) if self.movers else {"pes": self.in_form("pes", rows)}

    def as_matched(self, homes):
        """The first person of every fifth household has moved out, and another has moved in."""

        def people(count):
            rows = homes.filter(count > 0).with_columns(person_id=pl.int_ranges(1, count + 1))
            return rows.explode("person_id")

        number = pl.col("person_id")
        found = people(pl.col("found")).with_columns(
            match_status=pl.when(number <= pl.col("matched"))
            .then(pl.lit("1"))
            .otherwise(pl.lit("2")),
            mover_status=pl.lit("Non-mover"),
        )
        moved = (number == 1) & (pl.col("household_id") % 5 == 0)
        movers = [
            found.filter(moved).with_columns(number + extra, mover_status=pl.lit(label))
            for label, extra in (("Out-mover", 0), ("In-mover", 10))
        ]
        status = (
            pl.when(number <= pl.col("erroneous"))
            .then(pl.lit("Erroneous"))
            .otherwise(pl.lit("Correct"))
        )
        records = people(pl.col("residents") * 0 + 3).with_columns(enumeration_status=status)
        listed = by_area(homes).with_columns(probability=RATE, weight=1 / RATE)
        found = pl.concat([found.filter(~moved), *movers])
        if self.unreached:
            return as_an_office_has_them(found, records, listed, self.households())
        return {
            "pes": table("p_sample", found, {"match_probability"}),
            "e_sample": table("e_sample", records, {"correct_probability", "weight"}),
            "sampled": table("sampled", listed, {"outcome", "subsample"}),
        }

    def audit(self, tables, options):
        """Return the report, and whether it confirms wrong seats."""
        given = {name: rows for name, rows in plain(tables).items() if name != "sizes"}
        report = census_rla.report(**given, **options, official_estimate="sizes" in tables)
        seats = dict(report.districts.select("district", "seats").rows())
        return report, report.confirmed and seats.get("B") != 1


def as_an_office_has_them(found, records, listed, homes):
    """One area is unreached and replaced. Every third household's statuses are only imputed."""
    lost = listed.filter(~pl.col("_telling"))["area"][0]
    spare = homes.join(listed, on="area", how="anti").filter(_side="A")["area"][0]
    moved = pl.col("area").replace(lost, spare)

    def imputed(rows, status, column, good):
        open_ = pl.col("household_id") % 3 == 0
        chance = pl.when(open_).then((pl.col(status) == good) * 1.0).alias(column)
        unresolved = pl.when(open_).then(pl.lit("Unresolved")).otherwise(status).alias(status)
        return rows.with_columns(moved, chance, unresolved)

    outcome = (
        pl.when(pl.col("area") == lost).then(pl.lit("Replaced")).otherwise(pl.lit("Completed"))
    )
    listed = listed.with_columns(outcome=outcome, subsample=1.0)
    replacement = listed.filter(area=lost).with_columns(moved, outcome=pl.lit("Replacement"))
    return {
        "pes": table("p_sample", imputed(found, "match_status", "match_probability", "1")),
        "e_sample": table(
            "e_sample", imputed(records, "enumeration_status", "correct_probability", "Correct")
        ),
        "sampled": table("sampled", pl.concat([listed, replacement])),
    }


def by_area(rows):
    sums = pl.col("residents", "matched", "erroneous")
    others = pl.exclude("residents", "matched", "erroneous")
    return rows.group_by("area", maintain_order=True).agg(sums.sum(), others.first())


@dataclass(frozen=True)
class ElectionWorld:
    """Ann is reported to win, but in the batches of side A, 22 of her votes were Bob's.

    ``counts`` is which of the columns invalid and ballots the tables have.
    """

    test: str
    form: str
    counts: str
    missing_ballots: str
    committed: bool

    def __str__(self):
        return "-".join(map(str, vars(self).values()))

    @property
    def settings(self):
        return {
            "threads": 1,
            "contest": "plurality",
            "test": self.test,
            "missing_ballots": self.missing_ballots,
            "seed": SEED,
        }

    def batches(self, moved):
        number = pl.int_range(60, eager=True)
        rows = pl.DataFrame({"batch": "b" + number.cast(str), "n": number})
        wrong = pl.col("n") % 3 > 0
        return rows.with_columns(
            Ann=62 + pl.col("n") * 7 % 5 - moved * wrong,
            Bob=40 + pl.col("n") * 3 % 7 + moved * wrong,
            invalid=1 + pl.col("n") % 2,
            _side=pl.when(wrong).then(pl.lit("A")).otherwise(pl.lit("B")),
            _telling=wrong,
        )

    def in_form(self, rows):
        """A party's column is called votes in the schema. In the long form, Bob's rows tell."""
        rows = rows.with_columns(ballots=pl.sum_horizontal("Ann", "Bob", "invalid"))
        without = {"invalid", "ballots"} - set(self.counts.split("+"))
        if self.form == "wide":
            name, own = table("batches", rows, without | {"votes"})
            return name, own.hstack(rows.select("Ann", "Bob"))
        rows = rows.unpivot(
            ["Ann", "Bob"],
            index=["batch", "invalid", "ballots", *MARKS],
            variable_name="party",
            value_name="votes",
        )
        rows = rows.with_columns(_telling=pl.col("party") == "Bob")
        return table("batches_long", rows, without)

    def before_fieldwork(self, honest=True):
        parties = pl.DataFrame({"party": ["Ann", "Bob"], "seats": [1, 0], "_side": ["A", "B"]})
        parties = parties.with_columns(partner=pl.lit(None, str), _telling=pl.col("party") == "Bob")
        return {"batches": self.in_form(self.batches(0)), "parties": table("parties", parties)}

    def commit(self, tables, folder):
        options = self.settings | {"commitment": folder / "draw.json" if self.committed else None}
        size = 400 if self.test == "alpha" else 40
        return elections.draw(**plain(tables), **options, size=size).fetch, options

    def fieldwork(self, drawn, honest=True):
        true = self.batches(22 * honest)
        if self.test != "alpha":
            return {"recount": self.in_form(true.join(drawn, on="batch", how="semi"))}
        ballots = drawn.select(
            name="batch",
            batch=pl.col("batch").str.extract("(.*)#"),
            place=pl.col("batch").str.extract("#(.*)").cast(int),
        ).join(true, on="batch", maintain_order="left")
        ann, valid = (
            pl.col("place") <= pl.col("Ann"),
            pl.col("place") <= pl.col("Ann") + pl.col("Bob"),
        )
        votes = {"Ann": ann, "Bob": valid & ~ann, "invalid": ~valid}
        ballots = ballots.with_columns(batch="name", **{k: v.cast(int) for k, v in votes.items()})
        return {"recount": self.in_form(ballots)}

    def audit(self, tables, options):
        result = elections.audit(**plain(tables), **options)
        seats = dict(result.parties.select("party", "seats").rows())
        return result, result.confirmed and seats.get("Bob") != 1


_HOMES, _AREAS = ("simple", "stratified"), "cluster"
WORLDS = [
    *(
        CensusWorld(design, policy, rows, record, wrong_in)
        for design in _HOMES
        for policy, rows, record, wrong_in in [
            ("zero", "households", "nothing", "A"),
            ("census", "households", "columns", "A"),
            ("worst", "households", "commitment", "B"),
            ("census", "households", "commitment", "B"),
            ("zero", "persons", "commitment", "B"),
            ("census", "persons", "columns", "A"),
            ("worst", "persons", "columns", "B"),
        ]
    ),
    CensusWorld("simple", "zero", "households", "columns", "B", "pivotal"),
    CensusWorld("stratified", "worst", "households", "columns", "A", "poisson"),
    *(
        CensusWorld(_AREAS, *rest)
        for rest in [
            ("zero", "households", "nothing", "B"),
            ("zero", "persons", "columns", "A", "systematic"),
            ("zero", "totals", "commitment", "B", "pivotal"),
            ("census", "households", "commitment", "A"),
            ("census", "totals", "columns", "B", "poisson"),
            ("worst", "households", "columns", "B", "pivotal", 0.8),
            ("worst", "totals", "nothing", "A"),
            ("mean", "households", "columns", "A", "srs", 0.8),
            ("mean", "totals", "commitment", "A"),
            ("dual-system", "households", "columns", "A", "pivotal"),
            ("dual-system", "households", "commitment", "B", "srs", 0.8),
            ("dual-system", "persons", "columns", "A"),
            ("dual-system", "persons", "commitment", "B", "pivotal"),
            ("dual-system", "persons", "nothing", "B"),
            ("dual-system", "totals", "columns", "B", "systematic"),
            ("dual-system", "totals", "commitment", "A", "pivotal"),
            ("dual-system", "households", "commitment", "A", "pivotal", 1.0, "c"),
            ("dual-system", "totals", "columns", "B", "pivotal", 1.0, "a"),
            ("dual-system", "persons", "nothing", "B", "srs", 1.0, "b"),
        ]
    ),
    *(
        ElectionWorld(test, *rest)
        for test in ("batchcomp", "alpha-batch", "alpha")
        for rest in [
            ("wide", "invalid", "invalid", True),
            ("wide", "ballots", "worst", False),
            ("long", "ballots", "worst", True),
            ("long", "invalid+ballots", "invalid", False),
        ]
    ),
    *(
        CensusWorld(design, "worst", rows, "commitment", "B", law=law)
        for design, rows, law in [
            ("simple", "households", "bands"),
            ("simple", "households", "swiss"),
            ("stratified", "households", "pool"),
            (_AREAS, "totals", "quota"),
            (_AREAS, "households", "maximum"),
            ("stratified", "households", "joint"),
            (_AREAS, "totals", "joint"),
            (_AREAS, "totals", "median"),
        ]
    ),
    CensusWorld(
        _AREAS, "dual-system", "totals", "commitment", "A", "pivotal", 1.0, "c", unreached="worst"
    ),
    CensusWorld(
        _AREAS, "dual-system", "totals", "columns", "B", "pivotal", 1.0, "c", "median", "census"
    ),
]
