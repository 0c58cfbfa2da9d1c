"""Ordered pivotal PPS from a seed. docs/draws.md gives the recipe, which never changes."""

from collections.abc import Mapping, Sequence

import polars as pl

from census_rla.base.names import fold
from census_rla.core.sampling.draws import words
from census_rla.core.sampling.pps import pivotal_sample, pps_probabilities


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
