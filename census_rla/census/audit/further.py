"""A further round: its size for confirming the seats, and for refuting them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from census_rla.base.progress import announce
from census_rla.census.audit.advice import sized_tests
from census_rla.census.audit.audited import Audited
from census_rla.census.audit.claims import claim_table, own_claims
from census_rla.census.sizing.refuting import next_refuting
from census_rla.census.sizing.search import AFFORDABLE, Limits, NextRound
from census_rla.core.arrays import Ints

# A round is affordable too up to this many times the sample so far.
_ROUND_TIMES = 2


@dataclass(frozen=True)
class Further:
    """A round for each aim, with the claim that is to be ``refuted``, and the ``aim`` chosen."""

    confirming: NextRound
    out_of_reach: list[str]
    refuting: dict[str, int]
    refuted: str | None
    aim: str

    @property
    def sizes(self) -> dict[str, int]:
        """The units by stratum, for the aim."""
        return self.refuting if self.aim == "refute" else self.confirming.sizes

    def to_dict(self) -> dict[str, Any]:
        """Return the report's ``next_round``."""
        to_confirm = None if self.out_of_reach else sum(self.confirming.sizes.values())
        return {
            "units": sum(self.sizes.values()),
            "strata": self.sizes,
            "out_of_reach": self.out_of_reach,
            "aim": self.aim,
            "to_confirm": to_confirm or None,
            "to_refute": sum(self.refuting.values()) or None,
        }


def further_round(
    audited: Audited, size: int | None = None, aim: str | None = None, focus: Sequence[int] = ()
) -> Further | None:
    """Plan a round of ``size`` units, or of as many as it takes. None if there can be none.

    ``focus`` keeps it to some districts. Without an ``aim``, it is to refute the seats where the
    estimate gives others, and an affordable round would refute them.
    """
    announce("Sizing a next round")
    ledger, tested, census = audited.ledger, audited.tested, audited.census
    if not (sized_tests(audited) and tested.decision and _can_go_on(audited)):
        return None
    budget = max(AFFORDABLE * census.frame_units.sum(), _ROUND_TIMES * len(ledger.rows))
    limits = Limits(budget, size, np.isin(range(census.size), focus or range(census.size)))
    open_ = tested.unconfirmed(audited.limit)
    open_ = open_[~tested.decision.withdrawn[open_]]
    if focus:
        own = own_claims(census, tested.claims, open_)
        open_ = open_[np.isin(open_, np.concatenate([own[s] for s in focus]))]
    denied = audited.estimate.margins[open_] < 0
    # More areas are not spent on an assertion that the estimate denies.
    hopeful = open_[~denied] if ledger.unit == "area" else open_
    confirming = _confirming(audited, hopeful, limits)
    hopeless = open_[np.isin(open_, confirming.hopeless) | ~np.isin(open_, hopeful)]
    found = Further(
        confirming, tested.table["name"].gather(hopeless).to_list(), {}, None, aim or "confirm"
    )
    refutation = tested.refutation
    if not (refutation and refutation.risk() > audited.limit and (denied.any() or aim == "refute")):
        return found
    # A round of a given size is aimed as one of any size would be.
    refuting = next_refuting(refutation, replace(limits, size=None))
    if size and (refuting or aim == "refute"):
        refuting = next_refuting(refutation, limits)
    if not refuting:
        return found
    row, sizes = refuting
    claim = claim_table(census, refutation.claims[row : row + 1], exact=True)["name"][0]
    return replace(found, refuting=sizes, refuted=claim, aim=aim or "refute")


def _can_go_on(audited: Audited) -> bool:
    """Whether all rounds are in, and a commitment or a list of areas says what they drew."""
    ledger = audited.ledger
    recorded = ledger.survey.committed is not None or (
        ledger.unit == "area" and ledger.survey.listed
    )
    return (recorded or not audited.design.rounds_need_commitment) and not ledger.left_out.awaited


def _confirming(audited: Audited, open_: Ints, limits: Limits) -> NextRound:
    """Size a round for each test that must pass, and take every stratum's largest size."""
    sizing = sized_tests(audited)

    def for_each(wanted: Ints) -> Iterator[NextRound]:
        for by, test in sizing:
            claims = audited.tested.claims.deflated(test.census.scale)
            rows = wanted
            if audited.observed.level:
                rows = wanted[~test.census.within_limit(test.of_seats(claims[wanted]))]
            if len(rows) or not len(open_):
                yield by.next_round(test, claims, rows, limits)

    rounds = list(for_each(open_))
    hardest = max(
        rounds,
        key=lambda one: (len(one.hopeless), sum(one.sizes.values())),
        default=NextRound({}, open_, None),
    )
    if len(rounds) < 2 or limits.size is not None or not hardest.sizes:
        return hardest
    hopeless = np.isin(open_, np.concatenate([one.hopeless for one in rounds]))
    if hopeless.any():
        rounds = list(for_each(open_[~hopeless]))
    sizes = reduce(or_, (Counter(one.sizes) for one in rounds), Counter[str]())
    households = max((one.households for one in rounds if one.households), default=None)
    return NextRound(dict(sizes), open_[hopeless], households)
