"""An election under audit: its tallies, its outcome and the claims that were chosen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from census_rla.base.checks import whole
from census_rla.base.findings import Finding, refusal
from census_rla.base.names import fold
from census_rla.base.settings import MAX_SEATS
from census_rla.base.wording import differences
from census_rla.elections.contest import Claim, Contest, Outcome
from census_rla.elections.request import ElectionRequest
from census_rla.tables.extract.extracts import open_extracts
from census_rla.tables.votes.ballots import Tallies, read_tallies


@dataclass(frozen=True)
class Election:
    """``guarantee`` says what the chosen claims confirm."""

    tallies: Tallies
    contest: Contest
    votes: list[int]
    outcome: Outcome
    claims: list[Claim]
    guarantee: Finding
    settings: dict[str, Any]
    findings: list[Finding]
    reading: tuple[dict[str, Any], ...]

    def party_table(self) -> pl.DataFrame:
        """Return each party's reported votes and seats."""
        return pl.DataFrame(
            {"party": self.contest.parties, "votes": self.votes, "seats": self.outcome.seats}
        )

    def claim_table(self) -> pl.DataFrame:
        """Return each claim's name, kind and margin in ballots."""
        rows = [(claim.name, claim.kind, claim.margin(self.votes)) for claim in self.claims]
        return pl.DataFrame(
            rows, schema={"name": pl.String, "kind": pl.String, "margin": pl.Int64}, orient="row"
        )


def read_election(request: ElectionRequest) -> Election:
    """Read the tables, count the votes, and refuse official seats that they do not give."""
    with open_extracts(request.inputs) as extracts:
        tallies = read_tallies(extracts, request.ignore)
    most = {"list": MAX_SEATS, "plurality": len(tallies.parties), "supermajority": 1}
    seats = whole("seats", request.seats, 1, most[request.contest])
    contest = Contest(
        request.contest, tallies.parties, seats, request.method, request.threshold, tallies.partners
    )
    votes = tallies.reported.counts[:, :-1].sum(axis=0).tolist()
    outcome = contest.outcome(votes, tallies.official)
    if wrong := differences(contest.parties, tallies.official, outcome.seats):
        raise refusal("official-party-seats-differ", file=tallies.reported.label, differences=wrong)
    if outcome.tied:
        extracts.findings.append(
            Finding("parties-tie", names=[contest.parties[p] for p in outcome.tied])
        )
    claims, guarantee = _choose(request, contest, votes, outcome)
    settings = {
        "contest": contest.kind,
        "seats": contest.seats,
        "method": contest.method if contest.kind == "list" else None,
        "threshold": float(contest.threshold),
        "tolerance": request.tolerance,
    } | {name: list(getattr(request, name)) for name in ("only", "skip", "relax")}
    return Election(
        tallies,
        contest,
        votes,
        outcome,
        claims,
        guarantee,
        settings,
        extracts.findings,
        extracts.reading,
    )


def _key(name: str) -> str:
    sides = fold(name).replace("->", "→").split("→")
    return " → ".join(
        " + ".join(sorted(part.strip() for part in side.split("+"))) for side in sides
    )


def _matching(flag: str, texts: Sequence[str], claims: list[Claim]) -> set[str]:
    """Return the claims that a flag names: by their whole name, or else by a part of it."""
    keys = {claim.name: _key(claim.name) for claim in claims if texts}
    names: set[str] = set()
    for text in map(str, texts):
        found = [n for n, key in keys.items() if key == _key(text)] or [
            n for n, key in keys.items() if _key(text).strip() in key
        ]
        if not found:
            raise refusal("assertion-not-matched", name=flag, text=text, known=list(keys))
        names.update(found)
    return names


def _choose(
    request: ElectionRequest, contest: Contest, votes: list[int], outcome: Outcome
) -> tuple[list[Claim], Finding]:
    everything = list(contest.claims(votes, outcome, request.tolerance))
    only, skip = (
        _matching("only", request.only, everything),
        _matching("skip", request.skip, everything),
    )
    claims = [c for c in everything if (not only or c.name in only) and c.name not in skip]
    if everything and not claims:
        raise refusal("no-assertion-left")
    kept = {c.name for c in claims}
    left_out = [c.name for c in everything if c.name not in kept]
    relax = _matching("relax", request.relax, [c for c in claims if c.kind == "move seat"])
    if relax:
        weaker = {c.name: c for c in contest.claims(votes, outcome, relaxed=True)}
        # A relaxed claim whose donor has a single seat cannot fail, and so has no weaker form.
        claims = [c for c in claims if c.name not in relax or c.name in weaker]
        claims = [weaker[c.name] if c.name in relax else c for c in claims]
    tolerance = request.tolerance
    if left_out or relax:
        names = {"kept": [c.name for c in claims], "left_out": left_out, "relaxed": sorted(relax)}
        return claims, Finding("assertions-not-enough", tolerance=tolerance, **names)
    code = "assertions-allow-tolerance" if tolerance else "assertions-cover-outcome"
    return claims, Finding(code, tolerance=tolerance)
