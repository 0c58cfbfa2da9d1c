"""An election table with a row for each batch and party, turned into a row for each batch."""

import itertools
import re
from collections.abc import Sequence
from difflib import SequenceMatcher

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import fold, tidy
from census_rla.base.settings import MAX_PARTIES
from census_rla.tables.extract.columns import among, column_name, header_key
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.extract.table import FILE_STRIDE, Table

_ALIKE = 0.85
_CONTEST = re.compile(
    r"(office|contest|race|election|question|chamber|amt|wahl|wahlart|stimmart|cargo|elección"
    r"|scrutin|élection)(_(name|title|id|code|type))?"
)


def _check_contests(extracts: Extracts, table: Table, rows: pl.DataFrame) -> None:
    """Refuse a column of contests that varies within a batch, and warn of one that is like it."""
    cells: dict[str, list[pl.DataFrame]] = {}
    for number, part in enumerate(table.parts):
        for i, aside in part.account.aside.items():
            placed = aside.select("value", position=pl.col("row") + number * FILE_STRIDE)
            cells.setdefault(column_name(part.header, i), []).append(placed)
    for name, found in cells.items():
        valued = rows.select("batch", "party", "position").join(pl.concat(found), on="position")
        count = valued["value"].n_unique()
        if len(valued.unique(["batch", "value"])) == valued["batch"].n_unique():
            continue
        said = {"file": table.label, "column": name, "count": count}
        if _CONTEST.fullmatch(header_key(name)):
            raise refusal("several-contests", **said)
        pairs = valued.unique(["party", "value"])
        if pairs["party"].is_unique().all() and pairs["value"].is_duplicated().all():
            extracts.findings.append(Finding("contests-may-be-several", **said))


def widened(
    extracts: Extracts, table: Table, rows: pl.DataFrame, ignore: Sequence[str]
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return the batches, and each party's column. A party may be invalid or ballots, too."""
    spellings = rows["party"].unique(maintain_order=True).to_list()
    spellings = [name for name in spellings if not (ignore and among(name, ignore))]
    names = {fold(name): tidy(name) for name in reversed(spellings)}
    mapped: dict[str, str] = {}
    for role in ("invalid", "ballots"):
        given = fold(table.layout.reading.column.get(role, role))
        mapped |= {role: role, given: role}
        if given in names:
            table.layout.followed.add(role)
    parties = [key for key in dict.fromkeys(map(fold, spellings)) if key not in mapped]
    if len(parties) > MAX_PARTIES:
        raise refusal("too-many-parties", file=table.label, count=len(parties), most=MAX_PARTIES)
    place = mapped | {key: f"votes_{i}" for i, key in enumerate(parties)}
    rows = rows.with_columns(
        column=pl.col("party").replace_strict(
            {name: place[fold(name)] for name in spellings}, default=None, return_dtype=pl.String
        )
    )
    table.left_out["ignored"] = rows["column"].null_count()
    rows = rows.drop_nulls("column")
    _check_contests(extracts, table, rows.filter(pl.col("column").str.starts_with("votes")))
    repeated = rows.filter(pl.len().over("batch", "column") > 1)["position"]
    extracts.problems.add_rows(table, "position", repeated, "batch-party-repeated")
    own = {
        column: pl.col("votes").filter(pl.col("column") == column).first()
        for column in place.values()
    }
    for role in filter(table.has, ("invalid", "ballots")):
        varying = rows.filter(pl.col(role).drop_nulls().n_unique().over("batch") > 1)["position"]
        extracts.problems.add_rows(table, "position", varying, "batch-figure-varies", column=role)
        own[role] = pl.coalesce(pl.col(role).max(), own[role])
    wide = rows.group_by("batch", maintain_order=True).agg(pl.min("position"), **own)
    # A slip in a name would split a party's votes, and the two spellings never share a batch.
    seen = {column: set(batches) for column, batches in rows.group_by("column").agg("batch").rows()}
    for a, b in itertools.combinations(parties, 2):
        if (
            seen[place[a]].isdisjoint(seen[place[b]])
            and SequenceMatcher(None, a, b).ratio() > _ALIKE
        ):
            slip = Finding("party-may-be-misspelled", file=table.label, names=[names[a], names[b]])
            extracts.findings.append(slip)
    return wide, {names[key]: place[key] for key in parties}
