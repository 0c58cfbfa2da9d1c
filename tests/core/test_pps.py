"""Inclusion probabilities, and the exact laws of the selections."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from laws import pivotal_law, sampford_law
from scipy.stats import chisquare

from census_rla.core.sampling import selections
from census_rla.core.sampling.draws import words
from census_rla.core.sampling.pps import pivotal, pivotal_sample, pps_probabilities

# The chances of each sample for π = (0.2, 0.5, 0.7, 0.6), worked out by hand.
LAW = {(0, 2): "4/35", (0, 3): "3/35", (1, 2): "2/7", (1, 3): "3/14", (2, 3): "3/10"}


def test_probabilities_are_those_of_r():
    """sampling::inclusionprobabilities gave these, for each of the two strata on its own."""
    measure = np.array([1, 2, 3, 4, 50, 20, 0, 10, 20, 30, 40, 100], dtype=float)
    found = pps_probabilities(measure, np.array([4, 2]), np.repeat([0, 1], [7, 5]))
    assert found == pytest.approx([0.2, 0.4, 0.6, 0.8, 1, 1, 0, 0.1, 0.2, 0.3, 0.4, 1])
    assert (found == 1).sum() == 3


def test_the_pivotal_law():
    assert pivotal_law([Fraction(n, 10) for n in (2, 5, 7, 6)]) == {
        sample: Fraction(chance) for sample, chance in LAW.items()
    }


def test_the_integer_draw_has_that_law_exactly():
    """Its three meetings have chances in 7ths, halves and 5ths, so this grid meets each exactly."""
    grids = [[(2 * i + 1) * 2**63 // n for i in range(n)] for n in (7, 2, 5)]
    seen = Counter(
        tuple(sorted(pivotal([2, 5, 7, 6], 10, iter(numbers))))
        for numbers in itertools.product(*grids)
    )
    assert {s: Fraction(n, 70) for s, n in seen.items()} == {s: Fraction(c) for s, c in LAW.items()}


@pytest.mark.parametrize(
    "tenths", [(2, 5, 7, 6), (5, 5, 3, 3, 4), (1, 2, 9, 10, 9, 3, 0, 2, 4)], ids=str
)
@pytest.mark.parametrize("draw", ["seeded", "ordered_pivotal", "sampford"])
@pytest.mark.one_in(2)
def test_each_draw_follows_its_law(draw, tenths):
    pi, rng, runs = np.array(tenths) / 10, np.random.default_rng(1), 3000
    law = (sampford_law if draw == "sampford" else pivotal_law)([Fraction(n, 10) for n in tenths])
    stream, size = words("a seed", "test"), sum(tenths) // 10

    def one():
        if draw == "seeded":
            return pivotal_sample(pi * 7.5, size, stream)
        return getattr(selections, draw)(rng, pi)

    seen = Counter(tuple(sorted(one().tolist())) for _ in range(runs))
    assert set(seen) <= set(law)
    assert math.isclose(sum(law.values()), 1)
    assert chisquare([seen[s] for s in law], [runs * float(c) for c in law.values()]).pvalue > 1e-3
