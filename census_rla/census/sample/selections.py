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
        Whether it is beyond the test's proof.
    ordered
        Whether it steps through a list, so that assuming a random order gives it a risk.
    seeded
        Whether ``sample`` can draw areas by it, with unequal chances.
    simulate
        Draws such a sample for synthetic data, if the selection is one that can be made here.
    """

    equal: bool = False
    fixed_size: bool = True
    uncovered: bool = False
    ordered: bool = False
    seeded: bool = False
    simulate: Callable[[np.random.Generator, Floats], Ints] | None = None


SELECTIONS = {
    "srs": Selection(equal=True, simulate=selections.simple),
    "poisson": Selection(fixed_size=False, simulate=selections.poisson),
    "conditional-poisson": Selection(),
    "pivotal": Selection(seeded=True, simulate=selections.ordered_pivotal),
    "sampford": Selection(simulate=selections.sampford),
    "systematic": Selection(uncovered=True, ordered=True, simulate=selections.systematic),
    "other": Selection(uncovered=True),
}
