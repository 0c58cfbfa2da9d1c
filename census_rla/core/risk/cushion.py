"""The cushion: a lower confidence bound on the people that a claim has to spare."""

import math
from bisect import bisect_left
from collections.abc import Callable


def cushion(log_evidence: Callable[[int], float], people: float, alpha: float) -> int | None:
    """Return the largest whole K that leaves a claim confirmed, if any does. Proof: "The cushion".

    ``log_evidence(K)`` tests the claim with K·max|w| taken off its margin of so many ``people``.

    Examples
    --------
    >>> cushion(lambda K: (1000 - K) / 100, 1000, 0.05)
    700
    """
    tried = range(max(math.ceil(people), 1))
    first_failure = bisect_left(tried, True, key=lambda K: log_evidence(K) < -math.log(alpha))
    return first_failure - 1 if first_failure else None
