"""The commitment: what is fixed, and safe to publish, before the PES goes to the field."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from census_rla.core.draws import hash_order, sha256
from census_rla.core.errors import InputError, flag
from census_rla.core.settings import Settings
from census_rla.core.version import FORMAT, __version__
from census_rla.options import PathLike
from census_rla.tables.population import Linker, Population
from census_rla.tables.reading import Reading
from census_rla.tables.selection import lowest_tickets
from census_rla.tables.stored import read_json

WHOLE_FRAME = "all"
_TABLES = ("census", "frame", "areas", "districts")


@dataclass(frozen=True)
class Commitment:
    """Fingerprints by table, settings, the seed's hash, and each round's units by stratum."""

    inputs: dict[str, str]
    settings: dict[str, Any]
    seed_sha256: str
    rounds: list[dict[str, int]]

    @classmethod
    def make(
        cls,
        inputs: Mapping[str, Mapping[str, Any]],
        settings: Settings,
        reading: Reading,
        seed: str,
        rounds: list[dict[str, int]],
    ) -> "Commitment":
        """Commit to a run. How the PES's own file is laid out steers nothing, and stays free."""
        columns = {
            role: name for role, name in reading.column.items() if not role.startswith("pes.")
        }
        return cls(
            {name: inputs[name]["sha256"] for name in _TABLES if name in inputs},
            asdict(settings) | {"rows": reading.rows, "column": columns},
            sha256(seed),
            rounds,
        )

    @classmethod
    def read(cls, path: PathLike) -> "Commitment":
        """Read commitment.json."""
        kinds = {"inputs": dict, "settings": dict, "seed_sha256": str, "rounds": list}
        stored = read_json(path, "commitment", *kinds)
        if not (
            all(isinstance(stored[key], kind) for key, kind in kinds.items())
            and stored["rounds"]
            and all(
                isinstance(sizes, dict)
                and all(isinstance(n, int) and n >= 0 for n in sizes.values())
                for sizes in stored["rounds"]
            )
        ):
            raise InputError(f"{path} has been altered. Use the file that `sample` wrote.")
        return cls(*(stored[key] for key in kinds))

    def to_json(self) -> str:
        """Return the text of commitment.json."""
        return (
            json.dumps({"format": FORMAT, "version": __version__, **asdict(self)}, indent=2) + "\n"
        )

    def require_same(self, now: "Commitment", path: PathLike) -> None:
        """Refuse, naming every difference, unless ``now`` is what was committed to."""
        changes = [
            f"{flag(name)} is {_shown(now.settings.get(name))}, but was {_shown(value)}"
            for name, value in self.settings.items()
            if now.settings.get(name) != value
        ]
        if now.seed_sha256 != self.seed_sha256:
            changes.append("the seed is not the one whose hash was committed")
        for name in _TABLES:
            if name in self.inputs and now.inputs.get(name) != self.inputs[name]:
                changes.append(
                    f"the {name} table {'has changed' if name in now.inputs else 'is not given'}"
                )
            elif name in now.inputs and name not in self.inputs and name != "census":
                changes.append(f"the {name} table was not part of it")
        if changes:
            raise InputError(
                f"{path} commits to another audit: {'; '.join(changes)}. Use the audit.toml that "
                "`sample` wrote, and the files as they were."
            )


def _shown(value: Any) -> str:
    return "not set" if value in (None, {}) else str(value)


def listed_units(population: Population, design: str) -> dict[str, int]:
    """Return the frame's units by stratum. The simple design has a single stratum."""
    if population.areas is not None:
        counts = population.areas.filter("in_frame").group_by("stratum").len()
    else:
        counts = (
            population.cells.filter("in_frame").group_by("stratum").agg(pl.col("households").sum())
        )
    listed = dict(counts.sort("stratum").rows())
    return {WHOLE_FRAME: sum(listed.values())} if design == "simple" else listed


def draw_units(
    linker: Linker, population: Population, design: str, seed: str, rounds: list[dict[str, int]]
) -> pl.DataFrame:
    """Return the households or areas that the seed draws, with their round."""
    listed = listed_units(population, design)
    sizes = {name: sum(sizes.get(name, 0) for sizes in rounds) for one in rounds for name in one}
    if any(size > listed.get(name, 0) for name, size in sizes.items()):
        raise InputError(
            "The commitment asks for more units than the frame has. Use the files as they were."
        )
    if population.areas is not None:
        areas = population.areas.filter("in_frame")
        drawn = areas[hash_order(seed, "sample", areas["area"].to_list())].select(
            "area", "district", "stratum"
        )
        wanted = pl.col("stratum").replace_strict(sizes, default=0, return_dtype=pl.Int64)
        return drawn.filter(pl.int_range(pl.len()).over("stratum") < wanted).with_columns(round=1)
    whole = WHOLE_FRAME if design == "simple" else None
    drawn = lowest_tickets(linker, seed, sizes, listed, whole=whole)
    ends = pl.Series([sum(sizes.values()) for sizes in rounds]).cum_sum()
    return drawn.with_columns(
        round=ends.search_sorted(drawn["rank"], side="right").cast(pl.Int64) + 1
    )
