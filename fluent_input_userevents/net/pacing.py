"""Paces and counts requests: how many are in flight, how close together, and when to retry.

RSA's quota is unknown and shared with the tenant's other clients, so it is learnt: a 429 pauses
everyone, drops to one request in flight and spaces requests out; success slowly undoes that.
"""

import math
import random
import threading
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

import msgspec

from ..clock import TICK, Clock, Lifetime
from ..errors import Stopped

FIRST_DELAY = 0.2
LONGEST_DELAY = 10

FIRST_GAP = 0.1  # seconds between requests after the first 429
WIDEST_GAP = 0.5
RECOVERY = 50  # successes in a row that earn one more request in flight

_traffic_lock = threading.Lock()


class Traffic(msgspec.Struct):
    """The number of requests by HTTP status, and their total time. Checkpoints store this."""

    by_status: dict[str, int] = {}
    seconds: float = 0

    def add(self, status: str, seconds: float) -> None:
        with _traffic_lock:
            self.by_status[status] = self.by_status.get(status, 0) + 1
            self.seconds += seconds


class Backoff:
    """Waits longer before each retry, until the lifetime's patience is used up."""

    def __init__(self, lifetime: Lifetime) -> None:
        self.failures = 0
        self._lifetime = lifetime
        self._give_up_at = lifetime.clock.monotonic() + lifetime.patience

    def can_wait(self, seconds: float) -> bool:
        patience = self._give_up_at - self._lifetime.clock.monotonic()
        return seconds < min(patience, self._lifetime.remaining())

    def wait(self, at_least: float = 0) -> bool:
        """Sleep until the next attempt. Return False if there is no time left for one."""
        ceiling = min(FIRST_DELAY * 2**self.failures, LONGEST_DELAY)
        delay = max(random.uniform(ceiling / 2, ceiling), at_least)
        self.failures += 1
        if not self.can_wait(delay):
            return False
        self._lifetime.show_life()
        self._lifetime.clock.sleep(delay, self._lifetime.stopped)
        if self._lifetime.stopped():
            raise Stopped
        return self._lifetime.remaining() > 0


class Throttle:
    """A queue that decides when each request may be sent."""

    def __init__(self, concurrency: int, clock: Clock) -> None:
        self.concurrency = concurrency
        self._clock = clock
        self._changed = threading.Condition()
        self._queue: list[tuple[object, str]] = []  # each waiting request, and its log
        self._in_flight: dict[object, float] = {}  # each request, and when it was sent
        self._width = concurrency
        self._gap = 0.0
        self._streak = 0
        self._next_start = self._slowed_at = -math.inf
        self._paused_until: dict[str | None, float] = defaultdict(lambda: -math.inf)

    def pause(self, seconds: float, log: str | None = None) -> None:
        """Hold back the requests for one log, or for all of them if `log` is None."""
        with self._changed:
            until = self._clock.monotonic() + seconds
            self._paused_until[log] = max(self._paused_until[log], until)

    def paused_for(self, log: str) -> float:
        with self._changed:
            until = max(self._paused_until[None], self._paused_until[log])
        return max(until - self._clock.monotonic(), 0)

    def join(self, request: object, log: str, *, first: bool) -> None:
        """Take a place in the queue. Turns go in order, since pages are delivered in order."""
        with self._changed:
            self._queue.insert(0 if first else len(self._queue), (request, log))

    def enter(self, request: object, log: str, abandoned: Callable[[], bool]) -> bool:
        """Wait for the request's turn. Return False if it was abandoned meanwhile."""
        while not abandoned():
            with self._changed:
                now = self._clock.monotonic()
                if (delay := max(self._next_start - now, self.paused_for(log))) <= 0:
                    if self._has_turn(request):
                        self._queue.remove((request, log))
                        self._in_flight[request] = now
                        self._next_start = now + self._gap
                        return True
                    self._changed.wait(TICK)
                    continue
            self._clock.sleep(delay, abandoned)
        return False

    def _has_turn(self, request: object) -> bool:
        now, free = self._clock.monotonic(), max(self._width - len(self._in_flight), 0)
        ready = (each for each, log in self._queue if self._paused_until[log] <= now)
        return request in islice(ready, free)

    def has_waiters(self) -> bool:
        return bool(self._queue)

    def leave(self, request: object) -> None:
        with self._changed:
            self._queue = [place for place in self._queue if place[0] is not request]
            self._in_flight.pop(request, None)
            self._changed.notify_all()

    def succeeded(self) -> None:
        with self._changed:
            self._streak += 1
            # The pause shrinks slowly after a 429, and faster the longer there has been none.
            self._gap *= max(1 - self._streak / 20_000, 0)
            if self._streak % RECOVERY == 0:
                self._width = min(self._width + 1, self.concurrency)

    def rate_limited(self, request: object) -> None:
        with self._changed:
            if self._in_flight.get(request, -math.inf) < self._slowed_at:
                return  # It was sent before the last slow-down, so it says nothing of the new pace.
            growth = 1.25 if self._streak < RECOVERY / 2 else 1.1
            self._gap = min(max(self._gap * growth, FIRST_GAP), WIDEST_GAP)
            self._width, self._streak, self._slowed_at = 1, 0, self._clock.monotonic()
            self.pause(self._gap)
