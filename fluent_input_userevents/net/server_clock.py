"""The server's time, learnt from the Date headers of its replies.

The host's clock may be wrong, and so may the Date of any one reply. A Date is believed at once if
it agrees with the host's clock or with earlier replies. Otherwise several replies must repeat it.
"""

import logging
import threading

from ..clock import Clock
from ..times import SECOND, format_duration

logger = logging.getLogger(__name__)

TOLERATED_SKEW = 30 * SECOND  # half of what RSA allows a token
WITNESSES = 4  # replies that must agree before the clock jumps


class ServerClock:
    def __init__(self, clock: Clock) -> None:
        self.skew = 0  # how far RSA is ahead of this host
        self.latest_skew = 0  # the same, according to the latest reply alone
        self.has_warned = False  # A collector sets this if an earlier run has.
        self._clock = clock
        self._doubted: list[int] = []
        self._lock = threading.Lock()

    def estimate(self) -> int:
        return self._clock.now() + self.skew

    def guess(self) -> int:
        """Return the time by the latest reply alone. That will do for a token, which is cheap."""
        return self._clock.now() + self.latest_skew

    def note(self, date: int | None) -> None:
        if date is not None:
            self.latest_skew = date - self._clock.now()

    def believes(self, date: int) -> bool:
        """Take the Date of a good reply as evidence, and say whether it can be relied on."""
        with self._lock:
            self.note(date)
            skew = self.latest_skew
            if min(abs(skew), abs(skew - self.skew)) > TOLERATED_SKEW:
                self._doubted = [*self._doubted[-20:], skew]
                if sum(abs(each - skew) <= TOLERATED_SKEW for each in self._doubted) < WITNESSES:
                    return False
            self.skew, self._doubted = skew, []
        if abs(skew) > TOLERATED_SKEW and not self.has_warned:
            self.has_warned = True
            logger.warning("%s. Following RSA's; fix this host's time with NTP.", self.describe())
        return True

    def describe(self) -> str:
        side = "behind" if self.latest_skew > 0 else "ahead of"
        return f"This host's clock is {format_duration(abs(self.latest_skew))} {side} RSA's"
