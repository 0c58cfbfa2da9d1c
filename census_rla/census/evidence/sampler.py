"""The paper's sampler: from the ledger of a simple random sample to draws in order."""

import numpy as np
import polars as pl

from census_rla.base.names import fold
from census_rla.census.evidence.sequential import Draws
from census_rla.census.model import Census
from census_rla.core.sampling.draws import interleave, sha256, words
from census_rla.tables.tickets import in_hash_order


def own_seed(ledger: pl.DataFrame) -> str:
    """Return the seed that the first round gives itself."""
    first = ledger.filter(pl.col("round") == pl.col("round").min())
    # polars sorts UTF-8 bytes, which is the order of code points.
    return sha256(first["unit"].sort().str.join("\n").item())


def order_draws(census: Census, ledger: pl.DataFrame, seed: str) -> pl.DataFrame:
    """Return the draws: the surveyed households round by round, and some outside the frame."""
    order = in_hash_order(seed, "order", ledger["unit"])
    columns = ["unit", "district", "census", "pes", "low", "high", "round"]
    surveyed = ledger.select(columns)[order].sort("round", maintain_order=True)

    cells = census.cells
    outside = np.flatnonzero(~cells.in_frame)
    if not len(outside):
        return surveyed
    folded = [fold(name) for name in census.names]
    outside = np.array(
        sorted(outside, key=lambda c: (folded[cells.district[c]], cells.residents[c]))
    )
    ends = np.cumsum(cells.count[outside])
    picks = interleave(words(seed, "outside"), census.frame, int(ends[-1]), len(surveyed))
    chosen = outside[np.searchsorted(ends, picks[picks >= 0], side="right")]
    zeros = np.zeros(len(chosen), dtype=np.int64)
    others = pl.DataFrame(
        {"district": cells.district[chosen], "census": cells.residents[chosen]}
    ).with_columns(pes=zeros, low=zeros, high=zeros)
    places = np.concatenate([np.flatnonzero(picks < 0), np.flatnonzero(picks >= 0)])
    return pl.concat([surveyed, others], how="diagonal_relaxed")[np.argsort(places)]


def discrepancies(census: Census, draws: pl.DataFrame) -> Draws:
    """Keep what the test needs of the draws."""
    largest = (draws["census"] - draws["low"]).to_numpy()
    smallest = (draws["census"] - draws["high"]).to_numpy()
    rows = np.flatnonzero((largest != 0) | (smallest != 0))
    rounds = draws.with_row_index(offset=1).drop_nulls("round").group_by("round")
    ends = rounds.agg(pl.col("index").max())["index"].sort().to_list()[:-1]
    outside = draws["unit"].is_null().to_numpy()
    seen = draws["district"].to_numpy()[rows], largest[rows] * 1.0, smallest[rows] * 1.0
    return Draws(
        census, len(draws), rows + 1, *seen, tuple(ends), outside[rows], int(outside.sum())
    )
