"""Less information never gives more evidence, and what is called certain is so.

Both properties are tried on the seeded countries of ``countries.py``. No caveat excuses a failure.
"""

import itertools
import math
from fractions import Fraction

import polars as pl
import pytest
from countries import BLANK, LAWS, SURVEYS, Country
from helpers import codes
from plain_laws import seats_by

from census_rla import InputError

# Every survey under every law, since the two counts have no common factor.
SEEDS = range(len(SURVEYS) * len(LAWS))
OF_AREAS = [seed for seed in SEEDS if SURVEYS[seed % len(SURVEYS)][0] == "cluster"]
CASES = [(seed, "census", None) for seed in SEEDS] + [(seed, "median", None) for seed in OF_AREAS]
OFFICES = itertools.cycle(itertools.product(["census", "median"], ["census", "worst"]))
CASES += [(seed, *next(OFFICES)) for seed in OF_AREAS[::5] + OF_AREAS[1::5]]
# An area that was drawn for certain is filled with this many more people than it could need.
CROWD = 2_000


def take_away(country):
    """Return the fieldwork less some part that no policy defines, and the units that it lacks."""
    rng, figures = country.rng, country.figures
    ways = ["rows"] * 5 + ["all"]
    ways += ["round"] * 5 * (2 in country.rounds.values())
    ways += (
        ["figures"] * 5 * (country.form == "totals" and (country.dual or country.policy == "worst"))
    )
    way = rng.choice(ways)
    lost = rng.sample(sorted(figures), rng.randint(1, 3))
    lost += [f"{rng.choice(country.names)}0"] * (rng.random() < 0.3)
    if way == "all":
        lost = list(figures)
    elif way == "round":
        lost = [unit for unit in figures if country.rounds[unit] == 2]
    elif country.form == "persons" and country.key == "household_id":
        # A few households without rows are vacant, so most of the smallest district's must go.
        districts = ([unit for unit in figures if unit[0] == name] for name in country.names)
        own = min(districts, key=len)
        lost = own[: len(own) // 2 + 1]
    lost = set(lost) & set(figures)
    left = {unit: BLANK if unit in lost else t for unit, t in figures.items()}
    left = {unit: t for unit, t in left.items() if unit not in lost or way == "figures"}
    return country.pes(left), lost


def extreme_fillings(country, lost):
    """Yield the fieldwork with each district's lost units all at their least, or at their most."""
    names = sorted({unit[0] for unit in lost})
    least = int(country.form != "totals" and (country.key == "area" or country.form == "persons"))
    for ends in itertools.product([0, 1], repeat=len(names)):
        filled = dict(country.figures)
        for unit in lost:
            low, high = country.limits(unit)
            if math.ceil(low) > high:  # no figure is within the cap at every open level
                return
            extremes = max(math.ceil(low), least), min(math.floor(high), CROWD)
            filled[unit] = extremes[ends[names.index(unit[0])]]
        yield country.pes(filled)


def said_by(report):
    """Return what a report settles: each seat that it rules out, and any refutation."""
    said = {"refuted"} if report.outcome == "refuted" else set()
    said |= {"confirmed"} if report.confirmed else set()
    for name, low, high in report.districts["district", "seats_low", "seats_high"].rows():
        said |= {(name, n) for n in range(12) if n < low or (high is not None and n > high)}
    return said


def require_no_more(country, tables, fillings):
    report = country.report(tables)
    said = said_by(report)
    country.levels = report.level["open"] if report.level else [0]
    for filled in fillings if said else ():
        try:
            report = country.report(filled)
        except InputError as error:  # such small figures may add up by chance, like subtotals
            assert "subtotal" in error.code
            continue
        # A later round that refutes what the first confirmed takes that back.
        if not {"confirmed-and-refuted", "confirmations-withdrawn"} & set(codes(report)):
            assert said <= said_by(report)
    return said


@pytest.mark.parametrize(("seed", "centre", "unreached"), CASES)
@pytest.mark.one_in(121)
def test_a_gap_settles_nothing_that_its_extreme_fillings_do_not(tmp_path, seed, centre, unreached):
    country = Country(seed, 30, tmp_path, centre, unreached)
    tables, lost = take_away(country)
    require_no_more(country, tables, extreme_fillings(country, lost))


@pytest.mark.parametrize("seed", [n for n in SEEDS if SURVEYS[n % len(SURVEYS)][3] == "statuses"])
@pytest.mark.one_in(9)
def test_nor_do_records_that_are_lost_from_an_e_sample(tmp_path, seed):
    country = Country(seed, 30, tmp_path)
    tables = country.pes(country.figures)
    records = tables["e_sample"]
    lost = (pl.col("enumeration_status") == "erroneous") | (pl.int_range(pl.len()) % 40 == 0)

    def filled(statuses):
        own = pl.col("area").str.head(1).replace_strict(dict(zip(country.names, statuses)))
        status = pl.when(lost).then(own).otherwise("enumeration_status")
        return tables | {"e_sample": records.with_columns(enumeration_status=status)}

    ways = itertools.product(["correct", "erroneous"], repeat=len(country.names))
    require_no_more(country, tables | {"e_sample": records.filter(~lost)}, map(filled, ways))


def possible(country, figures, complete):
    """Return the people that each district can have in a full PES, from the manual's rule."""
    ranges = []
    for name in country.names:
        ends = [0, 0]
        for unit in (unit for unit in country.census if unit[0] == name):
            low, high = country.limits(unit, capped=not complete)
            t = figures.get(unit)
            if t is BLANK and unit in figures and not country.dual:
                t = {"zero": 0, "worst": None}.get(country.policy, country.census[unit])
            if unit in country.closed & set(country.rounds) and country.unreached == "census":
                t = country.census[unit] / (1 - country.levels[0])
            if t is not None:
                low = high = min(max(t, low), high)
            ends = [ends[0] + low, ends[1] + high]
        inner = range(math.ceil(ends[0]), min(math.floor(ends[1]), math.ceil(ends[0]) + 25) + 1)
        ranges.append(sorted({*ends, *inner, *(n for n in (300, 3_000) if ends[0] < n < ends[1])}))
    return ranges


@pytest.mark.parametrize(("seed", "centre", "unreached"), CASES)
@pytest.mark.one_in(61)
def test_no_truth_contradicts_a_risk_of_zero(tmp_path, seed, centre, unreached):
    country = Country(seed, 2, tmp_path, centre, unreached)
    figures = dict(country.figures)
    if not (country.form == "persons" and country.key == "household_id"):
        for unit in country.rng.sample(sorted(figures), country.rng.randint(0, 1)):
            del figures[unit]
    report = country.report(country.pes(figures))
    about = next(one.values for one in report.findings if one.code.startswith("about-"))
    complete = about.get("complete", False)
    assert not complete or set(figures) == set(country.census)
    sure = [s for s, risk in enumerate(report.districts["risk"]) if risk == 0]
    refuted = bool(report.refutation) and report.refutation["risk"] == 0
    assert (report.risk == 0) == (len(sure) == len(country.names))
    truths = []
    for level in (report.level or {"open": [0]})["open"][::10] if sure or refuted else ():
        country.levels = [level]
        truths += itertools.product(*possible(country, figures, complete))
    for truth in filter(all, truths):
        seats = seats_by(country.law, list(map(Fraction, truth)))
        assert not (refuted and seats == country.seats), truth
        assert seats or report.risk > 0, truth
        assert not seats or all(seats[s] == country.seats[s] for s in sure), truth
