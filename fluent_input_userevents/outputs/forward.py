"""Sends events over the Forward protocol. Only its own `ack` confirms a frame."""

import base64
import json
import logging
import math
import os
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import msgspec
from fluent.sender import EventTime

from ..checkpoint.state import Failure, Target
from ..clock import Lifetime
from ..errors import OutputError, ReceiverUnavailable
from ..formats import Convert
from ..net.pacing import Backoff
from ..rsa.events import Event, Record
from ..rsa.logs import Log
from ..times import format_time
from . import Output
from .cutting import fit
from .forward_connection import Connection, Receiver

if TYPE_CHECKING:
    from ..checkpoint.checkpoint import Checkpoint
    from ..rsa.source import Source

logger = logging.getLogger(__name__)

LARGEST_FRAME = 1_000_000  # bytes of events; receivers drop a frame that is over their limit
_STAMP_SIZE = 11  # bytes that an event's time adds to its record
# Vector acknowledges when its sink has sent a batch, which by default is after a second. A
# receiver that is slow twice in a row gets many pages in each frame. Once is not enough, since a
# Fluent Bit that was only busy would make a request of the frame that its store may refuse.
SLOW_ACK = 0.5  # seconds
SLOW_BATCH = 8000  # events
LARGEST_SLOW_FRAME = 12_000_000  # bytes
LONG_WAIT = 10.0  # seconds without an ack before the first warning
LONGEST_SINGLE_WAIT = 160.0  # seconds; a run of one poll must end, or it would block the next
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
        self._convert = convert
        self._lifetime = lifetime
        self._line_limit = line_limit
        self._arrival_time, self._arrival_hour = arrival_time, arrival_hour
        self._connection: Connection | None = None
        self._in_use = threading.Lock()  # Another log's poll may end while this one sends.
        self._attached: dict[str, tuple[Source, Checkpoint]] = {}
        self._pauses: dict[str, tuple[float, float]] = {}  # by log: its length, and when it ends
        self._was_slow = self._is_slow = False

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        self._attached[source.log.name] = source, checkpoint

    def write(self, log: str, events: Sequence[Event]) -> None:
        if not (records := [self._pack(event.record, log) for event in events]):
            return
        source, checkpoint = self._attached.get(log, (None, None))  # `export` attaches nothing.
        earlier_error = checkpoint.state.health.last_error if checkpoint else None
        self._deliver(log, events, records)
        self._pauses.pop(log, None)
        if source and checkpoint:
            checkpoint.state.health.last_error = earlier_error
            fitting = LARGEST_SLOW_FRAME * len(records) // sum(map(len, records))
            source.batch_size = min(fitting, SLOW_BATCH) if self._is_slow else 0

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

    def _pack(self, record: Record, log: str) -> bytes:
        """Return a record as msgpack, cut to fit a frame and a shipper's line."""

        def encode(record: Record) -> bytes:
            try:
                return msgspec.msgpack.encode(self._convert(record, log))
            except OverflowError:
                return msgspec.msgpack.encode(self._convert(_in_64_bits(record), log))

        packed, limit = encode(record), LARGEST_FRAME - _STAMP_SIZE
        size: Callable[[bytes], int] = len
        # A byte of msgpack becomes six of JSON at most, as in \u0001.
        if self._line_limit and self._line_limit < min(limit, 6 * len(packed)):
            limit, size = self._line_limit, _line_length
        packed = packed if size(packed) <= limit else fit(record, encode, limit, size)
        # Fluent Bit sizes a request by its msgpack, and Loki refuses one of over 4 MB as JSON.
        if self._arrival_hour and (extra := _line_length(packed) - len(packed) * 5 // 4) > 0:
            return _with_field(packed, "arrival_padding", " " * extra)
        return packed

    def _deliver(self, log: str, events: Sequence[Event], records: list[bytes]) -> None:
        now, backoff = self._lifetime.clock.monotonic, Backoff(self._lifetime)
        largest = LARGEST_SLOW_FRAME if self._is_slow else LARGEST_FRAME
        pause, pause_ends = self._pauses.get(log, (0, now()))
        problem = _REJECTED if pause_ends > now() else None
        while records:
            if problem and not backoff.wait(at_least=pause_ends - now()):
                raise ReceiverUnavailable(self._not_confirmed(problem))
            count = bisect_right([*accumulate(len(r) + _STAMP_SIZE for r in records)], largest) or 1
            try:
                with self._in_use:
                    problem = self._send(log, events[:count], records[:count])
            except OSError as error:
                problem = f"{error.strerror or error}. Nothing is lost. {_CHECK_IT}"
            if not problem:
                events, records, backoff = events[count:], records[count:], Backoff(self._lifetime)
                continue
            self.close()
            largest = LARGEST_FRAME  # The frame may have been over the receiver's limit.
            if problem == _REJECTED:  # Vector's other sinks get a copy with each try.
                pause = min(max(2 * pause, FIRST_PAUSE), LONGEST_PAUSE)
                pause_ends = now() + pause
                self._pauses[log] = pause, pause_ends
            logger.debug("Forward to %s failed: %s", self._receiver.address, problem)
            if problem == _REJECTED or backoff.failures == 3:
                self._warn(log, problem)

    def _send(self, log: str, events: Sequence[Event], records: list[bytes]) -> str | None:
        """Send one frame. Return None if the reply confirms it, and otherwise the problem."""
        if self._receiver.reload():
            self.close()
        is_reused, tag = self._connection is not None, self._tag.replace("{log}", log)
        self._connection = self._connection or Connection(self._receiver, self._lifetime)
        frame, ack = _frame(tag, self._entries(events, records))
        (probe, probe_ack), started = _frame(tag, []), time.monotonic()
        is_followed = log in self._attached and self._attached[log][0].is_followed
        limit, warn = math.inf if is_followed else LONGEST_SINGLE_WAIT, partial(self._warn, log)
        try:
            reply = self._connection.await_reply(frame, probe, self.timeout, limit, warn)
        except OSError as error:
            if not is_reused or isinstance(error, TimeoutError):
                raise
            self.close()  # Receivers may close a connection between frames.
            return self._send(log, events, records)
        acknowledged = reply.get(b"ack") if isinstance(reply, dict) else None
        if acknowledged == probe_ack:
            raise ConnectionError("it dropped a frame, which may be over its limit on size")
        if self._connection.was_probed:
            self.close()
        is_fluent_bit = self._arrival_hour or not self._receiver.address.port
        was_slow = time.monotonic() - started > SLOW_ACK and not is_fluent_bit
        self._was_slow, self._is_slow = was_slow, was_slow and self._was_slow
        return None if acknowledged == ack else _REJECTED

    def _entries(self, events: Sequence[Event], records: list[bytes]) -> list[bytes]:
        """Give the records their times. Each try does so, so that an arrival time is fresh."""
        now = self._lifetime.clock.now()
        hour, entries = format_time(now)[:13], []
        for number, (event, packed) in enumerate(zip(events, records, strict=True)):
            # Arrival times differ by a nanosecond, since logcli cannot page through equal ones.
            at = now * 10**6 + number if self._arrival_time else event.at * 10**6
            stamp = EventTime(*divmod(at, 10**9))
            record = _with_field(packed, "arrival_hour", hour) if self._arrival_hour else packed
            entries.append((msgspec.msgpack.Ext(stamp.code, stamp.data), msgspec.Raw(record)))
        return [*map(msgspec.msgpack.encode, entries)]

    def _warn(self, log: str, problem: str) -> None:
        """Tell the log and `status` of a problem that the poll is still waiting out."""
        logger.warning("%s", message := self._not_confirmed(problem))
        if log in self._attached:
            checkpoint, now = self._attached[log][1], self._lifetime.clock.now()
            checkpoint.state.health.last_error = Failure(now, message, OutputError.exit_code)
            checkpoint.save()

    def _not_confirmed(self, problem: str) -> str:
        return f"The Forward receiver at {self._receiver.address} did not confirm: {problem}"


def _frame(tag: str, entries: list[bytes]) -> tuple[bytes, bytes]:
    """Return a frame in PackedForward mode, and the id that acknowledges it."""
    chunk = base64.b64encode(os.urandom(16))
    options = {"chunk": chunk.decode(), "size": len(entries)}
    return msgspec.msgpack.encode((tag, b"".join(entries), options)), chunk


def _with_field(packed: bytes, name: str, value: str) -> bytes:
    return msgspec.msgpack.encode({**msgspec.msgpack.decode(packed), name: value})


def _line_length(packed: bytes) -> int:
    """Return the most bytes that a record takes as a line. Fluent Bit escapes all but ASCII."""
    line = json.dumps(msgspec.msgpack.decode(packed), separators=(",", ":"))
    return max(len(line) + 1, len(packed))


def _in_64_bits(value: Any) -> Any:
    """Turn integers of more than 64 bits into text, since msgpack cannot hold them."""
    if isinstance(value, dict):
        return {name: _in_64_bits(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_in_64_bits(item) for item in value]
    return str(value) if isinstance(value, int) and not -(2**63) <= value < 2**64 else value
