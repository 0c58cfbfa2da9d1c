"""How a synthetic PES differs from its census, and the request that says so."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import find
from census_rla.base.settings import Inputs, Settings
from census_rla.census.synthetic.totals import AREA_SIZE
from census_rla.core.arrays import Floats, Ints

# What a synthetic dual-system survey has to find, unless other shares are given.
MATCHED_ERRORS = {"omitted": 0.02, "pes_omitted": 0.03, "erroneous": 0.01}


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
    national_undercount
        The same for every other district. It raises all counts evenly, after the other errors.
    """

    disagreement: float = 0.05
    nonresponse_rate: float = 0.0
    missed: float = 0.0
    undercount: dict[str, Any] = field(default_factory=dict)
    national_undercount: float = 0.0

    @property
    def growth(self) -> float:
        """What the national undercount multiplies every count by."""
        return 1 / (1 - self.national_undercount)

    @property
    def miscounts(self) -> bool:
        """Whether the census has any net error."""
        return bool(self.undercount or self.national_undercount)

    def describe(self) -> list[Finding]:
        """Name each error that there is."""
        effects = {
            "sizes-redrawn": self.disagreement,
            "not-responding": self.nonresponse_rate,
            "households-missed": self.missed,
            "national-miscount": self.national_undercount,
            "net-miscount": self.undercount,
        }
        found = [Finding(code, share=share) for code, share in effects.items() if share]
        return found or [Finding("no-disagreement")]

    def undercounts(self, names: Sequence[str]) -> Floats:
        """Return each district's undercount beyond the national one."""
        values = by_district("undercount", self.undercount, names, self.national_undercount)
        if not (np.abs(values) < 1).all():
            raise refusal("undercount-not-share")
        return (values - self.national_undercount) * self.growth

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


@dataclass(frozen=True)
class Fieldwork:
    """What goes wrong besides the sizes of households, and how much of an area is visited.

    Attributes
    ----------
    omitted, pes_omitted
        The shares of people whom the census and the PES miss, independently within an area.
    erroneous
        The share of census records that stand for nobody.
    subsample
        The share of dwellings visited in the areas that are larger than the mean.
    """

    omitted: float = 0.0
    pes_omitted: float = 0.0
    erroneous: float = 0.0
    subsample: float = 1.0

    def describe(self) -> list[Finding]:
        """Name each error that there is."""
        effects = {
            "omitted-by-census": self.omitted,
            "omitted-by-pes": self.pes_omitted,
            "records-erroneous": self.erroneous,
            "areas-subsampled": self.subsample % 1,
        }
        return [Finding(code, share=share) for code, share in effects.items() if share]


def grown(counts: Ints, growth: float, gmax: int, rng: np.random.Generator) -> Ints:
    """Multiply counts by ``growth``, and round them at random so that their mean is right."""
    if growth == 1:
        return counts
    return np.minimum(np.floor(counts * growth + rng.random(len(counts))), gmax).astype(np.int64)


def grown_chances(sizes: Ints, chances: Floats, growth: float, gmax: int) -> tuple[Ints, Floats]:
    """Return the sizes and the chances of ``ErrorModel.outcomes`` after what ``grown`` does."""
    if growth == 1:
        return sizes, chances
    exact = np.minimum(sizes * growth, gmax)
    others = np.unique([np.floor(exact), np.ceil(exact)]).astype(np.int64)
    shares = (1 - np.abs(exact[:, None] - others)).clip(0)
    return others, np.column_stack([chances[:, :-1] @ shares, chances[:, -1]])


def area_proneness(rng: np.random.Generator, areas: int) -> Floats:
    """Return how prone each area is to errors, with mean 1: errors cluster by area."""
    return rng.gamma(2.0, 0.5, areas)


@dataclass(frozen=True, kw_only=True)
class SimulationRequest:
    """What ``simulate`` and ``plan`` are both asked. ``open_seed`` is the seed, unless secret.

    A second count of every unit stands among the inputs as the PES, and replaces the ``model``.
    """

    inputs: Inputs
    settings: Settings
    model: ErrorModel
    fieldwork: Fieldwork | None = None
    area_size: int = AREA_SIZE
    runs: int | None = None
    seed: str | None = None
    open_seed: str | None = None

    @property
    def replays(self) -> bool:
        """Whether the errors are those of a second count."""
        return "pes" in self.inputs.sources

    def describe_errors(self) -> list[Finding]:
        """Say where the simulated errors come from."""
        if self.replays:
            return [Finding("errors-of-truth")]
        return self.model.describe() + (self.fieldwork.describe() if self.fieldwork else [])

    @property
    def assumed(self) -> dict[str, Any]:
        """The errors, as a result records them."""
        fieldwork = asdict(self.fieldwork or Fieldwork())
        return asdict(self.model) | {name: fieldwork[name] for name in MATCHED_ERRORS}
