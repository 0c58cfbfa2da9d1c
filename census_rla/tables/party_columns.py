"""The columns of an election table that hold numbers, but not a party's votes."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from census_rla.base.findings import refusal
from census_rla.base.names import fold, is_total
from census_rla.core.arrays import Floats

_NAMES = {
    "invalid": r"(invalid|spoil(ed|t)|rejected|void|informal|null)( votes| ballots)?"
    r"|ungültige?|nuls|nulos|פסולים",
    "undervotes": r"(under|over) ?votes?|blanks?( votes| ballots)?|blancs|abstentions?",
    "electorate": r"(.* )?(registered|eligible|electorate|electors|registration)( .*)?"
    r"|wahlberechtigte|inscrits|בזב",
    "total": r"(total )?(valid( votes| ballots)?|ballots( cast)?|votes cast|voters)"
    r"|total votes|turnout.*|wähler|gültige?|votants|exprimés|מצביעים|כשרים",
    "code": r"(.* )?(code|id|serial|number|nr|year)|serial .*"
    r"|(precinct|ward|station|county|district|town|box)( no)?|סמל .*|מספר .*|ברזל|קלפי|ריכוז",
}
# Fewer rows than this show no pattern of codes. A sum may be off in this share of rows.
_MANY_ROWS, _SLIPS = 30, 0.01
# Chance does not number so many rows in order, nor so many in any order.
_NUMBERED_ROWS, _SHUFFLED_ROWS = 5, 15


def _by_name(name: str, column: Floats, largest: Floats) -> str | None:
    words = " ".join(
        re.findall(r"[^\W_]+", fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).replace('"', ""))
    )
    if is_total(name) and (column >= largest).all():
        return "total"
    return next((kind for kind, form in _NAMES.items() if re.fullmatch(form, words)), None)


def _is_code(column: Floats) -> bool:
    """Whether the figures have fractions, or number the rows from 0 or from 1."""
    if (column % 1 != 0).sum() > max(2, _SLIPS * len(column)):
        return True
    numbers = np.sort(column) if len(column) >= _SHUFFLED_ROWS else column
    return len(column) >= _NUMBERED_ROWS and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()


def odd_figures(names: Sequence[str], counts: Floats) -> list[str]:
    """Return the columns that are like serial numbers, or like the code of a place."""
    if len(counts) < _MANY_ROWS:
        return []
    stays = _stays(counts)
    return [
        name
        for name, column, share in zip(names, counts.T, stays)
        if (len(np.unique(column)) == len(column) and np.ptp(column) < 1.1 * len(column))
        or share > 0.5 > 5 * np.median(stays)
    ]


def _stays(counts: Floats) -> Floats:
    """Return each column's share of rows that repeat a large figure of the row before."""
    return np.asarray(((counts[1:] == counts[:-1]) & (counts[1:] > 20)).sum(axis=0) / len(counts))


def _sums(counts: Floats, invalid: Floats) -> list[tuple[int, range]]:
    """Return each column that adds up the columns next to it, with or without the invalid."""
    running = np.hstack([np.zeros((len(counts), 1)), counts.cumsum(axis=1)])
    sums, width, found = running.sum(axis=0), counts.shape[1], []
    for total, column in enumerate(counts.T):
        runs = [range(total + 1, stop) for stop in range(width, total + 2, -1)] + [
            range(start, total) for start in range(total - 1)
        ]
        for run, extra in itertools.product(
            runs if len(np.unique(column)) > 3 else [], (0 * invalid, invalid)
        ):
            near = (
                abs(sums[run.stop] - sums[run.start] + extra.sum() - column.sum())
                <= _SLIPS * column.sum()
            )
            if (
                near
                and (running[:, run.stop] - running[:, run.start] + extra != column).mean()
                <= _SLIPS
                and counts[:, run].any(axis=0).sum() > 1
            ):
                found.append((total, run))
                break
    return found


def suspects(names: Sequence[str], counts: Floats, invalid: Floats) -> dict[str, str]:
    """Return what each column is that its header, a sum or its numbering shows to be no party."""
    kinds = {}
    for i, name in enumerate(names):
        if kind := _by_name(name, counts[:, i], counts.max(axis=1)):
            kinds[i] = kind
        elif _is_code(counts[:, i]):
            kinds[i] = "code"
    for total, run in _sums(counts.round(), invalid):
        kinds.setdefault(total, "total")
        if len(run) > 2 * (len(names) - len(run) - 1):  # the parties, so the rest are none
            kinds = {i: "code" for i in range(len(names)) if i not in run} | kinds
    rest = [i for i in range(len(names)) if i not in kinds]
    for i in rest:
        column, others = counts[:, i], counts[:, rest].sum(axis=1) - counts[:, i]
        telling = counts[:, rest].any(axis=0).sum() > 2 and len(np.unique(column)) > 3
        if telling and any((column == others + extra).all() for extra in (0, invalid)):
            kinds[i] = "total"
    return {names[i]: kinds[i] for i in sorted(kinds)}


def refuse_suspects(
    label: str, found: dict[str, str], ignored: Sequence[str], *, has_invalid: bool
) -> None:
    """Refuse them, with the whole of the flags that mend it."""
    if not found:
        return
    invalid = [name for name, kind in found.items() if kind == "invalid" and not has_invalid][:1]
    left_out = [*ignored, *(name for name in found if name not in invalid)]
    kinds = {kind: [name for name in found if found[name] == kind] for kind in found.values()}
    raise refusal("columns-not-parties", file=label, kinds=kinds, ignore=left_out, invalid=invalid)
