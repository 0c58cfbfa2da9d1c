"""One data set of a SAS transport file, which may hold several."""

import mmap
import re
from pathlib import Path

from census_rla.formats.databases.named_tables import choose_table

_CARD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER|MEMBV8)  HEADER RECORD")
_BLOCK = 1 << 24


def one_member(
    path: Path, file: str, wanted: str | None, copy: Path
) -> tuple[Path, str | None, list[str]]:
    """Return a file with the wanted data set alone, its name, and the names of all.

    A file of one data set is returned as it is. Otherwise that one is written to ``copy``.
    """
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        found = [(m.start(), m[1]) for m in _MEMBER.finditer(data) if m.start() % _CARD == 0]
        starts = [start for start, _ in found]
        if not starts or (len(starts) == 1 and wanted is None):
            return path, None, []
        # The name stands in the third card of a data set, after the word SAS.
        cards = [(data[at + 2 * _CARD + 8 : at + 3 * _CARD], kind) for at, kind in found]
        names = [
            card[: 8 if kind == b"MEMBER" else 32].decode("latin-1").strip() for card, kind in cards
        ]
        name = choose_table(file, names, wanted)
        number = names.index(name)
        end = [*starts, len(data)][number + 1]
        with copy.open("wb") as target:
            target.write(data[: starts[0]])
            for start in range(starts[number], end, _BLOCK):
                target.write(data[start : min(start + _BLOCK, end)])
    return copy, name, names
