"""Millions of ids in about ten bytes each. A Python set would take seventy."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable

BUCKETS = 251  # each is sorted alone, which takes little memory; a prime spreads rounded ids too
# An entry omits what its bucket says of its id. That frees its last byte to count the id's claims,
# which is done at the first copy.
STEP = 256


class IdSet:
    """Add every id, seal it, and then claim the ids that RSA holds. It keeps repeats."""

    def __init__(self) -> None:
        self._buckets = [array("Q") for _ in range(BUCKETS)]
        self._was_sealed = False

    def __len__(self) -> int:
        return sum(map(len, self._buckets))

    def add(self, ids: Iterable[int]) -> None:
        appends = [bucket.append for bucket in self._buckets]
        for id_ in ids:
            appends[id_ % BUCKETS](id_ // BUCKETS * STEP)

    def seal(self) -> None:
        """Sealing it again forgets the claims."""
        for bucket in self._buckets:
            entries = (each - each % STEP for each in bucket) if self._was_sealed else bucket
            bucket[:] = array("Q", sorted(entries))
        self._was_sealed = True

    def claim(self, id_: int) -> int | None:
        """Match one of RSA's events with a copy of its id. None if no copy is left for it.

        Otherwise it returns the change in surplus copies. That is -1 when a second event with the
        same id takes a copy that had looked like a repeat.
        """
        bucket, entry = self._buckets[id_ % BUCKETS], id_ // BUCKETS * STEP
        first = bisect_left(bucket, entry)
        if first == len(bucket) or (claimed := bucket[first] - entry) >= STEP:
            return None
        is_repeated = first + 1 < len(bucket) and bucket[first + 1] == entry
        copies = bisect_left(bucket, entry + STEP, first) - first if is_repeated else 1
        if claimed >= copies:
            return None
        if claimed < STEP - 1:
            bucket[first] += 1
        return -1 if claimed else copies - 1

    def holds(self, id_: int, *, unclaimed: bool = False) -> bool:
        bucket, entry = self._buckets[id_ % BUCKETS], id_ // BUCKETS * STEP
        first = bisect_left(bucket, entry)
        return first < len(bucket) and bucket[first] - entry < (1 if unclaimed else STEP)
