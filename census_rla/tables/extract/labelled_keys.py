"""Ids and names that come as labelled codes, which each file may number in its own way.

A seed's draws and a commitment follow the codes of the first table that has a role. So those
stay, and the other tables are put into them by way of the labels.
"""

from collections.abc import Mapping

from census_rla.base.codes import STATUS_COLUMNS
from census_rla.base.findings import Finding
from census_rla.base.names import fold, tidy
from census_rla.tables.extract.columns import TRAIT
from census_rla.tables.extract.engine import Database
from census_rla.tables.extract.parts import Part
from census_rla.tables.extract.recode import codes_in, recoded
from census_rla.tables.extract.table import Files
from census_rla.tables.votes.party_columns import kind_by_name

_JOINED = ("household_id", "area", "stratum", "batch")
_NAMED = ("district", "party", "partner", *STATUS_COLUMNS.values())


def join_on_labels(db: Database, tables: list[Files]) -> None:
    """Recode the parts, so that equal values mean the same thing in all."""
    for table in tables:
        for role in (*_JOINED, *_NAMED, *(TRAIT + name for name in table.layout.traits)):
            _agree_within(db, table, role)
    for role in (*_JOINED, *_parties_by_label(db, tables)):
        having = [table for table in tables if all(role in part.pieces for part in table.parts)]
        widths = {len(part.pieces[role]) for table in having for part in table.parts}
        for place in range(widths.pop()) if len(widths) == 1 else ():
            if any(part.pieces[role][place].labels for table in having for part in table.parts):
                _agree_between(db, having, role, place)


def _agree_within(db: Database, table: Files, role: str) -> None:
    """Put labels in the place of codes, where one table's files label a code differently."""
    spellings: dict[str, list[str]] = {}
    for part in table.parts:
        for code, label in part.labels.get(role, {}).items():
            spellings.setdefault(code, []).append(fold(label))
    shared = [set(labels) for labels in spellings.values() if len(labels) > 1]
    clashes = [labels for labels in shared if len(labels) > 1]
    pairs = {(label, code) for code, labels in spellings.items() for label in labels}
    # Among ids, a few labels that are only spelled differently leave the codes as they are.
    renumbered = 2 * len(clashes) > len(shared) or len(pairs) > len(dict(pairs))
    if clashes and (renumbered or role not in ("household_id", "area", "batch")):
        table.parts = [_by_label(db, part, role) for part in table.parts]


def _by_label(db: Database, part: Part, role: str) -> Part:
    return recoded(db, part, role, part.labels[role]) if role in part.labels else part


def _parties_by_label(db: Database, tables: list[Files]) -> list[str]:
    """Name parties by their labels, unless a table or a flag uses their codes.

    Returns the roles that are then left to be joined. What is no party keeps its label anyway.
    """
    parts = [(table.layout, part) for table in tables for part in table.parts]
    labels = [pair for _, part in parts for pair in part.labels.get("party", {}).items()]
    if not labels:
        return []
    layout = parts[0][0]
    codes = dict(labels).keys() - dict(labels).values()
    flagged = {
        code for code in codes if layout.ignores(code) or code in layout.reading.column.values()
    }
    plain = {role.removeprefix("votes:") for _, part in parts for role in part.pieces}
    for _, part in parts:
        if "party" in part.pieces and "party" not in part.labels:
            plain |= codes_in(part, part.pieces["party"][0]).keys()
    by_code = bool(flagged or codes & plain)
    for table in tables:
        for number, part in enumerate(table.parts):
            own = part.labels.get("party", {})
            others = {c: text for c, text in own.items() if kind_by_name(text) and c not in flagged}
            if not by_code:
                part = _by_label(db, _by_label(db, part, "party"), "partner")
            elif others:
                part = recoded(db, part, "party", others)
            table.parts[number] = part
    return ["party"] if by_code else []


def _agree_between(db: Database, tables: list[Files], role: str, place: int) -> None:
    values: set[str] = set()
    pairs: set[tuple[str, str]] = set()
    for table in tables if len(tables) > 1 else ():
        known = dict(pairs)
        # Labels that repeat, as the names of villages may, cannot stand for their codes.
        usable = len(pairs) == len(known) == len(set(known.values()))
        seen: set[str] = set()
        for number, part in enumerate(table.parts):
            piece = part.pieces[role][place]
            used = codes_in(part, piece)
            own = {code: tidy(piece.labels[code]) for code in used if code in piece.labels}
            new = _translation(part, role, set(used), own, values, known if usable else {})
            if any(code != other for code, other in new.items()):
                if (not own or not known) and used.keys() <= values:
                    doubt = Finding("labels-may-be-codes", file=part.file, column=role)
                    part.account.findings.append(doubt)
                table.parts[number] = recoded(db, part, role, new, place=place)
            seen |= {new.get(code, code) for code in used}
            pairs |= {(new.get(code, code), fold(label)) for code, label in own.items()}
        values |= seen


def _translation(
    part: Part,
    role: str,
    used: set[str],
    own: Mapping[str, str],
    values: set[str],
    known: Mapping[str, str],
) -> dict[str, str]:
    """Return what a part's codes are called in the tables before it.

    ``used`` is its codes and ``own`` their labels. ``values`` and ``known`` are the same of those.
    """
    code_of = {label: code for code, label in known.items()}
    if not own:  # plain values, which may be the others' labels
        as_labels = {value: code_of[fold(value)] for value in used if fold(value) in code_of}
        return as_labels if len(as_labels) >= len(used & values) else {}
    distinct = len(set(map(fold, own.values()))) == len(own)
    if distinct and any(code_of.get(fold(label), code) != code for code, label in own.items()):
        return {code: code_of.get(fold(label), label) for code, label in own.items()}
    matches = len(values & set(own.values()))
    if distinct and matches and matches >= len(values & own.keys()):
        return dict(own)
    differing = [code for code, label in own.items() if known.get(code, fold(label)) != fold(label)]
    if differing:
        said = {"file": part.file, "column": role, "count": len(differing)}
        part.account.findings.append(Finding("labels-differ", **said))
    return {}
