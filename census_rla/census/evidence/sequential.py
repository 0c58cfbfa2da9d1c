"""The sequential test, and the paper's sampler, which puts a simple random sample in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from census_rla.base.names import fold
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk import sequential
from census_rla.core.risk.fast.cushion import AtReducedMargins
from census_rla.core.risk.fast.sequential import SequentialTest
from census_rla.core.sampling.draws import interleave, sha256, words
from census_rla.tables.tickets import in_hash_order

# Claims: from this many on, it pays to try the lower bound first.
_WORTH_BOUNDING = 100


@dataclass(frozen=True)
class Draws(Evidence):
    """A simple random sample in the order drawn, of which only the discrepancies are kept.

    Attributes
    ----------
    position
        Each discrepancy's draw, counted from 1.
    largest, smallest
        Census minus PES. The two differ for a non-respondent under the policy ``worst``.
    round_ends
        The draws after which earlier rounds ended. Stopping there too repeats their arithmetic,
        so that no rounding can raise a risk.
    outside, drawn_outside
        Which discrepancies are households outside the frame, and how many draws are.
    """

    census: Census
    drawn: int
    position: Ints
    district: Ints
    largest: Floats
    smallest: Floats
    round_ends: tuple[int, ...] = ()
    outside: Bools | None = None
    drawn_outside: int = 0

    seeded = True
    name = "sequential test"
    method = "goes through the sampled households in a random order, and weighs each error"
    proofs = ("The sequential test",)
    source = (
        "Stark, P. B. (2023). ALPHA: audit that learns from previously hand-audited ballots. "
        "Annals of Applied Statistics 17."
    )

    @cached_property
    def _test(self) -> SequentialTest:
        settings = self.census.settings
        seen = self.position, self.district, self.largest, self.smallest
        size = self.census.size
        return SequentialTest(self.census.total, size, settings.gmax, settings.delta, *seen)

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        census = self.census
        w = claim.matrix(census.size)[0]
        less = people * np.abs(w).max()
        if claim.least_margins(*census.extremes)[0] > less:
            return np.inf
        if self.drawn < census.total and claim.least_margins(census.in_frame)[0] <= less:
            return 0.0
        own = w[self.district]
        e = np.zeros(self.position.max(initial=self.drawn))
        e[self.position - 1] = own * np.where(own > 0, self.largest, self.smallest)
        M = claim.least_margins(census.populations)[0] - less
        Z = census.settings.gmax * np.abs(w).max()
        return sequential.log_evidence(M, Z, census.total, e[: self.drawn], census.settings.delta)

    def at(self, claims: Assertions, stops: Ints, less: Floats | float = 0.0) -> Floats:
        """Return the log evidence by claim, after each of the increasing numbers of draws.

        ``less`` is taken off each margin.
        """
        census = self.census
        margins = claims.least_margins(census.populations) - less
        certain = claims.least_margins(*census.extremes) > less
        is_open = ~certain & (margins > 0)
        if census.outside.any():  # they are known to be empty, whether or not the seed draws them
            is_open &= claims.least_margins(census.in_frame) > less
        evidence = np.zeros((len(claims), len(stops)))
        partial = int(np.searchsorted(stops, census.total))
        if partial:
            evidence[:, :partial] = self._test.log_evidence(
                claims, margins, is_open, stops[:partial]
            )
        if partial < len(stops):
            low = census.less(totals(self.district, self.largest, census.size))
            high = census.less(totals(self.district, self.smallest, census.size))
            evidence[(claims.least_margins(low, high) > less) & (margins > 0), partial:] = np.inf
        evidence[certain] = np.inf
        return evidence

    def _so_far(self, claims: Assertions, less: Floats | float) -> Floats:
        stops = np.array([*self.round_ends, self.drawn])
        if self.drawn == self.census.total:  # a full count overrules whatever earlier rounds showed
            stops = stops[-1:]
        if not claims.in_short.shared:
            return self.at(claims, stops, less)[:, -1]
        # The series for a shared weight takes one stop at a time.
        each = [self.at(claims, stop, less)[:, 0] for stop in stops[:, None]]
        return np.asarray(np.max(each, axis=0))

    def log_evidence(self, claims: Assertions) -> Floats:
        return self._so_far(claims, 0.0)

    def at_reduced_margins(self, claims: Assertions) -> AtReducedMargins:
        return lambda rows, people: self._so_far(claims[rows], people * claims.largest_weight[rows])

    def lower_bound(self, claims: Assertions) -> Floats:
        """Return at most the log evidence, short of a full count, at a fraction of its cost."""
        margins = claims.least_margins(self.census.populations)
        possible = claims.least_margins(self.census.in_frame) > 0
        return np.where(possible, self._test.lower_bound(claims, margins, self.drawn), 0.0)

    def confirms(self, claims: Assertions) -> Bools:
        within_limit = self.census.within_limit
        if self.drawn == self.census.total:  # the lower bound rests on the first draws
            return super().confirms(claims)
        confirmed = np.zeros(len(claims), dtype=bool)
        if len(claims) >= _WORTH_BOUNDING:
            confirmed = within_limit(self.lower_bound(claims))
        rows = np.flatnonzero(~confirmed)
        confirmed[rows] = within_limit(self.at(claims[rows], np.array([self.drawn]))[:, 0])
        return confirmed

    def curves(self, claims: Assertions) -> tuple[Ints, Floats]:
        stops = np.unique(np.linspace(0, self.drawn, 101).astype(np.int64))
        return stops, self.at(claims, stops)


def own_seed(ledger: pl.DataFrame) -> str:
    """Return the seed that the first round gives itself."""
    first = ledger.filter(pl.col("round") == pl.col("round").min())
    # polars sorts UTF-8 bytes, which is the order of code points.
    return sha256(first["unit"].sort().str.join("\n").item())


def order_draws(census: Census, ledger: pl.DataFrame, seed: str) -> pl.DataFrame:
    """Return the draws: the surveyed households round by round, and some outside the frame."""
    order = in_hash_order(seed, "order", ledger["unit"])
    columns = ["unit", "state", "district", "round", "census", "pes", "seen"]
    columns += ["low", "high", "refuting_low", "refuting_high"]
    surveyed = ledger.select(columns)[order].sort("round", maintain_order=True)

    cells = census.cells
    outside = np.flatnonzero(~cells.in_frame)
    if not len(outside):
        return surveyed
    folded = [fold(name) for name in census.names]
    outside = np.array(
        sorted(outside, key=lambda c: (folded[cells.district[c]], cells.residents[c]))
    )
    ends = np.cumsum(cells.count[outside])
    picks = interleave(words(seed, "outside"), census.frame, int(ends[-1]), len(surveyed))
    chosen = outside[np.searchsorted(ends, picks[picks >= 0], side="right")]
    zeros = np.zeros(len(chosen), dtype=np.int64)
    others = pl.DataFrame(
        {"district": cells.district[chosen], "census": cells.residents[chosen]}
    ).with_columns(pes=zeros, low=zeros, high=zeros)
    places = np.concatenate([np.flatnonzero(picks < 0), np.flatnonzero(picks >= 0)])
    return pl.concat([surveyed, others], how="diagonal_relaxed")[np.argsort(places)]


def discrepancies(census: Census, draws: pl.DataFrame) -> Draws:
    """Keep what the test needs of the draws."""
    largest = (draws["census"] - draws["low"]).to_numpy()
    smallest = (draws["census"] - draws["high"]).to_numpy()
    rows = np.flatnonzero((largest != 0) | (smallest != 0))
    rounds = draws.with_row_index(offset=1).drop_nulls("round").group_by("round")
    ends = rounds.agg(pl.col("index").max())["index"].sort().to_list()[:-1]
    outside = draws["round"].is_null().to_numpy()
    seen = draws["district"].to_numpy()[rows], largest[rows] * 1.0, smallest[rows] * 1.0
    return Draws(
        census, len(draws), rows + 1, *seen, tuple(ends), outside[rows], int(outside.sum())
    )
