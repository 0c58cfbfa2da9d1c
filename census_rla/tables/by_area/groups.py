"""The people of census, P sample and E sample, counted by the groups of the coverage tables."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl
from duckdb import ColumnExpression, ConstantExpression
from duckdb.sqltypes import DOUBLE

from census_rla.base.checks import as_number
from census_rla.base.findings import refusal
from census_rla.base.names import NULL_WORDS, fold, may_be_private, natural, tidy
from census_rla.base.settings import MAX_POST_STRATA, Settings
from census_rla.tables.by_area.matching import PROCEDURES, with_credit
from census_rla.tables.by_area.statuses import meanings
from census_rla.tables.extract.columns import TRAIT, header_key
from census_rla.tables.extract.table import Table
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population

NOT_STATED = "not stated"
_MOST_ROWS = 5_000_000
# More values than this suggest a wrong column, whose values may be confidential.
_MOST_SHOWN = 12
# A value that fewer people have could be one household's id, or a note on it.
FEW_PEOPLE = 10
_OF_SAMPLES = (
    "match_status",
    "mover_status",
    "match_probability",
    "enumeration_status",
    "correct_probability",
)


@dataclass(frozen=True)
class Groups:
    """Counts by group. Each column that groups people is an Enum, named by its place in ``names``.

    Attributes
    ----------
    names, post_strata
        The columns that there are tables by, district first, and the numbers of those that pool.
    census
        The ``people`` of the frame, and the ``imputed`` among them.
    p_sample, e_sample
        By ``area`` and post-stratum: the ``row_count`` of people with one ``weight``, and one
        ``credit`` towards their rate. ``mover`` is "stays", or says whether the procedure has
        such movers "counted", "rated" or "both".
    """

    names: list[str]
    post_strata: list[str]
    census: pl.DataFrame
    p_sample: pl.DataFrame
    e_sample: pl.DataFrame


def count_groups(linker: Linker, population: Population, settings: Settings) -> Groups | None:
    """Count the three tables by --post-strata, and the census by --by too."""
    reading, tables = linker.extracts.inputs.reading, linker.tables
    if not reading.post_strata:
        return None
    if not ("e_sample" in tables and tables["pes"].layout.statuses):
        raise refusal("post-strata-need-samples")
    linker.db.announce("Counting the people of each group")
    names = {header_key(name): name for name in (*reading.post_strata, *reading.by)}
    names = {"district": "district"} | {key: names[key] for key in names if key != "district"}
    columns = {key: str(number) for number, key in enumerate(names)}
    pooled = list(dict.fromkeys(map(header_key, reading.post_strata)))
    frame = _frame(linker, population, columns)
    personal = {key: column for key, column in columns.items() if column not in frame.columns}
    for key in personal:
        having = ["census", "pes", "e_sample"] if key in pooled else ["census"]
        if lacking := [tables[name].label for name in having if key not in tables[name].traits]:
            raise refusal(
                "group-column-missing", column=names[key], files=lacking, pooled=key in pooled
            )

    sampled = {key: personal[key] for key in pooled if key in personal}
    counts = {"census": _census(linker, frame, personal)} | {
        name: _sample(linker, tables[name], sampled, settings).join(frame, on="area")
        for name in ("pes", "e_sample")
    }
    for key, column in columns.items():
        having = [name for name in counts if column in counts[name].columns]
        sources = [tables[name] if key in personal else tables.get("areas") for name in having]
        people = {"census": "people", "pes": "row_count", "e_sample": "row_count"}
        parts = [counts[name].select(column, people[name]) for name in having]
        grouped = _grouped(linker, names[key], sources, parts)
        for name, values in zip(having, grouped):
            counts[name] = counts[name].with_columns(values)
    census = counts["census"].group_by(columns.values()).agg(pl.sum("people", "imputed"))
    post_strata = [columns[key] for key in pooled]
    if census.select(post_strata).n_unique() > MAX_POST_STRATA:
        raise refusal("too-many-groups", column=None, most=MAX_POST_STRATA)
    census = census.sort(columns.values())
    return Groups(list(names.values()), post_strata, census, counts["pes"], counts["e_sample"])


def _frame(linker: Linker, population: Population, columns: dict[str, str]) -> pl.DataFrame:
    """Return the frame's areas, with those of the ``columns`` that are an area's own."""
    areas, listed = population.area_rows.filter("in_frame"), linker.tables.get("areas")
    districts = pl.Series(population.districts.names, dtype=pl.String).gather(areas["district"])
    own = {"district": districts, "stratum": areas["stratum"].cast(pl.String)}
    frame = areas.select("area", *(own[key].alias(columns[key]) for key in own if key in columns))
    others = [key for key in (listed.traits if listed else ()) if key not in own]
    if listed and others:
        values = (ColumnExpression(listed.traits[key]).alias(columns[key]) for key in others)
        rows = listed.people.project("area", *values).pl().cast(pl.String)
        frame = frame.join(rows, on="area")
    return frame


def _census(linker: Linker, frame: pl.DataFrame, personal: dict[str, str]) -> pl.DataFrame:
    """Count the frame's people. DuckDB is given a number for each kind of area."""
    table = linker.tables["census"]
    kinds = frame.drop("area").unique().with_row_index("place")
    places = frame.join(kinds, on=kinds.columns[1:], nulls_equal=True).select("area", "place")
    rows = table.people
    if str(rows.project("area").types[0]) == "BIGINT":
        number = pl.col("area").cast(pl.Int64, strict=False)
        places = places.filter(number.cast(pl.String) == pl.col("area")).with_columns(number)
    people = (
        ConstantExpression(1).cast(DOUBLE)
        if table.layout.persons
        else ColumnExpression("residents")
    )
    traits = (ColumnExpression(table.traits[key]).alias(column) for key, column in personal.items())
    linker.db.bind(
        subject=rows.project("area", "imputed", people.alias("people"), *traits), places=places
    )
    counts = linker.db.fetch("people_by_group", most=_MOST_ROWS + 1)
    if len(counts) > _MOST_ROWS:
        raise refusal("too-many-groups", column=None, most=MAX_POST_STRATA)
    counts = counts.cast(dict.fromkeys(personal.values(), pl.String))
    return counts.filter(pl.col("people") > 0).join(kinds, on="place")


def _sample(
    linker: Linker, table: Table, traits: dict[str, str], settings: Settings
) -> pl.DataFrame:
    """Count a sample's people, without those of replacements and those who are out of scope."""
    own = (ColumnExpression(table.traits[key]).alias(column) for key, column in traits.items())
    statuses = filter(table.has, _OF_SAMPLES)
    linker.db.bind(subject=table.people.project("area", "weight", *statuses, *own))
    rows = linker.db.fetch("summary", most=2**62)
    rows = rows.cast(dict.fromkeys(["area", *traits.values()], pl.String))
    rows = rows.filter(pl.col("area").is_in(table.summary["area"].unique().implode()))
    group = "match" if table.name == "pes" else "enumeration"
    rows = rows.with_columns(meanings(linker, table, group, rows), mover=pl.lit("non_mover"))
    if table.has("mover_status"):
        rows = rows.with_columns(meanings(linker, table, "mover", rows))
    counted, rated = PROCEDURES[settings.movers or "a"]
    parts = {
        "non_mover": "stays",
        counted: "counted",
        rated: "both" if rated == counted else "rated",
    }
    rows = rows.with_columns(pl.col("mover").replace_strict(parts, default=None)).drop_nulls(
        "mover"
    )
    imputed = settings.unresolved == "probability"
    rows = with_credit(linker, table, rows, group, pl.lit(False), imputed=imputed)
    return rows.select("area", "weight", "row_count", "mover", "credit", *traits.values())


def _grouped(
    linker: Linker, name: str, tables: list[Table | None], counts: list[pl.DataFrame]
) -> Iterator[pl.Series]:
    """Put one column of each table, the census' first, into the census' groups.

    Each of the ``counts`` has that column, and the number of people.
    """
    reading = linker.extracts.inputs.reading
    breaks = {header_key(key): value for key, value in reading.breaks.items()}.get(header_key(name))
    labels = [table.labels(TRAIT + header_key(name)) if table else {} for table in tables]
    # Plain codes in one table mean what another table's labels say.
    known = {code: label for own in reversed(labels) for code, label in own.items()}
    shown: dict[str, str] = {}
    for number, (table, (values, people), own) in enumerate(zip(tables, counts, labels)):
        file = table.label if table else ""
        values = values.fill_null("")
        distinct = values.unique().sort()
        if len(distinct) > MAX_POST_STRATA and not breaks:
            raise refusal("too-many-groups", column=name, most=MAX_POST_STRATA)
        for part in table.parts if table and own else ():
            part.account.labels.add(name)
        groups = {
            value: _between(value, own.get(value), breaks, reading.missing)
            if breaks
            else _spelled((own or known).get(_spelled(value), value))
            for value in distinct
        }
        if None in groups.values():
            raise refusal("breaks-need-numbers", file=file, column=name)
        named = {value: str(group) for value, group in groups.items()}
        sizes = pl.DataFrame({"group": values.replace(named), "people": people})
        sizes = sizes.group_by("group").sum()
        rare = set(sizes.filter(pl.col("people") < FEW_PEOPLE)["group"]) - {NOT_STATED}
        if not number:
            if not (breaks or own) and any(may_be_private(g) or len(g.split()) > 4 for g in rare):
                raise refusal("group-like-id", file=file, column=name)
            shown = {fold(group): group for group in reversed(named.values())}
        elif unknown := sorted({group for group in named.values() if fold(group) not in shown}):
            few = max(len(unknown), len(shown)) <= _MOST_SHOWN
            few = few and not any(
                may_be_private(group) or (group in rare and len(group) > 2) for group in unknown
            )
            said = {"values": unknown * few, "known": sorted(shown.values(), key=natural)}
            raise refusal("group-not-in-census", file=file, column=name, **said)
        order = sorted(shown.values(), key=lambda group: (group == NOT_STATED, natural(group)))
        new = {value: shown[fold(group)] for value, group in named.items()}
        yield values.replace(new).cast(pl.Enum(order))


def _spelled(value: str) -> str:
    """Return one spelling for 1, 01 and 1.0, and for every kind of blank."""
    if not tidy(value) or tidy(value) in NULL_WORDS:
        return NOT_STATED
    whole = value.strip().removesuffix(".0")
    return str(int(whole)) if whole.isascii() and whole.isdigit() else tidy(value)


def _between(
    value: str, label: str | None, breaks: list[int], missing: tuple[str, ...]
) -> str | None:
    """Name the group of a number, as in 5-19 and 35+. None if it is no number of 0 or more."""
    # An R factor of numbers has them as its labels.
    text = label if label and as_number(label) is not None else value
    number = as_number(text.replace(",", "."))
    coded = text in missing or (number is not None and number in map(as_number, missing))
    if coded or _spelled(value) == NOT_STATED:
        return NOT_STATED
    if number is None or not 0 <= number < float("inf"):
        return None
    place = bisect_right(breaks, number)
    if place == len(breaks):
        return f"{breaks[-1]}+"
    low, high = ([0, *breaks][place], breaks[place] - 1)
    return f"{low}-{high}" if low < high else str(low)
