"""Which of a file's columns plays which role."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from census_rla.base.bidi import without_isolates
from census_rla.base.checks import as_list
from census_rla.base.findings import Finding, InputError, refusal
from census_rla.base.names import fold, tidy
from census_rla.base.phrases import quoted
from census_rla.base.resources import resource
from census_rla.base.settings import MAX_DISTRICTS, MAX_PARTIES, Reading
from census_rla.formats.text.grid import Role

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

_CENSUS_TABLES = ("census", "pes", "frame", "areas", "districts", "e_sample", "sampled", "sizes")
TABLES = (*_CENSUS_TABLES, "batches", "recount", "parties")
# The schemas that a table may have besides its own.
_OTHER_FORMS = {"batches": "batches_long", "recount": "batches_long", "pes": "p_sample"}
# A column that groups people has this before its name, as a role.
TRAIT = "trait:"
_WITH_TRAITS = ("census", "pes", "e_sample", "areas")
OFFICIAL = ("undercount", "standard_error")
# Only ever used to suggest a flag: a guessed column could be the wrong one.
_LIKELY_NAMES = {
    "household_id": "hid hhid hh_id hh household id hhno serial serialno dwelling_id",
    "district": "region province county governorate prefecture constituency name",
    "residents": "size hhsize hh_size persons people members occupants count np",
    "area": "ea eaid ea_id psu block cluster",
    "measure": "dwellings households size mos housing_units",
    "size": "n areas eas psus clusters sample allocation",
    "match_status": "match matched status",
    "enumeration_status": "status enumeration ce",
    "population": "pop people inhabitants residents total",
    "batch": "station precinct box id",
    "invalid": "spoiled spoilt blank void rejected",
    "party": "list candidate name",
    "votes": "count total n stimmen voix votos",
}


@cache
def schema(table: str) -> "DataFrameSchema":
    """Return the pandera schema of a table."""
    from pandera.polars import DataFrameSchema

    file = "batches" if table == "recount" else table
    return DataFrameSchema.from_yaml(resource("schemas", f"{file}.yaml"))


def column_map(given: Mapping[str, Any]) -> dict[str, str]:
    """Return --column in standard form, refusing a table or a role that does not exist."""
    mapped = {}
    for key, name in given.items():
        table, _, role = key.lower().rpartition(".")
        table = table.replace("-", "_")
        role = "district" if role == "state" else role
        if table and table not in TABLES:
            raise refusal("column-map-table-unknown", key=key, table=table, known=TABLES)
        tables = [table, _OTHER_FORMS.get(table, table)] if table else [*TABLES, "p_sample"]
        known = sorted({r for t in tables for r in schema(t).columns})
        if role not in known:
            raise refusal("column-map-role-unknown", key=key, role=role, known=known)
        mapped[f"{table}.{role}" if table else role] = "+".join(map(str, as_list(name)))
    return mapped


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Return a header without its case and spacing."""
    return re.sub(r"[\s_-]+", "_", fold(without_isolates(name))).strip("_")


def is_nameless(name: str) -> bool:
    """Whether a header is empty, or is what pandas or readr calls a row index."""
    return bool(re.fullmatch(r"\s*|\.\.\.1|Unnamed: 0(\.\d+)?|__index_level_\d+__", name))


def column_name(header: Sequence[str], position: int) -> str:
    """Return what a column is called. One without a name is called by its number."""
    return tidy(header[position]) or f"column {position + 1}"


def among(name: str, listed: Sequence[str]) -> bool:
    """Whether a list that was split at commas has this name, which may hold commas itself."""
    own, whole = (",".join(map(header_key, parts)) for parts in (name.split(","), listed))
    return f",{own}," in f",{whole},"


@dataclass(frozen=True)
class Wish:
    """How to read a table: the optional roles that it ``need``s, and those to ``skip``.

    With ``totals``, a table that has no household_id is read as a row for each area.
    With ``statuses``, one that has match_status is a P sample, unless it also has all the roles of
    one of the groups in ``unless``. ``ignore`` names a batches table's columns that are no parties.
    ``behind`` has the roles that are skipped for want of a flag, each with that flag.
    """

    need: Sequence[str] = ()
    skip: Sequence[str] = ()
    totals: bool = False
    ignore: Sequence[str] = ()
    statuses: bool = False
    unless: Sequence[Sequence[str]] = ()
    behind: Mapping[str, str] = field(default_factory=dict)


class Layout:
    """The roles that are read from one table, and the rules for finding them in a header.

    A batches table has a role ``votes:NAME`` for each column that plays no other. ``traits`` is the
    columns of --post-strata and --by, which are read wherever a table has them.
    """

    def __init__(
        self, table: str, reading: Reading, wish: Wish, most_districts: int = MAX_DISTRICTS
    ) -> None:
        self.most_districts = most_districts
        if table == "districts" and reading.official_estimate:
            wish = replace(wish, need=[*wish.need, *OFFICIAL])
        elif table == "districts":
            wish = replace(wish, skip=OFFICIAL[1:], behind={OFFICIAL[0]: "--official-estimate"})
        elif table == "e_sample" and not reading.post_strata:
            wish = replace(wish, skip=["weight"])
        names = (*reading.post_strata, *reading.by) if table in _WITH_TRAITS else ()
        self.traits = list(dict.fromkeys(map(header_key, names)))
        self.table, self.reading, self._wish = table, reading, wish
        self.ignored = wish.ignore
        self.persons = reading.rows == "persons" and table in ("census", "pes")
        self.statuses = table == "e_sample"  # whether a row is a person with statuses
        by_person = self.persons or self.statuses
        self.skipped = (*wish.skip, *wish.behind, *["person_id"] * (not by_person))
        self.totals, self.header = False, list[str]()
        self.headers: dict[str, list[str]] = {}  # the names of each role's columns
        self.followed: set[str] = set()  # the roles that were found under their --column name
        self._use(table)

    def _use(self, schema_name: str) -> None:
        self.schema, self.roles = schema(schema_name), {}
        for name, column in self.schema.columns.items():
            kind = {"String": "text", "Int64": "count"}.get(str(column.dtype), "number")
            kind = "flag" if any(check.name == "isin" for check in column.checks) else kind
            required = column.required and not (self.persons and name == "residents")
            total = kind == "count" and (self.totals or name != "residents")
            yes_or_no = kind == "flag" or name in ("matched", "erroneous")
            yes_or_no = yes_or_no or (name == "imputed" and self.persons)
            required = required or name in self._wish.need
            self.roles[name] = Role(name, kind, required, total, yes_or_no, column.nullable)
        self.has_votes = "party" not in self.roles and self.roles.pop("votes", None) is not None

    def role(self, name: str) -> Role:
        """Return a role, a party's column and a trait included."""
        if name.startswith(TRAIT):
            return Role(name, "text", False, nullable=True)
        return self.roles.get(name) or Role(name, "count", True, total=True, nullable=True)

    def _holds_totals(self, found: Mapping[str, list[int]]) -> bool:
        named = "household_id" in found or f"{self.table}.household_id" in self.reading.column
        return self._wish.totals and not named and "residents" in found

    def holds_statuses(self, header: Sequence[str]) -> bool:
        """Whether a header is that of a P sample."""
        keys = set(map(header_key, header))
        if not (
            self._wish.statuses
            and header_key(self._mapped("match_status") or "match_status") in keys
        ):
            return False
        found = self.find(header).keys()
        return self.statuses or not any(set(roles) <= found for roles in self._wish.unless)

    @property
    def is_small(self) -> bool:
        """Whether its rows are named things, and few enough to look at one by one."""
        return self.table in ("districts", "sizes", "batches", "recount", "parties")

    def ignores(self, name: str) -> bool:
        """Whether --ignore names this column."""
        return among(name, self.ignored)

    def likely(self, role: str) -> str | None:
        """Return the unused column that is most like a role. It is only ever suggested."""
        used = {name for names in self.headers.values() for name in names}
        return _nearest(role, [name for name in self.header if tidy(name) not in used])

    def _mapped(self, role: str) -> str | None:
        column = self.reading.column
        return column.get(f"{self.table}.{role}") or column.get(role)

    def find(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Return the positions of the columns of each role that the header has."""
        keys = [header_key(name) for name in header]
        if self.reading.column and 2 * sum(map(bool, keys)) >= len(keys):
            keys = [key or f"column_{number}" for number, key in enumerate(keys, 1)]
        found = {}
        for role in self.roles:
            mapped = self._mapped(role)
            spellings = [[mapped], mapped.split("+")] if mapped else []
            if f"{self.table}.{role}" not in self.reading.column:
                spellings += [[role], ["state"]] if role == "district" else [[role]]
            for parts in spellings:
                if role not in self.skipped and all(header_key(part) in keys for part in parts):
                    found[role] = [keys.index(header_key(part)) for part in parts]
                    break
        return found

    def complete(self, header: Sequence[str]) -> bool:
        """Whether the header has every required role."""
        found = self.find(header)
        return self.holds_statuses(header) or not set(self._missing(found)) - (
            {"household_id"} if self._holds_totals(found) else set()
        )

    def _missing(self, found: dict[str, list[int]]) -> list[str]:
        return [
            name
            for name, role in self.roles.items()
            if name not in found
            and name not in self.skipped
            and (role.required or f"{self.table}.{name}" in self.reading.column)
        ]

    def resolve(
        self, file: str, header: Sequence[str], findings: list[Finding]
    ) -> dict[str, list[int]]:
        """Like ``find``, but refuse a header that lacks a role or has one twice."""
        long = {header_key(self._mapped(role) or role) for role in ("party", "votes")}
        if self.has_votes and long <= set(map(header_key, header)):
            self._use("batches_long")
        if self.holds_statuses(header):
            self.statuses, self.persons, self.skipped = True, False, tuple(self._wish.behind)
            self._use("p_sample")
        self.header = list(header)
        found = self.find(header)
        if self.totals and any(header_key(name) == "household_id" for name in header):
            raise refusal("files-mix-households-and-totals", file=file)
        if self._holds_totals(found):
            self.totals, self.persons = True, False
            self._use(f"{self.table}_totals")
        used = {i for positions in found.values() for i in positions}
        spare = [name for i, name in enumerate(header) if i not in used and not is_nameless(name)]
        if missing := self._missing(found):
            raise self._refusal_of(file, missing, spare)
        if self.has_votes:
            parties = [name for name in spare if not self.ignores(name)]
            if len(parties) > MAX_PARTIES:
                raise refusal("too-many-parties", file=file, count=len(parties), most=MAX_PARTIES)
            found |= {f"votes:{tidy(name)}": [header.index(name)] for name in parties}
            spare = []
        keys = [header_key(column_name(header, i)) for i in range(len(header))]
        for trait in self.traits:
            if trait in keys and keys.index(trait) not in used:
                found[TRAIT + trait] = [keys.index(trait)]
                spare = [name for name in spare if header_key(name) != trait]
        times = Counter(keys)
        for role, positions in found.items():
            self.headers[role] = [column_name(header, i) for i in positions]
            spelled = header_key("+".join(keys[i] for i in positions))
            if spelled == re.sub(r"_?\+_?", "+", header_key(self._mapped(role) or "")):
                self.followed.add(role)
            if any(times[keys[i]] > 1 for i in positions):
                raise refusal("column-named-twice", file=file, column=self.headers[role][0])
            if len(positions) > 1 and self.role(role).kind != "text":
                raise refusal("column-map-joins-numbers", role=role)
        for role, flag in self._wish.behind.items():
            if role in self.roles and header_key(self._mapped(role) or role) in keys:
                findings.append(
                    Finding("column-needs-flag", table=self.table, role=role, flag=flag)
                )
        for role in self.roles:
            for name in spare if role not in found and role not in self.skipped else []:
                if _resembles(name, role):
                    said = {"column": tidy(name), "role": role, "flag": self._flag(role, name)}
                    findings.append(Finding("column-resembles-role", file=file, **said))
        return found

    def _refusal_of(self, file: str, missing: list[str], spare: list[str]) -> InputError:
        """Refuse a header that lacks roles, with the flags that would most likely mend it."""
        header = self.header
        last = max((i for i, name in enumerate(header) if name.strip()), default=0)
        nameless = [column_name(header, i) for i in range(last + 1) if is_nameless(header[i])]
        guesses: dict[str, str] = {}
        for role in missing:
            left = [name for name in spare if name not in guesses.values()]
            unnamed = [name for name in nameless if name not in guesses.values()]
            guesses[role] = _nearest(role, left) or [*unnamed, "NAME"][0]
        left = [name for name in spare if name not in guesses.values()]
        long = {role: _nearest(role, left) or "" for role in ("party", "votes")}
        if self.has_votes and all(long.values()) and long["party"] != long["votes"]:
            guesses |= {role: name for role, name in long.items() if header_key(name) != role}
        return refusal(
            "column-missing",
            file=file,
            table=self.table,
            statuses="match_status" in map(header_key, header) and not self._wish.statuses,
            roles=missing,
            wanted=[f"{r} ({m})" if (m := self._mapped(r)) else r for r in missing],
            header=[tidy(header[i]) or f"column {i + 1} (no name)" for i in range(last + 1)],
            flags=[self._flag(role, name) for role, name in guesses.items()],
        )

    def _flag(self, role: str, name: str) -> str:
        table = f"{self.table}." if self._mapped(role) else ""
        return f"--column {quoted(f'{table}{role}={tidy(name)}')}"


def _resembles(name: str, role: str) -> bool:
    key = header_key(name)
    return bool(re.match(rf"{role}_?[(\[]", key)) or SequenceMatcher(None, key, role).ratio() > 0.84


def _nearest(role: str, names: list[str]) -> str | None:
    def likeness(name: str) -> float:
        key = header_key(name)
        likely = key in _LIKELY_NAMES.get(role, "").split() or role in key
        return likely + SequenceMatcher(None, key, role).ratio()

    best = max(names, key=likeness, default=None)
    return best if best is not None and likeness(best) >= 0.6 else None
