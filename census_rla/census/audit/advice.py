"""What an audit's open claims would need: the glue between a report and ``census.sizing``."""

import math
from collections.abc import Callable
from types import ModuleType

import numpy as np
import polars as pl

from census_rla.census.audit.audited import Audited
from census_rla.census.audit.claims import own_claims
from census_rla.census.audit.scope import Size
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sequential import Draws
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sizing import confirming, projection
from census_rla.census.sizing.search import AFFORDABLE
from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions

# A sample that would settle a district is looked for up to this many times the sample so far.
_SETTLING_TIMES = 10
# The open claims that are projected: of all districts together, and of each at the least.
_CLAIMS = 200
_OWN_CLAIMS = 2


def sized_tests(audited: Audited) -> list[tuple[ModuleType, Evidence]]:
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
    sizing = sized_tests(audited)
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
