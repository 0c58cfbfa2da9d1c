"""The two sequential tests alone, against plain versions that must give the same answers."""

import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
from processes import US, Row

from census_rla.base.settings import Inputs, Settings
from census_rla.census.planning.truths import read_population, simulator_for
from census_rla.census.sample.designs import design_for
from census_rla.census.synthetic.error_model import ErrorModel, SimulationRequest
from census_rla.core.sampling.draws import batch_order
from census_rla.elections.ballot_test import BallotTest, in_chunks
from census_rla.elections.election import read_election
from census_rla.elections.request import ElectionRequest

KNESSET = Path(__file__).resolve().parents[2] / "shared" / "data" / "knesset"


def best_of_three(work):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def speedup(work: str, ours: float, plain: float, of: str) -> Row:
    return work, f"{ours:.3f} s", f"{plain:.2f} s, {of}", f"{plain / ours:.0f}× faster"


def dense(errors, margin, scale, total):
    """The recursion of docs/proofs.md over every draw, vectorised."""
    values = (scale - errors) / (2 * (scale - margin / total))
    guess = scale / (2 * (scale - margin / total))
    mean = (total / 2 - (np.cumsum(values) - values)) / (total - np.arange(len(values)))
    eta = np.maximum(guess, mean + 1e-12)
    ceiling = np.maximum.accumulate(np.maximum(guess * (1 + 1e-10), eta + 1e-12))
    return max(np.cumsum(np.log1p((values / mean - 1) * (eta - mean) / (ceiling - mean))).max(), 0)


def census_test() -> Row:
    settings = Settings(gmax=15, seats=435, method="huntington-hill")
    inputs = Inputs({"districts": US / "districts.csv"})
    request = SimulationRequest(inputs=inputs, settings=settings, model=ErrorModel(0.05))
    simulator = simulator_for(read_population(request)[0], design_for(settings), request)
    census = simulator.census
    draws = simulator.series(np.random.default_rng(0), np.array([census.total // 100]))[0]
    claims = census.allocation.claims().assertions()
    ours, evidence = best_of_three(lambda: draws.log_evidence(claims))

    district, change = np.zeros(draws.drawn, dtype=int), np.zeros(draws.drawn)
    district[draws.position - 1], change[draws.position - 1] = draws.district, draws.largest
    rows = np.arange(0, len(claims), 50)
    some = claims[rows]
    pairs = list(zip(some.matrix(census.size), some.margins(census.populations)))
    plain, expected = best_of_three(
        lambda: [dense(w[district] * change, m, 15 * abs(w).max(), census.total) for w, m in pairs]
    )
    np.testing.assert_allclose(evidence[rows], expected, rtol=1e-3)
    work = f"The test alone: {len(claims):,} assertions, {draws.drawn:,} draws"
    return speedup(work, ours, plain * len(claims) / len(rows), "dense NumPy")


def plain_batchcomp(claims, reported, counted, order):
    """The paper's Batchcomp, batch by batch, dropping each assertion once it is confirmed."""
    sizes = [sum(batch) for batch in reported]
    total, found = sum(sizes), []
    for claim in claims:
        weights = [claim.total(one) for one in np.eye(len(reported[0]) - 1, dtype=int).tolist()]
        least = float(-min(weights))
        scores = [0.5 + float(weight) / (2 * least) for weight in weights] + [0.5]

        def mean_score(batch, size, scores=scores):
            return sum(score * votes for score, votes in zip(scores, batch)) / size

        means = {b: mean_score(reported[b], sizes[b]) for b in order}
        margin, best = sum(means[b] * sizes[b] for b in order) / total - 0.5, max(means.values())
        eta = guess = 0.5 + margin / (2 * (best - margin))
        ceiling = 0.5 + (margin + 1e-10) / (2 * (best - margin))
        t, mu, seen, ballots = 1.0, 0.5, 0.0, 0
        for b in order:
            value = 0.5 + (margin + mean_score(counted[b], sizes[b]) - means[b]) / (
                2 * (best - margin)
            )
            t *= value / mu * (eta - mu) / (ceiling - mu) + (ceiling - eta) / (ceiling - mu)
            seen, ballots = seen + value * sizes[b], ballots + sizes[b]
            if t >= 20 or seen > total / 2:
                break
            mu = (total / 2 - seen) / (total - ballots)
            eta = max(guess, mu + 1e-12)
            ceiling = max(ceiling, eta + 1e-12)
        found.append(ballots)
    return found


def knesset_test() -> Row:
    if not KNESSET.is_dir():
        return "Batchcomp, 24th Knesset", "skipped: ../shared/data is not here", "", ""
    tables = {name: KNESSET / f"k24_{name}.csv" for name in ("batches", "parties")}
    election = read_election(
        ElectionRequest(
            inputs=Inputs(tables),
            contest="list",
            method="dhondt",
            seats=120,
            threshold=Fraction("0.0325"),
        )
    )
    counts = election.tallies.reported.counts
    order = batch_order("benchmark", counts.sum(axis=1))

    def audit():
        test = BallotTest("batchcomp", election.claims, counts, 1e-10, 0.05)
        return test.run(in_chunks(counts[order], counts[order])).ballots

    ours, ballots = best_of_three(audit)
    rows = counts.tolist()
    plain, expected = best_of_three(
        lambda: plain_batchcomp(election.claims, rows, rows, order.tolist())
    )
    np.testing.assert_array_equal(ballots, expected)
    work = f"Batchcomp, 24th Knesset: {len(counts):,} batches, {len(ballots)} assertions"
    return speedup(work, ours, plain, "a plain loop")


def run(_: Path) -> Iterator[Row]:
    yield census_test()
    yield knesset_test()
