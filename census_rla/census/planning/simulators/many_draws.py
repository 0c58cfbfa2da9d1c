"""What many simulated simple random samples confirm."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from census_rla.census.evidence.sequential import Draws
from census_rla.core.arrays import Bools
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.brackets import bracket

_SAMPLES = 16
# Samples are tested together only while claims times discrepancies stay below this for each.
_SMALL = 20_000
# Far more than rounding, or the quadrature of the test itself, can change a log evidence by.
_ROUNDING = 1e-6


def confirms_of_many(samples: Iterator[Draws], claims: Assertions) -> Bools:
    """Return ``Draws.confirms`` by sample. Most claims are settled by bounds on their evidence."""
    found: list[Bools] = []
    while some := list(islice(samples, _SAMPLES)):
        census = some[0].census
        longest = max(len(draws.position) for draws in some)
        if len(claims) * longest > _SMALL or any(2 * d.drawn > census.total for d in some):
            found += [draws.confirms(claims) for draws in some]
            continue
        drawn = np.array([draws.drawn for draws in some])
        position = np.full((len(some), longest + 1), census.total + 1)
        district = np.zeros(position.shape, dtype=np.int64)
        largest, smallest = np.zeros((2, *position.shape))
        for row, draws in enumerate(some):
            own = row, slice(len(draws.position))
            position[own], district[own] = draws.position, draws.district
            largest[own], smallest[own] = draws.largest, draws.smallest
        Z = census.settings.gmax * claims.largest_weight
        w = (claims.matrix(census.size) / Z[:, None])[:, district]
        seen = position <= drawn[:, None]
        errors = w * np.where(w > 0, largest * seen, smallest * seen)
        before = np.minimum(position - 1, drawn[:, None])
        margins = claims.least_margins(census.populations) / Z
        low, high = bracket(census.total, margins[:, None], before, errors, census.settings.delta)
        # The sample decides nothing where a claim is certain, or has no margin in the frame.
        plain = (claims.least_margins(*census.extremes) <= 0) & (
            claims.least_margins(census.in_frame) > 0
        )
        confirmed = census.within_limit((low - _ROUNDING).clip(0)).T
        unsure = (confirmed != census.within_limit(high + _ROUNDING).T) | ~plain
        for row in np.flatnonzero(unsure.any(axis=1)).tolist():
            confirmed[row, unsure[row]] = some[row].confirms(claims[unsure[row]])
        found += list(confirmed)
    return np.array(found)
