"""The four election commands, and their results."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import polars as pl

from census_rla import options as flags
from census_rla.core.draws import generator
from census_rla.core.errors import listing, plural
from census_rla.core.sequential import DELTA
from census_rla.core.settings import as_list, choice, require, share, whole
from census_rla.core.wording import differences, percent, risk_text
from census_rla.elections.election import Election, read_election
from census_rla.elections.rounds import Counted, Order
from census_rla.elections.simulation import simulate_audits
from census_rla.elections.testing import BallotTest, in_chunks
from census_rla.results import Result
from census_rla.tables.call import Call

RUNS = 10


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
    call: Call,
    election: Election,
    summary: list[str],
    settings: dict[str, Any],
    **tables: pl.DataFrame,
) -> dict[str, Any]:
    label = ["These results are from a synthetic election."] * election.synthetic
    return {
        "synthetic": election.synthetic,
        "summary": (*label, *summary, election.guarantee),
        "warnings": tuple(election.warnings),
        "guarantee": election.guarantee,
        "settings": election.settings | settings,
        "parties": election.party_table(),
        "assertions": election.claim_table(),
        "_protected": call.protected,
        **tables,
    }


def _test_settings(call: Call) -> dict[str, Any]:
    return {
        "test": choice("test", call.get("test", "batchcomp")),
        "risk_limit": share("risk_limit", call.get("risk_limit", 0.05), zero=False, one=False),
        "delta": share("delta", call.get("delta", DELTA)),
        "seed": call.seed,
    }


def _test(election: Election, settings: dict[str, Any], name: str | None = None) -> BallotTest:
    reported = election.tallies.reported.counts
    return BallotTest(
        name or settings["test"],
        election.claims,
        reported,
        settings["delta"],
        settings["risk_limit"],
    )


def results(**options: Unpack[flags.ResultsOptions]) -> ElectionOutcome:
    """Count an election's ``batches``, and give each assertion's margin in ballots.

    Examples
    --------
    >>> batches = pl.DataFrame({"batch": [1, 2], "invalid": [0, 1], "A": [30, 25], "B": [20, 25]})
    >>> results(batches=batches, contest="plurality").assertions.rows()
    [('A beats B', 'plurality', 5)]
    """
    call = Call(flags.ResultsOptions, options)
    election = read_election(call, "election results")
    reported = election.tallies.reported
    summary = [
        f"{plural(int(reported.counts.sum()), 'ballot')} in "
        f"{plural(len(reported.names), 'batch', 'batches')}, "
        f"{sum(election.votes):,} of them valid, give "
        f"{plural(sum(election.outcome.seats), 'seat')} and "
        f"{plural(len(election.claims), 'assertion')}."
    ]
    summary += ["The seats match the official ones."] * (None not in election.tallies.official)
    ties = tuple(election.contest.parties[p] for p in election.outcome.tied)
    return ElectionOutcome(**_shared(call, election, summary, {}), ties=ties)


def simulate(**options: Unpack[flags.ElectionSimulateOptions]) -> ElectionSimulation:
    """Simulate audits, and give the mean ballots examined, overall and for each assertion."""
    call = Call(flags.ElectionSimulateOptions, options)
    settings = _test_settings(call)
    runs, rate = (
        whole("runs", call.get("runs", RUNS), 1, 1_000_000),
        share("misread", call.get("misread", 0)),
    )
    others = [
        choice("test", name) for name in as_list(call.get("compare", ["batchcomp", "alpha-batch"]))
    ]
    names = list(dict.fromkeys([settings["test"], *others]))
    election = read_election(call, "election simulate")
    tests = [_test(election, settings, name) for name in names]
    found = simulate_audits(election, tests, runs, rate, generator(call.seed, "election"))

    overall, total = found.ballots.max(axis=2, initial=0).mean(axis=1), tests[0].total
    confirmed, wrong = found.confirmed.all(axis=2).mean(axis=1), float(found.wrong.mean())
    tables = [
        election.claim_table().with_columns(ballots=pl.Series(ballots.mean(axis=0)))
        for ballots in found.ballots
    ]
    errors = f"{percent(rate)} of ballots misread" if rate else "accurate tallies"
    summary = [
        f"Over {plural(runs, 'simulated audit')} with {errors}, {names[0]} examines "
        f"{overall[0]:,.0f} "
        f"ballots on average ({percent(overall[0] / total)}) to reach risk "
        f"{settings['risk_limit']:g}."
    ]
    if wrong:
        election.warnings.append(
            f"In {percent(wrong)} of runs some assertion is false of the simulated ballots. Those "
            "audits should end in a full recount."
        )
    return ElectionSimulation(
        **_shared(
            call,
            election,
            summary,
            settings | {"runs": runs, "misread": rate},
            assertions=tables[0],
        ),
        ballots=float(overall[0]),
        total=total,
        confirmed=float(confirmed[0]),
        other_outcome=wrong,
        tests=pl.DataFrame({"test": names, "ballots": overall, "confirmed": confirmed}),
        comparison=pl.concat(
            [
                table.select(pl.lit(name).alias("test"), pl.all())
                for name, table in zip(names, tables)
            ]
        ),
    )


def _start(call: Call, command: str) -> tuple[Election, dict[str, Any], BallotTest, Order]:
    require(f"{command}, with a seed made in public once the tallies are final,", seed=call.seed)
    settings = _test_settings(call)
    election = read_election(call, command)
    test = _test(election, settings)
    return election, settings, test, Order(election.tallies.reported, call.seed or "", test)


def draw(**options: Unpack[flags.DrawOptions]) -> ElectionDraw:
    """List the batches, or the ballots, to fetch, in the order that ``seed`` gives."""
    call = Call(flags.DrawOptions, options)
    election, settings, test, order = _start(call, "election draw")
    nothing = election.tallies.reported.counts[:0]
    expected = order.needed(Counted(nothing, nothing))
    fetch = order.first(min(whole("size", call.get("size", expected), 0), order.length))
    summary = [
        f"Fetch {order.count(len(fetch))} in this order "
        f"({percent(int(fetch['ballots'].sum()) / test.total)} of all ballots).",
        f"If the tallies are accurate, {test.name} needs about {order.count(expected)} of "
        f"{order.length:,} to reach risk {test.risk_limit:g}. Errors will call for more.",
    ]
    return ElectionDraw(
        **_shared(call, election, summary, settings), expected=expected, fetch=fetch
    )


def audit(**options: Unpack[flags.AuditOptions]) -> ElectionAudit:
    """Test the hand counts in ``recount``: confirmed, or what to fetch next.

    If the assertions are not all true, the chance of ever confirming them is at most the risk
    limit, however many rounds there are.
    """
    call = Call(flags.AuditOptions, options)
    require("election audit", recount=call.get("recount"))
    election, settings, test, order = _start(call, "election audit")
    counted = order.line_up(
        election.tallies.recount or election.tallies.reported, election.warnings
    )
    used, parties = len(counted.counts), election.party_table()
    risks = test.run(in_chunks(counted.counts, counted.reported), stop=False).risks
    summary = []
    if full := used == order.length:
        votes = counted.counts[:, :-1].sum(axis=0).tolist()
        risks = np.array([float(not claim.holds(votes)) for claim in election.claims])
        true = election.contest.outcome(votes, election.outcome.seats)
        parties = parties.with_columns(
            recount_votes=pl.Series(votes), recount_seats=pl.Series(true.seats)
        )
        changes = differences(election.contest.parties, election.outcome.seats, true.seats)
        summary = [
            "The full recount gives "
            f"{f'other seats: {listing(changes, 12)}' if changes else 'the reported seats'}."
        ]
        summary += [
            f"In it, {listing(election.contest.parties[p] for p in true.tied)} tie."
        ] * bool(true.tied)
    risk = float(risks.max(initial=0))
    confirmed = risk <= test.risk_limit
    expected = used if confirmed or full else max(order.needed(counted), used + 1)
    fetch = order.first(expected).slice(used).filter(~pl.col("batch").is_in(list(counted.waiting)))
    verdict = "CONFIRMED" if confirmed else "NOT CONFIRMED" if full else "NOT YET CONFIRMED"
    summary.insert(
        0,
        f"{verdict} after {order.count(used)}: the risk is {risk_text(risk)}, "
        f"{'within' if confirmed else 'above'} the limit of {test.risk_limit:g}.",
    )
    if counted.gap:
        summary.append(
            f"There is a gap at draw {used + 1:,}: {order.unit} {counted.gap} has no count, so the "
            f"{order.count(len(counted.waiting))} counted beyond it cannot be used yet."
        )
    if len(fetch):
        summary.append(
            f"Fetch another {order.count(len(fetch))}. If the rest is as reported, that will do."
        )
    tables = {
        "parties": parties,
        "assertions": election.claim_table().with_columns(risk=pl.Series(risks, dtype=pl.Float64)),
    }
    return ElectionAudit(
        **_shared(call, election, summary, settings, **tables),
        risk=risk,
        confirmed=confirmed,
        full_recount=full,
        used=used,
        gap=counted.gap,
        expected=expected,
        fetch=fetch,
    )
