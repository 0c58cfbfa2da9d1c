"""Claims about seats, one to a row, before a rule turns them into weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions

if TYPE_CHECKING:
    from census_rla.core.seats.rule import Allocation

# The donor or the recipient that a claim about one district lacks.
NOBODY = -1
# The subject of a claim on which the seats of all districts rest.
EVERYONE = -1
_TILE = 256


@dataclass(frozen=True)
class SeatClaims:
    """Claims that a donor's seat outranks a recipient's, or that one of them passes a mark.

    ``subject`` is the district whose seats a claim of ``at_least`` or ``at_most`` bounds. A rule
    that makes a claim once for each of several cases numbers them in ``case``.
    """

    allocation: "Allocation"
    donor: Ints
    donor_seat: Ints
    recipient: Ints
    recipient_seat: Ints
    subject: Ints
    case: Ints | None = None

    @classmethod
    def keeps(cls, allocation: "Allocation", districts: Ints, seats: Ints) -> "SeatClaims":
        """Return the claims that these districts each keep a seat, whoever else would get it."""
        nobody = np.full(len(districts), NOBODY)
        return cls(allocation, districts, seats, nobody, 0 * nobody, districts)

    @classmethod
    def does_not_gain(cls, allocation: "Allocation", districts: Ints, seats: Ints) -> "SeatClaims":
        """Return the claims that these districts each fall short of a seat."""
        nobody = np.full(len(districts), NOBODY)
        return cls(allocation, nobody, 0 * nobody, districts, seats, districts)

    @property
    def cases(self) -> Ints:
        """Each claim's case. 0 is the census' own."""
        return np.zeros(len(self), dtype=np.int64) if self.case is None else self.case

    def _columns(self) -> list[Ints]:
        return [self.donor, self.donor_seat, self.recipient, self.recipient_seat, self.subject]

    def __len__(self) -> int:
        return len(self.donor)

    def __getitem__(self, rows: Ints | Bools | slice) -> "SeatClaims":
        donor, i, recipient, j, subject = (column[rows] for column in self._columns())
        case = None if self.case is None else self.case[rows]
        return SeatClaims(self.allocation, donor, i, recipient, j, subject, case)

    @classmethod
    def join(cls, parts: "list[SeatClaims]") -> "SeatClaims":
        """Put lists of claims about one allocation one after another."""
        columns = zip(*(part._columns() for part in parts))
        donor, i, recipient, j, subject = map(np.concatenate, columns)
        case = None
        if any(part.case is not None for part in parts):
            case = np.concatenate([part.cases for part in parts])
        return cls(parts[0].allocation, donor, i, recipient, j, subject, case)

    def covered(self, tolerance: int) -> tuple[Ints, Ints]:
        """Return each row, in order, with each district whose risk it is a part of."""
        roles = [self.subject] if tolerance else [self.donor, self.recipient]
        rows = np.repeat(np.arange(len(self)), len(roles))
        districts = np.column_stack(roles).ravel()
        common = np.flatnonzero(self.subject == EVERYONE)
        wider = np.zeros(len(self), dtype=bool) if tolerance else self.wider()
        if not (len(common) or (districts == NOBODY).any() or wider.any()):
            return rows, districts
        own = (districts != NOBODY) & (self.subject[rows] != EVERYONE)
        own &= ~wider[rows] | (districts == self.subject[rows])
        members = self.allocation.members
        rows = np.append(rows[own], np.repeat(common, len(members)))
        districts = np.append(districts[own], np.tile(members, len(common)))
        order = np.argsort(rows, kind="stable")
        return rows[order], districts[order]

    def wider(self) -> Bools:
        """Mark the claims that leave their subject room to move, unlike the exact seats' own."""
        allocation = self.allocation
        following = allocation.rule.following(allocation)
        fewer = (self.donor != NOBODY) & (self.donor_seat < allocation.cells_won[self.donor])
        more = (self.recipient != NOBODY) & (self.recipient_seat > following[self.recipient])
        return np.asarray((fewer | more) & (self.subject != EVERYONE))

    def assertions(self) -> Assertions:
        """Return these claims as weights and constants."""
        return self.allocation.rule.assertions(self)

    def blocks(self) -> Iterator[tuple[slice, Assertions]]:
        """Yield the assertions in blocks of bounded size."""
        size = self.allocation.rule.block_size(self.allocation)
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            yield rows, self[rows].assertions()

    def tiles(self, rows: Ints) -> list[Ints]:
        """Split rows into parts of bounded size. Each names few districts, which is quicker."""
        size = self.allocation.rule.block_size(self.allocation)
        if len(rows) <= size:
            return [rows]
        if not self.allocation.rule.in_pairs:
            return np.split(rows, range(size, len(rows), size))
        across = self.recipient.max() // _TILE + 1
        tile = self.donor[rows] // _TILE * across + self.recipient[rows] // _TILE
        order = np.argsort(tile.astype(np.uint16), kind="stable")
        return np.split(rows[order], np.flatnonzero(np.diff(tile[order])) + 1)

    def margins(self, populations: Floats) -> Floats:
        """Return each claim's margin on these populations."""
        return np.concatenate([[], *(one.margins(populations) for _, one in self.blocks())])

    def margins_in_people(self, populations: Floats) -> Floats:
        """Return those margins over max|w|."""
        parts = (one.margins_in_people(populations) for _, one in self.blocks())
        return np.concatenate([[], *parts])

    def tied(self) -> Bools:
        """Mark the claims that the census meets exactly: those about the seats of a tie."""
        allocation = self.allocation
        won = allocation.cells_won
        last = np.isin(self.donor, allocation.tied_winners) & (self.donor_seat == won[self.donor])
        following = allocation.rule.following(allocation)[self.recipient]
        next_ = np.isin(self.recipient, allocation.tied_losers) & (self.recipient_seat == following)
        both = (last | (self.donor == NOBODY)) & (next_ | (self.recipient == NOBODY))
        return np.asarray(both & (self.subject != EVERYONE))
