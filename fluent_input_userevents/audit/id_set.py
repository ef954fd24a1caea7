"""Millions of ids in about ten bytes each. A Python set would take seventy."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

BUCKETS = 251  # each is sorted alone, which takes little memory; a prime spreads rounded ids too


class IdSet:
    """Add every id, seal it, and then claim the ids that RSA holds. It keeps repeats."""

    def __init__(self) -> None:
        self._buckets = [array("q") for _ in range(BUCKETS)]
        self._claims: list[bytearray] = []  # how often each id was claimed, at its first copy

    def __len__(self) -> int:
        return sum(map(len, self._buckets))

    def add(self, ids: Iterable[int]) -> None:
        appends = [bucket.append for bucket in self._buckets]
        for id_ in ids:
            appends[id_ % BUCKETS](id_)

    def seal(self) -> None:
        self._claims.clear()
        for bucket in self._buckets:
            bucket[:] = array("q", sorted(bucket))
            self._claims.append(bytearray(len(bucket)))

    def claim(self, id_: int) -> int | None:
        """Match one of RSA's events with a copy of its id. None if no copy is left for it.

        Otherwise it returns the change in surplus copies. That is -1 when a second event with the
        same id takes a copy that had looked like a repeat.
        """
        bucket, claims = self._buckets[id_ % BUCKETS], self._claims[id_ % BUCKETS]
        first = bisect_left(bucket, id_)
        if first == len(bucket) or bucket[first] != id_:
            return None
        is_repeated = first + 1 < len(bucket) and bucket[first + 1] == id_
        copies = bisect_right(bucket, id_, first) - first if is_repeated else 1
        if (claimed := claims[first]) >= copies:
            return None
        claims[first] = min(claimed + 1, 255)
        return -1 if claimed else copies - 1

    def holds(self, id_: int, *, unclaimed: bool = False) -> bool:
        bucket = self._buckets[id_ % BUCKETS]
        first = bisect_left(bucket, id_)
        if first == len(bucket) or bucket[first] != id_:
            return False
        return not (unclaimed and self._claims[id_ % BUCKETS][first])
