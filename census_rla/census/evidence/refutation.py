"""What a sample says against the exact seats."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.one_shot import SampleRound
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints, risk_from, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk import refutation
from census_rla.core.seats.rule import SeatClaims

# Of more claims than this, only those that look most doubtful are tested. The others count as
# E = 0, which can only raise the risk.
MOST_CLAIMS = 2_500


@dataclass(frozen=True)
class Refutation:
    """The ``claims`` that were tested in reverse, with their weights ``v``.

    ``supposed`` is the true margins that each claim's bets were tuned for. ``factors_of`` gives
    the log E of the sample ``against`` the seats, or of a test that it wraps, by round and claim.
    A refutation is ``withdrawn`` where the same sample confirms the seats.
    """

    claims: SeatClaims
    v: Floats
    supposed: Floats
    against: Evidence
    factors_of: Callable[[Evidence], Floats]
    withdrawn: bool = False

    def risk(self, rows: Ints | slice = slice(None)) -> float:
        """Return the risk of saying that some of these claims is false."""

        def log_evidence(test: Evidence) -> Floats:
            return np.array(refutation.log_evidence(self.v[rows], self.factors_of(test)[:, rows]))

        return 1.0 if self.withdrawn else float(risk_from(self.against.combined(log_evidence)))

    @cached_property
    def risks(self) -> Floats:
        """Each claim's own risk of being refuted wrongly: 1 over its largest v·E."""

        def log_evidence(test: Evidence) -> Floats:
            return np.asarray(np.log(self.v) + np.cumsum(self.factors_of(test), axis=0).max(axis=0))

        found = self.against.combined(log_evidence)
        return np.ones(len(found)) if self.withdrawn else risk_from(found)


class Refuter:
    """The claims that a census' seats need, ranked before any sample is seen."""

    def __init__(self, census: Census, claims: SeatClaims) -> None:
        self._census = census
        self._claims = claims
        people = census.populations
        figures = [(block.margins(people), block.sizes(people)) for _, block in claims.blocks()]
        margins, self._sizes = map(np.concatenate, zip(*figures))
        self._v = refutation.rank_weights(margins, self._sizes)
        self._reversed = claims.assertions().reversed() if len(claims) <= MOST_CLAIMS else None

    @classmethod
    def of(cls, census: Census) -> "Refuter | None":
        """Return None where the seats need no claim, and so cannot be refuted."""
        claims = census.allocation.rule.necessary_claims(census.allocation)
        return cls(census, claims) if claims else None

    def test(self, against: Evidence) -> Refutation:
        """Test a sample in which all silence counts as the worst for a refutation."""
        rows = np.arange(len(self._claims))
        reversed_ = self._reversed
        if reversed_ is None:
            leading = cast(Rounds, against.leading)
            scores = [
                sum(np.divide(*estimated(one, block.reversed())) for one in leading.samples)
                for _, block in self._claims.deflated(leading.census.scale).blocks()
            ]
            rows = np.sort(np.argpartition(-np.hstack(scores), MOST_CLAIMS)[:MOST_CLAIMS])
            reversed_ = self._claims[rows].assertions().reversed()
        supposed = self._sizes[rows, None] * refutation.HYPOTHESES
        found: dict[float, Floats] = {}

        def factors_of(test: Evidence) -> Floats:
            scale = test.census.scale
            if scale not in found:
                claims, samples = reversed_.deflated(scale), cast(Rounds, test).samples
                found[scale] = np.array([log_factors(one, claims, supposed) for one in samples])
            return found[scale]

        return Refutation(self._claims[rows], self._v[rows], supposed, against, factors_of)


def log_factor_by_formula(sample: SampleRound, claim: Assertions, supposed: Floats) -> float:
    """Return one round's log E for a single reversed claim, by the literal formula."""
    lambdas = sample.sampling.refuting_bets(claim, supposed)[0]
    return refutation.log_factor(lambdas, sample.for_formula(claim))


def log_factors(sample: SampleRound, claims: Assertions, supposed: Floats) -> Floats:
    """Return one round's log E for reversed claims, each with a row of true margins to bet on."""
    sampling = sample.sampling
    margins = claims.least_margins(*sample.known)
    lambdas = sampling.refuting_bets(claims, supposed)
    bets = sampling.kept(claims, margins, lambda: sampling.test.place(claims, margins, lambdas))
    cut = sample.cut_from(claims)
    logs = bets.log_e_values(sample.differences) - bets.lambdas * cut[:, None]
    found = np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])
    return np.where(claims.least_margins(*sample.possible) > cut, np.inf, found)


def estimated(sample: SampleRound, claims: Assertions) -> tuple[Floats, Floats]:
    """Return one round's estimate of each margin, and about its standard error."""
    seen = sample.differences

    def total(values: Floats) -> Floats:
        return totals(seen.district, seen.count * values, sample.sampling.census.size)

    low = sample.known.low - total(seen.largest / seen.probability)
    high = sample.known.high - total(seen.smallest / seen.probability)
    squares = np.maximum(seen.largest**2, seen.smallest**2)
    variance = 1 + total(squares * (1 - seen.probability) / seen.probability**2)
    return claims.least_margins(low, high), np.sqrt(claims.variance(variance))
