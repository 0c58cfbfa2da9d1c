"""The sizes by stratum that a forecast finds best: start with plenty, and cut what helps least."""

import heapq
import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import polars as pl

from census_rla.census.model import Census
from census_rla.census.sizing.forecast import Forecast
from census_rla.census.sizing.search import least_size
from census_rla.core.arrays import Floats, Ints
from census_rla.core.seats.rule import SeatClaims

# The worth of a sample, from each claim's log chance of being confirmed.
Worth = Callable[[Floats], float]
# A cut takes one of these shares off a group. The large ones give a hopeless district up.
_CUTS = (0.04, 0.15, 0.5)
# With more groups than this, only the large cuts are tried.
_MANY_GROUPS = 100
# A search starts from this many times the even sample that would do.
_PLENTY = 3
_GROWTH = 1.3
# A size is found to within this share of itself.
_CLOSE = 0.01


def _cut_down(forecast: Forecast, sizes: Ints, worth: Worth, floor: float, budget: float) -> Ints:
    """Make the cut that loses least per unit saved, while the worth stays above ``floor``."""
    sizes = sizes.copy()
    loss, variance = forecast.sums(sizes)
    chances = forecast.log_chances(loss, variance)
    part = lru_cache(maxsize=8 * _MANY_GROUPS)(forecast.part)
    shares = _CUTS[1:] if len(sizes) > _MANY_GROUPS else _CUTS

    def after(group: int, size: int) -> tuple[Floats, Floats, Floats]:
        """Return the loss and variance of a group's claims at another size, and all chances."""
        rows = forecast.rows[group]
        old_loss, old_variance = part(group, int(sizes[group]))
        new_loss, new_variance = part(group, size)
        own = loss[rows] + new_loss - old_loss, variance[rows] + new_variance - old_variance
        changed = chances.copy()
        changed[rows] = forecast.log_chances(*own, rows)
        return *own, changed

    def best_cut(group: int) -> tuple[float, int, int] | None:
        """Return the price, the group and the units of its cheapest cut."""
        size = int(sizes[group])
        cost = forecast.cost[group]
        now = worth(chances)
        most = min(size - forecast.least[group], math.ceil((sizes @ forecast.cost - budget) / cost))
        cuts = {min(math.ceil(share * size), most) for share in shares} if most > 0 else set()
        left = {cut: worth(after(group, size - cut)[2]) for cut in sorted(cuts)}
        # Among cuts that lose nothing, the tiny term prefers the largest.
        options = [
            (round((now - value + 1e-9) / (cut * cost), 15), group, cut)
            for cut, value in left.items()
            if value >= floor
        ]
        return min(options, default=None)

    heap = sorted(filter(None, map(best_cut, range(len(sizes)))))
    while heap and sizes @ forecast.cost > budget:
        # A cut's price has mostly risen since it was queued, so only the cheapest is priced again.
        cut = best_cut(heapq.heappop(heap)[1])
        if cut is None:
            continue
        if not heap or cut[0] <= heap[0][0]:
            _, group, units = cut
            rows = forecast.rows[group]
            loss[rows], variance[rows], chances = after(group, int(sizes[group]) - units)
            sizes[group] -= units
        heapq.heappush(heap, cut)
    return sizes


def even_samples(forecast: Forecast) -> Iterator[Ints]:
    """Yield ever larger samples with about as many units in each district, up to a full count."""
    units = 2.0
    while True:
        sizes = forecast.even(units)
        yield sizes
        if (sizes >= forecast.most).all():
            return
        units *= _GROWTH


def least_for(forecast: Forecast, power: float) -> Ints | None:
    """Return the cheapest sizes that confirm all claims with this chance, if any do."""
    goal = math.log(power)
    samples = list(even_samples(forecast))

    def enough(number: int) -> bool:
        return bool(forecast.log_chances(*forecast.sums(samples[number])).sum() >= goal)

    first = least_size(np.arange(len(samples)), enough)
    if first is None:
        return None
    start = np.minimum(_PLENTY * samples[first], forecast.most)
    return _cut_down(forecast, start, lambda chances: float(chances.sum()), goal, 0)


def best_within(forecast: Forecast, budget: float, worth: Worth) -> Ints:
    """Return the sizes of most worth that cost no more than the budget, or else the least."""
    for sizes in even_samples(forecast):
        if sizes @ forecast.cost >= _PLENTY * budget:
            break
    return _cut_down(forecast, sizes, worth, -math.inf, budget)


def weakest_rows(census: Census, claims: SeatClaims, most: int = 120, each: int = 4) -> Ints:
    """Return the thinnest claims of all, and each district's thinnest as donor and recipient."""
    people = claims.margins_in_people(census.populations)
    table = pl.DataFrame({"donor": claims.donor, "recipient": claims.recipient, "people": people})
    ranked = table.with_row_index("row").sort("people", "row")
    first = pl.int_range(pl.len())
    near = (first < most) | (first.over("donor") < each) | (first.over("recipient") < each)
    return np.sort(ranked.filter(near)["row"].to_numpy()).astype(np.int64)
