"""What a report says of its design: what the guarantee is about, and what narrows it."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.sample.designs.cluster import Cluster
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.intervals import DUAL_SYSTEM
from census_rla.census.sample.ledger import Ledger, Observed
from census_rla.census.sample.probabilities import doubts_of_systematic
from census_rla.tables.population import Population


@dataclass(frozen=True)
class Size:
    """The households or areas of the sample, and of the frame."""

    unit: str
    surveyed: int
    frame: int


class Scope:
    """The findings of a sample of households, which other designs add to or replace."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.settings = design.settings

    def sizes(self, ledger: Ledger) -> list[Size]:
        """Return the units in which a diagnosis gives a sample's size, the main one first."""
        return [Size("household", len(ledger.households), ledger.census.frame)]

    def outside_frame(self, population: Population) -> list[Finding]:
        """Count the census' units that no sample could have held."""
        cells = population.cells.filter(~pl.col("in_frame"))
        count = cells["households"].sum()
        people = (cells["size"] * cells["households"]).sum()
        return (
            [Finding("households-outside-frame", households=count, people=people)] if count else []
        )

    def about(self, observed: Observed) -> Finding:
        """Say in one sentence what the guarantee is about."""
        return Finding("about-households", effect=self.design.policy.effect)

    def caveats(self, observed: Observed) -> list[Finding]:
        """Say what narrows the guarantee in this survey."""
        ledger = observed.ledger
        same = self.design.unit == "household" and ledger.census.cells.in_census.all()
        found = [Finding("frame-is-census")] * bool(same)
        if ledger.selection.ordered:
            found.append(Finding("random-order-assumed", equal=ledger.selection.equal))
            found += doubts_of_systematic(ledger)
        later = ledger.left_out.later
        if later:
            found.append(Finding("rounds-left-out", count=later, unit=self.design.unit))
        if observed.lost:
            found.append(
                Finding("units-may-be-missing", count=observed.lost, unit=self.design.unit)
            )
        if self.settings.over_gmax == "cap":
            cut = {"pes": ledger.households["cut"].sum(), "census": int(ledger.census.excess.sum())}
            found.append(Finding("households-cut", gmax=self.settings.gmax, **cut))
        return found

    def blind_spots(self, ledger: Ledger) -> list[Finding]:
        """Say where a lost row would leave no trace."""
        count = len(ledger.rows)
        found = []
        if count and not ledger.survey.listed:
            found.append(Finding("pes-taken-as-whole", count=count, unit=self.design.unit))
        return found + [Finding("rows-taken-as-people")] * ledger.survey.persons

    def assumed_bounds(self) -> list[Finding]:
        """State any bound on the errors besides gmax. Every view repeats it."""
        return []

    def _assumed_of_counts(self, ledger: Ledger) -> list[Finding]:
        gmax = self.settings.gmax
        sizes = Finding("gmax-holds", gmax=gmax)
        if self.settings.over_gmax == "cap":
            sizes = Finding("both-counts-cut", gmax=gmax, excess=int(ledger.census.excess.sum()))
        if self.settings.over_gmax == "keep":
            sizes = Finding("households-count-in-full")
        return [sizes, Finding("nonresponse-policy", policy=self.design.policy.name)]

    def assumptions(self, ledger: Ledger) -> list[Finding]:
        """List what the guarantee rests on."""
        census = ledger.census
        strata = np.count_nonzero(np.bincount(census.units.stratum[census.units.in_frame]))
        drawn = {"unit": self.design.unit, "selection": self.settings.selection}
        repeated = self.assumed_bounds()
        if self.design.assumes_order:
            repeated.append(Finding("random-order-assumed", equal=ledger.selection.equal))
        return [
            Finding("pes-is-yardstick"),
            Finding(
                "drawn-as-declared", **drawn, strata=strata if self.design.has_strata else None
            ),
            *self._assumed_of_counts(ledger),
            *(Finding("as-beside-verdict", finding=finding) for finding in repeated),
            Finding("settings-fixed", adopted=ledger.survey.adopted),
            census.allocation.rule.describe(),
            *[Finding("constants-correct")] * any(census.districts.constant),
            *[Finding("nobody-outside-frame")] * bool(census.outside.any()),
            *[Finding("pes-lists-all-drawn")] * (not ledger.survey.listed),
        ]

    def assumed_for_refutation(self) -> list[Finding]:
        """List what a refutation rests on besides."""
        said = {
            "agrees": self.design.policy.agrees,
            "outside": self.settings.unlisted_areas == "empty",
        }
        fixed = [Finding("round-sizes-fixed")] * (not self.design.rounds_need_commitment)
        return [Finding("silence-refutes-nothing", unit=self.design.unit, **said), *fixed]


class AreaScope(Scope):
    """Each sampled area's figure is compared with its census count."""

    def sizes(self, ledger: Ledger) -> list[Size]:
        census = ledger.census
        areas = Size("area", len(ledger.rows), int(census.frame_units.sum()))
        if ledger.survey.totals is not None or not census.has_households:
            return [areas]
        return [Size("household", len(ledger.households), census.frame), areas]

    def outside_frame(self, population: Population) -> list[Finding]:
        areas = population.area_rows.filter(~pl.col("in_frame"))
        people = (areas["residents"] + areas["excess"]).sum()
        code = (
            "areas-outside-frame" if self.settings.unlisted_areas == "empty" else "areas-unaudited"
        )
        return [Finding(code, areas=len(areas), people=people)] if len(areas) else []

    def about(self, observed: Observed) -> Finding:
        ledger = observed.ledger
        areas, people = observed.capped or (None, 0)
        return Finding(
            "about-areas",
            dual=self.design.policy is DUAL_SYSTEM,
            effect=self.design.policy.effect if ledger.survey.totals is None else None,
            all_areas=bool(ledger.census.units.in_frame.all()),
            subsampled=(ledger.rows["share"] < 1).any(),
            cap=self.settings.cap,
            complete=observed.complete,
            level=observed.level and observed.level["best"],
            vague=observed.level_vague,
            areas=areas,
            of=len(ledger.rows),
            people=math.ceil(people),
        )

    def caveats(self, observed: Observed) -> list[Finding]:
        areas = observed.ledger.rows.filter("in_pes")
        # Blank totals have a finding of their own.
        count = len(areas.filter(pl.col("pes").is_null(), pl.col("found") > 0))
        found = [Finding("areas-without-count", count=count, of=len(areas))] if count else []
        if observed.level and observed.level_vague:
            found.append(Finding("level-left-open", levels=observed.level["open"]))
        return found + super().caveats(observed)

    def blind_spots(self, ledger: Ledger) -> list[Finding]:
        count = len(ledger.households)
        visited = round(float((ledger.rows["households"] * ledger.rows["share"]).sum()))
        census = visited if ledger.census.has_households else None
        found = [Finding("households-taken-as-all", count=count, census=census)] if count else []
        return found + super().blind_spots(ledger)

    def assumed_bounds(self) -> list[Finding]:
        bound = self.settings.max_area_error
        return (
            []
            if bound is None
            else [Finding("area-bound-assumed", bound=bound, gmax=self.settings.gmax)]
        )

    def _assumed_of_counts(self, ledger: Ledger) -> list[Finding]:
        sizes, policy = super()._assumed_of_counts(ledger)
        found = [Finding("totals-from-own-data")]
        if ledger.survey.totals is None:
            found = [sizes] if self.design.policy is DUAL_SYSTEM else [sizes, policy]
        if ledger.survey.statuses is not None and self.settings.movers:
            found.append(Finding("movers-treated", procedure=self.settings.movers))
        if self.design.policy is DUAL_SYSTEM:
            found.append(Finding("counts-independent"))
        found.append(Finding("census-made-apart"))
        if self.settings.unreached == "census":
            found.append(Finding("reach-is-the-areas-own"))
        if self.settings.cap:
            found.append(Finding("areas-capped", cap=self.settings.cap, gmax=self.settings.gmax))
        if self.settings.cap_centre != "census":
            found.append(Finding("cap-around-median"))
        return found


def scope_of(design: Design) -> Scope:
    """Return what words this design."""
    return design.part({Cluster: AreaScope, Design: Scope})
