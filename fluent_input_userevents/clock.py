"""Time as a dependency, so that tests need not wait and every wait can be cut short."""

import math
import os
import time
from collections.abc import Callable

from .errors import Stopped

TICK = 0.05  # seconds between looks at whether the run should stop
_PARENT = os.getppid()


class Clock:
    def now(self) -> int:
        """The host's time, in epoch milliseconds."""
        return time.time_ns() // 1_000_000

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, interrupted: Callable[[], bool]) -> None:
        until = time.monotonic() + seconds
        while not interrupted() and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, TICK))


class Lifetime:
    """How long a run may go on: until it is stopped, or its time limit."""

    def __init__(self, clock: Clock, limit: float | None = None, patience: float = 60) -> None:
        self.clock = clock
        self.patience = patience  # seconds for which one thing is retried
        self.stopped_at: float | None = None  # no Event: a signal handler must not take a lock
        self.limit(math.inf if limit is None else limit)

    def limit(self, seconds: float) -> None:
        self._deadline = self.clock.monotonic() + seconds

    def stop(self) -> None:
        if self.stopped_at is None:
            self.stopped_at = self.clock.monotonic()

    def stopped(self) -> bool:
        return self.stopped_at is not None

    def remaining(self) -> float:
        return self._deadline - self.clock.monotonic()

    def over(self) -> bool:
        return self.stopped() or self.remaining() <= 0

    def check(self) -> None:
        if self.over():
            raise Stopped

    def sleep(self, seconds: float) -> None:
        self.clock.sleep(min(seconds, self.remaining()), self.stopped)
        self.check()


def orphaned() -> bool:
    return os.getppid() != _PARENT


class ChildLifetime(Lifetime):
    """Ends with the shipper that started this process, even one that was killed."""

    def stopped(self) -> bool:
        if orphaned():
            self.stop()
        return super().stopped()
