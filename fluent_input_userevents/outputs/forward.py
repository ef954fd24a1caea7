"""The Forward protocol, with a receipt: a frame is confirmed by its own `ack` and nothing else."""

import base64
import logging
import os
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from fluent.sender import EventTime

from ..checkpoint.state import Target
from ..clock import Lifetime
from ..errors import ReceiverUnavailable
from ..formats import Convert
from ..net.backoff import Backoff
from ..rsa.events import Event, Record
from ..times import SECOND
from . import Output
from .cutting import fit
from .forward_connection import Connection, Receiver

logger = logging.getLogger(__name__)

LARGEST_FRAME = 1_000_000  # bytes of events; receivers drop a frame that is over their limit
FIRST_TIMEOUT = 10.0  # seconds to wait for an ack; doubled each time that none comes
LONGEST_TIMEOUT = 120.0


class ForwardOutput(Output):
    def __init__(self, receiver: Receiver, tag: str, convert: Convert, lifetime: Lifetime) -> None:
        self.target = Target("receiver", str(receiver.address))
        self.timeout = FIRST_TIMEOUT
        self._receiver = receiver
        self._tag = tag
        self._convert = convert
        self._lifetime = lifetime
        self._connection: Connection | None = None

    def write(self, log: str, events: Sequence[Event]) -> None:
        tag = self._tag.replace("{log}", log)
        for entries in _frames([self._entry(log, event) for event in events]):
            chunk = base64.b64encode(os.urandom(16)).decode()
            options = {"chunk": chunk, "size": len(entries)}
            self._send(msgspec.msgpack.encode((tag, b"".join(entries), options)), chunk)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _entry(self, log: str, event: Event) -> bytes:
        seconds, ms = divmod(event.at, SECOND)
        stamp = EventTime(seconds, ms * 1_000_000)
        time = msgspec.msgpack.Ext(stamp.code, stamp.data)

        def encode(record: Record) -> bytes:
            try:
                return msgspec.msgpack.encode((time, self._convert(record, log)))
            except OverflowError:
                return msgspec.msgpack.encode((time, self._convert(_in_64_bits(record), log)))

        packed = encode(event.record)
        return packed if len(packed) <= LARGEST_FRAME else fit(event.record, encode, LARGEST_FRAME)

    def _send(self, frame: bytes, chunk: str) -> None:
        backoff = Backoff(self._lifetime)
        while True:
            reused = self._connection is not None
            try:
                self._connection = self._connection or Connection(self._receiver, self._lifetime)
                reply = self._connection.exchange(frame, self.timeout)
                if isinstance(reply, dict) and reply.get(b"ack") == chunk.encode():
                    return
                problem = "it replied without acknowledging the frame"
                remedy = "Its own log says why: its destination may be down, or reject an event."
            except OSError as error:
                problem = error.strerror or str(error)
                remedy = "Check that it runs and can deliver, with the same TLS and key settings."
                if isinstance(error, TimeoutError):
                    self.timeout = min(self.timeout * 2, LONGEST_TIMEOUT)
                elif reused:  # receivers may close between frames
                    self.close()
                    continue
            self.close()
            level = logging.WARNING if backoff.failures == 3 else logging.DEBUG
            logger.log(level, "Forward to %s: %s. Sending again.", self._receiver.address, problem)
            if not backoff.wait():
                raise ReceiverUnavailable(
                    f"The Forward receiver at {self._receiver.address} did not confirm: {problem}. "
                    f"Nothing is lost. {remedy}"
                )


def _frames(entries: list[bytes]) -> Iterator[list[bytes]]:
    frame: list[bytes] = []
    size = 0
    for entry in entries:
        if size + len(entry) > LARGEST_FRAME:
            yield frame
            frame, size = [], 0
        frame.append(entry)
        size += len(entry)
    if frame:
        yield frame


def _in_64_bits(value: Any) -> Any:
    """msgpack has no larger integers, so those go as text."""
    if isinstance(value, dict):
        return {name: _in_64_bits(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_in_64_bits(item) for item in value]
    return str(value) if isinstance(value, int) and not -(2**63) <= value < 2**64 else value
