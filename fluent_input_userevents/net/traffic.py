"""A count of requests, for the metrics."""

import threading

import msgspec

_lock = threading.Lock()


class Traffic(msgspec.Struct):
    by_status: dict[str, int] = {}
    seconds: float = 0

    def add(self, status: str, seconds: float) -> None:
        with _lock:
            self.by_status[status] = self.by_status.get(status, 0) + 1
            self.seconds += seconds
