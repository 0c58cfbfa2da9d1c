"""A quick stand-in for the one-shot test, with errors taken as normal, for spreading a sample.

Strata that lie in the same districts are alike to every claim, and form a group. A forecast only
chooses sizes: what a plan promises comes from runs of the real test.
"""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import log_ndtr

from census_rla.census.model import Census, Interval
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.tallies import Tally, write_off
from census_rla.core.risk.one_shot import GAMMA, SHARES
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.core.sampling.shares import spread_over_strata

# The bets tried, as multiples of the least that could confirm a claim.
_BETS = np.geomspace(1, 16, 64)
# Units are pooled in steps of 19% in each of their bounds and sizes.
_STEPS = 4
# The least spread of a claim's log evidence. It keeps the chances smooth where nothing is random.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True)
class Prospect:
    """What a round can expect.

    By unit: how many are ``left``, the mean ``square`` of an error, and the ``cost`` of one. By
    district: the lowest and the highest ``truth``.
    """

    left: Ints
    square: Floats
    cost: Floats
    truth: Interval


class Forecast:
    """Each claim's chance of being confirmed, given the sizes by group.

    ``earned`` is the log evidence that the claims have already.

    Attributes
    ----------
    true
        Which claims have a margin left to test.
    group
        Each stratum's group, or −1 if it has nothing to draw.
    least, most
        The sizes that a group can have: two units to a stratum, up to all.
    """

    def __init__(
        self, census: Census, prospect: Prospect, claims: Assertions, earned: Floats | float = 0.0
    ) -> None:
        reported = claims.least_margins(census.populations)
        margins = np.minimum(claims.least_margins(*prospect.truth), reported)
        self.true = margins > 0
        # Only the mixture's share on the best bet is counted on.
        goal = -math.log(SHARES[0] * census.settings.risk_limit)
        self._goals = goals = np.full(len(claims), goal) - earned
        kinds = _kinds(census, prospect)
        places = kinds.group_by("stratum").agg(
            pl.col("district").unique().sort().cast(pl.String).str.join(",")
        )
        places = places.select("stratum", group=pl.col("district").rank("dense").cast(pl.Int64) - 1)
        kinds = kinds.join(places, on="stratum")
        drawable = kinds.filter(pl.col("measure") > 0)
        stratum = drawable["stratum"].to_numpy()
        count = drawable["count"].to_numpy()
        self.listed = totals(stratum, count, len(census.strata)).astype(np.int64)
        self._mass = totals(stratum, count * drawable["measure"].to_numpy(), len(census.strata))
        self.group = np.full(len(census.strata), -1)
        self.group[places["stratum"].to_numpy()] = places["group"].to_numpy()
        self._kinds = [
            {name: part[name].to_numpy() for name in part.columns}
            for part in _pooled(kinds, "group").partition_by("group", maintain_order=True)
        ]
        self.most = self._by_group(self.listed).astype(np.int64)
        self.least = self._by_group(np.minimum(self.listed, 2)).astype(np.int64)
        self.cost = np.array(
            [np.average(k["cost"], weights=k["count"] * k["measure"] + 1e-12) for k in self._kinds]
        )
        # A group's claims, and their weight on each of its districts.
        weights = claims.matrix(census.size)
        self._districts = [np.unique(k["district"]) for k in self._kinds]
        self.rows = [
            np.flatnonzero(weights[:, districts].any(axis=1)) for districts in self._districts
        ]
        self._weights = [
            weights[rows][:, districts] for rows, districts in zip(self.rows, self._districts)
        ]
        self._bets = (goals / np.maximum(margins, 1e-9 * claims.largest_weight))[:, None] * _BETS
        self._gain = self._bets * margins[:, None]

    def leave_out_unclaimed(self) -> None:
        """Draw nothing in the groups that no claim is about."""
        claimed = np.array([len(rows) > 0 for rows in self.rows])
        self.least = self.least * claimed
        self.most = self.most * claimed

    def keep_to(self, strata: Bools) -> None:
        """Draw nothing in the other strata. The strata of a group are all marked alike."""
        self.listed = self.listed * strata
        self.most = self._by_group(self.listed).astype(np.int64)
        self.least = np.minimum(self.least, self.most)

    def _by_group(self, values: Ints | Floats) -> Floats:
        return totals(self.group[self.group >= 0], values[self.group >= 0], len(self._kinds))

    def even(self, units: float) -> Ints:
        """Return sizes with about so many units to a district, which is a natural start."""
        kinds = self._kinds
        whole = totals(
            np.concatenate([k["district"] for k in kinds]),
            np.concatenate([k["count"] for k in kinds]),
            1,
        )
        shares = np.array([(k["count"] / whole[k["district"]]).sum() for k in kinds])
        return np.asarray(np.clip(np.ceil(units * shares), self.least, self.most), dtype=np.int64)

    def by_stratum(self, sizes: Ints) -> Ints:
        """Spread each group's units over its strata."""
        spread = np.zeros(len(self.group), dtype=np.int64)
        for group in np.flatnonzero(sizes):
            own = self.group == group
            spread[own] = spread_over_strata(self.listed[own], self._mass[own], int(sizes[group]))
        return spread

    def part(self, group: int, size: int) -> tuple[Floats, Floats]:
        """Return a group's write-off at this size, by claim and bet, and its variance by claim."""
        kinds = self._kinds[group]
        weights = self._weights[group]
        bets = self._bets[self.rows[group]]
        chance = pps_probabilities(kinds["measure"], size, count=kinds["count"])
        loss = np.zeros(bets.shape)
        variance = np.zeros(len(bets))
        for district, weight in zip(self._districts[group], weights.T):
            own = (kinds["district"] == district) & (chance < 1)
            pi = chance[own]
            count = kinds["count"][own]
            odds = (1 - pi) / np.where(pi > 0, pi, np.inf)
            variance += weight**2 * (count * kinds["square"][own] * odds).sum()
            for rows, bound in ((weight > 0, kinds["fall"][own]), (weight < 0, kinds["rise"][own])):
                starts = GAMMA * pi / np.maximum(bound, 1e-12)
                order = np.argsort(starts)
                bounds = Tally(starts[order], (count * bound)[order])
                loss[rows] += write_off(bounds, bets[rows] * np.abs(weight[rows, None]))
        return loss, variance

    def sums(self, sizes: Ints) -> tuple[Floats, Floats]:
        """Return the ``part`` of all groups together."""
        loss = np.zeros(self._bets.shape)
        variance = np.zeros(len(self._bets))
        for group, size in enumerate(sizes):
            own_loss, own_variance = self.part(group, int(size))
            loss[self.rows[group]] += own_loss
            variance[self.rows[group]] += own_variance
        return loss, variance

    def log_chances(
        self, loss: Floats, variance: Floats, rows: Ints | slice = slice(None)
    ) -> Floats:
        """Return the log chance of each of these claims, at the bet with the best mean."""
        noise = self._bets[rows] ** 2 * variance.clip(0)[:, None]
        mean = self._gain[rows] - loss - noise / 2
        best = np.arange(len(mean)), mean.argmax(axis=1)
        return np.asarray(
            log_ndtr((mean[best] - self._goals[rows]) / np.sqrt(noise[best] + _LEAST_SPREAD**2))
        )


def _kinds(census: Census, prospect: Prospect) -> pl.DataFrame:
    units = census.units
    fall, rise = census.bounds
    measure = np.ones(len(fall)) if census.measure is None else census.measure
    columns = {
        "stratum": units.stratum,
        "district": units.district,
        "count": prospect.left.astype(float),
        "fall": fall,
        "rise": rise,
        "measure": measure,
        "square": prospect.square,
        "cost": prospect.cost,
    }
    return _pooled(pl.DataFrame(columns).filter(units.in_frame & (prospect.left != 0)), "stratum")


def _pooled(kinds: pl.DataFrame, within: str) -> pl.DataFrame:
    sizes = ("fall", "rise", "measure")
    count = pl.col("count")
    steps = [(_STEPS * pl.col(name).log(2)).round().alias(f"{name}_step") for name in sizes]
    means = ((pl.col(name) * count).sum() / count.sum() for name in (*sizes, "square", "cost"))
    pools = kinds.group_by(within, "district", *steps).agg(count.sum(), *means)
    return pools.filter(count > 0).sort(pl.all())
