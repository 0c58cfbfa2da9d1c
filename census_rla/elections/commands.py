"""The four election commands, and their results."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.errors import plural
from census_rla.base.findings import sentences
from census_rla.base.wording import percent
from census_rla.core.arrays import Floats
from census_rla.core.sampling.draws import generator
from census_rla.elections import wording
from census_rla.elections.ballot_test import BallotTest, in_chunks
from census_rla.elections.commitment import commit, require_committed
from census_rla.elections.election import Election, read_election
from census_rla.elections.request import BallotSettings, ElectionRequest
from census_rla.elections.rounds import Order
from census_rla.elections.simulation import simulate_audits
from census_rla.results import Result
from census_rla.tables.ballots import Batches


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

    assumptions: tuple[str, ...]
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
    request: ElectionRequest, election: Election, summary: list[str], **settings: Any
) -> dict[str, Any]:
    summary = [summary[0], *sentences(election.findings, "verdict"), *summary[1:]]
    if request.inputs.synthetic:
        summary = ["These results are from a synthetic election.", *summary]
    return {
        "synthetic": request.inputs.synthetic,
        "summary": (*summary, wording.parties_read(election.contest.parties), election.guarantee),
        "warnings": tuple(election.warnings),
        "guarantee": election.guarantee,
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
    summary = [
        f"{plural(int(reported.counts.sum()), 'ballot')} in "
        f"{plural(len(reported.names), 'batch', 'batches')}, {sum(election.votes):,} of them "
        f"valid, give {plural(sum(election.outcome.seats), 'seat')} and "
        f"{plural(len(election.claims), 'assertion')}."
    ]
    if None not in election.tallies.official:
        summary.append("The seats match the official ones.")
    ties = tuple(election.contest.parties[p] for p in election.outcome.tied)
    return ElectionOutcome(**_shared(request, election, summary), ties=ties)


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
    errors = f"{percent(rate)} of ballots misread" if rate else "accurate tallies"
    summary = [
        f"Over {plural(runs, 'simulated audit')} with {errors}, {names[0]} examines "
        f"{overall[0]:,.0f} ballots on average ({percent(overall[0] / total)}) to reach risk "
        f"{settings.risk_limit:g}."
    ]
    if wrong:
        election.warnings.append(
            f"In {percent(wrong)} of runs some assertion is false of the simulated ballots. Those "
            "audits should end in a full recount."
        )
    shared = _shared(request, election, summary, **asdict(settings), runs=runs, misread=rate)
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


def draw(request: ElectionRequest) -> ElectionDraw:
    """List the first draws, and write the commitment."""
    election, settings, order = _start(request)
    nothing = order.line_up(None, request.missing_ballots, [])
    expected = order.needed(nothing)
    size = min(expected if request.size is None else request.size, order.length)
    fetch = order.to_fetch(nothing, size)
    share = int(fetch["ballots"].sum()) / order.test.total
    summary = wording.to_fetch(order, nothing, size, share, expected)
    if path := request.commitment:
        commit(path, election, settings, request.inputs.protected)
        summary.append(f"Publish {path} before the count, and give it to `election audit`.")
    return ElectionDraw(
        **_shared(request, election, summary, **settings),
        assumptions=(
            *wording.assumptions(request.missing_ballots, committed=bool(path)),
            *sentences(election.findings, "assumption"),
        ),
        expected=expected,
        fetch=fetch,
    )


def _full_recount(
    election: Election, recount: Batches, missing: int
) -> tuple[Floats, pl.DataFrame, list[str]]:
    """Return each claim's risk, the parties with their true seats, and the outcome in words."""
    votes, contest = recount.counts[:, :-1].sum(axis=0).tolist(), election.contest
    risks = np.array([float(not claim.holds(votes, missing)) for claim in election.claims])
    true = contest.outcome(votes, election.outcome.seats)
    parties = election.party_table().with_columns(
        recount_votes=pl.Series(votes), recount_seats=pl.Series(true.seats)
    )
    decisive = any(risk and claim.holds(votes) for risk, claim in zip(risks, election.claims))
    words = wording.recounted(contest.parties, election.outcome, true, missing if decisive else 0)
    return risks, parties, words


def audit(request: ElectionRequest) -> ElectionAudit:
    """Test the hand counts so far."""
    election, settings, order = _start(request)
    if path := request.commitment:
        require_committed(path, election, settings)
    recount, limit = election.tallies.recount, order.test.risk_limit
    counted = order.line_up(recount, request.missing_ballots, election.warnings)
    used, parties = len(counted.counts), election.party_table()
    tested = order.test.run(in_chunks(counted.counts, counted.reported), stop=False).risks
    tested[counted.overrun] = 1.0
    risks = np.ones(len(tested)) if counted.empty else tested
    full, enough = used == order.length and not counted.empty, (tested <= limit).all()
    expected = used if enough else min(max(order.needed(counted), used + 1), order.length)
    fetch = order.to_fetch(counted, expected)
    more = len(fetch) - len(counted.empty)
    words = wording.next_steps(order, counted, more, recount_all=expected == order.length)
    if full and recount:
        risks, parties, words = _full_recount(election, recount, counted.missing)
    risk = float(risks.max(initial=0))
    summary = wording.verdict(order, counted, risk, full=full) + words
    assertions = election.claim_table().with_columns(risk=pl.Series(risks, dtype=pl.Float64))
    shared = _shared(request, election, summary, **settings)
    shared.update(parties=parties, assertions=assertions)
    return ElectionAudit(
        **shared,
        assumptions=(
            *wording.assumptions(request.missing_ballots, committed=bool(path)),
            *sentences(election.findings, "assumption"),
        ),
        risk=risk,
        confirmed=risk <= limit,
        full_recount=full,
        used=used,
        gap=counted.gap,
        expected=expected,
        fetch=fetch,
    )
