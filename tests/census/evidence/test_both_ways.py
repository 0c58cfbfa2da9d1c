"""By exact enumeration: a tie is neither confirmed nor refuted more often than the risk says.

District 0 has the one seat. Its constant is set so that the yardstick gives an exact tie, which
makes both the claim and its reverse false by a hair.
"""

import itertools
import math

import numpy as np
import pytest
from samples import Areas, Households, law

from census_rla import InputError
from census_rla.census.audit.claims import refute
from census_rla.census.evidence.rounds import Rounds
from census_rla.core.arrays import risk_from

DISTRICT = np.array([0, 0, 0, 0, 1, 1, 1])
SIGN = 1 - 2 * DISTRICT
AREAS = np.array([100, 80, 120, 100, 100, 90, 110])
CAP = 0.25
# The PES's figures. Areas lie beyond the cap on both sides, in both districts.
FIGURES = {
    "beyond the cap": [10, 100, 90, 200, 300, 112, 30],
    "falling": [75, 60, 120, 100, 125, 90, 110],
    "silent": [None, 80, 90, 100, 100, None, 120],
}


def figures_of(world, rounds, absent):
    """Return the risk and the e-value for the seats, and against them. A refusal has none."""
    try:
        observed = world.observe(rounds, absent)
    except InputError:
        return 1, 0, 1, 0
    claim = world.census.allocation.claims().assertions()
    against = refute(observed)
    risk = risk_from(observed.evidence.log_evidence(claim))[0]
    e_value = 1.0
    if isinstance(observed.evidence, Rounds):
        products = observed.evidence.log_products(claim)(np.zeros(1, dtype=int), np.zeros(1))
        e_value = np.exp(products[-1, 0])
    return risk, e_value, against.risk(), np.exp(against.factors_of(observed.against).sum())


def outcomes(world, agrees, absent=(), by_district=True):
    """Return the chance of every two rounds, and the figures by direction and round."""
    members = [np.flatnonzero(own == DISTRICT).tolist() for own in (0, 1)]
    laws = [law(units, world.measure, 2) for units in members]
    if not by_district:
        laws = [law(range(len(DISTRICT)), None, 4), {(): 1}]
    found = []
    for (a, p), (b, q) in itertools.product(*(one.items() for one in laws)):
        first = figures_of(world, [a + b], absent)
        among = members[0 if agrees(a[0]) else 1] if by_district else range(len(DISTRICT))
        left = [unit for unit in among if unit not in a + b]
        for more, r in law(left, world.measure, 1 if by_district else 1 + agrees(a[0])).items():
            found.append((p * q * r, *first, *figures_of(world, [a + b, more], absent)))
    chance, *columns = np.array(found).T
    return chance, np.reshape(columns, (2, 2, 2, -1)).swapaxes(0, 1)


def assert_valid(chance, by_round, sharp=True):
    """The e-value's mean must also come near 1, or the case could not show a fault."""
    assert chance.sum() == pytest.approx(1)
    for risk, e_value in by_round:
        assert chance @ e_value <= 1 + 1e-9
        for alpha in np.unique(risk):
            assert chance[risk <= alpha].sum() <= alpha + 1e-9
    assert chance @ by_round[0][1] > 0.25 * sharp


def tying(yardstick):
    """Return constants under which these figures tie."""
    return [1_000 - int(SIGN @ yardstick), 1_000]


def areas(figures, policy, selection, yardstick):
    exact = np.clip(yardstick, AREAS * (1 - CAP), AREAS * (1 + CAP))
    settings = {"cap_areas": False, "area_cap": CAP, "nonresponse": policy}
    constants = [1_000 - SIGN @ exact, 1_000]
    return Areas(DISTRICT, AREAS, figures, selection, constants=constants, **settings)


CASES = [("beyond the cap", "zero", (), "srs"), ("falling", "zero", (), "pivotal")]
CASES += [("silent", policy, (2,), "srs") for policy in ("zero", "census", "worst", "mean")]


@pytest.mark.parametrize(("name", "policy", "absent", "selection"), CASES)
@pytest.mark.one_in(11)
def test_a_false_claim_about_capped_areas_is_seldom_confirmed(name, policy, absent, selection):
    figures = FIGURES[name]
    hidden = np.where(SIGN > 0, 0, math.inf)  # what is worst for the claim
    blank = {"zero": 0 * AREAS, "census": AREAS, "mean": AREAS, "worst": hidden}[policy]
    yardstick = np.array([blank[u] if t is None else t for u, t in enumerate(figures)], dtype=float)
    yardstick[list(absent)] = 0
    world = areas(figures, policy, selection, yardstick)
    assert world.census.allocation.seats == [1, 0]
    chance, (confirming, _) = outcomes(world, lambda u: figures[u] == AREAS[u], absent)
    # What is cut counts against the claim besides, which takes the mean far below 1.
    assert_valid(chance, confirming, sharp=name == "falling" or policy in ("worst", "mean"))


@pytest.mark.parametrize(("name", "policy", "absent", "selection"), CASES)
@pytest.mark.one_in(11)
def test_tied_seats_of_capped_areas_are_seldom_refuted(name, policy, absent, selection):
    """Silence hides what speaks most for the seats, except where the policy says what it is."""
    # More errors against the claim are needed here, if district 0 is to have the census' seat.
    figures = [None, 60, 90, 75, 125, 112, 135] if name == "silent" else FIGURES[name]
    hidden = np.where(SIGN > 0, math.inf, 0)
    blank = AREAS if policy in ("census", "mean") else hidden
    yardstick = np.array([blank[u] if t is None else t for u, t in enumerate(figures)], dtype=float)
    yardstick[list(absent)] = hidden[list(absent)]
    world = areas(figures, policy, selection, yardstick)
    assert world.census.allocation.seats == [1, 0]
    chance, (_, refuting) = outcomes(world, lambda u: figures[u] == AREAS[u], absent)
    assert_valid(chance, refuting)


@pytest.mark.parametrize(
    ("design", "policy", "silent", "absent"),
    [
        ("simple", "zero", (0,), ()),
        pytest.param("simple", "census", (0,), (1,), marks=pytest.mark.slow),
        ("stratified", "zero", (), ()),
        ("stratified", "zero", (0,), ()),
        ("stratified", "census", (0,), (1,)),
        ("stratified", "worst", (0,), (1,)),
    ],
)
@pytest.mark.one_in(5)
def test_tied_seats_of_households_are_seldom_refuted(design, policy, silent, absent):
    census = np.array([2, 2, 2, 2, 1, 1, 1])
    truth = np.array([2, 2, 0, 1, 2, 2, 1])
    counts = [None if unit in silent else int(count) for unit, count in enumerate(truth)]
    settings = {"design": design, "nonresponse": policy, "constants": tying(truth)}
    world = Households(DISTRICT.tolist(), census.tolist(), counts, **settings)
    assert world.census.allocation.seats == [1, 0]
    by_district = design != "simple"
    chance, (_, refuting) = outcomes(world, lambda u: truth[u] == census[u], absent, by_district)
    assert_valid(chance, refuting)


def test_the_same_check_catches_silence_taken_as_evidence():
    """Under ``zero``, the confirmation's own reading of the sample would refute these seats."""
    census = [2, 2, 2, 2, 1, 1, 1]
    world = Households(DISTRICT.tolist(), census, [None, None, None, 2, 1, 1, 1])
    observed = world.observe([range(7)])
    assert refute(observed).risk() == 1
    object.__setattr__(observed, "against", observed.evidence)
    assert refute(observed).risk() == 0
