import numpy as np
import polars as pl
import pytest
from helpers import at_most, cause, run, tables, values
from scipy.stats import chisquare, hypergeom

from census_rla.core.sampling.guard import clumping, spread


def test_two_districts_give_the_exact_hypergeometric_tail():
    chances = hypergeom.pmf(np.arange(41), 1000, 130, 40)
    expected = chances[np.abs(np.arange(41) - 5.2) >= 12 - 5.2].sum()
    assert spread(np.array([130, 870]), np.array([12, 28]))[0] == pytest.approx(expected, rel=1e-9)


def test_large_districts_give_about_pearsons_p():
    listed, drawn = np.array([4, 3, 2, 1]) * 10**7, np.array([40_600, 29_700, 19_800, 9_900])
    expected = chisquare(drawn, listed / 1000).pvalue
    assert spread(listed, drawn)[0] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("listed", [[5000, 3000, 1, 2, 3, 0, 8, 40], [6] * 60])
@pytest.mark.one_in(2)
def test_calibrated_with_small_districts(listed):
    rng, listed, runs = np.random.default_rng(0), np.array(listed), 600
    found = []
    for drawn in rng.multivariate_hypergeometric(listed, 90, runs):
        hit = drawn > 0
        few = clumping(
            listed.sum(keepdims=True), np.array([90]), 0 * drawn[hit], listed[hit], drawn[hit]
        )
        found.append((*spread(listed, drawn), few))
    for level in (0.01, 0.1):
        assert all(at_most(count, runs, level) for count in (np.array(found) <= level).sum(axis=0))


def test_a_stratified_sample_is_warned_of_then_refused():
    census, _ = tables(sizes=(3000, 2000, 1000))

    def taking(*sizes):
        return pl.concat([census.slice(start, n) for start, n in zip((0, 3000, 5000), sizes)])

    assert not run(census, taking(290, 215, 95)).warnings
    doubted = values(run(census, taking(260, 195, 145)), "design-doubtful")
    contradicted = cause("design-contradicted", census, taking(200, 200, 200))
    assert doubted["remedy"].code == contradicted["remedy"].code == "declare-stratified-or-cluster"
    assert run(census, taking(200, 200, 200), design="stratified").risk < 0.05
    aimed = pl.concat(
        [taking(290, 215, 95).with_columns(round=1), census.tail(40).with_columns(round=2)]
    )
    assert cause("design-contradicted", census, aimed)["sign"].values["round"] == 2


@pytest.mark.parametrize("design", ["simple", "stratified"])
def test_whole_areas_are_refused_as_households(design):
    census, pes = tables(sizes=(3000, 2000, 1000))
    census = census.with_columns(area=pl.col("household_id") // 20)
    assert not run(census, pes, design=design).warnings
    whole = census.filter(pl.col("area") % 10 == 0)
    remedy = cause("design-contradicted", census, whole, design=design)["remedy"]
    assert remedy.code in ("declare-cluster", "declare-stratified-or-cluster")
