"""Ordered pivotal PPS from a seed. docs/draws.md gives the recipe, which never changes."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from census_rla.base.names import fold
from census_rla.core.sampling.draws import words
from census_rla.core.sampling.pps import pivotal_sample, pps_probabilities


def draw_by_size(
    areas: pl.DataFrame, seed: str, rounds: Sequence[Mapping[str, int]]
) -> pl.DataFrame:
    """Return each round's areas with their probability in it, by the areas' ``measure``."""
    code, drawn = pl.col("area"), [areas.clear().with_columns(round=0, probability=0.0)]
    for (name,), left in (
        areas.sort(code.str.len_bytes(), code).partition_by("stratum", as_dict=True).items()
    ):
        for number, sizes in enumerate(rounds, start=1):
            if size := sizes.get(str(name), 0):
                measure = left["measure"].to_numpy()
                rows = pivotal_sample(
                    measure, size, words(seed, f"pivotal,{number},{fold(str(name))}")
                )
                chance = pps_probabilities(
                    np.zeros(len(left), dtype=np.int64), measure, np.array([size])
                )
                drawn.append(left[rows].with_columns(round=number, probability=chance[rows]))
                left = left.filter(~pl.int_range(pl.len()).is_in(rows.tolist()))
    return pl.concat(drawn)
