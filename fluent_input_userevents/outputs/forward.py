"""Sends events over the Forward protocol. Only its own `ack` confirms a frame."""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ..checkpoint.state import Failure, Health, Target
from ..clock import Lifetime
from ..errors import OutputError, ReceiverUnavailable
from ..formats import Convert
from ..net.pacing import Backoff
from ..rsa.events import Event
from ..rsa.logs import Log
from ..times import format_time
from . import Output
from .forward_connection import Connection, Receiver
from .frames import LARGEST_FRAME, Frame, count_fitting, make_frame, pack, with_field

if TYPE_CHECKING:
    from ..checkpoint.checkpoint import Checkpoint
    from ..rsa.source import Source

logger = logging.getLogger(__name__)

# Vector acknowledges when its sink has sent a batch, which by default is after a second. A
# receiver that is as slow as that gets many pages in each frame.
SLOW_ACK = 0.25  # seconds
SLOW_BATCH = 8000  # events
LARGEST_SLOW_FRAME = 12_000_000  # bytes

LONG_WAIT = 10.0  # seconds without an ack before the first warning
FIRST_PAUSE, LONGEST_PAUSE = 5, 600  # seconds after a rejection; doubled with each

_REJECTED = (
    "it replied without acknowledging the frame. Nothing is lost, and the frame is sent again "
    "after ever longer pauses. Its own log says why: its store may be down, or reject an event."
)
_CHECK_IT = "Check that it runs and can deliver, with the same TLS and key settings."


class ForwardOutput(Output):
    """Keeps one frame in flight, and sends it again only if the receiver failed or dropped it."""

    def __init__(
        self,
        receiver: Receiver,
        tag: str,
        convert: Convert,
        lifetime: Lifetime,
        line_limit: int | None = None,
        arrival_time: bool = False,
        arrival_hour: bool = False,
    ) -> None:
        self.target = Target("receiver", str(receiver.address))
        self.timeout = LONG_WAIT
        self._receiver = receiver
        self._tag = tag
        self._pack = partial(pack, convert=convert, line_limit=line_limit)
        self._lifetime = lifetime
        self._arrival_time, self._arrival_hour = arrival_time, arrival_hour
        self._connection: Connection | None = None
        self._in_use = threading.Lock()  # Another log's poll may end while this one sends.
        self._logs: defaultdict[str, _Sending] = defaultdict(_Sending)
        self._is_slow = False

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        sending = self._logs[source.log.name]
        sending.source, sending.checkpoint = source, checkpoint

    def write(self, log: str, events: Sequence[Event]) -> None:
        if not events:
            return
        sending, records = self._logs[log], [self._pack(event.record, log) for event in events]
        health = sending.checkpoint.state.health if sending.checkpoint else Health()
        earlier_error = health.last_error
        largest, sent = LARGEST_SLOW_FRAME if self._is_slow else LARGEST_FRAME, 0
        while sent < len(events):
            count, largest = self._deliver(log, events[sent:], records[sent:], largest)
            sent += count
        sending.pause, health.last_error = 0, earlier_error
        if sending.source:
            fitting = LARGEST_SLOW_FRAME * len(records) // sum(map(len, records))
            sending.source.batch_size = min(fitting, SLOW_BATCH) if self._is_slow else 0

    def after_poll(self, log: Log) -> None:
        """Hang up, since an idle connection costs Vector CPU and delays its shutdown."""
        if self._in_use.acquire(blocking=False):
            try:
                self.close()
            finally:
                self._in_use.release()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _deliver(
        self, log: str, events: Sequence[Event], records: list[bytes], largest: int
    ) -> tuple[int, int]:
        """Get the first frame confirmed. Return its number of events, and the size that worked."""
        sending, clock = self._logs[log], self._lifetime.clock
        backoff = Backoff(self._lifetime)
        problem = _REJECTED if sending.not_before > clock.monotonic() else None
        while not problem or backoff.wait(sending.not_before - clock.monotonic()):
            count = count_fitting(records, largest)
            try:
                with self._in_use:
                    if self._send(log, events[:count], records[:count]):
                        return count, largest
                # Vector's other sinks may have taken the frame, and get a copy with each try.
                sending.pause = min(max(2 * sending.pause, FIRST_PAUSE), LONGEST_PAUSE)
                sending.not_before, problem = clock.monotonic() + sending.pause, _REJECTED
            except OSError as error:
                problem = f"{error.strerror or error}. Nothing is lost. {_CHECK_IT}"
            self.close()
            largest = LARGEST_FRAME  # The frame may have been over the receiver's limit.
            if problem == _REJECTED or backoff.failures == 3:
                self._warn(log, problem)
            else:
                logger.debug("%s", self._not_confirmed(problem))
        raise ReceiverUnavailable(self._not_confirmed(problem))

    def _send(self, log: str, events: Sequence[Event], records: list[bytes]) -> bool:
        """Send one frame, and say whether the receiver's reply confirms it."""
        if self._receiver.reload():
            self.close()
        is_reused = self._connection is not None
        self._connection = self._connection or Connection(self._receiver, self._lifetime)
        frame, started = self._frame(log, events, records), time.monotonic()
        try:
            reply = self._connection.await_reply(frame, self.timeout, partial(self._warn, log))
        except OSError as error:
            if not is_reused or isinstance(error, TimeoutError):
                raise
            self.close()  # Receivers may close a connection between frames.
            return self._send(log, events, records)
        if self._connection.was_probed:
            self.close()
        # A Unix socket leads to a shipper on this host, which is slow only when it is busy.
        self._is_slow = time.monotonic() - started > SLOW_ACK and bool(self._receiver.address.port)
        return frame.is_confirmed_by(reply)

    def _frame(self, log: str, events: Sequence[Event], records: list[bytes]) -> Frame:
        """Make the frame for one try, so that an arrival time is never stale."""
        tag, now = self._tag.replace("{log}", log), self._lifetime.clock.now()
        if self._arrival_hour:
            records = with_field(records, "arrival_hour", format_time(now)[:13])
        if self._arrival_time:  # The times differ, since logcli cannot page through equal ones.
            return make_frame(tag, records, [now * 10**6 + n for n in range(len(events))])
        return make_frame(tag, records, [event.at * 10**6 for event in events])

    def _warn(self, log: str, problem: str) -> None:
        """Tell the log and `status` of a problem that the poll is still waiting out."""
        logger.warning("%s", message := self._not_confirmed(problem))
        if checkpoint := self._logs[log].checkpoint:
            now = self._lifetime.clock.now()
            checkpoint.state.health.last_error = Failure(now, message, OutputError.exit_code)
            checkpoint.save()

    def _not_confirmed(self, problem: str) -> str:
        return f"The Forward receiver at {self._receiver.address} did not confirm: {problem}"


@dataclass
class _Sending:
    """What the output knows of one log. `export` has no source or checkpoint to attach."""

    source: "Source | None" = None
    checkpoint: "Checkpoint | None" = None
    pause: float = 0  # seconds after the latest rejection
    not_before: float = -math.inf
