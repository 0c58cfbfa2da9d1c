"""The summaries that a test reads, without any id, and their fingerprint.

reviewer/README.md explains every column.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import polars as pl

from census_rla.census.audit.audited import Tested
from census_rla.census.model import Census
from census_rla.census.sample.areas.bounds import break_the_bound
from census_rla.census.sample.intervals import KNOWN, Known, State
from census_rla.census.sample.ledger import Observed
from census_rla.core.arrays import Ints
from census_rla.core.sampling.draws import sha256
from census_rla.tables.frames import Columns

NO_TEST = "none, since this audit has no guarantee"
_VOID = "none, since a sampled area breaks the bound"
OUTSIDE = "outside"
OUTCOMES = {int(state): state.name.lower() for state in State}
_ENDS = KNOWN[:4]
# Every column's type, but for the probabilities by round.
TYPES: Columns = {
    **dict.fromkeys(["name", "value", "district", "stratum", "outcome"], pl.String),
    **dict.fromkeys(["in_census", "in_frame", "in_quota", "withdrawn"], pl.Boolean),
    **dict.fromkeys(["population", "seats", "fixed_seats", "min_seats", "max_seats"], pl.Int64),
    **dict.fromkeys(["census", "households", "count", "lead", "round", "kind"], pl.Int64),
    **dict.fromkeys(["assertion", "level"], pl.Int64),
    **dict.fromkeys(["constant", "measure", "probability", "figure", *_ENDS], pl.Float64),
    **dict.fromkeys(["risk", "weight", "bet"], pl.Float64),
}
_DRAWN = [
    "round",
    "district",
    "stratum",
    "census",
    "probability",
    "kind",
    "outcome",
    "figure",
    *_ENDS,
]


def summaries(audited: Tested) -> dict[str, pl.DataFrame]:
    """Return the tables by their names."""
    census, observed = audited.census, audited.observed
    chances = {
        f"probability_{n}": one.sampling.probability for n, one in enumerate(observed.rounds, 1)
    }
    cells = observed.ledger.population.cells
    tables = {
        "settings": _settings(observed),
        "districts": _districts(census),
        "households": cells.select(
            "district",
            "stratum",
            pl.col("size").alias("census"),
            "in_census",
            "in_frame",
            count="households",
        ),
    }
    kinds = np.arange(len(cells)) + 1
    if observed.ledger.unit == "area":
        tables["areas"], kinds = _areas(observed, pl.DataFrame(chances))
    else:
        tables["households"] = tables["households"].with_columns(**chances)
    tables["drawn"] = _drawn(observed, kinds)
    return {name: typed(_named(census, table)) for name, table in tables.items()}


def typed(table: pl.DataFrame) -> pl.DataFrame:
    """Give each column its type."""
    return table.cast({name: TYPES.get(name, pl.Float64) for name in table.columns})


def _named(census: Census, table: pl.DataFrame) -> pl.DataFrame:
    """Put the names of districts and strata in the place of their numbers."""
    for column, names in (("district", census.names), ("stratum", census.strata)):
        if column in table.columns and table[column].dtype.is_integer():
            table = table.with_columns(
                pl.Series(column, names, dtype=pl.String).gather(table[column])
            )
    return table


def _settings(observed: Observed) -> pl.DataFrame:
    census, rows = observed.ledger.census, observed.ledger.rows
    broken = bool(observed.rounds) and observed.ledger.unit == "area"
    broken = (
        broken
        and break_the_bound(census.settings, rows["census"].to_numpy() * 1.0, Known.of(rows)) > 0
    )
    test = (
        NO_TEST
        if not observed.evidence
        else _VOID
        if observed.evidence.broken
        else observed.test.name
    )
    values = asdict(census.settings) | {
        "test": test,
        "complete": observed.complete,
        "broken": broken,
    }
    texts = [
        one if one is None or isinstance(one, str) else json.dumps(one) for one in values.values()
    ]
    return pl.DataFrame({"name": list(values), "value": texts})


def _districts(census: Census) -> pl.DataFrame:
    districts, each = census.districts, range(census.size)
    pool = districts.in_quota
    columns = {
        "district": districts.names,
        "population": census.residents,
        "constant": list(map(float, districts.constant)),
        "seats": census.allocation.seats,
        "fixed_seats": list(map(districts.fixed_seats.get, each)),
        "min_seats": list(map(districts.minimums.get, each)),
        "max_seats": list(map(districts.maximums.get, each)),
        "in_quota": [None if pool is None else s in pool for s in each],
    }
    return pl.DataFrame(columns)


def _areas(observed: Observed, chances: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """Return the kinds of areas, sorted by their values, and the kind of each drawn area."""
    census = observed.ledger.census
    units = census.units
    leaders = np.unique(
        np.concatenate([[], *(one.sampling.leading_areas() for one in observed.rounds)])
    )
    lead = pl.repeat(None, len(units.count), dtype=pl.Int64, eager=True)
    columns = {
        "district": units.district,
        "stratum": units.stratum,
        "census": units.residents,
        "households": units.households,
        "in_frame": units.in_frame,
        "measure": lead.cast(pl.Float64) if census.measure is None else census.measure,
        "lead": lead.clone().scatter(leaders.astype(np.int64), np.arange(len(leaders)) + 1),
    }
    areas = pl.DataFrame(columns).hstack(chances.get_columns())
    kinds = areas.group_by(areas.columns).len("count").sort(areas.columns, nulls_last=True)
    places = np.concatenate([np.zeros(0, dtype=np.int64), *(one.places for one in observed.rounds)])
    found = areas[places].join(
        kinds.with_row_index("kind", 1), on=areas.columns, nulls_equal=True, maintain_order="left"
    )
    kind = np.zeros(len(areas), dtype=np.int64)
    kind[places] = found["kind"].to_numpy()
    return kinds.select(*columns, "count", *chances.columns), kind


def _drawn(observed: Observed, kinds: Ints) -> pl.DataFrame:
    """Return the drawn units: in the order of a sequential test, or else sorted."""
    strata = observed.ledger.census.units.stratum
    rounds = [
        pl.DataFrame(units.known.columns()).with_columns(
            round=number,
            district=units.district,
            stratum=strata[places],
            census=units.census,
            probability=units.probability,
            kind=kinds[places],
            state=units.state,
        )
        for number, (_, units, places) in enumerate(observed.rounds, 1)
    ]
    if observed.draws is not None:
        rows = observed.draws.with_columns(stratum=None, probability=None, kind=None)
    elif rounds:
        rows = pl.concat(rounds, how="vertical_relaxed")
    else:
        return pl.DataFrame(schema={name: TYPES[name] for name in _DRAWN})
    rows = rows.with_columns(
        *(pl.when(pl.col(end).is_finite()).then(end) for end in _ENDS),
        outcome=pl.col("state").replace_strict(OUTCOMES, default=OUTSIDE, return_dtype=pl.String),
        figure="seen",
    ).select(_DRAWN)
    return rows if observed.draws is not None else rows.sort(_DRAWN, nulls_last=True)


def column_fingerprints(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Return the SHA-256 of each column's values, joined by line feeds."""

    def digest(column: pl.Series) -> str:
        text = column.cast(pl.String).fill_null("").str.join("\n")
        return hashlib.sha256(text.cast(pl.Binary).item()).hexdigest()

    rows = [
        (f"{name}.csv", column.name, digest(column))
        for name, table in tables.items()
        for column in table
    ]
    return pl.DataFrame(rows, ["file", "column", "sha256"], orient="row")


def fingerprint(columns: pl.DataFrame) -> str:
    """Return the one fingerprint of all ``column_fingerprints``."""
    return sha256("\n".join(",".join(map(str, row)) for row in columns.rows()))
