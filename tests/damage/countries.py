"""Small synthetic countries, drawn from a seed, under every design, yardstick, policy and law.

A unit is a household, or under the cluster design an area. A PES is given as each unit's figure,
and is written in the country's form of row so that the yardstick gives just that figure.
"""

import itertools
import random
from dataclasses import fields

import polars as pl
from helpers import SEED
from plain_laws import seats_by

import census_rla
from census_rla.core.seats.law import SeatLaw

GMAX = 6
BLANK = None
# Design, yardstick, policy and form of row.
SURVEYS = [
    *itertools.product(["simple", "stratified"], ["count"], ["zero", "census", "worst"], ["homes"]),
    *itertools.product(["simple", "stratified"], ["count"], ["zero", "worst"], ["persons"]),
    *itertools.product(["cluster"], ["count"], ["zero", "census", "worst", "mean"], ["totals"]),
    *itertools.product(["cluster"], ["count"], ["zero", "worst", "mean"], ["homes"]),
    ("cluster", "count", "zero", "persons"),
    *itertools.product(
        ["cluster"], ["dual-system"], ["zero"], ["totals", "homes", "persons", "statuses"]
    ),
]
LAWS = ["divisor", "joint", "hamilton", "once", "repeated", "swiss", "quota", "pool", "bands"]


def law_of(kind, people, rng):
    house = len(people) + rng.randint(1, 3)
    step = max(sum(people) // house, 2)
    return {
        "divisor": {"method": rng.choice(["dhondt", "huntington-hill"]), "seats": house},
        "joint": {"method": "sainte-lague", "seats": house, "max_seats": house - 1},
        "hamilton": {"method": "hamilton", "seats": house},
        "quota": {"method": "quota", "quota": step, "rounding": rng.choice(["up", "nearest"])},
        "pool": {"method": "quota", "quota_seats": house, "rounding": "nearest"},
        "bands": {"method": "bands", "bands": f"0:1,{step}:2,{2 * step}:4,{3 * step}:5"},
    }.get(kind, {"method": "hamilton", "seats": house, "min_seats": 1, "minimum_rule": kind})


class Country:
    """Each district has about ``size`` units, and a stratum of two that is drawn for certain.

    The seed goes through the ``SURVEYS`` and the ``LAWS`` in turn. ``rounds`` maps each drawn
    unit to its round, and ``figures`` to what the PES finds there. With a policy for ``unreached``
    areas, some are ``closed``, some are visited by halves, and matches are only imputed.
    """

    def __init__(self, seed, size, folder, centre="census", unreached=None):
        self.rng = rng = random.Random(seed)
        self.design, yardstick, self.policy, self.form = SURVEYS[seed % len(SURVEYS)]
        self.dual = yardstick == "dual-system"
        self.key = "area" if self.design == "cluster" else "household_id"
        self.names = "ABC"[: rng.randint(2, 3)]
        kind = LAWS[seed % len(LAWS)]
        self.seats = None
        while self.seats is None:
            self._count(size)
            law = law_of(kind, self.people(self.census), rng)
            self.law = SeatLaw(**law)
            self.seats = seats_by(self.law, self.people(self.census))
        assert set(law) <= {field.name for field in fields(SeatLaw)}
        self.options = law | {
            "gmax": GMAX,
            "threads": 1,
            "design": self.design,
            "yardstick": yardstick,
            "nonresponse": self.policy,
            "rows": "persons" if self.form == "persons" else "households",
            "district_test": "joint" if kind == "joint" and self.design != "simple" else "pairwise",
            "risk_limit": 0.1,
            "seed": SEED,
        }
        if self.design == "cluster":
            self.options |= {"area_cap": rng.choice([0.25, 0.5])}
            self.options |= {"selection": rng.choice(["srs", "pivotal"]), "cap_centre": centre}
        self.unreached = unreached
        self.closed = {unit for unit in self.census if unreached and unit[1:] in ("1", "13", "14")}
        self.closed -= {unit for unit in self.closed if size < 3 and unit != "B1"}
        if unreached:
            imputed = self.form == "statuses"
            self.options |= {
                "unreached": unreached,
                "unresolved": "probability" if imputed else "area",
            }
        # The levels of undercount at which a cap must hold, and the country's own.
        self.levels, self.growth = [0], rng.choice([1, 1.2, 1.5]) if centre == "median" else 1
        self._survey(size, folder)

    def _count(self, size):
        rng = self.rng
        sizes = range(8, 30) if self.design == "cluster" else range(1, 5)
        self.place, self.census = {}, {}
        for name in self.names:
            for number in range(2 + rng.randint(size // 2, 2 * size)):
                unit = f"{name}{number}"
                self.place[unit] = name, name + "-all" * (number < 2)
                empty = self.design == "cluster" and number in (0, 2) and rng.random() < 0.5
                self.census[unit] = 0 if empty else rng.choice(sizes)

    def _survey(self, size, folder):
        rng = self.rng
        drift = {name: rng.choice([0, 0, 0, -0.25, 0.25]) for name in self.names}
        most = 10**6 if self.design == "cluster" else GMAX
        truth = {
            unit: min(max(round(G * (self.growth + drift[unit[0]]) + rng.gauss(0, 0.3)), 1), most)
            for unit, G in self.census.items()
        }
        if self.form in ("homes", "totals") and not (self.form == "homes" and self.key == "area"):
            truth |= {unit: BLANK for unit in truth if rng.random() < 0.02}
        units = len(truth)
        self.options |= self._tables()
        total = round(units * rng.uniform(0.6, 0.9)) if size > 3 else units - rng.randint(0, 2)
        first = rng.choice([total, max(total * 3 // 4, min(4 * len(self.names), total))])
        files = census_rla.sample(**self.options, size=first, out=folder).files
        self.options["commitment"] = files["commitment"]

        def fieldwork():
            self.rounds = dict(pl.read_csv(files["list"]).select(self.key, _round()).rows())
            self.figures = {unit: truth[unit] for unit in self.rounds if unit not in self.closed}

        fieldwork()
        if first < total:
            pes = self.pes(self.figures)
            census_rla.sample(**self.options, **pes, next_round=True, size=total, out=folder)
            fieldwork()

    def _tables(self):
        rows = [(unit, *self.place[unit], G) for unit, G in self.census.items()]
        census = pl.DataFrame(rows, [self.key, "district", "stratum", "residents"], orient="row")
        if self.form == "persons" and self.key == "household_id":
            census = _repeated(census, "residents")
        return {"census": census}

    def people(self, figures):
        return [sum(n for unit, n in figures.items() if unit[0] == name) for name in self.names]

    def is_certain(self, unit):
        """Whether round 1 could not have left an area out."""
        own = [other for other in self.census if self.place[other] == self.place[unit]]
        drawn = sum(self.rounds.get(other) == 1 for other in own)
        left = {other: max(self.census[other], GMAX) for other in own}
        while self.options["selection"] == "pivotal" and drawn < len(left):
            large = [one for one, m in left.items() if drawn * m >= sum(left.values())]
            if not large:
                return unit not in left
            left = {one: m for one, m in left.items() if one not in large}
            drawn -= len(large)
        return drawn == len(left) or unit not in left

    def limits(self, unit, *, capped=True):
        """Return the least and the most that a unit can count for. 10⁶ stands for no bound."""
        if self.design != "cluster":
            return 0, GMAX
        if not capped or self.is_certain(unit):
            return 0, 10**6
        G = self.census[unit]
        D = max(self.options["area_cap"] * G, GMAX)
        return max(G - D, 0) / (1 - max(self.levels)), (G + D) / (1 - min(self.levels))

    def pes(self, figures, form=None):
        """Return the tables of the fieldwork, by their keywords."""
        form = form or self.form
        rows = [(unit, unit[0], self.census[unit], t) for unit, t in figures.items()]
        schema = {self.key: str, "district": str, "G": int, "residents": int}
        units = pl.DataFrame(rows, schema, orient="row")
        if self.key == "household_id":
            units = units.drop("G")
            return {"pes": _repeated(units, "residents") if form == "persons" else units}
        matched = pl.min_horizontal("G", "residents") + 0 * pl.col("residents")
        units = units.with_columns(matched=matched, erroneous=pl.col("G") - matched)
        if not self.unreached:
            return _area_tables(units, form, self.dual)
        halved = pl.col("area").str.ends_with("5") & (form == "totals" and not self.dual)
        share = pl.when(halved).then(0.5).otherwise(1)
        outcome = pl.when(pl.col("area").is_in(list(self.closed))).then(pl.lit("unreached"))
        listed = pl.DataFrame({"area": list(self.rounds)}).with_columns(
            outcome=outcome, subsample=share
        )
        units = units.with_columns(pl.col("residents") * share) if form == "totals" else units
        tables = _area_tables(units, form, self.dual)
        if form == "statuses":
            chance = (pl.col("match_status") == "match") * 1.0
            imputed = {"match_probability": chance, "match_status": pl.lit("unresolved")}
            tables["pes"] = tables["pes"].with_columns(**imputed)
        return tables | {"sampled": listed}

    def report(self, tables):
        return census_rla.report(**self.options, **tables)


def _round():
    return pl.coalesce(pl.col("^round$"), 1).alias("round")


def _repeated(rows, count):
    """Return a row for each person, numbered from 0 in ``n``."""
    rows = rows.filter(pl.col(count) > 0).with_columns(n=pl.int_ranges(count)).explode("n")
    return rows.drop(count)


def _area_tables(areas, form, dual):
    results = ["matched", "erroneous"] if dual else []
    if form == "totals":
        return {"pes": areas.select("area", "district", "residents", *results)}
    n = pl.col("n")
    people = _repeated(areas, "residents")
    if form == "statuses":
        found = pl.when(n < pl.col("matched")).then(pl.lit("match")).otherwise(pl.lit("non-match"))
        true = pl.when(n < pl.col("matched")).then(pl.lit("correct")).otherwise(pl.lit("erroneous"))
        return {
            "pes": people.select("area", match_status=found),
            "e_sample": _repeated(areas, "G").select("area", enumeration_status=true),
        }
    people = people.select(
        "area",
        "district",
        household_id=pl.format("{}-{}", "area", n // GMAX),
        matched=(n < pl.col("matched")).cast(int),
        erroneous=pl.col("erroneous") * (n == 0),
    ).select("area", "district", "household_id", *results)
    if form == "persons":
        return {"pes": people}
    homes = people.group_by("area", "district", "household_id", maintain_order=True)
    return {"pes": homes.agg(pl.all().sum(), residents=pl.len())}
