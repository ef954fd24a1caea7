"""One log's events, in time order."""

import threading
from bisect import bisect_right
from collections.abc import Iterable
from operator import itemgetter

Entry = tuple[float, bytes]  # the time in epoch milliseconds, and the JSON
_time = itemgetter(0)


class Store:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._lock = threading.Lock()

    def add(self, entries: Iterable[Entry]) -> None:
        with self._lock:
            self.entries = sorted([*self.entries, *entries], key=_time)

    def select(self, start: float, end: float, offset: int, limit: int) -> tuple[int, list[Entry]]:
        """How many lie after `start` and up to `end`, and one page of them."""
        entries = self.entries
        low, high = (bisect_right(entries, bound, key=_time) for bound in (start, end))
        return max(high - low, 0), entries[low + offset : min(low + offset + limit, high)]
