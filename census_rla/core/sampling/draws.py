"""Draws that follow from a seed by SHA-256 and SHAKE-256 alone.

docs/draws.md gives the recipes. They are stored-data formats: a seed must give the same draws
in every release, and ``tests/core/test_draws.py`` pins them.
"""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from census_rla.core.arrays import Ints


def sha256(text: str) -> str:
    """Return the hexadecimal SHA-256 of UTF-8 text."""
    return hashlib.sha256(text.encode()).hexdigest()


def generator(seed: str | None, purpose: str = "") -> np.random.Generator:
    """Return a generator for simulations only: its draws may change with NumPy's version."""
    return np.random.default_rng(int(sha256(f"{seed or 0},{purpose}"), 16))


def hash_order(seed: str, purpose: str, ids: Sequence[str]) -> Ints:
    """Return the indexes of ``ids`` in the order of SHA-256("seed,purpose,id")."""
    start = hashlib.sha256(f"{seed},{purpose},".encode()).copy
    digests = bytearray()
    for name in ids:
        digest = start()
        digest.update(name.encode())
        digests += digest.digest()
    heads = np.frombuffer(digests, dtype=">u8")[::4]
    order = np.argsort(heads)
    if (np.diff(heads[order]) == 0).any():
        order = np.argsort(np.frombuffer(digests, dtype="S32"))
    return order


def words(seed: str, purpose: str) -> Iterator[int]:
    """Yield SHAKE-256("seed,purpose") as an endless stream of big-endian 64-bit numbers."""
    stream = hashlib.shake_256(f"{seed},{purpose}".encode())
    start = 0
    end = 1024
    while True:
        yield from np.frombuffer(stream.digest(8 * end), dtype=">u8")[start:].tolist()
        start = end
        end *= 4


class Urn:
    """The numbers 0 … size − 1, to be taken without replacement in constant memory per draw."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._moved: dict[int, int] = {}

    def take(self, slot: int) -> int:
        """Take the number in ``slot``, and move the last one into its place."""
        self.size -= 1
        taken = self._moved.get(slot, slot)
        self._moved[slot] = self._moved.pop(self.size, self.size)
        return taken


def interleave(stream: Iterator[int], frame: int, outside: int, surveyed: int) -> Ints:
    """Run the paper's sampler. Proof: "The sequential test".

    Returns, for each draw, the number of a household outside the frame, or −1 for the next
    surveyed household. To someone who does not know who was surveyed, each draw is uniform over
    the households that are left; ``tests/core/test_draws.py`` checks that by enumeration.
    """
    if not outside:
        return np.full(surveyed, -1)
    urn = Urn(outside)
    drawn = []
    while surveyed or (urn.size and not frame):
        slot = next(stream) % (frame + urn.size)
        if slot < urn.size:
            drawn.append(urn.take(slot))
        else:
            drawn.append(-1)
            frame -= 1
            surveyed -= 1
    return np.array(drawn, dtype=np.int64)


def ballot_order(seed: str, ballots: int) -> Iterator[int]:
    """Yield the numbers 0 … ballots − 1 in uniformly random order."""
    urn = Urn(ballots)
    stream = words(seed, "ballot")
    while urn.size:
        yield urn.take(next(stream) % urn.size)


def batch_order(seed: str, sizes: Ints) -> Ints:
    """Order the non-empty batches so that each is drawn in proportion to its size.

    A batch takes its turn when the first of its ballots comes up among the batches that are
    left, which needs integer arithmetic only.
    """
    ends = np.cumsum(sizes)
    stream = words(seed, "batch")
    order = np.empty(np.count_nonzero(sizes), dtype=np.int64)
    for turn in range(len(order)):
        order[turn] = batch = np.searchsorted(ends, next(stream) % int(ends[-1]), side="right")
        ends[batch:] -= sizes[batch]
    return order
