"""The columns of an election table that hold numbers, but not a party's votes."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from census_rla.base.findings import Finding, refusal_of
from census_rla.base.names import fold, is_total
from census_rla.core.arrays import Floats
from census_rla.tables.votes.odd_columns import odd_figures

# The word for votes or ballots, which may stand before or after what kind they are.
_VOTES = (
    "(votes?|ballots?|ballot papers|stimmen|stimmzettel|votos?|bulletins?|suffrages|voti|schede"
    "|stemmen|głosy|ψηφοδελτια|бюллетени|oy(lar)?|קולות)"
)
_KINDS = {
    "invalid": r"invalid|spoil(ed|t)|rejected|void|informal|null[ei]?|ungültige?|(blancs et )?nuls?"
    r"|nulos?|inválidos?|anulados?|ongeldige?|nieważne|neplatné|ogiltiga|ακυρα|недействительные"
    r"|geçersiz|פסולים",
    "undervotes": r"(under|over) ?votes?|blanks?|blancs|abstentions?|(en )?blancos?|(em )?brancos?"
    r"|bianche|leere?|λευκα",
    "total": r"(total )?valid|gültige?|exprimés|válidos|valid[ei]|geldige?|ważne|εγκυρα|כשרים",
}
_NAMES = {kind: f"({_VOTES} )?({words})( {_VOTES})?" for kind, words in _KINDS.items()}
_NAMES["total"] += (
    r"|(total )?(ballots( cast)?|votes cast|voters)|total votes|turnout.*|wähler|votants|מצביעים"
)
_NAMES["electorate"] = (
    r"(.* )?(registered|eligible|electorate|electors|registration)( .*)?"
    r"|wahlberechtigte|inscrits|lista nominal|electores|eleitores|elettori|בזב"
)
_NAMES["code"] = (
    r"(.* )?(code|id|serial|number|nr|year)|serial .*|index|level 0"
    r"|(precinct|ward|station|county|district|town|box|region|province|municipality"
    r"|constituency|wahlkreis|gemeinde)( no)?|סמל .*|מספר .*|ברזל|קלפי|ריכוז"
)
_PERCENT = re.compile(r"%|\b(pct|percent(age)?|per cent|share|prozent)\b")
# A sum may be off in this share of rows.
_SLIPS = 0.01
# Chance does not number so many rows in order, nor so many in any order.
_NUMBERED_ROWS, _SHUFFLED_ROWS = 5, 15


def _words(name: str) -> str:
    spaced = fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).replace('"', "")
    return " ".join(re.findall(r"[^\W_]+|%", spaced))


def kind_by_name(name: str) -> str | None:
    """Return what a column is that its name alone shows to be no party."""
    words = _words(name)
    return next((kind for kind, form in _NAMES.items() if re.fullmatch(form, words)), None)


def _percentages(names: Sequence[str]) -> list[int]:
    """Return the columns that are named as a percentage, of another column or of nothing."""
    known = {"", *map(_words, names)}
    bare = [" ".join(_PERCENT.sub(" ", _words(name)).split()) for name in names]
    return [i for i, name in enumerate(names) if bare[i] != _words(name) and bare[i] in known]


def _is_code(column: Floats) -> bool:
    """Whether the figures have fractions, or number the rows from 0 or from 1."""
    if (column % 1 != 0).sum() > max(2, _SLIPS * len(column)):
        return True
    numbers = np.sort(column) if len(column) >= _SHUFFLED_ROWS else column
    return len(column) >= _NUMBERED_ROWS and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()


def _sums(counts: Floats, invalid: Floats) -> list[tuple[int, range]]:
    """Return each column that adds up the columns next to it, with or without the invalid."""
    running = np.hstack([np.zeros((len(counts), 1)), counts.cumsum(axis=1)])
    sums = running.sum(axis=0)
    extras = [(0 * invalid, 0), (invalid, invalid.sum())]
    found = []
    for total, column in enumerate(counts.T):
        after = [range(total + 1, stop) for stop in range(counts.shape[1], total + 2, -1)]
        before = [range(start, total) for start in range(total - 1)]
        runs = after + before if len(np.unique(column)) > 3 else []
        size = column.sum()
        for run, (extra, more) in itertools.product(runs, extras):
            if abs(sums[run.stop] - sums[run.start] + more - size) > _SLIPS * size:
                continue
            slips = running[:, run.stop] - running[:, run.start] + extra != column
            if slips.mean() <= _SLIPS and counts[:, run].any(axis=0).sum() > 1:
                found.append((total, run))
                break
    return found


def suspects(names: Sequence[str], counts: Floats, invalid: Floats) -> dict[str, str]:
    """Return what each column is that its header, a sum or its numbering shows to be no party."""
    kinds = dict.fromkeys(_percentages(names), "percentage")
    largest = counts.max(axis=1)
    for i, name in enumerate(names):
        if is_total(name) and (counts[:, i] >= largest).all():
            kinds.setdefault(i, "total")
        elif kind := kind_by_name(name):
            kinds.setdefault(i, kind)
        elif _is_code(counts[:, i]):
            kinds.setdefault(i, "code")
    for total, run in _sums(counts.round(), invalid):
        kinds.setdefault(total, "total")
        if len(run) > 2 * (len(names) - len(run) - 1):  # the parties, so the rest are none
            kinds = {i: "code" for i in range(len(names)) if i not in run} | kinds
    rest = [i for i in range(len(names)) if i not in kinds]
    everyone = counts[:, rest].sum(axis=1)
    for i in rest if counts[:, rest].any(axis=0).sum() > 2 else ():
        column = counts[:, i]
        adds_up = any((2 * column == everyone + extra).all() for extra in (0, invalid))
        if adds_up and len(np.unique(column)) > 3:
            kinds[i] = "total"
    return {names[i]: kinds[i] for i in sorted(kinds)}


def refuse_suspects(
    label: str, found: dict[str, str], odd: list[str], ignored: Sequence[str], *, has_invalid: bool
) -> None:
    """Refuse them, with the whole of the flags that mend it, and name the ``odd`` ones too."""
    if not found:
        return
    invalid = [name for name, kind in found.items() if kind == "invalid" and not has_invalid][:1]
    left_out = [*ignored, *(name for name in found if name not in invalid)]
    kinds = {kind: [name for name in found if found[name] == kind] for kind in found.values()}
    said = [
        Finding("columns-not-parties", file=label, kinds=kinds, ignore=left_out, invalid=invalid)
    ]
    said += [Finding("party-looks-odd", names=odd, ignore=",".join([*left_out, *odd]))] * bool(odd)
    raise refusal_of(said)


def is_like_votes(column: Floats, counts: Floats, invalid: Floats, place: int) -> bool:
    """Whether a nameless column, which stands at ``place`` among the ``counts``, is like them."""
    both = np.insert(counts, place, column, axis=1)
    names = [f"party {i}" for i in range(both.shape[1])]
    valid = counts.sum(axis=1)
    sums = any((column == valid + extra).all() for extra in (0, invalid))
    # An electorate is never below the votes. At the edge of the table, it may be one.
    electorate = place in (0, counts.shape[1]) and (column >= 2 * valid + invalid).all()
    if sums or electorate or (column < 0).any() or not column.any():
        return False
    return names[place] not in [
        *suspects(names, both, invalid),
        *odd_figures(names, both, invalid, by_size=False),
    ]
