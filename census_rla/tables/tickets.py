"""Tickets, which are hashes of ids: their order, and the frame's lowest without sorting it."""

import math
from collections.abc import Mapping

import duckdb
import numpy as np
import polars as pl

from census_rla.base.resources import query
from census_rla.core.arrays import Ints
from census_rla.core.sampling.draws import hash_order
from census_rla.formats.failures import explained
from census_rla.tables.extract.engine import OFFLINE
from census_rla.tables.linker import Linker

_MANY = 50_000


def in_hash_order(seed: str, purpose: str, ids: pl.Series) -> Ints:
    """Return what ``draws.hash_order`` does, several times sooner for many ids."""
    if len(ids) >= _MANY:
        # Without a folder to spill into, the ids stay in memory.
        with explained(), duckdb.connect(config={**OFFLINE, "temp_directory": ""}) as connection:
            connection.from_arrow(ids.alias("id").to_frame().to_arrow()).create_view("subject")
            found = connection.sql(query("hash_heads"), params={"prefix": f"{seed},{purpose},"})
            heads = found.pl()["head"].to_numpy()
        order = np.argsort(heads)
        if np.diff(heads[order]).all():
            return order
    return hash_order(seed, purpose, ids.to_list())


def lowest_tickets(
    linker: Linker,
    seed: str,
    sizes: Mapping[str, int],
    listed: Mapping[str, int],
    *,
    whole: str | None,
) -> pl.DataFrame:
    """Return ``sizes`` households of each stratum, by SHA-256("seed,sample,id") from the lowest.

    ``listed`` is the households in each stratum. With ``whole``, the frame is one stratum of
    that name. The result has household_id, district, area, size, stratum and rank.
    """
    linker.db.announce("Drawing the sample")
    names = linker.index.districts.names
    by_district = {s: names[n] for s, n in linker.index.numbers("frame", "census").items()}
    strata = {spelling: whole or name for spelling, name in (by_district | linker.strata).items()}
    strata = {spelling: name for spelling, name in strata.items() if sizes.get(name)}
    spare = 6.0
    while True:
        # Tickets are uniform, so a cutoff a little above the sampling rate keeps enough of them.
        shares = {s: (n + spare * (math.sqrt(n) + 2)) / listed[s] for s, n in sizes.items() if n}
        cutoffs = {
            s: f"{int(share * 2**64):016x}" if share < 1 else "g" for s, share in shares.items()
        }
        wanted = [(spelling, name, cutoffs[name]) for spelling, name in strata.items()]
        schema = dict.fromkeys(["spelling", "stratum", "cutoff"], pl.String)
        linker.db.bind(wanted=pl.DataFrame(wanted, schema=schema, orient="row"))
        rows = linker.db.fetch("draw_candidates", prefix=f"{seed},sample,").sort("ticket")
        rows = rows.with_columns(rank=pl.int_range(pl.len()).over("stratum"))
        rows = rows.filter(
            pl.col("rank") < pl.col("stratum").replace_strict(sizes, return_dtype=pl.Int64)
        )
        if len(rows) == sum(sizes.values()) or min(shares.values()) >= 1:
            return rows.drop("ticket").with_columns(
                linker.index.number("district", "frame", "census")
            )
        spare *= 4
