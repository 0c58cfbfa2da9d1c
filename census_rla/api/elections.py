"""The public functions of ``census_rla.elections``: one for each command."""

from fractions import Fraction
from typing import Unpack

from census_rla import options as flags
from census_rla.api.given import Given
from census_rla.api.signatures import keywords_of
from census_rla.base.checks import as_list, choice, method_name
from census_rla.base.findings import Finding, refusal
from census_rla.core.seats import kind_of
from census_rla.core.seats.divisor import DivisorRule
from census_rla.elections import commands
from census_rla.elections.commands import (
    ElectionAudit,
    ElectionDraw,
    ElectionOutcome,
    ElectionSimulation,
)
from census_rla.elections.request import BallotSettings, ElectionRequest


def _request(given: Given, command: str) -> ElectionRequest:
    given.require(command, "batches")
    method = ",".join(map(str, as_list(given.values.get("method", "dhondt"))))
    named = method in ("plurality", "supermajority")
    others = as_list(given.values.get("compare", flags.BALLOT_TESTS[:2]))
    request = given.build(
        ElectionRequest,
        inputs=given.inputs,
        contest=given.values.get("contest", method if named else "list"),
        method="dhondt" if named else method_name("method", method),
        testing=given.build(BallotSettings),
        compare=[choice("test", name, flags.BALLOT_TESTS) for name in others],
    )
    if kind_of(request.method) is not DivisorRule:
        raise refusal("election-needs-divisors", method=request.method)
    if request.contest == "list":
        given.require(command, "seats")
    elif request.tolerance or request.relax:
        raise refusal("tolerance-needs-list")
    if request.tolerance and request.relax:
        raise refusal("tolerance-with-relax")
    if request.contest == "supermajority" and request.threshold < Fraction(1, 2):
        raise refusal("supermajority-below-half")
    if request.contest == "plurality" and request.threshold:
        raise refusal("plurality-with-threshold")
    return request


def _seeded(given: Given, command: str) -> ElectionRequest:
    given.require(Finding("command-with-seed", command=command), "seed")
    return _request(given, command)


@keywords_of(flags.ResultsOptions)
def results(**options: Unpack[flags.ResultsOptions]) -> ElectionOutcome:
    """Count an election's ``batches``, and give each assertion's margin in ballots.

    Examples
    --------
    >>> import polars as pl
    >>> batches = pl.DataFrame({"batch": [1, 2], "invalid": [0, 1], "A": [30, 25], "B": [20, 25]})
    >>> results(batches=batches, contest="plurality").assertions.rows()
    [('A beats B', 'plurality', 5)]
    """
    return commands.results(_request(Given(flags.ResultsOptions, options), "election results"))


@keywords_of(flags.ElectionSimulateOptions)
def simulate(**options: Unpack[flags.ElectionSimulateOptions]) -> ElectionSimulation:
    """Simulate audits, and give the mean ballots examined, overall and for each assertion."""
    given = Given(flags.ElectionSimulateOptions, options)
    return commands.simulate(_request(given, "election simulate"))


@keywords_of(flags.DrawOptions)
def draw(**options: Unpack[flags.DrawOptions]) -> ElectionDraw:
    """List the batches, or the ballots, to fetch, in the order that ``seed`` gives."""
    return commands.draw(_seeded(Given(flags.DrawOptions, options), "election draw"))


@keywords_of(flags.AuditOptions)
def audit(**options: Unpack[flags.AuditOptions]) -> ElectionAudit:
    """Test the hand counts in ``recount``: confirmed, or what to fetch next.

    If the assertions are not all true, the chance of ever confirming them is at most the risk
    limit, however many rounds there are.
    """
    given = Given(flags.AuditOptions, options)
    given.require("election audit", "recount")
    return commands.audit(_seeded(given, "election audit"))
