"""Making up for a shipper that drops lines which it has already read.

A pipe gives no receipt. So when the shipper goes away, the adapter forgets its latest deliveries,
and the next run sends them again: a few repeats in place of a loss.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress

from ..checkpoint.checkpoint import Checkpoint
from ..clock import Lifetime, orphaned
from ..errors import OutputError
from ..outputs import Output
from ..rsa.events import Event
from ..rsa.logs import Log

# What a shipper may have read but not stored. Fluent Bit empties a ring of 1,024 records four
# times a second, and Vector has a queue of the same length.
UNSTORED_FOR = 1.0  # seconds
UNSTORED_EVENTS = 1200


class TakeBack:
    def __init__(self, output: Output, lifetime: Lifetime, when: str | None) -> None:
        """`when` is "crash", "stop" (which includes a crash), or None for never."""
        self._output = output
        self._lifetime = lifetime
        self._when = when
        self._closed_at: float | None = None
        self._recent: dict[str, deque[tuple[float, Event]]] = defaultdict(
            lambda: deque(maxlen=UNSTORED_EVENTS)
        )

    def write(self, log: str, events: Sequence[Event]) -> None:
        try:
            self._output.write(log, events)
        except OutputError:
            self._closed_at = self._closed_at or self._lifetime.clock.monotonic()
            raise
        if self._when:
            stored_at = self._lifetime.clock.monotonic() + UNSTORED_FOR
            self._recent[log].extend((stored_at, event) for event in events)

    def close(self) -> None:
        self._output.close()

    def settle(self, log: Log, checkpoint: Checkpoint) -> None:
        """Called as a log's run ends, while its checkpoint is still open."""
        lifetime, recent = self._lifetime, self._recent[log.name]
        if not recent:
            return
        if self._when == "stop":  # stay, so that a signal for these events still finds us
            lifetime.clock.sleep(recent[-1][0] - lifetime.clock.monotonic(), lifetime.stopped)
        with suppress(OutputError):
            self.write(log.name, [])  # notices a closed pipe
        signalled = lifetime.stopped() and (self._when == "stop" or orphaned())
        if gone_at := self._closed_at or (lifetime.stopped_at if signalled else None):
            checkpoint.retract([event for stored_at, event in recent if stored_at > gone_at])
