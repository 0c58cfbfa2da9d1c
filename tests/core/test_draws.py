import hashlib
import itertools
from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from helpers import run
from scipy.stats import chisquare

from census_rla.core.sampling import draws


def every_path(frame, outside, surveyed):
    """Yield each run of the sampler with its exact chance, by feeding it every possible word."""
    total = frame + outside
    runs = Counter()
    for stream in itertools.product(*(range(total - i) for i in range(total))):
        runs[tuple(draws.interleave(iter(stream), frame, outside, surveyed).tolist())] += 1
    for picks, count in runs.items():
        yield picks, Fraction(count, sum(runs.values()))


@pytest.mark.parametrize(
    ("frame", "outside", "surveyed"), [(4, 2, 2), (3, 3, 3), (5, 1, 4), (4, 0, 3)]
)
def test_each_draw_is_uniform_over_the_undrawn(frame, outside, surveyed):
    following = defaultdict(Counter)
    paths = list(every_path(frame, outside, surveyed))
    for sample in itertools.permutations(range(frame), surveyed):
        for picks, chance in paths:
            queue = iter(sample)
            drawn = [next(queue) if pick < 0 else frame + pick for pick in picks]
            for i, household in enumerate(drawn):
                following[tuple(drawn[:i])][household] += chance
    for before, chances in following.items():
        assert set(chances) == set(range(frame + outside)) - set(before)
        assert len(set(chances.values())) == 1


def test_hashed_order_is_uniform():
    orders = Counter(
        tuple(draws.hash_order(str(seed), "order", list("abcd"))) for seed in range(4800)
    )
    assert len(orders) == 24
    assert chisquare(list(orders.values())).pvalue > 1e-4


def test_batches_come_in_proportion_to_size():
    sizes = np.array([1, 0, 2, 5])
    seen = Counter(tuple(draws.batch_order(str(seed), sizes)) for seed in range(4000))
    chances = {
        order: sizes[order[0]] / 8 * sizes[order[1]] / (8 - sizes[order[0]])
        for order in itertools.permutations([0, 2, 3])
    }
    assert chisquare([seen[o] for o in chances], [4000 * p for p in chances.values()]).pvalue > 1e-4


def test_the_documented_recipe_gives_the_draws(census, pes, tmp_path):
    """Redo docs/method.md with hashlib alone. A seed must give these draws in every release."""
    frame = census.filter(
        pl.col("household_id").is_in(pes["household_id"].implode())
        | (pl.col("household_id") % 9 > 0)
    )
    report = run(census, pes, frame=frame.drop("residents"), draws=tmp_path / "draws.parquet")
    ids = sorted(map(str, pes["household_id"]))
    seed = hashlib.sha256("\n".join(ids).encode()).hexdigest()
    assert report.settings["seed"] == seed

    queue = sorted(ids, key=lambda id: hashlib.sha256(f"{seed},order,{id}".encode()).hexdigest())
    homes = {str(id): (district, size) for id, district, size in census.rows()}
    outside = sorted(census.join(frame, on="household_id", how="anti").drop("household_id").rows())
    stream, left, expected = (
        hashlib.shake_256(f"{seed},outside".encode()).digest(8000),
        len(frame),
        [],
    )
    while queue:
        slot = int.from_bytes(stream[8 * len(expected) :][:8], "big") % (left + len(outside))
        if slot < len(outside):
            expected.append((*outside[slot], None))
            outside[slot] = outside[-1]
            outside.pop()
        else:
            expected.append((*homes[queue[0]], queue.pop(0)))
            left -= 1
    written = pl.read_parquet(tmp_path / "draws.parquet")
    assert written.select("district", "census_residents", "household_id").rows() == expected
    assert report.households["drawn"] == len(expected) > len(pes)


def test_election_orders_follow_their_recipe():
    def word(purpose, i):
        return int.from_bytes(
            hashlib.shake_256(f"dice,{purpose}".encode()).digest(8 * i + 8)[-8:], "big"
        )

    sizes, expected = [30, 0, 12, 7, 51], []
    for i in range(4):
        ballots = [
            batch for batch, size in enumerate(sizes) if batch not in expected for _ in range(size)
        ]
        expected.append(ballots[word("batch", i) % len(ballots)])
    assert draws.batch_order("dice", np.array(sizes)).tolist() == expected

    urn, expected = list(range(1500)), []
    for i in range(1500):
        slot = word("ballot", i) % len(urn)
        expected.append(urn[slot])
        urn[slot] = urn[-1]
        urn.pop()
    assert list(draws.ballot_order("dice", 1500)) == expected
