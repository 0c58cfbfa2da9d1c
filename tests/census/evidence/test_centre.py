"""The cap around the median area: its formula, its guarantee, and its commands."""

import itertools
import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from helpers import SEED, at_most, codes, refused, said
from samples import Areas, law

import census_rla
from census_rla.census.audit.claims import refute
from census_rla.census.model import Census
from census_rla.core.arrays import risk_from
from census_rla.core.assertions import Assertions
from census_rla.core.risk import levels

GMAX, CAP = 15, 0.25
MEDIAN = {"design": "cluster", "area_cap": CAP, "cap_centre": "median", "gmax": GMAX}


def plain_f(G, t, u):
    """F as docs/proofs.md writes it. An area without a figure is None."""
    n = len(G)
    plus = sum(x is not None and x * (100 - u - 1) > 100 * g for g, x in zip(G, t))
    minus = sum(x is not None and x * (100 - u + 1) <= 100 * g for g, x in zip(G, t))
    counts = [plus] * (u < 50) + [minus] * (u > -10)
    return sum((1 + s) ** A * (1 - s) ** (n - A) for s in (0.1, 0.2, 0.4, 0.8) for A in counts) / 8


def true_level(G, t, chance):
    votes = [(g, x, p) for g, x, p in zip(G, t, chance) if 0 < p < 1 and g > GMAX]
    for u in range(-10, 50, 2):
        if (
            2 * sum(p for g, x, p in votes if x * (100 - u - 1) > 100 * g)
            <= sum(p for *_, p in votes) + 1e-9
        ):
            return u
    return 50


def capped(G, t, chance):
    """Return what each area counts for in the full PES that the guarantee is about."""
    scale = 1 - true_level(G, t, chance) / 100
    D = np.maximum(CAP * G, GMAX)
    return np.where(chance < 1, np.clip(t, (G - D).clip(0) / scale, (G + D) / scale), t)


def test_the_worked_example():
    first, second = (math.exp(levels.log_f(40, counts)) for counts in ([30, 4], [35, 2]))
    assert (first, second) == pytest.approx((22.825467, 35_694.544), rel=1e-7)
    risks = [risk_from(levels.log_evidence_at(np.zeros(()), math.log(F))) for F in (first, second)]
    assert risks == pytest.approx([0.876214, 0.000560], abs=5e-7)


TINY = np.array([85, 170, 85, 255, 85, 170, 85, 85])


@pytest.mark.parametrize("by_size", [False, True])
@pytest.mark.parametrize(
    "factors",
    [
        [1 / 0.85] * 4 + [1.5] * 4,
        [1, 1.5] * 4,
        [1.5, 1.2, 1, 0.5, 1.1, 1.3, 2, 1.25],
        [3] * 8,
        [0] * 8,
    ],
    ids=["on an edge", "two groups", "spread", "above all", "below all"],
)
def test_the_mean_of_f_at_the_true_level_is_at_most_one(factors, by_size):
    t = np.round(TINY * factors)
    samples = law(list(range(8)), TINY * 1.0 if by_size else None, 3)
    chance = [sum(p for rows, p in samples.items() if area in rows) for area in range(8)]
    u, mean = true_level(TINY, t, chance), 0
    for rows, p in samples.items():
        G, own = TINY[list(rows)], t[list(rows)]
        found = levels.log_f_by_level(own, own, G)
        assert np.exp(list(found.values())) == pytest.approx([plain_f(G, own, k) for k in found])
        assert found[levels.sample_level(own, G)] <= 0
        mean += p * math.exp(found[u])
    assert 0.1 < mean <= 1 + 1e-12


def survey(undercount=0.2, blanks=0):
    """Return a synthetic census of three districts with constants, and a PES of a tenth of it."""
    rng = np.random.default_rng(1)
    G = rng.integers(60, 200, 1_500)
    census = pl.DataFrame({"district": np.repeat(list("ABC"), [700, 500, 300]), "residents": G})
    census = census.with_row_index("area")
    pes = census.with_columns(residents=G * rng.lognormal(0, 0.08, len(G)) / (1 - undercount))[::10]
    pes = pes.with_columns(pl.when(pl.int_range(pl.len()) >= blanks).then("residents"))
    districts = pl.DataFrame({"district": list("ABC"), "constant": [900.0, 0, 2_500]})
    return {"census": census, "pes": pes, "districts": districts, "seats": 6, "method": "dhondt"}


@pytest.mark.parametrize("test", ["pairwise", "joint"])
@pytest.mark.one_in(2)
def test_the_risk_is_that_of_the_released_test_over_the_levels(test):
    tables = survey(blanks=2) | {"nonresponse": "worst", "district_test": test}
    name = "sides" if test == "joint" else "assertions"
    report = census_rla.report(**tables, **MEDIAN)
    G, t = tables["census"]["residents"][::10], tables["pes"]["residents"]
    risks, cushions, ranges = [], [], []
    for u in range(-10, 51, 2):
        ruled_out, scale = 1 / (0.05 * plain_f(G, t, u)), 1 - u / 100
        own = np.ones(len(getattr(report, name)))
        if ruled_out > 1e-6:
            deflated = {
                "pes": tables["pes"].with_columns(pl.col("residents") * scale),
                "districts": tables["districts"].with_columns(pl.col("constant") * scale),
                "cap_centre": "census",
            }
            at = census_rla.report(**tables | MEDIAN | deflated, risk_limit=0.95 * 0.05)
            own = getattr(at, name)["risk"].to_numpy()
        risks.append(np.minimum(own / 0.95, min(ruled_out, 1)))
        assert (u / 100 in report.level["open"]) == (ruled_out > 0.05)
        if ruled_out > 0.05:
            cushions.append(np.floor(getattr(at, name)["cushion"].to_numpy() / scale + 1e-9))
            ranges.append(at.districts["seats_low", "seats_high"].to_numpy())
    found = getattr(report, name)
    assert found["risk"].to_list() == pytest.approx(np.max(risks, axis=0), rel=1e-6)
    assert found["cushion"].to_numpy() == pytest.approx(np.min(cushions, axis=0), nan_ok=True)
    assert report.districts["seats_low"].to_list() == np.min(ranges, axis=0)[:, 0].tolist()
    assert report.districts["seats_high"].to_list() == np.max(ranges, axis=0)[:, 1].tolist()
    counted = t.is_not_null()
    halves = (sum(t.filter(counted) * (99 - u) > 100 * G.filter(counted)) for u in levels.LEVELS)
    best = next(u for u, above in zip(levels.LEVELS, halves) if 2 * above <= len(t))
    assert (report.level["best"], found["risk"].min() < 0.05) == (best / 100, True)


class Tie:
    """A country whose full PES, capped around its median area, puts a seat exactly on a tie.

    So the seats must be neither confirmed nor refuted. There are two districts of 150 areas.
    """

    def __init__(self, kind):
        self.kind, self.rng = kind, np.random.default_rng(0)
        self.district = np.repeat([0, 1], 150)
        number = np.arange(300)
        G = np.where(number % 3, 85, 170) * (1 + (self.district == 0) * (kind == "two groups"))
        factor = {
            "on an edge": np.where(number % 2, 1 / 0.85, 1.3 + 0.2 * self.district),
            "two groups": np.where(number % 2, 1, 1.45),
            "blanks": 1.4 + 0.1 * self.district,
        }.get(kind, 1.4 + 0.15 * (number % 5 == 0) * self.district)
        t = np.round(G * factor)
        # A's constant, or its unlisted areas, stay as they are while B grows.
        self.listed = (number >= 60) | (kind != "unlisted areas")
        self.chance = 40 / np.bincount(self.district[self.listed])[self.district] * self.listed
        true = np.bincount(self.district, np.where(self.listed, capped(G, t, self.chance), G))
        gap = Fraction(true[1] - true[0])
        law, constants = {}, [max(gap, 0), max(-gap, 0)]
        if kind == "large constants":
            G = np.where(self.district, G, G // 5 + 3)
            t = np.round(G * factor)
            true = np.bincount(self.district, capped(G, t, self.chance))
            constants = [Fraction(true[1] - true[0]), 0]
        if kind in ("quota", "bands"):
            mark = math.floor(true[1]) + 1
            constants = [Fraction(-10_000), mark - Fraction(true[1]) - Fraction(kind == "bands", 2)]
            law = {"method": "quota", "quota": mark, "rounding": "down", "seats": None}
            if kind == "bands":
                law = {"method": "bands", "bands": f"0:1,{mark}:2", "seats": None}
        # A blank counts as empty for the seats, which must not decide the refutation's level.
        self.blank = (kind == "blanks") & (number % 5 < 4)
        options = {"cap_areas": False, "risk_limit": 0.2, "unlisted_areas": "census"} | law
        options |= {key: value for key, value in MEDIAN.items() if key != "design"}
        figures = pl.Series(t).set(pl.Series(self.blank), None)
        self.world = Areas(
            self.district, G, figures, "srs", pl.Series(self.listed), constants=constants, **options
        )

    def outcomes(self, runs):
        """Count the samples that confirm the seats, and those that refute them."""
        claims = self.world.census.allocation.claims().assertions()
        counts = np.zeros(2, dtype=int)
        for _ in range(runs):
            own = (np.flatnonzero(self.listed & (self.district == s)) for s in (0, 1))
            order = [self.rng.permutation(rows) for rows in own]
            rounds = [np.concatenate([rows[:40] for rows in order])]
            if self.kind == "two rounds":  # aimed by what round 1 has shown
                rounds.append(order[rounds[0][0] % 2][40:70])
            observed = self.world.observe(rounds)
            confirmed = (risk_from(observed.evidence.log_evidence(claims)) <= 0.2).all()
            counts += [confirmed and self.kind != "blanks", refute(observed).risk() <= 0.2]
        return counts


KINDS = ["on an edge", "two groups", "large constants", "unlisted areas", "quota", "bands"]
KINDS += ["blanks", "two rounds"]


@pytest.mark.parametrize("runs", [12, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.one_in(2)
def test_tied_seats_are_seldom_confirmed_or_refuted(kind, runs):
    assert all(at_most(count, runs, 0.2) for count in Tie(kind).outcomes(runs))


@pytest.mark.parametrize("kind", ["large constants", "unlisted areas", "quota", "bands"])
@pytest.mark.one_in(2)
def test_that_fails_if_the_constants_are_not_deflated(monkeypatch, kind):
    at_level = Census.at_level

    def undeflated(census, level):
        other = at_level(census, 0)
        other.scale = 1 - level / 100
        return other

    monkeypatch.setattr(Census, "at_level", undeflated)
    monkeypatch.setattr(Assertions, "deflated", lambda claims, scale: claims)
    assert not at_most(Tie(kind).outcomes(12)[0], 12, 0.2)


def test_blanks_that_count_as_empty_shut_no_level_of_the_refutation():
    world = Tie("blanks").world
    observed = world.observe([np.r_[:40, 150:190]])
    assert observed.evidence.open == [-10]
    assert 28 in observed.against.open


@pytest.mark.parametrize("factors", [[1.4] * 8, [1, 1.5] * 4, [1 / 0.85] * 4 + [1.3] * 4], ids=str)
@pytest.mark.one_in(3)
def test_every_sample_of_a_tiny_country(factors):
    district, t = np.repeat([0, 1], 4), np.round(TINY * factors)
    true = np.bincount(district, capped(TINY, t, np.full(8, 0.75)))
    options = {key: value for key, value in MEDIAN.items() if key != "design"}
    constants = [0, Fraction(true[0] - true[1])]
    world = Areas(district, TINY, t, "srs", cap_areas=False, constants=constants, **options)
    claims = world.census.allocation.claims().assertions()
    risks = []
    for a, b in itertools.product(*(itertools.combinations(range(n, n + 4), 3) for n in (0, 4))):
        observed = world.observe([a + b])
        risks.append(
            [risk_from(observed.evidence.log_evidence(claims)).max(), refute(observed).risk()]
        )
    for column in np.transpose(risks):
        assert all(np.mean(column <= alpha) <= alpha + 1e-9 for alpha in column)


def test_an_even_undercount_no_longer_defeats_the_audit():
    by_census, by_median = (
        census_rla.report(**survey(0.3), **MEDIAN | {"cap_centre": centre}, sensitivity=True)
        for centre in ("census", "median")
    )
    assert (by_census.outcome, by_census.level) == ("undecided", None)
    assert "median-centre-suits" in codes(by_census)
    assert by_median.confirmed
    assert "25% off the typical area, which the census undercounted by about 30%" in said(by_median)
    for report in (by_census, by_median):
        (row,) = report.sensitivity.filter("chosen").to_dicts()
        assert (row["centre"], row["outcome"]) == (report.settings["cap_centre"], report.outcome)
        assert len(report.sensitivity.unique(["cap", "centre"])) == 8


def test_a_full_count_has_no_level():
    tables = survey()
    report = census_rla.report(**tables | {"pes": tables["census"]}, **MEDIAN)
    assert (report.level, report.risk) == (None, 0)


def test_the_centre_needs_areas_and_a_cap():
    with refused("centre-needs-cap"):
        census_rla.report(**survey(), **MEDIAN | {"area_cap": None})
    with refused("setting-needs-areas", flag="--cap-centre median"):
        census_rla.report(gmax=15, cap_center="median")


def test_every_command_in_turn(cli, tmp_path):
    pl.DataFrame({"district": list("ABC"), "population": [60_000, 41_000, 23_000]}).write_csv(
        "d.csv"
    )
    rule = "--seats 6 --method dhondt --gmax 15 --design cluster --area-cap 0.25"
    flags = f"{rule} --cap-center median".split()
    errors = ["--districts", "d.csv", "--undercount", "0.14", "--area-size", "30"]
    assert cli("synthesize", *flags, *errors, "--share", "1", "--out", "all").code == 0
    people = (
        pl.read_parquet(f"all/{name}.parquet")["residents"].sum() for name in ("census", "pes")
    )
    assert 1 - np.divide(*people) == pytest.approx(0.14, abs=0.005)
    points = [
        cli(
            "simulate", *own, *errors, "--undercount", 0.3, "--runs", 10, "--shares", 0.05, "--json"
        ).json["points"][0]
        for own in (flags, rule.split())
    ]
    assert points[0]["exact"] > points[1]["exact"]
    assert (
        cli("plan", *flags, *errors, "--runs", 10, "--size", 4_000, "--out", "plan.json").code == 0
    )
    given = "--census", "all/census.parquet", "--plan", "plan.json", "--seed", SEED
    assert cli("sample", *given, "--out", "f").code == 0

    def fieldwork():
        drawn = pl.read_csv("f/sample.csv")
        pes = pl.read_parquet("all/pes.parquet").drop("weight").join(drawn, on="area", how="semi")
        pes.write_csv("f/pes.csv")
        return len(drawn)

    audit = "--config", "f/audit.toml"
    assert cli("sample", *audit, "--next-round", "--size", fieldwork() + 30).code == 0
    fieldwork()
    report = cli("report", *audit, "--json", "--out", "r.json", "--out", "r.html").json
    assert (report["outcome"], 0.14 in report["level"]["open"]) == ("confirmed", True)
    assert cli("verify", "r.json").code == 0
    assert "commits to another audit" in cli("report", *audit, "--cap-centre", "census").err


def undercounted(u, sizes=(700, 500, 300), spread=0.05):
    rng = np.random.default_rng(1)
    G = rng.integers(60, 200, sum(sizes))
    census = pl.DataFrame({"district": np.repeat(list("ABC"[: len(sizes)]), sizes), "residents": G})
    census = census.with_row_index("area")
    t = np.round(G * rng.lognormal(0, spread, len(G)) / (1 - u)).astype(int)
    return census, census.with_columns(residents=t)


def test_a_cushion_above_the_census_margin_verifies(tmp_path):
    census, full = undercounted(0.3, (700, 500))
    census.write_csv(tmp_path / "census.csv")
    full[::3].write_csv(tmp_path / "pes.csv")
    files = {name: tmp_path / f"{name}.csv" for name in ("census", "pes")}
    found = census_rla.report(**files, **MEDIAN, seats=5, method="dhondt")
    assert found.cushion > found.assertions["people"].min()
    census_rla.save(found, tmp_path / "report.json")
    assert census_rla.verify(tmp_path / "report.json").verified


@pytest.mark.parametrize("kind", ["blank", "few"])
def test_a_level_that_the_sample_does_not_fix_is_not_named(kind):
    census, full = undercounted(0.2, spread=0.05 * (kind == "blank"))
    pes = full[::10].with_columns(pl.when(pl.int_range(pl.len()) % 2 == 0).then("residents"))
    pes = pes if kind == "blank" else full[::125]
    found = census_rla.report(
        census=census, pes=pes, **MEDIAN, seats=6, method="dhondt", nonresponse="worst"
    )
    assert 0.2 in found.level["open"]
    assert "level-left-open" in codes(found)
    assert "many-areas-cut" not in codes(found)
    assert "counted by about" not in " ".join(found.summary)
    assert "disagreements" not in found.districts["status"]
    assert (found.districts["sample_to_settle"].fill_null(len(pes) + 1) > len(pes)).all()


@pytest.mark.slow
def test_a_round_is_sized_for_every_open_level(tmp_path):
    census, full = undercounted(0.2, (700, 620), 0.08)
    census.write_csv(tmp_path / "census.csv")
    kept = []
    for run in range(12):
        out = tmp_path / str(run)
        rule = {"census": tmp_path / "census.csv", "seats": 1, "method": "dhondt"}
        census_rla.sample(**rule, **MEDIAN, size=30, seed=f"{SEED}{run}", out=out)

        def after_fieldwork(out=out):
            drawn = pl.read_csv(out / "sample.csv")["area"]
            full.filter(pl.col("area").is_in(drawn.implode())).write_csv(out / "pes.csv")
            return census_rla.report(config=out / "audit.toml")

        more = after_fieldwork().next_round
        if more and more["units"] and not more["out_of_reach"]:
            census_rla.sample(config=out / "audit.toml", next_round=True)
            kept.append(after_fieldwork().confirmed)
    assert len(kept) >= 3
    assert np.mean(kept) >= 0.5
