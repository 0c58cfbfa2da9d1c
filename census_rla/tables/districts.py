"""The districts of a run: one index for every spelling, and the published figures."""

import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from fractions import Fraction

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.names import NULL_WORDS, fold, may_be_private, natural, tidy
from census_rla.base.settings import MAX_DISTRICTS
from census_rla.tables.blanks import fill_blanks
from census_rla.tables.extract.columns import OFFICIAL, Wish
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.extract.table import Table
from census_rla.tables.named_rows import refuse_respelled, refuse_totals, warn_of_names

_MOST_UNKNOWN, _ROWS_OF_DISTRICT = 60, 20
# A footnote begins with a mark, has a lead such as "Source:", or is a sentence.
_NOTE = re.compile(
    r"^([*†‡©¹²³⁴-⁹]|[(\[]?\w[)\]] |\d/ )|^\w[\w ]{1,14}(:( |$)|\uff1a)|^(\S+ ){3,}\S+\.$"
    r"|(?i:^(sources?|notes?|notas?|fuente|fonte|quelle|provisional|preliminary)\b)"
)


@dataclass(frozen=True)
class Districts:
    """District names and published figures, in one order; None where a figure is not given."""

    names: tuple[str, ...]
    population: tuple[int | None, ...]
    constant: tuple[Fraction, ...]
    seats: tuple[int | None, ...]
    fixed_seats: dict[int, int]
    households: tuple[int | None, ...]
    label: str
    minimums: dict[int, int] = field(default_factory=dict)
    maximums: dict[int, int] = field(default_factory=dict)
    in_quota: frozenset[int] | None = None
    # A published PES: each district's undercount and its standard error.
    official: tuple[tuple[float, float], ...] | None = None


def _usage(table: Table) -> pl.DataFrame:
    """Return the ``row_count`` of each spelling of a ``district``."""
    return table.summary.group_by("district").agg(pl.sum("row_count")).drop_nulls()


class DistrictIndex:
    """The number of the district behind each spelling in each table."""

    def __init__(self, extracts: Extracts, *, listed_order: bool = False) -> None:
        self._extracts = extracts
        tables = {name: one for name, one in extracts.tables.items() if one.has("district")}
        self._shown = {name: self._spellings(table) for name, table in tables.items()}
        listed = tables.get("districts")
        rows = pl.DataFrame({"district": []}, schema={"district": pl.String})
        if listed:
            rows = listed.rows.order("position").pl().drop_nulls("district")
            refuse_totals(
                extracts,
                listed,
                rows,
                "district",
                ["population"] if listed.has("population") else [],
            )
            self._refuse_notes(listed, rows)
            refuse_respelled(extracts, listed, rows, "district")
            warn_of_names(extracts, listed, rows, "district")

        # A name is shown as the districts table spells it, or else as the census mostly does.
        names = {
            fold(name): name
            for name in map(self._shown.get("districts", {}).get, rows["district"])
            if name
        }
        for name in ("census", "frame", "areas"):
            if name in tables and not listed:
                usage = _usage(tables[name])
                self._refuse_ids(tables[name], usage)
                ranked = usage.sort("row_count", "district", descending=[True, False])
                for spelling in ranked["district"]:
                    names.setdefault(fold(self._shown[name][spelling]), self._shown[name][spelling])
        ordered = list(names.values()) if listed_order else sorted(names.values(), key=natural)
        self._numbers = {fold(name): number for number, name in enumerate(ordered)}
        most = extracts.inputs.most_districts
        if len(ordered) > most:
            extracts.problems.add("census", Finding("tables-name-too-many-districts", most=most))
        for table in tables.values():
            self._refuse_unknown(table, listed, ordered)
        self.districts = self._published(ordered, rows, listed)
        if "census" in tables and not listed:
            self._warn_of_slips(tables["census"])
        self._warn_of_misreads(listed)

    def _warn_of_misreads(self, listed: Table | None) -> None:
        """Point out what a misread file leaves behind, whatever its format."""
        names = self.districts.names
        findings = self._extracts.findings
        tables = self._extracts.tables
        if garbled := [name for name in names if re.search("\ufffd|[ÃÂ][\xa0-\xbf]", name)]:
            findings.append(Finding("district-names-garbled", names=garbled))
        if not listed and (unnamed := [name for name in names if name in NULL_WORDS]):
            findings.append(Finding("district-may-be-blank", names=unnamed))
        if listed and "census" in tables:
            counted = set(self.numbers("census").values())
            if empty := [name for number, name in enumerate(names) if number not in counted]:
                files = {"file": tables["census"].label, "listed": listed.label}
                findings.append(Finding("district-not-in-census", names=empty, **files))

    def _warn_of_slips(self, census: Table) -> None:
        """Point out a tiny district whose name is nearly a large one's."""
        size = pl.col("residents").fill_nan(0) if census.layout.totals else 1
        counts = census.summary.group_by(self.number("district", "census")).agg(
            (pl.col("row_count") * size).sum()
        )
        unit = "resident" if census.layout.totals else "household"
        sizes = {self.districts.names[s]: n for s, n in counts.drop_nulls().sort("district").rows()}
        lone = [name for name, size in sizes.items() if size == 1 and not census.layout.totals]
        # Among thousands of municipalities, a village is often named like a town.
        for name, size in sizes.items() if len(sizes) <= MAX_DISTRICTS else ():
            larger = [other for other, n in sizes.items() if n > 100 * size and not other.isdigit()]
            near = [other for other in larger if fold(other) in fold(name)] or get_close_matches(
                name, larger, cutoff=0.8
            )
            if near:
                said = {"name": name, "count": int(size), "unit": unit, "near": near[0]}
                slip = Finding("district-may-be-misspelled", file=census.label, **said)
                self._extracts.findings.append(slip)
                lone = [other for other in lone if other != name]
        others = [size for name, size in sizes.items() if name not in lone]
        if lone and min(others, default=0) >= _ROWS_OF_DISTRICT:
            self._extracts.findings.append(
                Finding("district-of-one-row", file=census.label, names=lone)
            )

    def _spellings(self, table: Table) -> dict[str, str]:
        """Return the name for each spelling, which for a labelled code may be its label."""
        spellings = table.summary["district"].drop_nulls().unique().to_list()
        labels = table.labels("district")
        plain = {
            fold(name)
            for other in self._extracts.tables.values()
            if other.has("district") and not any("district" in part.labels for part in other.parts)
            for name in other.summary["district"].drop_nulls().unique()
        }
        used = [fold(labels[code]) for code in spellings if code in labels]
        if plain & set(labels) or len(set(used)) < len(used):
            labels = {}
        for part in table.parts if labels else ():
            part.account.labels.add("district")
        return {spelling: tidy(labels.get(spelling, spelling)) for spelling in spellings}

    def numbers(self, *tables: str) -> dict[str, int]:
        """Return the district's number for each known spelling in these tables."""
        return {
            spelling: self._numbers[fold(name)]
            for table in tables
            for spelling, name in self._shown.get(table, {}).items()
            if fold(name) in self._numbers
        }

    def number(self, column: str, *tables: str) -> pl.Expr:
        """Turn a column of spellings from these tables into district numbers."""
        numbers = self.numbers(*tables)
        if not numbers:
            return pl.lit(None, dtype=pl.Int64).alias(column)
        return pl.col(column).replace_strict(numbers, default=None, return_dtype=pl.Int64)

    def _refuse_unknown(self, table: Table, listed: Table | None, known: list[str]) -> None:
        unknown = sorted(set(self._shown[table.name]) - set(self.numbers(table.name)))
        if not (unknown and known):
            return
        rows = dict(_usage(table).rows())
        codes, names = {name.lstrip("0") for name in known}, list(map(fold, known))
        # Many unknown names, or no known one, suggest a wrong column.
        rightly = len(unknown) <= len(known) and bool(self.numbers(table.name))

        def is_name(value: str) -> bool:
            """Whether it is a district's other spelling, or has more rows than a household."""
            if any(map(str.isdigit, value)):
                return value.lstrip("0") in codes
            common = rightly and rows[value] >= _ROWS_OF_DISTRICT and not may_be_private(value)
            return common or bool(get_close_matches(fold(value), names, 1, 0.75))

        shown = list(map(tidy, filter(is_name, unknown[:_MOST_UNKNOWN])))
        said = {
            "listed": listed and listed.label,
            "names": shown,
            "hidden": len(shown) < len(unknown),
        }
        self._extracts.problems.add_rows(
            table, "district", pl.Series(unknown), "district-not-known", **said
        )

    def _refuse_ids(self, table: Table, usage: pl.DataFrame) -> None:
        """Refuse an id or a note that would be a district of its own, and so in every report."""
        name = pl.col("district")
        rows = usage.with_columns(
            digits=name.str.count_matches(r"\d"), words=name.str.count_matches(r"\S+")
        )
        usual = rows.filter(pl.col("row_count") >= _ROWS_OF_DISTRICT)
        if usual.is_empty():
            return
        # Only a name that is far from all the usual ones is evidence. One area may be a district.
        digits, words = usual.select(pl.max("digits", "words")).row(0)
        unlike = pl.col("digits") >= max(digits + 3, 5)
        if table.name != "areas" and not table.layout.totals:
            unlike |= pl.col("words") >= words + 4
        odd = rows.filter(pl.col("row_count") == 1, unlike)
        self._extracts.problems.add_rows(table, "district", odd, "value-like-id", column="district")

    def _refuse_notes(self, listed: Table, rows: pl.DataFrame) -> None:
        """Refuse a sentence without figures at the table's end, which no other table has."""
        elsewhere = {
            fold(n) for t, own in self._shown.items() if t != "districts" for n in own.values()
        }
        bare = rows.select(pl.all_horizontal(pl.exclude("district", "position").is_null()))
        notes = [
            empty and bool(_NOTE.search(name)) and fold(name) not in elsewhere
            for name, empty in zip(rows["district"], bare.to_series())
        ]
        at_end = pl.Series(notes, dtype=pl.Boolean) & bare.to_series().reverse().cum_min().reverse()
        if not at_end.all():
            self._extracts.problems.add_rows(listed, "position", rows.filter(at_end), "row-is-note")

    def _published(self, names: list[str], rows: pl.DataFrame, table: Table | None) -> Districts:
        numbers = self.numbers("districts")
        by_number = {numbers[row["district"]]: row for row in rows.iter_rows(named=True)}

        def figures(column: str) -> list[float | None]:
            values = (by_number.get(s, {}).get(column) for s in range(len(names)))
            return [value if value is not None and abs(value) < 2**53 else None for value in values]

        def counts(column: str) -> tuple[int | None, ...]:
            return tuple(None if value is None else int(value) for value in figures(column))

        def stated(column: str) -> dict[int, int]:
            return {s: n for s, n in enumerate(counts(column)) if n is not None}

        marks = pl.Series(counts("in_quota"), dtype=pl.Int64)
        pool = None
        if marks.count():
            marks = fill_blanks(marks, 0, "in-quota-blank", self._extracts.findings)
            pool = frozenset((marks == 1).arg_true())
        constants = pl.Series(figures("constant"), dtype=pl.Float64)
        # A column without any figure is as none.
        said = self._extracts.findings if constants.count() else []
        constants = fill_blanks(constants, 0, "constant-blank", said)
        official = None
        if table and table.has("undercount"):
            # A district whose seats are fixed needs no estimate.
            blank = pl.any_horizontal(pl.col(OFFICIAL).is_null()) & pl.col("fixed_seats").is_null()
            self._extracts.problems.add_rows(
                table, "position", rows.filter(blank), "official-blank"
            )
            official = tuple((u or 0.0, e or 0.0) for u, e in zip(*map(figures, OFFICIAL)))
        return Districts(
            names=tuple(names),
            population=counts("population"),
            constant=tuple(Fraction(repr(value)) for value in constants),
            seats=counts("seats"),
            fixed_seats=stated("fixed_seats"),
            households=counts("households"),
            label=table.label if table else "the census",
            minimums=stated("min_seats"),
            maximums=stated("max_seats"),
            in_quota=pool,
            official=official,
        )


def read_districts(extracts: Extracts, *, listed_order: bool = False) -> Districts:
    """Read a districts table that stands alone, and so must have populations."""
    extracts.read({"districts": Wish(need=["population"])})
    districts = DistrictIndex(extracts, listed_order=listed_order).districts
    extracts.stop_on_problems()
    return districts
