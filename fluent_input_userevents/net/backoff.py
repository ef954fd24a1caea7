"""When to try again, and when to give up."""

import random

from ..clock import Lifetime
from ..errors import Stopped

FIRST_DELAY = 0.2
LONGEST_DELAY = 10


class Backoff:
    def __init__(self, lifetime: Lifetime) -> None:
        self.failures = 0
        self._lifetime = lifetime
        self._give_up_at = lifetime.clock.monotonic() + lifetime.patience

    def can_wait(self, seconds: float) -> bool:
        patience = self._give_up_at - self._lifetime.clock.monotonic()
        return seconds < min(patience, self._lifetime.remaining())

    def wait(self, at_least: float = 0) -> bool:
        """Sleep until the next try. False when there is no time left for one."""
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
