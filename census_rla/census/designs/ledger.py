"""The ledger of the sample: one row and one state for every unit that was drawn."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from census_rla.base.errors import InputError, plural
from census_rla.base.findings import Finding
from census_rla.base.settings import Settings
from census_rla.tables.blanks import fill_blanks
from census_rla.tables.frames import Columns, declared

COUNTED, NO_RESPONSE, ABSENT = "counted", "no_response", "absent"
# No fieldwork loses more than this share of its units without a trace, so the file is not whole.
_MOST_UNSEEN = 0.5
# ``unit`` is an id, and ``stratum`` an index. ``pes`` is empty without a count; ``low`` and
# ``high`` are the least and the most that the policy lets it be. All counts are cut to gmax.
LEDGER: Columns = {
    **dict.fromkeys(["unit", "state"], pl.String),
    **dict.fromkeys(["district", "stratum", "round", "census"], pl.Int64),
    **dict.fromkeys(["pes", "low", "high", "probability", "weight"], pl.Float64),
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
    households: pl.DataFrame, settings: Settings, findings: list[Finding], **said: Any
) -> pl.DataFrame:
    """Cut a ``SURVEY``'s sizes to gmax, and add what the non-response policy makes of them.

    That is ``low`` and ``high``; ``counted``, the one value that the estimate takes; and ``cut``,
    the people of the PES above gmax. ``uncut_census`` is the census count as it was.
    """
    gmax = settings.gmax
    capped = households.with_columns(
        pl.col("census", "pes").clip(upper_bound=gmax),
        cut=(pl.col("pes") - gmax).clip(0).fill_null(0),
        uncut_census="census",
    )
    census = capped["census"]
    policies: dict[str, tuple[pl.Series | int, ...]] = {
        "zero": (0, 0, 0),
        "census": (census, census, census),
        "worst": (0, gmax, census),
        "mean": (0, 0, 0),  # an area's figure makes up for them
    }
    low, high, counted = (
        fill_blanks(capped["pes"], value, "households-without-count", findings, **said)
        for value in policies[settings.nonresponse]
    )
    return capped.with_columns(low=low, high=high, counted=counted)


def build_ledger(
    drawn: pl.DataFrame,
    unit: str,
    findings: list[Finding],
    *,
    listed: bool,
    later: int,
    agreeing: bool,
) -> Ledger:
    """Give each drawn unit its state, and point out a PES that cannot be the whole sample.

    In place of ``state``, ``drawn`` has ``in_pes``, whether the PES has a row of the unit, and
    ``responded``, where the frame says so. ``agreeing`` says that a unit without a count is taken
    to agree with the census. Much silence is then refused.
    """
    state = (
        pl.when(pl.col("pes").is_not_null())
        .then(pl.lit(COUNTED))
        .when(pl.col("in_pes") | pl.col("responded").eq_missing(0))
        .then(pl.lit(NO_RESPONSE))
        .otherwise(pl.lit(ABSENT))
    )
    rows = drawn.with_columns(state=state)
    _check_rounds(rows, unit, findings, agreeing=agreeing)
    return Ledger(unit, declared(rows, LEDGER), listed, later)


def _check_rounds(
    rows: pl.DataFrame, unit: str, findings: list[Finding], *, agreeing: bool
) -> None:
    rounds = rows.group_by("round").agg(
        drawn=pl.len(),
        returned=pl.col("in_pes").sum(),
        unseen=(~pl.col("in_pes") & pl.col("responded").ne_missing(0)).sum(),
        counted=pl.col("pes").count(),
    )
    whole = "Give --pes the whole files of every round so far, as in --pes 1.csv 2.csv."
    expected = 1
    for row in rounds.sort("round").iter_rows(named=True):
        number = row["round"]
        if number != expected:
            findings.append(Finding("rounds-skipped", round=number, lacking=expected))
        expected = number + 1
        lost = row["unseen"] > _MOST_UNSEEN * row["drawn"]
        if lost:
            findings.append(
                Finding(
                    "round-mostly-absent",
                    count=row["unseen"],
                    of=row["drawn"],
                    unit=unit,
                    round=number,
                )
            )
        if not agreeing:
            continue
        drawn = f"the {plural(row['drawn'], unit)} drawn"
        if len(rounds) > 1:
            drawn += f" in round {number}"
        if not row["returned"]:
            raise InputError(f"The PES has no row for any of {drawn}. {whole}")
        if lost:
            raise InputError(
                f"The PES lacks {row['unseen']:,} of {drawn}. {whole} A {unit} that did not "
                "respond needs a row too, with residents empty."
            )
        if not row["counted"]:
            raise InputError(
                f"The PES has no count for any of {drawn}, so under these settings all of "
                "them would agree. Give the file in which residents is filled in."
            )
