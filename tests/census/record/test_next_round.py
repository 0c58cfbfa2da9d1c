"""Drawing by size, and adding rounds under a commitment."""

import hashlib
import json
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import SEED, WORLD, at_most, commit, holds, refused, says, values, visit, world

import census_rla
from census_rla import report
from census_rla.census.record.drawing import draw_by_size

CENSUS, WRONG = world()
DESIGNS = {
    "simple": (20, {}),
    "stratified": (20, {"design": "stratified"}),
    "areas": (20, {"design": "cluster", "cap_areas": True}),
    "pivotal": (20, {"design": "cluster", "cap_areas": True, "selection": "pivotal"}),
}
AREAS = pl.DataFrame(
    {"area": ["9", "10", "11", "8", "12"], "measure": [20.0, 30, 40, 10, 300], "stratum": "A"}
)


def stored(folder):
    return {path.name: path.read_bytes() for path in (folder / "field").iterdir()}


def test_inclusion_frequencies_match_the_probabilities():
    seen = Counter()
    for seed in range(600):
        drawn = draw_by_size(AREAS, str(seed), [{"A": 3}])
        seen.update(drawn.select("area", "probability").rows())
    assert set(seen) == {("8", 0.2), ("9", 0.4), ("10", 0.6), ("11", 0.8), ("12", 1)}
    for (_, chance), count in seen.items():
        assert at_most(count, 600, chance)
        assert at_most(600 - count, 600, 1 - chance)


@pytest.mark.parametrize("seed", list("123456789"))
def test_the_documented_recipe(seed):
    stream = hashlib.shake_256(f"{seed},pivotal,1,a".encode()).digest(80)
    numbers = (Fraction(int.from_bytes(stream[i : i + 8]), 2**64) for i in range(0, 80, 8))
    taken, carried, p = ["12"], "8", Fraction(1, 5)
    for area, q in (("9", Fraction(2, 5)), ("10", Fraction(3, 5)), ("11", Fraction(4, 5))):
        if p + q < 1:
            carried, p = carried if next(numbers) < p / (p + q) else area, p + q
        else:
            won, carried = (
                (carried, area) if next(numbers) < (1 - q) / (2 - p - q) else (area, carried)
            )
            taken, p = [*taken, won], p + q - 1
    assert sorted(draw_by_size(AREAS, seed, [{"A": 3}])["area"]) == sorted(taken)


def test_the_field_list_has_key_columns_and_weights(tmp_path):
    census = CENSUS.with_columns(tract=pl.col("area") // 7, block=pl.col("area") % 7).drop("area")
    _, drawn = commit(tmp_path, census, 38, **DESIGNS["pivotal"][1], column={"area": "tract+block"})
    assert drawn["area"].to_list() == [f"{t}+{b}" for t, b in drawn.select("tract", "block").rows()]
    assert np.allclose(drawn["probability"], 0.1)
    assert np.allclose(drawn["weight"], 10)


def test_the_commitment_covers_the_measure(tmp_path):
    areas = CENSUS.select("area", "district").unique().with_columns(measure=1 + pl.col("area") % 3)
    areas.write_csv(path := tmp_path / "areas.csv")
    config, drawn = commit(tmp_path, CENSUS, 40, **DESIGNS["pivotal"][1], areas=path)
    assert drawn["probability"].n_unique() > 2
    assert report(config=config, pes=visit(CENSUS, drawn)).risk < 1
    areas.with_columns(measure=1).write_csv(path)
    with refused("audit-not-as-committed") as caught:
        report(config=config, pes=visit(CENSUS, drawn))
    assert holds(
        values(caught.value, "audit-not-as-committed")["changes"], "table-changed", table="areas"
    )


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("right", [True, False])
@pytest.mark.one_in(15)
def test_a_next_round_keeps_the_first(tmp_path, name, right):
    size, options = DESIGNS[name]
    config, first = commit(tmp_path, CENSUS, size, **options)
    truth = CENSUS if right else WRONG
    before = report(config=config, pes=visit(truth, first))
    assert not before.confirmed
    total = 300 if "cap_areas" in options else 1500
    files = census_rla.sample(
        config=config, pes=visit(truth, first), next_round=True, size=total
    ).files
    both = pl.read_csv(files["list"])
    assert both.filter(round=1).select(first.columns).equals(first)
    assert (
        both.select(pl.exclude("round", "probability", "weight")).n_unique() == len(both) == total
    )
    after = report(config=config, pes=visit(truth, both))
    assert after.risk <= before.risk
    assert after.confirmed == right


@pytest.mark.parametrize("name", ["simple", "stratified"])
@pytest.mark.slow
def test_the_report_says_what_the_next_round_draws(tmp_path, name):
    config, first = commit(tmp_path, CENSUS, 20, **DESIGNS[name][1])
    before = report(config=config, pes=visit(CENSUS, first))
    advice = "next-round-projected" if name == "simple" else "next-round-likely"
    assert values(before, advice)["how"].values["committed"]
    files = census_rla.sample(config=config, pes=visit(CENSUS, first), next_round=True).files
    assert (
        json.loads(Path(files["commitment"]).read_text())["rounds"][1]
        == before.next_round["strata"]
    )
    assert report(config=config, pes=visit(CENSUS, pl.read_csv(files["list"]))).confirmed


def test_a_false_claim_is_called_out_of_reach(tmp_path):
    config, drawn = commit(tmp_path, CENSUS, 1500, design="stratified")
    found = report(config=config, pes=visit(WRONG, drawn))
    assert found.next_round["out_of_reach"] == ["A → B"]
    assert says(found, "assertions-out-of-reach", names=["A → B"])


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.one_in(9)
def test_a_refused_round_changes_nothing(tmp_path, name):
    size, options = DESIGNS[name]
    config, first = commit(tmp_path, CENSUS, size, **options)
    pes = visit(CENSUS, first)

    def refuses(expected, **given):
        before = stored(tmp_path)
        with expected:
            census_rla.sample(config=config, next_round=True, **given)
        assert stored(tmp_path) == before

    refuses(refused("round-needs-pes-file"))
    refuses(refused("round-needs-pes"), pes=pes.clear())
    refuses(refused("size-above-frame"), pes=pes, size=4000)
    refuses(refused("size-below-drawn", drawn=size), pes=pes, size=size)
    census_rla.sample(config=config, next_round=True, pes=pes, size=size + 10)
    refuses(refused("round-needs-whole-pes", round=2), pes=pes)


def test_a_stratum_with_nothing_left(tmp_path):
    config, drawn = commit(tmp_path, CENSUS, 3800, design="stratified")
    before = stored(tmp_path)
    with refused("size-above-frame", spent=["A", "B"]):
        census_rla.sample(config=config, pes=visit(WRONG, drawn), next_round=True)
    assert stored(tmp_path) == before


def test_a_next_round_needs_a_commitment(tmp_path):
    with refused("round-needs-commitment"):
        census_rla.sample(
            census=CENSUS, pes=CENSUS.head(9), **WORLD, seed=SEED, next_round=True, out=tmp_path
        )
