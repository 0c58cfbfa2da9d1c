"""The guarantee for area surveys, by going through every sample of tiny populations."""

import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from areas import AreaAudit
from laws import pivotal_law, sampford_law, systematic_law

from census_rla.core.arrays import risk_from

# D0 has the one seat. Both districts lie in one stratum, and four of eight areas are drawn.
DISTRICT = [0, 1, 0, 1, 0, 0, 1, 0]
CENSUS = np.array([32, 20, 24, 12, 40, 36, 28, 28])
PI = [Fraction(int(4 * g), 220) for g in CENSUS]
SIGN = np.where(np.array(DISTRICT) == 0, 1, -1)
SHARE = np.array([1, 0.5, 0.25, 1, 0.5, 1, 0.5, 1])
# The truth as a multiple of the census: empty areas, outliers beyond the cap, and errors all over.
TRUTHS = [(0, 1, 0, 1, 1, 1, 1, 1), (1, 5, 1, 30, 1, 1, 1, 1), (0.5, 1.5, 0.5, 1, 0.8, 1, 1, 0.5)]


def figures(kind, truth):
    """Return a PES of every area, facts about the areas, and each one's figure by a plain loop."""
    facts = {"subsample": SHARE} if "subsample" in kind else {}
    share = SHARE if facts else np.ones(8)
    people = CENSUS * share * truth
    if "dual" not in kind:
        return {"pes": people}, facts, people / share
    erroneous = np.maximum(CENSUS * share - people, 0)
    matched = np.minimum(people, CENSUS * share - erroneous)
    true = [
        (max(0, g - e / f) + 1) * (p + 1) / (k + 1) - 1
        for g, e, f, p, k in zip(CENSUS, erroneous, share, people, matched)
    ]
    return {"pes": people, "matched": matched, "erroneous": erroneous}, facts, np.array(true)


def enumerate_audits(kind, selection, truth, spare):
    """Return each sample's chance, risk and cushion, where the true margin is ``spare`` people."""
    pes, facts, true = figures(kind, truth)
    capped = np.minimum(true, 2 * CENSUS)
    lead = math.floor(SIGN @ capped * 1e6) / 1e6
    audit = AreaAudit(
        pl.DataFrame(
            {"district": DISTRICT, "residents": CENSUS, "measure": CENSUS, **facts}
        ).with_columns(stratum=0),
        pl.DataFrame(pes),
        constants=[1000 + spare - lead - 1e-6, 1000],
        gmax=1,
        seats=1,
        method="dhondt",
        selection=selection,
        cap_areas=True,
        risk_limit=0.3,
        yardstick="dual-system" if "dual" in kind else "count",
    )
    assert audit.census.allocation.seats == [1, 0]
    claim = audit.census.allocation.claims().assertions()
    for sample, chance in {"pivotal": pivotal_law, "sampford": sampford_law}[selection](PI).items():
        evidence = audit.observe(sample).evidence
        found = evidence.log_evidence(claim)
        yield float(chance), risk_from(found)[0], evidence.cushions(claim, found)[0]


@pytest.mark.parametrize("selection", ["pivotal", pytest.param("sampford", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["count", "subsample", "dual", "dual subsample"])
@pytest.mark.one_in(7)
def test_a_claim_that_just_fails(kind, selection):
    least = 1
    for truth in TRUTHS:
        chance, risk, _ = np.array(list(enumerate_audits(kind, selection, truth, 0))).T
        assert chance.sum() == pytest.approx(1)
        for alpha in np.unique(risk):
            assert chance[risk <= alpha].sum() <= alpha + 1e-9
        least = min(least, risk.min())
    assert least < 0.5


@pytest.mark.parametrize("selection", ["pivotal", pytest.param("sampford", marks=pytest.mark.slow)])
@pytest.mark.parametrize("spare", [30, 45])
@pytest.mark.one_in(2)
def test_the_cushion_is_a_lower_confidence_bound(selection, spare):
    confirmed = 0
    for truth in TRUTHS:
        chance, risk, cushion = np.array(list(enumerate_audits("dual", selection, truth, spare))).T
        assert (np.isnan(cushion) == (risk > 0.3)).all()
        assert chance[cushion >= spare].sum() <= 0.3
        confirmed += chance[risk <= 0.3].sum()
    assert confirmed > 0


def test_a_quick_case_of_sampfords_method():
    chance, risk, _ = np.array(list(enumerate_audits("count", "sampford", TRUTHS[0], 0))).T
    assert all(chance[risk <= alpha].sum() <= alpha + 1e-9 for alpha in np.unique(risk))
    assert risk.min() < 1


def test_a_periodic_list_defeats_the_assumption_of_random_order():
    """Every other area of D0 is empty. Half of all systematic samples never meet one."""
    areas = pl.DataFrame({"district": [0] * 40 + [1] * 20, "residents": 100})
    pes = pl.DataFrame({"pes": [100.0, 0.0] * 20 + [100.0] * 20})
    options = {"selection": "systematic", "assume_random_order": True, "cap_areas": True}
    audit = AreaAudit(areas, pes, gmax=1, seats=1, method="dhondt", **options)
    claims = audit.census.allocation.claims()
    confirmed = sum(
        chance * (risk_from(audit.observe(sample).evidence.of_seats(claims)).max() <= 0.05)
        for sample, chance in systematic_law([0.5] * 60).items()
    )
    assert confirmed == 0.5
