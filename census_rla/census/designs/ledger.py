"""The ledger of the sample: one row and one state for every unit that was drawn."""

from dataclasses import dataclass

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.designs.nonresponse import Policy, stand_in
from census_rla.tables.blanks import fill_blanks
from census_rla.tables.frames import Columns, declared

COUNTED = "counted"
NO_RESPONSE = "no_response"
ABSENT = "absent"
# No fieldwork loses more than this share of its units without a trace, so the file is not whole.
_MOST_UNSEEN = 0.5
_UNSEEN = ~pl.col("in_pes") & pl.col("responded").ne_missing(0)
# ``unit`` is an id, and ``stratum`` an index. ``pes`` is empty without a count; ``low`` and
# ``high`` are the least and the most that the policy lets it be. All counts are cut to gmax.
# ``least`` and ``most`` are the same for a refutation, which no silence may help.
LEDGER: Columns = {
    **dict.fromkeys(["unit", "state"], pl.String),
    **dict.fromkeys(["district", "stratum", "round", "census"], pl.Int64),
    **dict.fromkeys(["pes", "low", "high", "least", "most", "probability", "weight"], pl.Float64),
}


@dataclass(frozen=True)
class Ledger:
    """What became of each drawn household or area.

    Attributes
    ----------
    rows
        The units that the test reads, as ``LEDGER``.
    listed
        Whether a commitment or a ``sampled`` column says what was drawn. Otherwise the PES does.
    later
        The units of later rounds that the design leaves out.
    """

    unit: str
    rows: pl.DataFrame
    listed: bool
    later: int

    def count(self, state: str) -> int:
        """Return how many units are in a state."""
        return int((self.rows["state"] == state).sum())


def with_policy(
    households: pl.DataFrame, settings: Settings, policy: Policy, unit: str, findings: list[Finding]
) -> pl.DataFrame:
    """Cut a ``SURVEY``'s sizes to gmax, and add what the non-response policy makes of them.

    That is the columns of ``StandIn``, and ``cut``, the people of the PES above gmax.
    ``uncut_census`` is the census count as it was.
    """
    gmax = settings.gmax
    kept = pl.col("census", "pes").clip(upper_bound=None if settings.over_gmax == "keep" else gmax)
    rows = households.with_columns(
        kept,
        cut=(pl.col("pes") - gmax).clip(0).fill_null(0) * (settings.over_gmax != "keep"),
        uncut_census="census",
    )
    absent = len(rows.filter(pl.col("pes").is_null(), _UNSEEN)) if unit == "household" else None
    said = {"effect": policy.effect, "absent": absent}
    return rows.with_columns(
        fill_blanks(rows["pes"], value, "households-without-count", findings, **said).alias(name)
        for name, value in stand_in(policy.household, rows["census"], gmax)._asdict().items()
    )


def build_ledger(
    drawn: pl.DataFrame,
    unit: str,
    policy: Policy,
    findings: list[Finding],
    listed: bool,
    later: int,
) -> Ledger:
    """Give each drawn unit its state, and point out a PES that cannot be the whole sample.

    In place of ``state``, ``drawn`` has ``in_pes``, whether the PES has a row of the unit, and
    ``responded``, where the frame says so. Much silence is refused where it would agree.
    """
    silent = pl.when(_UNSEEN).then(pl.lit(ABSENT)).otherwise(pl.lit(NO_RESPONSE))
    state = pl.when(pl.col("pes").is_null()).then(silent).otherwise(pl.lit(COUNTED))
    rounds = drawn.group_by("round").agg(
        of=pl.len(), returned=pl.sum("in_pes"), count=_UNSEEN.sum(), counted=pl.count("pes")
    )
    expected = 1
    for row in rounds.sort("round").iter_rows(named=True):
        said = row | {"unit": unit, "several": len(rounds) > 1}
        lost = row["count"] > _MOST_UNSEEN * row["of"]
        if policy.agrees and not row["returned"]:
            raise refusal("round-without-rows", **said)
        if policy.agrees and lost:
            raise refusal("round-mostly-lacking", **said)
        if policy.agrees and not row["counted"]:
            raise refusal("round-without-counts", **said)
        if row["round"] != expected:
            findings.append(Finding("rounds-skipped", round=row["round"], lacking=expected))
        if lost:
            findings.append(Finding("round-mostly-absent", **said))
        expected = row["round"] + 1
    return Ledger(unit, declared(drawn.with_columns(state=state), LEDGER), listed, later)
