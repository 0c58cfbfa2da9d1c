"""The one search behind all advice: the least sample at which each claim is settled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints, totals

# The chance that a round settles the claims that it is drawn for.
POWER = 0.8
# The share of the frame that most surveys could afford at most.
AFFORDABLE = 0.1


@dataclass(frozen=True)
class NextRound:
    """The units to add by stratum, and the open claims that no affordable round will settle.

    ``households`` is about how many that is. If it is ``projected``, it is how many would settle
    every claim if the discrepancies went on just as so far.
    """

    sizes: dict[str, int]
    hopeless: Ints
    households: int | None
    projected: bool = False


@dataclass(frozen=True)
class Limits:
    """The most units that a round can afford, any ``size`` that it must have, and its districts."""

    budget: float
    size: int | None
    districts: Bools

    def strata(self, census: Census) -> Bools:
        """Mark the strata that reach into those districts."""
        units = census.units
        within = self.districts[units.district] & units.in_frame
        return totals(units.stratum, within, len(census.strata)) > 0


def least_sizes(
    sizes: Floats | Ints, enough: Callable[[Ints, Ints], Bools], claims: int, at_once: int = 1
) -> Floats:
    """Return the first of the rising ``sizes`` that settles each claim, or else infinity.

    ``enough(rows, places)`` says by claim whether each of ``sizes[places]`` would do. It is asked
    about ``at_once`` evenly spaced sizes, and then about those between the last two that mattered.

    Examples
    --------
    >>> sizes, needed = np.arange(0, 100, 10), np.array([[35], [0], [95]])
    >>> least_sizes(sizes, lambda rows, places: sizes[places] >= needed[rows], 3).tolist()
    [40.0, 0.0, inf]
    """
    found = np.full(claims, np.inf)
    pending = [(np.arange(claims), 0, len(sizes))]
    while pending:
        rows, start, stop = pending.pop()
        if len(rows) and start < stop:
            tried = np.unique(start + np.arange(1, at_once + 1) * (stop - start) // (at_once + 1))
            passes = np.column_stack([enough(rows, tried), np.ones(len(rows), dtype=bool)])
            first = passes.argmax(axis=1)
            edges = [start - 1, *tried.tolist(), stop]
            for number in np.unique(first).tolist():
                own = rows[first == number]
                if number < len(tried):
                    found[own] = sizes[tried[number]]
                pending.append((own, edges[number] + 1, edges[number + 1]))
    return found


def least_size(sizes: Ints, enough: Callable[[int], bool]) -> int | None:
    """Return the first of the rising ``sizes`` that is enough for a single goal, if any is."""
    found = least_sizes(sizes, lambda _, places: np.array([[enough(int(sizes[places[0]]))]]), 1)[0]
    return int(found) if np.isfinite(found) else None
