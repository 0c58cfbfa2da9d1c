"""The ways to select units within a stratum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.sampling import selections


@dataclass(frozen=True)
class Selection:
    """What the audit needs to know of a selection.

    Attributes
    ----------
    equal
        Whether a unit's probability is sampled / listed. Otherwise a table must give it.
    uncovered
        What to call it, if the test's proof does not cover it.
    ordered
        Whether it steps through a list, so that assuming a random order gives it a risk.
    seeded
        Whether ``sample`` can draw areas by it, with unequal chances.
    simulate
        Draws such a sample for synthetic data, if the selection is one that can be made here.
    """

    words: str
    equal: bool = False
    fixed_size: bool = True
    uncovered: str | None = None
    ordered: bool = False
    seeded: bool = False
    simulate: Callable[[np.random.Generator, Floats], Ints] | None = None


SELECTIONS = {
    "srs": Selection("simple random sampling", equal=True, simulate=selections.simple),
    "poisson": Selection(
        "Poisson sampling with the probabilities given",
        fixed_size=False,
        simulate=selections.poisson,
    ),
    "conditional-poisson": Selection("conditional Poisson sampling with the probabilities given"),
    "pivotal": Selection(
        "pivotal sampling with the probabilities given",
        seeded=True,
        simulate=selections.ordered_pivotal,
    ),
    "sampford": Selection(
        "Sampford's method with the probabilities given", simulate=selections.sampford
    ),
    "systematic": Selection(
        "systematic sampling",
        uncovered="systematic selection",
        ordered=True,
        simulate=selections.systematic,
    ),
    "other": Selection("some other selection", uncovered="this selection"),
}
