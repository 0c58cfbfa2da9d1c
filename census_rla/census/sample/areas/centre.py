"""Where the cap lies: around the census count, or around the median area's coverage."""

import math

import numpy as np

from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.levels import AtEachLevel
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.sample.intervals import DrawnRound
from census_rla.census.sample.rounds import in_turn
from census_rla.core.risk import levels


def _deflated(drawn: DrawnRound, level: int) -> DrawnRound:
    sampling, units, places = drawn
    known = units.known.times(np.where(units.as_census, 1, (100 - level) / 100))
    return DrawnRound(sampling.at_level(level), units._replace(known=known), places)


def around_centre(
    test: type[Rounds], rounds: list[DrawnRound], *, refuting: bool, complete: bool
) -> Evidence:
    """Test the rounds under the chosen centre. Proof: "The median centre".

    A refutation has its own F, from the figures as it takes them. A ``complete`` count is exact.
    """
    sampling, first, _ = rounds[0]
    census = sampling.census
    gmax = census.settings.gmax
    if census.settings.cap_centre == "census" or complete:
        return in_turn(test, rounds, refuting=refuting)

    def at(level: int) -> Rounds:
        return in_turn(test, [_deflated(one, level) for one in rounds], refuting=refuting)

    areas = census.units
    if not (areas.in_frame & (sampling.probability < 1) & (areas.residents > gmax)).any():
        return AtEachLevel(census, {0: -math.inf}, 0, at)
    votes = np.flatnonzero((first.probability < 1) & (first.census > gmax) & ~first.as_census)
    known, G = first.known.take(votes), first.census[votes]
    low, high = known.refuting if refuting else known.confirming
    return AtEachLevel(census, levels.log_f_by_level(low, high, G), levels.sample_level(low, G), at)
