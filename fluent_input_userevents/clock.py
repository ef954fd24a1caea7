"""The clock and the lifetime of a run. Both are passed in, so that tests need not wait."""

import math
import os
import threading
import time
from collections.abc import Callable

from .errors import Stopped

TICK = 0.05  # seconds between checks of whether the run should stop
_PARENT = os.getppid()


class Clock:
    def now(self) -> int:
        """Return the host's time, in epoch milliseconds."""
        return time.time_ns() // 1_000_000

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, interrupted: Callable[[], bool]) -> None:
        until = time.monotonic() + seconds
        while not interrupted() and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, TICK))


class Lifetime:
    """Says whether a run may go on. It ends when it is stopped, or at its time limit."""

    def __init__(self, clock: Clock, limit: float | None = None, patience: float = 60) -> None:
        self.clock = clock
        self.patience = patience  # seconds for which a failing request is retried
        self._is_stopped = False  # No Event, since a signal handler must not take a lock.
        self.hangups = 0  # the number of SIGHUPs received
        self.is_backlog_left = False  # A poll was cut short while it was delivering events.
        self.shippers_socket: str | None = None  # Its removal ends a ChildLifetime.
        self._signs_of_life: dict[threading.Thread, float] = {}
        self.limit(math.inf if limit is None else limit)

    def limit(self, seconds: float) -> None:
        self._deadline = self.clock.monotonic() + seconds

    def stop(self) -> None:
        self._is_stopped = True

    def stopped(self) -> bool:
        return self._is_stopped

    def show_life(self) -> None:
        """Record that this thread is not hung. Every wait calls this regularly."""
        thread, signs = threading.current_thread(), self._signs_of_life
        if thread not in signs:  # Threads that have ended may still hold much memory.
            for ended in [each for each in signs.copy() if not each.is_alive()]:
                signs.pop(ended, None)
        signs[thread] = self.clock.monotonic()

    def longest_silence(self) -> float:
        """Return the seconds since the quietest live thread last called `show_life`."""
        signs = [at for thread, at in self._signs_of_life.copy().items() if thread.is_alive()]
        return self.clock.monotonic() - min(signs, default=math.inf)

    def remaining(self) -> float:
        return self._deadline - self.clock.monotonic()

    def over(self) -> bool:
        return self.stopped() or self.remaining() <= 0

    def check(self) -> None:
        """Raise `Stopped` if the run is over."""
        self.show_life()
        if self.over():
            raise Stopped

    def sleep(self, seconds: float, hangups: float = math.inf) -> None:
        """Sleep, but wake early if the run ends or the count of SIGHUPs passes `hangups`."""

        def is_interrupted() -> bool:
            self.show_life()
            return self.stopped() or self.hangups > hangups

        self.clock.sleep(min(seconds, self.remaining()), is_interrupted)
        self.check()


def orphaned() -> bool:
    return os.getppid() != _PARENT


class ChildLifetime(Lifetime):
    """A lifetime that also ends when the shipper that started this process is gone."""

    def stopped(self) -> bool:
        if orphaned() or (self.shippers_socket and not os.path.exists(self.shippers_socket)):
            self.stop()
        return super().stopped()
