"""The ledger, with one row and one state for every drawn unit, and what a design observes in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.levels import AtEachLevel
from census_rla.census.model import Census
from census_rla.census.sample.intervals import (
    KNOWN,
    DrawnRound,
    Known,
    Policy,
    State,
    what_is_known,
)
from census_rla.census.sample.selections import Selection
from census_rla.tables.by_area.drawn import with_outcome
from census_rla.tables.frames import Columns
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

# No fieldwork loses more than this share of its units without a trace, so the file is not whole.
_MOST_UNSEEN = 0.5
# In a group of fewer households, most may well be vacant.
_LEAST_GROUP = 10
# Rounds with such numbers are named by their year or date, so a gap is no lost round.
_FIRST_YEAR = 1_000
_FEW_LEVELS = 5
# The PES has no row of it, and nothing says that it did not respond.
UNSEEN = ~pl.col("in_pes") & pl.col("responded").ne_missing(0)
# A count that the unit's own round brought. Every household is due to be counted.
_DUE = pl.coalesce(pl.col("^due$"), True)
_FILLED_IN = pl.col("pes").is_not_null() & _DUE
# ``unit`` is an id, and ``stratum`` an index. ``pes`` is empty without a count. All counts are cut
# to gmax.
LEDGER: Columns = {
    "unit": pl.String,
    **dict.fromkeys(["state", "district", "stratum", "round", "census"], pl.Int64),
    **dict.fromkeys(["pes", *KNOWN, "probability", "weight"], pl.Float64),
}


class LeftOut(NamedTuple):
    """The round that is ``awaited``, if any, and the units of ``later`` rounds than were drawn."""

    awaited: int | None
    later: int


@dataclass(frozen=True)
class Ledger:
    """What became of each drawn household or area, in the rounds that are in use.

    Attributes
    ----------
    rows
        One for each drawn ``unit``: the columns of ``LEDGER``, and whatever else the design keeps.
    households
        The sampled households, as ``sampled_households`` gives them.
    findings
        What was noticed on the way. Every step adds to it.
    """

    census: Census
    population: Population
    survey: Survey
    selection: Selection
    unit: str
    rows: pl.DataFrame
    households: pl.DataFrame
    left_out: LeftOut
    findings: list[Finding]


def rounds_in_use(
    survey: Survey, last: int | None, unit: str, findings: list[Finding]
) -> tuple[Survey, LeftOut]:
    """Keep the rounds that have come in, up to the first gap. Proof: "What is known of a unit".

    ``last`` is the last round that the test can use, if it cannot use all.
    """
    key = "area" if unit == "area" else "household_id"
    rows = survey.households if survey.totals is None else survey.totals
    returned = rows.filter("in_pes") if survey.totals is None else rows
    # A replacement was visited before the round that drew it, so it shows that round's
    # fieldwork only where nothing else was drawn.
    early = pl.col("area").is_in(with_outcome(survey.stated, "replacement").implode())
    come_in = set(returned.filter(~early.fill_null(False))["round"].unique())
    if survey.committed is not None:
        come_in |= set(survey.committed.filter(early.all().over("round"), early)["round"])
    drawn = {*rows["round"].unique(), *[1] * (len(survey.sampled_areas) > 0)}
    drawn |= set() if survey.committed is None else set(survey.committed["round"].unique())
    dated = last is None and survey.committed is None and min(drawn, default=1) >= _FIRST_YEAR
    last = last or max(drawn, default=1)
    later = rows.filter(pl.col("round") > last)[key].n_unique()
    if later:
        findings.append(Finding("later-rounds-unused", count=later, unit=unit))
    lacking = next(number for number in count(1) if number not in come_in)
    if lacking > last or dated or not drawn:
        return survey.up_to(last), LeftOut(None, later)
    findings.append(Finding("round-not-in", round=lacking))
    beyond = [number for number in come_in if lacking < number <= last]
    if beyond:
        findings.append(Finding("rounds-skipped", round=min(beyond), lacking=lacking))
    # The areas of round 1 stay, as absent: which of them were certain decides what is capped.
    return survey.up_to(max(lacking - 1, int(unit == "area"))), LeftOut(lacking, later)


def with_intervals(
    rows: pl.DataFrame,
    policy: str,
    most: float,
    findings: list[Finding],
    unreached: str | None = None,
) -> pl.DataFrame:
    """Turn each row's ``state``, and what its ``KNOWN`` columns say was counted, into intervals."""
    silent = pl.col("state") == State.NO_RESPONSE
    # A form that nobody has filled in is no evidence that a whole round is empty.
    unfilled = silent & ~_FILLED_IN.any().over("round") & (policy == "zero")
    for number in rows.filter(unfilled)["round"].unique().sort():
        findings.append(Finding("round-all-blank", round=number))
    rows = rows.with_columns(state=pl.when(unfilled).then(State.NO_FIGURE).otherwise("state"))
    census = rows["census"].cast(pl.Float64).to_numpy()
    known = what_is_known(rows["state"].to_numpy(), Known.of(rows), census, policy, most, unreached)
    return rows.with_columns(known.columns())


def _household_state(*, persons: bool) -> pl.Expr:
    """Person rows cannot show an empty household, so there only much silence is absence."""
    absent = UNSEEN
    if persons:
        of_round, of_district, of_both = (
            (UNSEEN.mean().over(group) > _MOST_UNSEEN, pl.len().over(group) >= _LEAST_GROUP)
            for group in ("round", "district", ["round", "district"])
        )
        unsaid = pl.col("responded").is_null() & (of_round[0] | of_district[0])
        large = (mostly & many for mostly, many in (of_round, of_district, of_both))
        absent = UNSEEN & pl.any_horizontal(unsaid, *large)
    return (
        pl.when(absent)
        .then(State.ABSENT)
        .when(pl.col("pes").is_null())
        .then(State.NO_RESPONSE)
        .when("in_pes")
        .then(State.COUNTED)
        .otherwise(State.VACANT)
    )


def absent_households(survey: Survey) -> list[Finding]:
    """Count the drawn households that the PES lacks, for a check that has no settings to audit."""
    count = survey.households.select(_household_state(persons=survey.persons) == State.ABSENT)
    said = {"count": count.to_series().sum(), "of": len(count)}
    return [Finding("drawn-households-absent", **said)] if said["count"] else []


def sampled_households(
    survey: Survey, settings: Settings, policy: Policy, findings: list[Finding]
) -> pl.DataFrame:
    """Return the ``SURVEY`` with sizes cut to gmax, and with each ``state`` and what is ``KNOWN``.

    ``cut`` is the people of the PES above gmax, and ``uncut_census`` the census count as it was.
    ``counted`` is the one value that an estimate takes.
    """
    most = math.inf if settings.over_gmax == "keep" else settings.gmax
    rows = survey.households.with_columns(state=_household_state(persons=survey.persons))
    rows = rows.with_columns(pl.when(pl.col("state") != State.ABSENT).then("pes"))
    rows = rows.with_columns(
        pl.col("census", "pes").clip(upper_bound=None if math.isinf(most) else most),
        cut=(pl.col("pes") - most).clip(0).fill_null(0).cast(pl.Int64),
        uncut_census="census",
    )
    rows = rows.with_columns(pl.col("pes").alias(name) for name in KNOWN)
    rows = with_intervals(rows, policy.household, most, findings)
    rows = rows.with_columns(pl.col("low", "refuting_low").fill_null(0))
    silent = rows.filter(state=State.NO_RESPONSE)
    vacant = len(rows.filter(state=State.VACANT))
    if policy.name == "zero":  # among person rows, no row at all means the same
        vacant += len(silent.filter(UNSEEN))
        silent = silent.filter(~UNSEEN)
    if len(silent):
        said = {"count": len(silent), "of": len(rows), "effect": policy.effect}
        findings.append(Finding("households-without-count", **said))
    if vacant:
        findings.append(Finding("households-taken-as-vacant", count=vacant))
    settled = pl.col("low") == pl.col("high")
    return rows.with_columns(counted=pl.when(settled).then("low").otherwise("census").cast(int))


def count_absent(ledger: Ledger, policy: Policy) -> None:
    """Say how many units are absent, and refuse a round that would agree for want of counts."""
    absent, unreached = (pl.col("state") == state for state in (State.ABSENT, State.UNREACHED))
    come_in = ledger.rows.lazy().filter(pl.col("round").ne_missing(ledger.left_out.awaited))
    sums = come_in.group_by("round").agg(
        of=pl.len(), count=absent.sum(), blank=_DUE.any() & ~_FILLED_IN.any()
    )
    rounds = sums.sort("round").collect()
    mostly = ledger.rows.filter(unreached.mean().over("round") > _MOST_UNSEEN)
    if len(mostly) and ledger.census.settings.unreached == "census":
        raise refusal("round-mostly-unreached", round=mostly["round"].min())
    if rounds["count"].sum():
        code = "areas-absent" if ledger.unit == "area" else "drawn-households-absent"
        ledger.findings.append(Finding(code, count=rounds["count"].sum(), of=len(ledger.rows)))
    for row in rounds.iter_rows(named=True):
        said = row | {"unit": ledger.unit, "several": len(rounds) > 1}
        if policy.agrees and row["blank"]:
            raise refusal("round-without-counts", **said)
        if row["count"] > _MOST_UNSEEN * row["of"]:
            ledger.findings.append(Finding("round-mostly-absent", **said))


@dataclass(frozen=True)
class Observed:
    """A sample as the audit uses it.

    Attributes
    ----------
    test
        The test that the design calls for.
    chance
        Each of the ledger's units' inclusion probability, with all rounds taken as one.
    evidence
        None where the design carries no guarantee.
    against
        The sample as a refutation reads it. None where the guarantee is void too.
    obstacle
        Why there is no guarantee, or why it is void, and what would give one.
    draws, seed
        The ledger's rows in the order that a sequential test takes them, and the seed of that.
    lost
        How many more units the weights or probabilities show to have been drawn.
    capped
        Under a cap, the sampled areas that were cut, and by how many people.
    complete
        Whether every unit of the frame has a figure, so that nothing was left to chance.
    shares_unknown
        Whether only a part of each area was visited, and nothing says how much.
    rounds
        What a one-shot test read.
    """

    ledger: Ledger
    test: type[Evidence]
    chance: pl.Series
    evidence: Evidence | None = None
    obstacle: Finding | None = None
    draws: pl.DataFrame | None = None
    seed: str | None = None
    lost: int = 0
    capped: tuple[int, float] | None = None
    against: Evidence | None = None
    complete: bool = False
    shares_unknown: bool = False
    rounds: Sequence[DrawnRound] = ()

    @property
    def level(self) -> dict[str, Any] | None:
        """Under the median centre: the sample's own level of undercount, and all that are open."""
        found = self.evidence
        if not isinstance(found, AtEachLevel):
            return None
        return {"best": found.best / 100, "open": [u / 100 for u in found.open]}

    @property
    def level_vague(self) -> bool:
        """Whether so many levels are open that the sample's own says little."""
        return bool(self.level and len(self.level["open"]) > _FEW_LEVELS)


@dataclass(frozen=True)
class Obstacle:
    """Why there is no risk, and the ``remedy``: a flag with the ``settings`` that it makes."""

    reason: Finding
    remedy: Finding | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def together(obstacles: "list[Obstacle]") -> Finding | None:
        """Give every reason, and the remedies if each has one."""
        reasons = [one.reason for one in obstacles]
        remedies = [one.remedy for one in obstacles if one.remedy]
        if len(remedies) < len(reasons):
            return Finding("risk-never-calculable", reasons=reasons)
        return (
            Finding("risk-needs-setting", reasons=reasons, remedies=remedies) if reasons else None
        )
