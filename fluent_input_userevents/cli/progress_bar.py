"""A progress bar and a closing summary, for a person at a terminal. A shipper sees neither."""

import logging
import os
import sys
from collections.abc import Sequence

from ..clock import Clock, Lifetime
from ..outputs import Output, Relay
from ..outputs.route import Route, open_output
from ..rsa.events import Event
from ..times import SECOND, format_duration, format_time

logger = logging.getLogger(__name__)

WIDTH = 24
FIRST_SHOWN_AFTER = 0.5  # seconds
REDRAWN_EVERY = 0.1


class ProgressBar(Relay):
    """An output that passes events on to another, and shows how far they have come."""

    def __init__(self, output: Output, clock: Clock, end: int, *, events_on_stdout: bool) -> None:
        super().__init__(output)
        self.count = 0
        self._clock = clock
        self._end = end
        self._starts: dict[str, int] = {}
        self._started = clock.monotonic()
        self._next_draw = self._started + FIRST_SHOWN_AFTER
        self._watched = os.isatty(2)
        # Events that scroll past on the same terminal show the progress themselves.
        self._has_bar = self._watched and not (events_on_stdout and os.isatty(1))

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._output.write(log, events)
        self.count += len(events)
        if not (self._has_bar and events):
            return
        start, at = self._starts.setdefault(log, events[0].at), events[-1].at
        if self._clock.monotonic() >= self._next_draw:
            share = min(max((at - start) / max(self._end - start, 1), 0), 1)
            bar = ("#" * round(share * WIDTH)).ljust(WIDTH, ".")
            time = format_time(at)[:16].replace("T", " ")
            self.say(f"{log} [{bar}] {share:4.0%} {self.count:,} events, {time}")

    def say(self, text: str) -> None:
        if self._has_bar and self._clock.monotonic() >= self._next_draw:
            self._next_draw = self._clock.monotonic() + REDRAWN_EVERY
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._output.close()
        if self._has_bar:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def finish(self, code: int) -> int:
        if self._watched and not code:
            took = format_duration((self._clock.monotonic() - self._started) * SECOND)
            plural = "" if self.count == 1 else "s"
            logger.info("Delivered %s event%s in %s.", f"{self.count:,}", plural, took)
        return code


def watched_output(route: Route, lifetime: Lifetime) -> ProgressBar:
    """Open the route's output behind a progress bar.

    Call this before opening any file. If stdout is closed, that file would get its descriptor.
    """
    clock, output = lifetime.clock, open_output(route, lifetime)
    return ProgressBar(output, clock, clock.now(), events_on_stdout=route.is_stdout())
