"""What an audit's open claims would need: the glue between a report and ``census.sizing``."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import or_
from types import ModuleType
from typing import cast

import numpy as np
import polars as pl

from census_rla.base.progress import announce
from census_rla.census.audit.audited import Audited
from census_rla.census.audit.claims import claim_table, own_claims
from census_rla.census.audit.scope import Size
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sequential import Draws
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sizing import confirming, projection
from census_rla.census.sizing.refuting import next_refuting
from census_rla.census.sizing.search import AFFORDABLE, NextRound
from census_rla.census.sizing.spread import least_sample
from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions

# A round is affordable too up to this many times the sample so far, and a sample that would settle
# a district is looked for up to so many.
_ROUND_TIMES = 2
_SETTLING_TIMES = 10
# The open claims that are projected: of all districts together, and of each at the least.
_CLAIMS = 200
_OWN_CLAIMS = 2


def _sizing(audited: Audited) -> list[tuple[ModuleType, Evidence]]:
    """Return the tests to size for, each with the module that has its three answers."""
    tests = audited.observed.evidence.hardest if audited.observed.evidence else []
    sized = (test for test in tests if isinstance(test, (Draws, Rounds)))
    return [(projection if isinstance(test, Draws) else confirming, test) for test in sized]


def _by_district(
    audited: Audited,
    chosen: dict[int, Ints],
    size_of: Callable[[ModuleType, Evidence, Assertions], Floats],
) -> pl.Series:
    """Return the largest size among each district's ``chosen`` claims, where one is finite."""
    needed = np.full(audited.census.size, np.inf)
    sizing = _sizing(audited)
    if sizing and chosen:
        rows, place = np.unique(np.concatenate(list(chosen.values())), return_inverse=True)
        claims = audited.tested.claims[rows]
        starts = np.cumsum([0, *map(len, chosen.values())])[:-1]
        sizes = [
            size_of(by, test, claims.deflated(test.census.scale).assertions())
            for by, test in sizing
        ]
        needed[list(chosen)] = np.maximum.reduceat(np.max(sizes, axis=0)[place], starts)
    return pl.Series(needed).cast(pl.Int64, strict=False)


def error_free_sizes(audited: Audited, own: list[Ints], size: Size) -> pl.Series:
    """Return, for each unconfirmed district, the sample that would do without errors."""
    tested = audited.tested
    # Each district's thinnest claims, and its weakest. On its own, one sample serves both ways.
    most = 3 if tested.claims.allocation.rule.fixed_house else 1
    chosen = {
        s: np.append(rows[np.argsort(tested.people[rows])[:most]], rows[0])
        for s, rows in enumerate(own)
        if len(rows) and tested.risks[rows[0]] > audited.limit
    }
    return _by_district(
        audited,
        chosen,
        lambda by, test, one: by.error_free_size(test, one, size.surveyed, size.frame),
    )


def as_plan_would(audited: Audited) -> int | None:
    """Return the units that ``plan`` asks for without errors, if their spread is a choice."""
    against = audited.observed.against
    if not (audited.design.has_strata and against):
        return None
    expected = cast(Rounds, against.leading).samples[0].sampling.expected
    return least_sample(audited.census, audited.tested.claims, expected)


def reach(ledger: Ledger) -> int:
    """Return the largest sample that is looked for."""
    frame = int(ledger.census.frame_units.sum())
    return min(math.ceil(max(AFFORDABLE * frame, _SETTLING_TIMES * len(ledger.rows))), frame)


def samples_to_settle(audited: Audited, open_: pl.Series) -> pl.Series:
    """Return the whole sample that would confirm each ``open_`` district, if its errors recur."""
    tested = audited.tested
    own = own_claims(audited.census, tested.claims, tested.unconfirmed(audited.limit))
    most = max(_CLAIMS // max(int(open_.sum()), 1), _OWN_CLAIMS)
    chosen = {s: own[s][:most] for s in open_.arg_true()}
    sizes = _by_district(
        audited, chosen, lambda by, test, one: by.size_as_seen(test, one, reach(audited.ledger))
    )
    return sizes.clip(len(audited.ledger.rows) + 1) if audited.observed.level else sizes


def _confirming(audited: Audited, open_: Ints, budget: float, size: int | None) -> NextRound:
    """Size a round for each test that must pass, and take every stratum's largest size."""
    sizing = _sizing(audited)

    def for_each(wanted: Ints) -> Iterator[NextRound]:
        for by, test in sizing:
            claims = audited.tested.claims.deflated(test.census.scale)
            rows = wanted
            if audited.observed.level:
                rows = wanted[~test.census.within_limit(test.of_seats(claims[wanted]))]
            if len(rows) or not len(open_):
                yield by.next_round(test, claims, rows, budget, size)

    rounds = list(for_each(open_))
    hardest = max(
        rounds,
        key=lambda one: (len(one.hopeless), sum(one.sizes.values())),
        default=NextRound({}, open_, None),
    )
    if len(rounds) < 2 or size is not None or not hardest.sizes:
        return hardest
    hopeless = np.isin(open_, np.concatenate([one.hopeless for one in rounds]))
    if hopeless.any():
        rounds = list(for_each(open_[~hopeless]))
    sizes = reduce(or_, (Counter(one.sizes) for one in rounds), Counter[str]())
    households = max((one.households for one in rounds if one.households), default=None)
    return NextRound(dict(sizes), open_[hopeless], households)


def next_round(audited: Audited, size: int | None = None) -> NextRound | None:
    """Plan a round of ``size`` units, or of as many as it takes. None if there can be none.

    It aims at a refutation where the sample points to other seats, and has not yet refuted them.
    """
    announce("Sizing a next round")
    ledger, tested = audited.ledger, audited.tested
    uncommitted = audited.design.rounds_need_commitment and ledger.survey.committed is None
    if not (_sizing(audited) and tested.decision) or uncommitted or ledger.left_out.awaited:
        return None
    open_ = tested.unconfirmed(audited.limit)
    open_ = open_[~tested.decision.withdrawn[open_]]
    budget = max(AFFORDABLE * ledger.census.frame_units.sum(), _ROUND_TIMES * len(ledger.rows))
    found = _confirming(audited, open_, budget, size)
    refutation = tested.refutation
    contradicted = (audited.estimate.margins[open_] < 0).any()
    if not (contradicted and refutation and refutation.risk() > audited.limit):
        return found
    aim = next_refuting(refutation, budget, size)
    if aim is None:
        return found
    row, sizes = aim
    claim = claim_table(ledger.census, refutation.claims[row : row + 1], exact=True)
    return replace(found, sizes=sizes, refuting=claim["name"][0])
