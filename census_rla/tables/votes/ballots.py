"""The tables of an election: reported batches, parties, and hand counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import NULL_WORDS, fold, tidy
from census_rla.core.arrays import Ints
from census_rla.tables.blanks import fill_blanks
from census_rla.tables.extract.columns import Wish, among, column_name
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.extract.table import FILE_STRIDE, Table
from census_rla.tables.extract.unread import figures_aside
from census_rla.tables.named_rows import refuse_respelled, refuse_totals, warn_of_names
from census_rla.tables.votes.long_form import widened
from census_rla.tables.votes.odd_columns import odd_figures
from census_rla.tables.votes.party_columns import (
    is_like_votes,
    refuse_suspects,
    suspects,
)

_OWN = ("batch", "position", "invalid", "ballots")


@dataclass(frozen=True)
class Batches:
    """Batches in the order of their names. ``counts`` has a column per party, then the invalid."""

    label: str
    names: list[str]
    counts: Ints
    labels: Mapping[str, str] = field(default_factory=dict)  # of names that are codes


@dataclass(frozen=True)
class Tallies:
    """An election as reported, and any hand counts."""

    parties: tuple[str, ...]
    official: tuple[int | None, ...]
    partners: dict[int, int]
    reported: Batches
    recount: Batches | None


@dataclass(frozen=True)
class _Sheet:
    """A row for each batch: the ``_OWN`` columns, and the one that ``columns`` gives each party."""

    table: Table
    rows: pl.DataFrame
    columns: dict[str, str]


def read_tallies(extracts: Extracts, ignore: Sequence[str] = ()) -> Tallies:
    """Read --batches, and --parties and --recount where given."""
    extracts.open(dict.fromkeys(["batches", "parties", "recount"], Wish(ignore=ignore)))
    tables = extracts.tables
    batches, recount = tables["batches"], tables.get("recount")
    listed = tables["parties"].rows.pl()["party"].drop_nulls() if "parties" in tables else []
    sheet = _sheet(extracts, batches, ignore, keep=set(map(fold, listed)))
    _check_parties(extracts, sheet, ignore, set(map(fold, listed)))
    parties = tuple(sheet.columns)
    counted = recount and _sheet(extracts, recount, ignore, keep=set(map(fold, parties)))
    extracts.validate()
    reported = _batches(extracts, sheet, parties, None)
    official, partners = _parties(extracts, parties)
    recounted = _batches(extracts, counted, parties, reported) if counted else None
    extracts.stop_on_problems()
    return Tallies(parties, official, partners, reported, recounted)


def _sheet(extracts: Extracts, table: Table, ignore: Sequence[str], keep: set[str]) -> _Sheet:
    rows = table.rows.order("position").pl()
    columns = {
        role.removeprefix("votes:"): column
        for role, column in table.columns.items()
        if role.startswith("votes:")
    }
    # Such a column holds no number at all: a station's address, say.
    if textual := [
        name
        for name, column in columns.items()
        if not rows[column].is_finite().any() and fold(name) not in keep
    ]:
        extracts.findings.append(Finding("text-columns-ignored", file=table.label, names=textual))
        if table.name == "batches" and (
            empty := [n for n in textual if not rows[columns[n]].count()]
        ):
            extracts.findings.append(Finding("columns-without-numbers", names=empty))
    for name in textual:
        del table.columns[f"votes:{name}"], columns[name]
        table.parts[0].account.unread_columns.append(name)
    known = [
        *(column_name(table.layout.header, i) for i in range(len(table.layout.header))),
        *(rows["party"].drop_nulls().unique() if table.has("party") else []),
    ]
    pieces = [piece for name in known for piece in name.split(",")]
    if table.name == "batches" and (
        unknown := [name for name in ignore if not among(name, pieces)]
    ):
        raise refusal("ignored-column-unknown", file=table.label, names=unknown, known=known)
    if table.name == "batches" and ignore:
        names = dict.fromkeys(tidy(name) for name in known if among(name, ignore))
        extracts.findings.append(Finding("columns-ignored", names=list(names)))
    if table.has("party"):
        rows, columns = widened(extracts, table, rows.drop_nulls(["batch", "party"]), ignore)
    if not columns and (table.name == "batches" or len(rows)):
        if table.has("party"):
            extracts.validate()  # empty names are the likelier cause
        raise refusal("vote-columns-missing", file=table.label)
    if table.name == "recount":  # a row without any count is a batch that has yet to be counted
        counted = pl.any_horizontal(pl.col("invalid", "ballots", *columns.values()).is_not_null())
        table.left_out["not_counted"] = 0 if table.has("party") else len(rows.filter(~counted))
        rows = rows.filter(counted)
    sheet = _Sheet(table, rows, columns)
    if not table.has("party"):
        _refuse_nameless(sheet)
    return sheet


def _refuse_nameless(sheet: _Sheet) -> None:
    """Refuse a column without a name that stands among the parties, and has figures like theirs."""
    table = sheet.table
    own = [*sheet.columns.values(), "invalid"]
    for number, part in enumerate(table.parts):
        for i in part.account.aside:
            name = column_name(part.header, i)
            # In the first place, it is the numbers that R and pandas give to rows.
            if not i or part.header[i].strip() or table.layout.ignores(name):
                continue
            figures = figures_aside(part.account, i)
            figures = figures.select("value", position=pl.col("row") + number * FILE_STRIDE)
            rows = sheet.rows.filter(pl.col("position") // FILE_STRIDE == number)
            rows = rows.join(figures, on="position", how="left", maintain_order="left")
            complete = rows.select(
                (pl.sum_horizontal(own) == pl.col("ballots")).all(ignore_nulls=False)
            )
            if 2 * rows["value"].count() <= len(rows) or complete.item():
                continue
            counts = rows.select("value", *own).fill_nan(0).fill_null(0).to_numpy()
            place = sum(tidy(header) in sheet.columns for header in part.header[:i])
            if is_like_votes(counts[:, 0], counts[:, 1:-1], counts[:, -1], place):
                ignore = [*table.layout.ignored, name]
                raise refusal("party-without-name", file=part.file, column=name, ignore=ignore)


def _check_parties(
    extracts: Extracts, sheet: _Sheet, ignore: Sequence[str], insisted: set[str]
) -> None:
    """Refuse a column that is shown to be no party, and name one whose figures only look odd."""
    figures = (
        sheet.rows.select(*sheet.columns.values(), "invalid").fill_nan(0).fill_null(0).to_numpy()
    )
    found = suspects(list(sheet.columns), figures[:, :-1], figures[:, -1]) if len(figures) else {}
    found = {name: kind for name, kind in found.items() if fold(name) not in insisted}
    rest = {name: i for i, name in enumerate(sheet.columns) if name not in found}
    lost = [
        i for i, name in enumerate(sheet.columns) if found.get(name) in ("invalid", "undervotes")
    ]
    odd = odd_figures(
        list(rest), figures[:, list(rest.values())], figures[:, [*lost, -1]].sum(axis=1)
    )
    names = [name for name in odd if fold(name) not in insisted]
    has_invalid = bool(sheet.rows["invalid"].count())
    refuse_suspects(sheet.table.label, found, names, ignore, has_invalid=has_invalid)
    if names:
        flag = ",".join([*ignore, *names])
        extracts.findings.append(Finding("party-looks-odd", names=names, ignore=flag))
        extracts.findings.append(
            Finding("column-looks-odd", file=sheet.table.label, finding=extracts.findings[-1])
        )


def _batches(
    extracts: Extracts, sheet: _Sheet, parties: tuple[str, ...], reported: Batches | None
) -> Batches:
    table, own = sheet.table, {fold(name): column for name, column in sheet.columns.items()}
    lacking = [] if table.has("party") else [p for p in parties if fold(p) not in own]
    known = set(map(fold, parties))
    if differing := lacking + [p for p in sheet.columns if fold(p) not in known]:
        raise refusal("recount-parties-differ", file=table.label, names=differing)
    votes = {
        f"party_{i}": pl.col(own[fold(p)]) if fold(p) in own else pl.lit(None, dtype=pl.Float64)
        for i, p in enumerate(parties)
    }
    rows, valid = sheet.rows.select(*_OWN, **votes), pl.sum_horizontal(*votes)
    # Where the invalid are what is left of ballots, a count that is lost would become invalid.
    rows = rows.with_columns(
        invalid=pl.coalesce("invalid", pl.col("ballots") - valid),
        left_over=pl.col("invalid").is_null() & (pl.col("ballots") > valid),
    )
    columns = [*votes, "invalid"]
    refuse = partial(extracts.problems.add_rows, table, "position")
    wrong = (pl.col("invalid") < 0) | (valid + pl.col("invalid") != pl.col("ballots"))
    refuse(rows.filter(wrong), "batch-does-not-add-up")
    if reported is None:
        refuse(rows.filter(pl.all_horizontal(pl.col(columns).is_null())), "batch-without-figures")
        refuse_totals(extracts, table, rows.fill_null(0), "batch", columns)
        warn_of_names(extracts, table, rows, "batch")
    else:
        refuse(rows.filter(_lost_counts(table, rows, columns, reported)), "recount-figure-missing")
    rows = rows.sort("batch")
    # Without the column, no ballot is invalid.
    counts = rows.select(columns if rows["invalid"].count() else [*votes, pl.lit(0.0)])
    cells = pl.concat(counts.get_columns(), rechunk=True)
    cells = fill_blanks(
        cells, 0, "recount-blank" if reported else "reported-blank", extracts.findings
    )
    by_batch = cells.cast(pl.Int64).to_numpy().reshape(len(columns), -1).T.copy()
    return Batches(table.label, rows["batch"].to_list(), by_batch, table.labels("batch"))


def _lost_counts(
    table: Table, rows: pl.DataFrame, columns: list[str], reported: Batches
) -> pl.Series:
    """Mark the recounted batches and ballots that lack a count where votes were reported."""
    numbers = {name: number for number, name in enumerate(reported.names)}
    place = pl.Series(
        [numbers.get(name, numbers.get(name.rpartition("#")[0])) for name in rows["batch"]],
        dtype=pl.Int64,
    )
    checked = columns if table.has("invalid") and not table.has("party") else columns[:-1]
    had = reported.counts[place.fill_null(0).to_numpy()][:, : len(checked)] > 0
    gaps = pl.Series((had & rows.select(pl.col(checked).is_null()).to_numpy()).any(axis=1))
    # A long table lists only the parties that have votes, and so may a single ballot's row.
    complete = rows["batch"].is_in(reported.names) & (not table.has("party"))
    return gaps & place.is_not_null() & (complete | rows["left_over"])


def _parties(
    extracts: Extracts, parties: tuple[str, ...]
) -> tuple[tuple[int | None, ...], dict[int, int]]:
    table = extracts.tables.get("parties")
    if table is None:
        return (None,) * len(parties), {}
    rows = table.rows.order("position").pl()
    refuse_respelled(extracts, table, rows, "party")
    numbers = {fold(party): number for number, party in enumerate(parties)}

    def number(name: str) -> int:
        if fold(name) not in numbers:
            raise refusal("party-not-in-batches", file=table.label, party=tidy(name), known=parties)
        return numbers[fold(name)]

    seats = {
        number(name): None if won is None else int(won)
        for name, won in rows.select("party", "seats").rows()
    }
    partners: dict[int, int] = {}
    for name, partner in rows.drop_nulls("partner").select("party", "partner").rows():
        if partner in NULL_WORDS and fold(partner) not in numbers:
            continue
        a, b = number(name), number(partner)
        if a == b or partners.setdefault(a, b) != b or partners.setdefault(b, a) != a:
            raise refusal(
                "partners-impossible", file=table.label, party=parties[a], partner=parties[b]
            )
    if unlisted := [party for p, party in enumerate(parties) if p not in seats]:
        extracts.findings.append(Finding("parties-not-listed", file=table.label, names=unlisted))
    return tuple(seats.get(p) for p in range(len(parties))), partners
