"""How each design's sample is drawn from a seed. The recipes of docs/draws.md never change."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from census_rla.base.findings import refusal
from census_rla.base.names import fold
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.sample.designs.cluster import Cluster
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.designs.households import Simple
from census_rla.core.sampling.draws import sha256, words
from census_rla.core.sampling.pps import pivotal_sample, pps_probabilities
from census_rla.tables.frames import DRAWN, declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.tickets import in_hash_order, lowest_tickets

# The units to draw, by round and stratum.
Sizes = Sequence[Mapping[str, int]]
_MARK_DIGITS = 20


def in_all(rounds: Sizes) -> dict[str, int]:
    """Return the units by stratum in all rounds together."""
    return {name: sum(sizes.get(name, 0) for sizes in rounds) for one in rounds for name in one}


def respelled(rounds: Sizes, strata: Iterable[str]) -> Sizes:
    """Return the rounds by these names of the strata: a later census may spell them otherwise."""
    names = {fold(name): name for name in strata}
    return [{names.get(fold(name), name): n for name, n in one.items()} for one in rounds]


def in_rounds(ranked: pl.DataFrame, rounds: Sizes) -> pl.DataFrame:
    """Give the units of lowest ``rank`` in each stratum to round 1, the next to round 2…"""
    ends = (in_all(rounds[:number]) for number in range(1, len(rounds) + 1))
    passed = (
        pl.col("rank") >= pl.col("stratum").replace_strict(end, default=0, return_dtype=pl.Int64)
        for end in ends
    )
    drawn = ranked.with_columns(round=1 + pl.sum_horizontal(passed), probability=None)
    return drawn.filter(pl.col("round") <= len(rounds))


def draw_by_size(
    areas: pl.DataFrame, seed: str, rounds: Sequence[Mapping[str, int]]
) -> pl.DataFrame:
    """Return each round's areas with their probability in it, by the areas' ``measure``."""
    code = pl.col("area")
    strata = areas.sort(code.str.len_bytes(), code).partition_by("stratum", as_dict=True)
    drawn = [areas.clear().with_columns(round=0, probability=0.0)]
    for (name,), left in strata.items():
        for number, sizes in enumerate(rounds, start=1):
            size = sizes.get(str(name), 0)
            if size:
                measure = left["measure"].to_numpy()
                stream = words(seed, f"pivotal,{number},{fold(str(name))}")
                rows = pivotal_sample(measure, size, stream)
                chance = pps_probabilities(measure, size)[rows]
                drawn.append(left[rows].with_columns(round=number, probability=chance))
                left = left.filter(~pl.int_range(pl.len()).is_in(rows.tolist()))
    return pl.concat(drawn)


def _draw_areas(areas: pl.DataFrame, seed: str, rounds: Sizes) -> pl.DataFrame:
    areas = areas.filter(pl.col("measure") > 0)
    if areas["by_size"].any():
        return draw_by_size(areas, seed, rounds)
    areas = areas[in_hash_order(seed, "sample", areas["area"])]
    return in_rounds(areas.with_columns(rank=pl.int_range(pl.len()).over("stratum")), rounds)


def _first_chances(areas: pl.DataFrame, drawn: pl.Series) -> pl.Series:
    """Return the probabilities of an office's own round, as the frame gives or implies them."""
    if not areas["by_size"].any():
        return areas["probability"].clear(len(areas))
    if areas["probability"].count():
        return areas["probability"]
    stratum = areas["stratum"].rank("dense").cast(pl.Int64).to_numpy()
    sizes = np.bincount(stratum[drawn.to_numpy()], minlength=stratum.max() + 1)
    return pl.Series(pps_probabilities(areas["measure"].to_numpy(), sizes, stratum))


def marks(seed: str, areas: Iterable[str]) -> list[str]:
    """Return what stands for each area in a commitment. Only the seed tells which is which."""
    return [sha256(f"{seed},first,{area}")[:_MARK_DIGITS] for area in areas]


class Drawing:
    """Draws the households with the lowest tickets in each stratum."""

    # The marks of round 1's areas, where that round is an office's own.
    adopted: Collection[str] | None = None

    def __init__(self, design: Design) -> None:
        self.design = design
        self.settings = design.settings

    def tables_to_draw(self, given: Collection[str]) -> list[str]:
        """Return the tables that ``sample`` needs, or refuse a design that it cannot draw."""
        if not self.design.selection.equal:
            raise refusal("selection-not-drawable")
        return [] if "frame" in given else ["census"]

    def frame(self, population: Population) -> pl.DataFrame | None:
        """Return the frame, if it can be committed to apart from the census."""
        return None

    def rests_on_census(self, linker: Linker) -> bool:
        """Whether another census could give other draws."""
        return True

    def frame_units(self, population: Population) -> dict[str, int]:
        """Return the frame's units by the strata that have a sample size of their own."""
        counts = population.cells.filter("in_frame").group_by("stratum").agg(pl.sum("households"))
        return dict(counts.sort("stratum").rows())

    def draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        """Return the ``DRAWN`` units that a seed gives, for each round's sizes by stratum."""
        listed = self.frame_units(population)
        rounds = respelled(rounds, listed)
        if any(size > listed.get(name, 0) for name, size in in_all(rounds).items()):
            raise refusal("commitment-exceeds-frame")
        return declared(self._draw(linker, population, seed, rounds), DRAWN)

    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        """Draw sizes that the frame has room for."""
        listed = self.frame_units(population)
        whole = None if self.design.has_strata else WHOLE_FRAME
        return in_rounds(lowest_tickets(linker, seed, in_all(rounds), listed, whole=whole), rounds)

    def field_columns(self, rounds: int) -> list[str]:
        """Return what the field list says of a unit, beside its ids."""
        return ["stratum", *["round"] * (rounds > 1 or not self.design.selection.equal)]

    def missing_totals(self, codes: list[float]) -> list[float] | None:
        """Return the missing ``codes`` to commit to, if the PES may come as area totals."""
        return None

    def with_round_unseen(self, rounds: list[dict[str, int]], more: dict[str, int]) -> Sizes:
        """Return the rounds with one that is added without a look at the PES."""
        raise refusal("sample-drawn-already")


class SimpleDrawing(Drawing):
    """Draws from the whole frame, so a round can be added without a look at the PES."""

    def frame_units(self, population: Population) -> dict[str, int]:
        return {WHOLE_FRAME: sum(super().frame_units(population).values())}

    def field_columns(self, rounds: int) -> list[str]:
        return ["round"]

    def with_round_unseen(self, rounds: list[dict[str, int]], more: dict[str, int]) -> Sizes:
        if more[WHOLE_FRAME] < 0:
            raise refusal("size-below-drawn", drawn=in_all(rounds)[WHOLE_FRAME])
        return [*rounds, more]


class AreaDrawing(Drawing):
    """Areas, by their tickets or by size."""

    design: Cluster

    def tables_to_draw(self, given: Collection[str]) -> list[str]:
        if (
            not (self.design.selection.equal or self.design.selection.seeded)
            or self.settings.subsampled
        ):
            raise refusal("selection-not-drawable")
        return [] if "areas" in given else ["census"]

    def rests_on_census(self, linker: Linker) -> bool:
        """Whether the census has a part in the areas' chances: its areas, strata or counts."""
        frame, census = linker.tables.get("areas"), linker.tables.get("census")
        if frame is None or (census and census.has("stratum") and not frame.has("stratum")):
            return True
        return not (self.design.selection.equal or frame.has("measure") or self.adopted)

    def frame(self, population: Population) -> pl.DataFrame:
        """Return the frame's areas, each with the ``measure`` that a round is drawn by."""
        measure = self.design.measure(population, adopted=self.adopted is not None)
        areas = population.area_rows.with_columns(
            household_id=None,
            size="residents",
            measure=1.0 if measure is None else measure,
            by_size=measure is not None,
        )
        return areas.filter("in_frame").cast({"stratum": pl.String})

    def frame_units(self, population: Population) -> dict[str, int]:
        drawable = self.frame(population).filter(pl.col("measure") > 0)
        return dict(drawable.group_by("stratum").len().sort("stratum").rows())

    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        areas = self.frame(population)
        if self.adopted is None:
            return _draw_areas(areas, seed, rounds)
        own = pl.Series(marks(seed, areas["area"])).is_in(list(self.adopted))
        first = areas.with_columns(round=1, probability=_first_chances(areas, own)).filter(own)
        later = _draw_areas(areas.filter(~own), seed, [{}, *rounds[1:]])
        return pl.concat([declared(first, DRAWN), declared(later, DRAWN)])

    def missing_totals(self, codes: list[float]) -> list[float]:
        return codes


def drawing_of(design: Design, adopted: Collection[str] | None = None) -> Drawing:
    """Return what draws this design's samples. ``adopted`` is a commitment's ``first_round``."""
    drawing = design.part({Cluster: AreaDrawing, Simple: SimpleDrawing, Design: Drawing})
    drawing.adopted = adopted
    return drawing
