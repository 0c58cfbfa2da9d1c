"""A synthetic area survey as a matching system leaves it: a sample list, a P and an E sample."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from census_rla.core.arrays import Floats, Ints
from census_rla.core.sampling.pps import pps_probabilities

# The shares of people who are imputed in the census, move, are unresolved, and are out of scope.
_IMPUTED = 0.01
_MOVERS = 0.05
_UNRESOLVED = 0.015
_OUT_OF_SCOPE = 0.005
Pieces = Iterator[tuple[str, pl.DataFrame]]


def as_matched(
    pieces: Iterable[tuple[str, pl.DataFrame]], procedure: str, rng: np.random.Generator
) -> Pieces:
    """Turn the pieces of ``area_survey_rows`` into such tables."""
    census = pl.DataFrame()
    for name, rows in pieces:
        if name == "areas":
            yield "areas", rows.drop("sampled")
            yield (
                "sampled",
                rows.filter("sampled").select("area", "district", weight=_weights(rows)),
            )
        elif name == "census":
            census = rows.with_columns(imputed=rng.binomial(rows["residents"].to_numpy(), _IMPUTED))
            yield name, census
        else:
            records = census.select("household_id", "imputed", records="residents")
            homes = rows.join(records, on="household_id", how="left", maintain_order="left")
            homes = homes.with_columns(
                pl.col("residents", "matched", "imputed", "records").fill_null(0)
            )
            yield "pes", _p_sample(homes, procedure, rng)
            yield "e_sample", _e_sample(homes, rng)


def _weights(areas: pl.DataFrame) -> Floats:
    sampled = areas["sampled"].to_numpy()
    if "probability" in areas.columns:
        return np.asarray(1 / areas["probability"].to_numpy()[sampled])
    measure = (
        areas["measure"].to_numpy() * 1.0 if "measure" in areas.columns else np.ones(len(areas))
    )
    return np.asarray(1 / pps_probabilities(measure, int(sampled.sum()))[sampled])


def _people(
    homes: pl.DataFrame, counts: Ints, good: Ints, labels: list[str], rng: np.random.Generator
) -> tuple[pl.DataFrame, pl.Series]:
    """Return a row for each person, and their status: the first label for the ``good`` ones."""
    home = np.repeat(np.arange(len(homes)), counts)
    number = np.arange(len(home)) - np.repeat(np.cumsum(counts) - counts, counts)
    status = np.where(rng.random(len(home)) < _UNRESOLVED, 2, number >= good[home])
    rows = homes.select("area", "district", "household_id")[home].with_columns(person_id=number + 1)
    return rows, pl.Series([*labels, "Unresolved"]).gather(status)


def _p_sample(homes: pl.DataFrame, procedure: str, rng: np.random.Generator) -> pl.DataFrame:
    """Whoever moves out is replaced by someone like them."""
    matchable = 1 - homes["imputed"].to_numpy() / homes["records"].to_numpy().clip(1)
    matched = rng.binomial(homes["matched"].to_numpy(), matchable)
    rows, status = _people(
        homes, homes["residents"].to_numpy().astype(np.int64), matched, ["Match", "Non-match"], rng
    )
    rows = rows.with_columns(match_status=status)
    moved = rng.random(len(rows)) < _MOVERS
    groups = {
        "Non-mover": rows.filter(~moved),
        "Out-mover": rows.filter(moved),
        "In-mover": rows.filter(moved),
        "Out of scope": rows.filter(rng.random(len(rows)) < _OUT_OF_SCOPE),
    }
    with_status = ("Non-mover", "In-mover" if procedure == "b" else "Out-mover")
    people = pl.concat(
        one.with_columns(
            pl.when(pl.lit(mover in with_status)).then("match_status"), mover_status=pl.lit(mover)
        )
        for mover, one in groups.items()
    ).sort("household_id", maintain_order=True)
    return people.with_columns(person_id=pl.int_range(1, pl.len() + 1).over("household_id"))


def _e_sample(homes: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    records = (homes["records"] - homes["imputed"]).to_numpy().astype(np.int64)
    correct = records - homes["erroneous"].to_numpy()
    rows, status = _people(homes, records, correct, ["Correct", "Erroneous"], rng)
    return rows.with_columns(enumeration_status=status)
