"""From the ledger to the one-shot test, round by round."""

from collections.abc import Callable

import numpy as np
import polars as pl

from census_rla.census.evidence.expected import Expectation
from census_rla.census.evidence.one_shot import Earlier, SampleRound, Sampling
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Bounds, Interval
from census_rla.census.sample.intervals import Drawn, DrawnRound, Known, closed
from census_rla.census.sample.ledger import Ledger
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast.tallies import Differences


def observe_round(
    sampling: Sampling, units: Drawn, earlier: Earlier, *, refuting: bool
) -> SampleRound:
    """Hold each unit's interval to its limits, and note what a cap cuts. Proof: "Capped areas"."""
    known, limits = units.known, units.limits
    low, high = closed(known.refuting if refuting else known.confirming, known.seen, limits)
    largest, smallest = (units.census - np.clip(end, *limits) for end in (low, high))
    drawn = Differences(units.district, units.probability, np.ones(len(low)), largest, smallest)
    cut_off = Bounds(np.maximum(limits.low - low, 0), np.maximum(high - limits.high, 0))
    return sampling.observe(drawn, earlier, cut_off if sampling.census.settings.cap else None)


def drawn_rounds(
    ledger: Ledger,
    places: Ints,
    chances: tuple[pl.Series, Floats],
    expected: Expectation,
    limits: Callable[[Floats, Bools], Interval],
    *,
    complete: bool,
) -> list[DrawnRound]:
    """Split the ledger into its rounds, each with the probabilities that it was drawn with.

    Parameters
    ----------
    places
        Each ledger row's place among the census' units.
    chances
        The probabilities of the ledger's units and of all, if there is a single round.
    limits
        Takes some units' census counts, and which of them round 1 left to chance.
    complete
        Whether every unit has a figure. Then nothing is left to chance, whatever the rounds were.
    """
    census = ledger.census
    rows = ledger.rows
    numbers, own, probability = rows["round"].to_numpy(), chances[0].to_numpy(), chances[1]
    if complete:
        numbers, own, probability = map(np.ones_like, (numbers, own, probability))
    district, counted = rows["district"].to_numpy(), rows["census"].to_numpy() * 1.0
    known = Known.of(rows)
    state = rows["state"].to_numpy()
    in_use = np.unique(numbers).tolist() or [1]
    left = census.units.count
    found = []
    for number in in_use:
        now = np.flatnonzero(numbers == number) if len(in_use) > 1 else slice(None)
        if len(in_use) > 1:
            sizes = np.bincount(census.units.stratum[places[now]], minlength=len(census.strata))
            probability = census.probabilities(sizes, left)
            if number == 1 and census.first_round is not None:
                probability = census.first_round
            own = probability[places]
        # A unit that only a later round makes certain was left to chance by the first.
        held = limits(counted[now], (own[now] < 1) | (number > in_use[0]))
        units = Drawn(district[now], own[now], counted[now], known.take(now), held, state[now])
        found.append(DrawnRound(Sampling(census, probability, expected, left), units, places[now]))
        left = left - np.bincount(places[now], minlength=len(left))
    return found


def in_turn(test: type[Rounds], rounds: list[DrawnRound], *, refuting: bool) -> Rounds:
    """Test the rounds. An earlier one's units are known, each at the end that is worse."""
    census = rounds[0].sampling.census
    earlier = Earlier.for_refutation(census) if refuting else Earlier.for_confirmation(census)
    samples: list[SampleRound] = []
    for before, (sampling, units, _) in zip([None, *rounds], rounds):
        if before:
            earlier = samples[-1].leaves(before.places)
        samples.append(observe_round(sampling, units, earlier, refuting=refuting))
    return test(census, tuple(samples), tuple(one.places for one in rounds))
