"""Simulated samples of households, drawn as counts and never row by row."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice, pairwise
from typing import cast

import numpy as np

from census_rla.base.progress import announce
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.evidence.one_shot import Earlier, Sampling
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sequential import Draws
from census_rla.census.model import Census
from census_rla.census.planning.simulators.many_draws import confirms_of_many
from census_rla.census.planning.simulators.simulator import Run, Simulator
from census_rla.census.sample.intervals import POLICIES, Known, State, what_is_known
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.tallies import Differences

# A search stops short of samples with more discrepancies than this.
_MOST_DISCREPANCIES = 200_000
# The most cells of a table by claim and run, or by claim and kind.
_AT_ONCE = 1_000_000


class HouseholdErrors(Simulator):
    """Errors that are made household by household.

    ``chances`` has a row for each of the census' cells, and a column for each of the ``sizes``
    that the PES may find and for no response. Households are sorted into kinds: a stratum, a
    district, and what they show the test.
    """

    def __init__(self, census: Census, test: type[Evidence], sizes: Ints, chances: Floats) -> None:
        self.census = census
        self.test = test
        self._chances = chances
        cells = census.cells
        counted = cells.residents[:, None]
        in_frame = cells.in_frame[:, None]
        found = np.append(sizes, np.nan)
        state = np.where(np.isnan(found), State.NO_RESPONSE, State.COUNTED)
        fieldwork = Known.exactly(found)
        policy = POLICIES[census.settings.nonresponse].household
        gmax = census.settings.gmax
        known = what_is_known(state, fieldwork, counted.astype(np.float64), policy, gmax)
        low, high = known.confirming
        true = np.where(low == high, low, counted)
        # Census minus PES: largest, smallest, true, and smallest for a refutation.
        ends = low, high, true, known.refuting.high
        differences = [counted - end.astype(np.int64) * in_frame for end in ends]
        stratum = cells.stratum * (census.units is cells)
        columns = [~in_frame, stratum[:, None], cells.district[:, None], *differences]
        self._possible = chances > 0
        rows = [np.broadcast_to(column, chances.shape)[self._possible] for column in columns]
        kinds, self._kind = np.unique(np.column_stack(rows), axis=0, return_inverse=True)
        self._outside = kinds[:, 0] > 0
        self._stratum = kinds[:, 1]
        self._district = kinds[:, 2]
        self._largest, self._smallest, self._true, self._smallest_refuting = kinds[:, 3:].T.astype(
            float
        )
        self._differs = (self._largest != 0) | (self._smallest_refuting != 0)
        self._expected = self._by_kind(chances * cells.count[:, None])
        self.random = bool((chances.max(axis=1) < 1).any() or (self._outside | self._differs).any())

    @property
    def largest_sample(self) -> int:
        discrepancies = float(self._expected[self._differs | self._outside].sum())
        return int(
            self.census.frame_units.sum() * min(_MOST_DISCREPANCIES / max(discrepancies, 1), 1)
        )

    def _by_kind(self, counts: Floats | Ints) -> Floats:
        return totals(self._kind, counts[self._possible], len(self._district))

    def _counts(self, rng: np.random.Generator) -> Ints:
        """Draw the households of each kind in a truth."""
        found = rng.multinomial(self.census.cells.count, self._chances)
        return self._by_kind(found).astype(np.int64)

    def _truth(self, counts: Ints) -> Floats:
        return self.census.less(totals(self._district, counts * self._true, self.census.size))

    def _observed(self, sampling: Sampling, rates: Floats, taken: Ints, refuting: bool) -> Rounds:
        """Return so many households of each kind in the frame, as either test reads them."""
        rows = np.flatnonzero(taken)
        sample = Differences(
            district=self._district[rows],
            probability=rates[self._stratum[rows]],
            count=taken[rows].astype(float),
            largest=self._largest[rows],
            smallest=(self._smallest_refuting if refuting else self._smallest)[rows],
        )
        if refuting:
            earlier = Earlier.for_refutation(self.census)
            return Pairwise(self.census, (sampling.observe(sample, earlier),))
        return cast(type[Rounds], self.test)(self.census, (sampling.observe(sample),))

    def errors(self) -> tuple[Floats, Floats]:
        units = self.census.units
        size = self.census.size
        mass = self._expected * ~self._outside
        households = np.maximum(totals(self._district, mass, size), 1)
        values = self._true, np.maximum(self._largest**2, self._smallest**2)
        mean, square = (
            (totals(self._district, mass * v, size) / households)[units.district] * units.households
            for v in values
        )
        return mean, square + np.where(units.households > 1, mean**2, 0)


class SimpleSimulator(HouseholdErrors):
    """Simple random samples, as the positions of their discrepancies."""

    gain_from_strata = 1

    def forecast(self, claims: Assertions, *, by_unit: bool = False) -> None:
        return None

    def runs(self, rng: np.random.Generator, sizes: Ints) -> Iterator[Run]:
        while True:
            yield self.series(rng, sizes)[2][0]

    def by_size(
        self, rng: np.random.Generator, sizes: list[Ints], runs: int, claims: list[Assertions]
    ) -> Iterator[tuple[int, Floats, Run]]:
        # The test is sequential, so one series of draws serves every size.
        for row in range(runs):
            announce(f"Simulating run {row + 1:,} of {runs:,}", row / runs)
            draws, stops, of_sizes = self.series(rng, np.concatenate(sizes))
            evidence = np.concatenate(
                [np.zeros((0, len(sizes))), *(draws.at(block, stops) for block in claims)]
            )
            yield from zip(range(len(sizes)), evidence.T, of_sizes)

    def confirmations(
        self, rng: np.random.Generator, sizes: Ints, runs: int, claims: Assertions
    ) -> Bools:
        return confirms_of_many((self._draws(rng, sizes)[0] for _ in range(runs)), claims)

    def _draws(self, rng: np.random.Generator, surveyed: Ints) -> tuple[Draws, Ints, Ints, Ints]:
        """Return the draws, their stops, each discrepancy's kind, and the truth's counts."""
        census = self.census
        counts = self._counts(rng)
        wanted = int(surveyed[-1])
        drawn = wanted
        if census.total > census.frame:  # enough draws to hold that many frame households
            drawn = min(
                census.total, int((wanted + 8 * wanted**0.5 + 40) * census.total / census.frame)
            )
        marked = np.flatnonzero(self._differs | self._outside)
        others = census.total - counts[marked].sum()
        taken = rng.multivariate_hypergeometric(np.append(counts[marked], others), drawn)
        kind = rng.permutation(np.repeat(marked, taken[:-1]))
        position = 1 + np.sort(rng.choice(drawn, len(kind), replace=False, shuffle=False))
        outside = position[self._outside[kind]]
        stops = surveyed + np.searchsorted(outside - np.arange(1, len(outside) + 1), surveyed)
        stops = np.where(surveyed == census.frame, census.total, np.minimum(stops, drawn))
        seen = self._district[kind], self._largest[kind], self._smallest[kind]
        return Draws(census, int(stops[-1]), position, *seen), stops, kind, counts

    def series(self, rng: np.random.Generator, surveyed: Ints) -> tuple[Draws, Ints, list[Run]]:
        """Return the draws, how many each of the increasing sample sizes takes, and its run."""
        census = self.census
        draws, stops, kind, counts = self._draws(rng, surveyed)
        truth = self._truth(counts)

        def against(size: int, stop: int) -> Rounds:
            rates = np.array([size / max(census.frame, 1)])
            if size not in self._samplings:
                chances = np.repeat(rates, len(census.cells.count))
                self._samplings[size] = Sampling(census, chances, redrawn_households)
            taken = (
                np.bincount(kind[draws.position <= stop], minlength=len(counts)) * ~self._outside
            )
            return self._observed(self._samplings[size], rates, taken, refuting=True)

        runs = [
            Run(replace(draws, drawn=stop), truth, partial(against, size, stop))
            for size, stop in zip(surveyed.tolist(), stops.tolist())
        ]
        return draws, stops, runs

    @cached_property
    def _samplings(self) -> dict[int, Sampling]:
        """By sample size, the one-shot test that a refutation needs."""
        return {}


class StratifiedSimulator(HouseholdErrors):
    """Stratified samples, as counts of each kind: their cost does not grow with their size."""

    @property
    def largest_sample(self) -> int:
        return self.census.frame

    def _sampling(self, sizes: Ints) -> tuple[Sampling, Floats]:
        rates = self.census.rates(sizes)
        return Sampling(self.census, rates[self.census.units.stratum], redrawn_households), rates

    def _samples(self, rng: np.random.Generator, sizes: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield the households of each kind: in a truth, and in a sample of its frame."""
        framed = int((~self._outside).sum())
        edges = np.searchsorted(self._stratum[:framed], np.arange(len(sizes) + 1))
        strata = [(slice(*ends), n) for ends, n in zip(pairwise(edges), sizes.tolist()) if n]
        while True:
            counts = self._counts(rng)
            taken = np.zeros(framed, dtype=np.int64)
            for kinds, n in strata:
                taken[kinds] = rng.multivariate_hypergeometric(counts[kinds], n)
            yield counts, taken

    def runs(self, rng: np.random.Generator, sizes: Ints) -> Iterator[Run]:
        sampling, rates = self._sampling(sizes)
        for counts, taken in self._samples(rng, sizes):
            observed = partial(self._observed, sampling, rates, taken)
            yield Run(
                observed(refuting=False),
                self._truth(counts),
                partial(observed, refuting=True),
            )

    def confirmations(
        self, rng: np.random.Generator, sizes: Ints, runs: int, claims: Assertions
    ) -> Bools:
        """Each log E(λ) is linear in the counts by kind, so all runs are tested at once."""
        sampling, rates = self._sampling(sizes)
        large = len(claims) * max(len(self._stratum), runs) > _AT_ONCE
        # A stratum that is counted in full changes the bets from run to run.
        if large or (rates >= 1).any() or self.test is not Pairwise:
            return super().confirmations(rng, sizes, runs, claims)
        taken = np.array([one for _, one in islice(self._samples(rng, sizes), runs)])
        seen = np.asarray(taken.any(axis=0))
        differs = ((self._largest != 0) | (self._smallest != 0))[: len(seen)]
        (every_kind,) = self._observed(sampling, rates, seen * 1, refuting=False).samples
        counts = taken[:, seen & differs] * 1.0
        factor = Pairwise(self.census, (every_kind,)).factor(every_kind, claims, counts)
        found = factor(np.arange(len(claims)), np.zeros(len(claims)))
        return self.census.within_limit(np.broadcast_to(found.clip(0), (runs, len(claims))))
