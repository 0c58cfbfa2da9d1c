"""What simulated audits confirm: districts exactly or to within a seat, and false claims."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from census_rla.census.evidence.refutation import Refuter
from census_rla.census.model import Census
from census_rla.census.planning.simulators.simulator import Run
from census_rla.core.arrays import Bools, Floats
from census_rla.core.seats.rule import SeatClaims


class Outcomes:
    """Counts over the runs of one sample size.

    ``claims`` is those at the audit's tolerance, followed by those at 0 and at 1 where it is
    another. ``blocks`` is their weights.
    """

    def __init__(self, census: Census) -> None:
        allocation = census.deciding
        tolerance = census.settings.tolerance
        parts = {k: allocation.claims(k) for k in (tolerance, 0, 1)}
        self.claims = SeatClaims.join(list(parts.values()))
        self.own = len(parts[tolerance])
        self.blocks = [block for _, block in self.claims.blocks()]
        self._own_blocks = [block for _, block in parts[tolerance].blocks()]
        self._census = census
        self._refuter = Refuter.of(census)
        starts = dict(zip(parts, np.cumsum([0, *map(len, parts.values())])))
        covered = [(starts[k], *parts[k].covered(k)) for k in (0, 1)]
        self._covered = [(start + rows, districts) for start, rows, districts in covered]

    def districts_within(self, confirmed: Bools) -> tuple[Bools, Bools]:
        """Return which districts are confirmed exactly, and which to within one seat."""
        open_ = np.zeros((2, self._census.size), dtype=bool)
        for k, (rows, districts) in enumerate(self._covered):
            open_[k, districts[~confirmed[rows]]] = True
        return ~(open_[0] | open_[1]), ~open_[1]

    def false(self, truth: Floats) -> Bools:
        """Return which of the audit's own claims the true populations make false."""
        found = [block.are_false(truth) for block in self._own_blocks]
        return np.concatenate([np.zeros(0, dtype=bool), *found])

    def tally(self, runs: Iterable[tuple[int, Floats, Run]], sizes: int) -> list["RunCounts"]:
        """Add up what ``Simulator.by_size`` yields."""
        tallies = [
            RunCounts([], 0, np.zeros((2, self._census.size)), np.zeros(self.own))
            for _ in range(sizes)
        ]
        last = None
        false = np.zeros(0, dtype=bool)
        for column, evidence, run in runs:
            if run.truth is not last:
                last = run.truth
                false = self.false(run.truth)
            tally = tallies[column]
            confirmed = self._census.within_limit(evidence)
            tally.least.append(evidence[: self.own].min(initial=np.inf))
            tally.other_seats += bool(false.any())
            tally.districts += self.districts_within(confirmed)
            tally.wrong += confirmed[: self.own] & false
            tally.refuted += not confirmed[: self.own].all() and run.refutes(self._refuter)
            tally.cut += run.cut
        return tallies


@dataclass
class RunCounts:
    """By run, the ``least`` log evidence. The rest count runs: those whose truth has
    ``other_seats``; by district, exact and within one; by claim, confirmed though ``wrong``;
    those whose outcome is ``refuted``. ``cut`` adds up the shares of areas that a cap cut.
    """

    least: list[float]
    other_seats: int
    districts: Floats
    wrong: Floats
    refuted: int = 0
    cut: float = 0.0

    def figures(self) -> dict[str, float]:
        """Return the mean districts confirmed, the worst ``wrong``, and the share ``refuted``."""
        exact, within_one = self.districts.sum(axis=1) / len(self.least)
        wrong = self.wrong.max(initial=0) / len(self.least)
        return {
            "exact": float(exact),
            "within_one": float(within_one),
            "wrong": float(wrong),
            "refuted": self.refuted / len(self.least),
        }
