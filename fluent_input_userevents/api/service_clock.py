"""The service's time, learnt from its Date headers. The host's clock may be minutes off."""

import logging

from ..clock import Clock
from ..times import SECOND, format_duration

logger = logging.getLogger(__name__)

TOLERATED_SKEW = 30 * SECOND  # half of what RSA allows a token


class ServiceClock:
    def __init__(self, clock: Clock) -> None:
        self.skew = 0  # how far the service is ahead of this host
        self._clock = clock
        self._warned = False

    def estimate(self) -> int:
        return self._clock.now() + self.skew

    def observe(self, date: int | None) -> None:
        if date is None:
            return
        self.skew = date - self._clock.now()
        if abs(self.skew) > TOLERATED_SKEW and not self._warned:
            self._warned = True
            logger.warning("%s. Following RSA's; fix this host's time with NTP.", self.describe())

    def describe(self) -> str:
        side = "behind" if self.skew > 0 else "ahead of"
        return f"This host's clock is {format_duration(abs(self.skew))} {side} RSA's"
