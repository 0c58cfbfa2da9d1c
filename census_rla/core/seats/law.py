"""The settings of a seat rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# It stands for no maximum, and is more than any district can have.
UNLIMITED = 1_000_000
# The settings that a districts table gives.
BY_DISTRICT = ("fixed_seats", "minimums", "maximums", "in_quota")


@dataclass(frozen=True)
class SeatLaw:
    """What holds for all districts, and then what a districts table says of each, by index.

    Attributes
    ----------
    method
        A rule's name, or divisors separated by commas.
    seats
        The whole house. Where that follows from the populations, it is only checked.
    base_seats
        Seats handed to every district before the rule runs. No bound counts them.
    min_seats, max_seats, minimums, maximums
        The bounds on the seats that the rule gives: those of all, and a district's own.
    minimum_rule
        Who pays for a minimum under Hamilton's rule.
    quota, quota_seats, in_quota, rounding
        The people to a seat, or else the seats that the people of some districts make. By default
        those are all districts.
    bands
        The population at which each band starts, and its seats, as in "0:7,100:11".
    fixed_seats
        The seats of the districts that take no part in the rule.
    """

    method: str
    seats: int | None = None
    min_seats: int = 0
    base_seats: int = 0
    max_seats: int | None = None
    minimum_rule: str | None = None
    quota: float | None = None
    quota_seats: int | None = None
    rounding: str | None = None
    bands: str | None = None
    fixed_seats: Mapping[int, int] = field(default_factory=dict)
    minimums: Mapping[int, int] = field(default_factory=dict)
    maximums: Mapping[int, int] = field(default_factory=dict)
    in_quota: frozenset[int] | None = None

    def minimum(self, district: int) -> int:
        """Return lo, the district's minimum."""
        return self.minimums.get(district, self.min_seats)

    def maximum(self, district: int) -> int:
        """Return hi, the district's maximum."""
        return self.maximums.get(district, UNLIMITED if self.max_seats is None else self.max_seats)

    def members(self, districts: int) -> list[int]:
        """Return the districts that take part in the rule."""
        return [s for s in range(districts) if s not in self.fixed_seats]
