"""How a synthetic PES differs from its census."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import find
from census_rla.core.arrays import Floats, Ints


def by_district(
    flag: str, named: Mapping[str, Any], names: Sequence[str], default: float
) -> Floats:
    """Read DISTRICT=NUMBER settings into a value for every district."""
    values = np.full(len(names), default, dtype=float)
    for name, number in named.items():
        index = find(name, names, f"--{flag}")
        try:
            values[index] = float(number)
        except (TypeError, ValueError):
            raise refusal("share-by-district", flag=flag, name=name, number=number) from None
    return values


@dataclass(frozen=True)
class ErrorModel:
    """The errors to simulate.

    Attributes
    ----------
    disagreement
        The share of households whose PES size is drawn anew from their district's sizes.
    missed
        Frame households that the census missed, as a share of those it counted.
    undercount
        By district, (true − census) / true. Households gain one person, or lose one, at random.
    """

    disagreement: float = 0.05
    nonresponse_rate: float = 0.0
    missed: float = 0.0
    undercount: dict[str, Any] = field(default_factory=dict)

    def describe(self) -> list[Finding]:
        """Name each error that there is."""
        effects = {
            "sizes-redrawn": self.disagreement,
            "not-responding": self.nonresponse_rate,
            "households-missed": self.missed,
            "net-miscount": self.undercount,
        }
        found = [Finding(code, share=share) for code, share in effects.items() if share]
        return found or [Finding("no-disagreement")]

    def undercounts(self, names: Sequence[str]) -> Floats:
        """Return each district's undercount."""
        values = by_district("undercount", self.undercount, names, 0.0)
        if not (np.abs(values) < 1).all():
            raise refusal("undercount-not-share")
        return values

    def outcomes(self, sizes: Ints, shares: Floats, undercount: float) -> Floats:
        """Return one district's chances of each PES outcome.

        There is a row for each of ``sizes`` in the census, and a last one for a missed household;
        a column for each of ``sizes`` in the PES, and a last one for no response. ``sizes`` must
        hold the neighbours of every size that occurs.
        """
        n = len(sizes)
        chances = (1 - self.disagreement) * np.eye(n) + self.disagreement * shares
        if undercount:
            step = 1 if undercount > 0 else -1
            movable = np.isin(sizes + step, sizes)
            people = abs(undercount) / (1 - undercount) * (shares @ sizes)
            rate = people / max(float(shares @ movable), 1e-12)
            if rate > 1:
                raise refusal("undercount-too-large", share=undercount)
            moved = chances * rate * movable
            chances += np.roll(moved, step, axis=1) - moved
        occupied = shares * (sizes > 0) if shares @ sizes else shares
        chances = np.vstack([chances, occupied / occupied.sum()]) * (1 - self.nonresponse_rate)
        return np.column_stack([chances, np.full(n + 1, self.nonresponse_rate)])
