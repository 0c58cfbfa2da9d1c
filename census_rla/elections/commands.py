"""The four election commands, and their results."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, of_kind
from census_rla.base.wording import differences
from census_rla.core.arrays import Floats
from census_rla.core.sampling.draws import generator
from census_rla.elections.ballot_test import BallotTest, in_chunks
from census_rla.elections.commitment import commit, require_committed
from census_rla.elections.election import Election, read_election
from census_rla.elections.request import BallotSettings, ElectionRequest
from census_rla.elections.rounds import Counted, Order
from census_rla.elections.simulation import simulate_audits
from census_rla.results import Result
from census_rla.tables.votes.ballots import Batches


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ElectionResult(Result):
    """What all four results have. ``guarantee`` says what the chosen assertions confirm."""

    guarantee: str
    settings: dict[str, Any]
    parties: pl.DataFrame
    assertions: pl.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ElectionOutcome(ElectionResult):
    """The reported outcome, and the parties in any tie for the last seat."""

    ties: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ElectionSimulation(ElectionResult):
    """Mean ballots examined under --test; ``tests`` and ``comparison`` have every test run."""

    ballots: float
    total: int
    confirmed: float
    other_outcome: float
    tests: pl.DataFrame
    comparison: pl.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ElectionDraw(ElectionResult):
    """What to ``fetch`` next, in order, and how many draws are ``expected`` in all."""

    assumptions: tuple[str, ...] = ()
    expected: int
    fetch: pl.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ElectionAudit(ElectionDraw):
    """The audit after ``used`` draws. ``gap`` is a missing count that holds later ones up."""

    risk: float
    confirmed: bool
    full_recount: bool
    used: int
    gap: str | None


def _shared(
    request: ElectionRequest, election: Election, findings: list[Finding], **settings: Any
) -> dict[str, Any]:
    """Return the fields of every result. The first of the ``findings`` is the headline."""
    findings = [
        *([Finding("election-synthetic")] if request.inputs.synthetic else []),
        findings[0],
        *of_kind(election.findings, "verdict", "warning"),
        *findings[1:],
        Finding("parties-read", names=election.contest.parties),
        election.guarantee,
        *of_kind(election.findings, "assumption"),
    ]
    return {
        "synthetic": request.inputs.synthetic,
        "findings": findings,
        "reading": election.reading,
        "guarantee": election.guarantee.text,
        "settings": election.settings | settings,
        "parties": election.party_table(),
        "assertions": election.claim_table(),
        "_protected": request.inputs.protected,
    }


def _test(election: Election, settings: BallotSettings, name: str) -> BallotTest:
    reported = election.tallies.reported.counts
    return BallotTest(name, election.claims, reported, settings.delta, settings.risk_limit)


def results(request: ElectionRequest) -> ElectionOutcome:
    """Count the votes."""
    election = read_election(request)
    reported = election.tallies.reported
    figures = {"ballots": int(reported.counts.sum()), "batches": len(reported.names)}
    figures |= {"valid": sum(election.votes), "seats": sum(election.outcome.seats)}
    findings = [Finding("ballots-tallied", **figures, assertions=len(election.claims))]
    if None not in election.tallies.official:
        findings.append(Finding("party-seats-match"))
    ties = tuple(election.contest.parties[p] for p in election.outcome.tied)
    return ElectionOutcome(**_shared(request, election, findings), ties=ties)


def simulate(request: ElectionRequest) -> ElectionSimulation:
    """Run each test on simulated ballots."""
    settings, runs, rate = request.testing, request.runs, request.misread
    election, names = read_election(request), list(dict.fromkeys([settings.test, *request.compare]))
    tests = [_test(election, settings, name) for name in names]
    found = simulate_audits(election, tests, runs, rate, generator(settings.seed, "election"))
    overall, total = found.ballots.max(axis=2, initial=0).mean(axis=1), tests[0].total
    confirmed, wrong = found.confirmed.all(axis=2).mean(axis=1), float(found.wrong.mean())
    tables = [
        election.claim_table().select(
            pl.lit(name).alias("test"), pl.all(), ballots=pl.Series(ballots.mean(axis=0))
        )
        for name, ballots in zip(names, found.ballots)
    ]
    figures = {"ballots": overall[0], "share": overall[0] / total, "limit": settings.risk_limit}
    findings = [
        Finding("election-audits-simulated", runs=runs, misread=rate, test=names[0], **figures)
    ]
    if wrong:
        election.findings.append(Finding("simulated-assertion-false", share=wrong))
    shared = _shared(request, election, findings, **asdict(settings), runs=runs, misread=rate)
    shared["assertions"] = tables[0].drop("test")
    return ElectionSimulation(
        **shared,
        ballots=float(overall[0]),
        total=total,
        confirmed=float(confirmed[0]),
        other_outcome=wrong,
        tests=pl.DataFrame({"test": names, "ballots": overall, "confirmed": confirmed}),
        comparison=pl.concat(tables),
    )


def _start(request: ElectionRequest) -> tuple[Election, dict[str, Any], Order]:
    election, testing = read_election(request), request.testing
    test = _test(election, testing, testing.test)
    settings = asdict(testing) | {"missing_ballots": request.missing_ballots}
    return election, settings, Order(election.tallies.reported, testing.seed or "", test)


def _assumptions(request: ElectionRequest) -> Iterator[Finding]:
    """Yield what the guarantee rests on."""
    yield Finding("paper-is-true-record")
    yield Finding("every-batch-listed")
    yield Finding("seed-after-tallies")
    yield Finding("no-batch-beyond-test")
    if request.missing_ballots == "invalid":
        yield Finding("lost-ballots-were-invalid")
    if not request.commitment:
        yield Finding("tallies-not-committed")


def _empty_batches(counted: Counted) -> list[Finding]:
    return [Finding("empty-batches-uncounted", names=counted.empty)] if counted.empty else []


def draw(request: ElectionRequest) -> ElectionDraw:
    """List the first draws, and write the commitment."""
    election, settings, order = _start(request)
    nothing = order.line_up(None, request.missing_ballots, [])
    expected = order.needed(nothing)
    size = min(expected if request.size is None else request.size, order.length)
    fetch = order.to_fetch(nothing, size)
    share = int(fetch["ballots"].sum()) / order.test.total
    outlook = "draws-expected" if expected < order.length else "full-recount-expected"
    aim: dict[str, Any] = {"test": order.test.name, "limit": order.test.risk_limit}
    findings = [
        Finding("fetch-first-draws", count=size, units=order.units, share=share),
        *_empty_batches(nothing),
        Finding(outlook, count=expected, of=order.length, units=order.units, **aim),
    ]
    if path := request.commitment:
        commit(path, election, settings, request.inputs.protected)
        findings.append(Finding("publish-election-commitment", file=path))
    shared = _shared(request, election, [*findings, *_assumptions(request)], **settings)
    return ElectionDraw(**shared, expected=expected, fetch=fetch)


def _full_recount(
    election: Election, recount: Batches, missing: int
) -> tuple[Floats, pl.DataFrame, list[Finding]]:
    """Return each claim's risk, the parties with their true seats, and what they show."""
    votes, contest = recount.counts[:, :-1].sum(axis=0).tolist(), election.contest
    risks = np.array([float(not claim.holds(votes, missing)) for claim in election.claims])
    true = contest.outcome(votes, election.outcome.seats)
    parties = election.party_table().with_columns(
        recount_votes=pl.Series(votes), recount_seats=pl.Series(true.seats)
    )
    changes = differences(contest.parties, election.outcome.seats, true.seats)
    code = "recount-gives-other-seats" if changes else "recount-gives-reported-seats"
    findings = [Finding(code, differences=changes)]
    if true.tied:
        findings.append(Finding("recount-has-tie", names=[contest.parties[p] for p in true.tied]))
    if missing and any(risk and claim.holds(votes) for risk, claim in zip(risks, election.claims)):
        findings.append(Finding("missing-ballots-decisive", count=missing))
    return risks, parties, findings


def _next_steps(order: Order, counted: Counted, more: int, expected: int) -> Iterator[Finding]:
    """Yield what holds the audit up, and what to fetch."""
    if counted.gap:
        place = {"draw": len(counted.counts) + 1, "name": counted.gap}
        yield Finding("gap-in-draws", **place, waiting=len(counted.waiting), units=order.units)
    if counted.overrun.any():
        yield Finding("extra-ballots-beyond-test", count=int(counted.overrun.sum()))
    if more:
        code = "fetch-full-recount" if expected == order.length else "fetch-more-draws"
        yield Finding(code, count=more, units=order.units)
    yield from _empty_batches(counted)


def audit(request: ElectionRequest) -> ElectionAudit:
    """Test the hand counts so far."""
    election, settings, order = _start(request)
    if path := request.commitment:
        require_committed(path, election, settings)
    recount, limit = election.tallies.recount, order.test.risk_limit
    counted = order.line_up(recount, request.missing_ballots, election.findings)
    used, parties = len(counted.counts), election.party_table()
    tested = order.test.run(in_chunks(counted.counts, counted.reported), stop=False).risks
    tested[counted.overrun] = 1.0
    risks = np.ones(len(tested)) if counted.empty else tested
    full, enough = used == order.length and not counted.empty, (tested <= limit).all()
    expected = used if enough else min(max(order.needed(counted), used + 1), order.length)
    fetch = order.to_fetch(counted, expected)
    steps = list(_next_steps(order, counted, len(fetch) - len(counted.empty), expected))
    if full and recount:
        risks, parties, steps = _full_recount(election, recount, counted.missing)
    risk = float(risks.max(initial=0))
    unconfirmed = "election-not-confirmed" if full else "election-not-yet-confirmed"
    code = "election-confirmed" if risk <= limit else unconfirmed
    findings = [Finding(code, count=used, units=order.units, risk=risk, limit=limit)]
    if counted.padded:
        findings.append(Finding("missing-ballots-as-invalid", count=counted.padded))
    findings += [*steps, *_assumptions(request)]
    assertions = election.claim_table().with_columns(risk=pl.Series(risks, dtype=pl.Float64))
    shared = _shared(request, election, findings, **settings)
    shared.update(parties=parties, assertions=assertions)
    return ElectionAudit(
        **shared,
        risk=risk,
        confirmed=risk <= limit,
        full_recount=full,
        used=used,
        gap=counted.gap,
        expected=expected,
        fetch=fetch,
    )
