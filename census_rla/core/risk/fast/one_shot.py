"""``one_shot.log_e_value`` for many claims and bets, from tallies by district."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast import tallies
from census_rla.core.risk.fast.bets import BetSearch
from census_rla.core.risk.fast.tallies import Differences, OpenUnits, SharedTerm, Tally
from census_rla.core.risk.one_shot import FRACTIONS, GAMMA, SHARES


class _Stakes(NamedTuple):
    """λ·|w| on one exposure, for these rows of claims and each bet."""

    exposure: int
    rows: Ints
    stakes: Floats
    sign: Floats


@dataclass(frozen=True)
class Bets:
    """Bets λ by claim, and the log E(λ) that each has ``without_errors``: λ(M − X(λ))."""

    districts: int
    lambdas: Floats
    without_errors: Floats
    own: list[_Stakes]
    shared: list[tuple[SharedTerm, Floats]]

    def log_e_values(self, sample: Differences) -> Floats:
        """Return log E(λ) on a sample, by claim and bet."""
        errors = tallies.error_tallies(sample, self.districts)
        result = self.without_errors.copy()
        for exposure, rows, stakes, sign in self.own:
            if len(errors[exposure].values):
                found = tallies.log_product(errors[exposure], stakes.ravel())
                _add(result, rows, sign * found.reshape(stakes.shape), repeats=bool(self.shared))
        for term, stakes in self.shared:
            distinct, place = np.unique(stakes, return_inverse=True)
            found = tallies.log_product(tallies.joined(errors, term), distinct)[place]
            result[term.rows] += found.reshape(stakes.shape)
        return result

    def log_e_values_of_many(
        self, claims: Assertions, kinds: Differences, counts: Floats
    ) -> Floats:
        """Return log E(λ) by sample, claim and bet.

        A row of ``counts`` has a sample's units of each kind."""
        w = claims.matrix(self.districts)[:, kinds.district]
        e = w * np.where(w > 0, kinds.largest, kinds.smallest) / kinds.probability
        terms = np.log1p(-np.minimum(self.lambdas[:, :, None] * e[:, None, :], GAMMA))
        return np.asarray(self.without_errors + np.tensordot(counts, terms, (1, 2)))


class OneShotTest:
    """The test for one round. ``expected`` holds the differences that the bets are chosen for."""

    def __init__(self, districts: int, units: OpenUnits, expected: Differences) -> None:
        self._districts = districts
        self.bounds = tallies.bound_tallies(units, districts)
        errors = tallies.error_tallies(expected, districts, coarse=True)
        self.search = BetSearch(self.bounds, errors)
        self._joined: dict[tuple[bytes, int], Tally] = {}

    def best_bets(
        self, claims: Assertions, margins: Floats, variance: Floats | None = None
    ) -> Floats:
        """Return each claim's λ₀, allowing for any ``variance`` beyond the expected errors'."""
        return self.search.best(claims, margins, variance)

    def mixture(self, claims: Assertions, margins: Floats) -> Bets:
        """Return the bets of the mixture: λ₀ and its fractions."""
        return self.place(claims, margins, self.best_bets(claims, margins)[:, None] * FRACTIONS)

    def place(self, claims: Assertions, margins: Floats, lambdas: Floats) -> Bets:
        """Work out all of log E that no sample enters. ``lambdas`` has a column for each bet."""
        terms = tallies.own_terms(claims)
        exposures = terms.exposure.ravel()
        order = np.argsort(exposures, kind="stable")
        logs = lambdas * margins[:, None]
        own = []
        for group in filter(len, np.split(order, np.flatnonzero(np.diff(exposures[order])) + 1)):
            exposure = int(exposures[group[0]])
            rows, column = np.divmod(group, len(terms.sign))
            stakes = lambdas[rows] * terms.size[rows, column, None]
            sign = terms.sign[column, None]
            lost = tallies.write_off(self.bounds[exposure], stakes)
            _add(logs, rows, -sign * lost, repeats=bool(claims.shared))
            own.append(_Stakes(exposure, rows, stakes, sign))
        shared = []
        for term in tallies.shared_terms(claims):
            key = term.members.tobytes(), term.direction
            if key not in self._joined:
                self._joined[key] = tallies.joined(self.bounds, term)
            stakes = lambdas[term.rows] * term.size[:, None]
            logs[term.rows] -= tallies.write_off(self._joined[key], stakes)
            shared.append((term, stakes))
        return Bets(self._districts, lambdas, logs, own, shared)


def _add(sums: Floats, rows: Ints, values: Floats, *, repeats: bool) -> None:
    """Add to rows that are in order. With a shared weight, a row may come twice."""
    if repeats and (rows[1:] == rows[:-1]).any():
        np.add.at(sums, rows, values)
    else:
        sums[rows] += values


def mixed(log_e_values: Floats) -> Floats:
    """Return log E of the mixture from log E(λ), whose last axis runs over the bets."""
    return np.asarray(np.logaddexp.reduce(log_e_values + np.log(SHARES), axis=-1))
