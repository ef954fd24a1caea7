"""Writes events to the pipe of the shipper that started this process.

A pipe gives no receipt, so a batch stays provisional until the shipper has lived long enough to
store it, and is then marked final. Nothing here has to run when the process dies: the next run
sends again whatever is not marked final. docs/internals/shippers.md derives the numbers.
"""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.files import unwritable
from ..checkpoint.provisional import FinalMark
from ..checkpoint.state import Target
from ..clock import TICK, Lifetime, orphaned
from ..errors import OutputError
from ..rsa.events import Event
from ..rsa.source import Source
from . import Output
from .lines import LineOutput
from .streams import ROOMY_PIPE

QUEUE = 1500  # This many of the lines that a shipper read last may be only in its memory.
STORED_AFTER = 3.0  # Within this many seconds, a shipper stores even the last line.
STALLED_AFTER = 1.0  # A shipper that leaves a batch unread for this many seconds has stalled.
SYNCED_AFTER = 60.0  # Linux writes out its page cache after 35 seconds by default.


class Shipper(NamedTuple):
    """How a shipper treats its pipe."""

    # A shipper whose queues can be longer than QUEUE needs this many seconds to store a line.
    # Writing is then paced, so that no more than QUEUE lines are younger than that.
    seconds_to_store: float = 0
    stores_while_stopping: bool = False
    most_unread: int = ROOMY_PIPE  # At most this many bytes are put into the pipe at once.
    block: int = 0  # It parses nothing until it has read this many bytes, or the pipe is closed.


# Fluent Bit queues 1,024 lines, and Fluentd and syslog-ng fewer, so later lines push earlier ones
# to disk. While Fluent Bit stops, it spends a second on each line in the pipe, and drops it.
# Its settings also serve for syslog-ng, and when no shipper is named.
FLUENT_BIT = Shipper(most_unread=4096)
FLUENTD = Shipper(block=8192)
# Vector's queues grow with its threads, and most sinks hold a batch for a second, so only time
# can bound what a kill takes. That makes a pace of about 1,000 events a second.
VECTOR = Shipper(seconds_to_store=1.5, stores_while_stopping=True)


class _WrittenBatch(NamedTuple):
    log: str
    number: int
    written: float
    lines: int  # This many lines had gone through the pipe by the end of this batch.


class ShipperPipe(Output):
    may_recover = False

    def __init__(self, pipe: LineOutput, shipper: Shipper, lifetime: Lifetime) -> None:
        self.target = Target("shipper")
        self._pipe = pipe
        pipe.stream.piece = shipper.most_unread
        pipe.padding = b" " * shipper.block  # It pushes a batch's last lines through the parser.
        self._shipper = shipper
        self._lifetime = lifetime
        self._clock = lifetime.clock
        self._checkpoints: dict[str, Checkpoint] = {}
        self._marks: dict[str, FinalMark] = {}
        self._final: dict[str, int] = {}  # the number in each log's mark
        self._stored: deque[_WrittenBatch] = deque()  # final, unless a stall undoes that
        self._pending: deque[_WrittenBatch] = deque()
        self._lines = 0
        self._writing_since: float | None = None
        self._flowing_since = self._clock.monotonic()
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def attach(self, source: Source, checkpoint: Checkpoint) -> None:
        log = source.log
        with self._lock:
            self._checkpoints[log.name] = checkpoint
            # A second mark for the same log would wait for ever for the first one's lock.
            self._marks.setdefault(log.name, FinalMark(checkpoint.path))
            try:
                self._mark(log.name, checkpoint.provisional.last())
            except OSError as error:
                raise unwritable(checkpoint.path, error.strerror) from None

    def begin(self, log: str) -> None:
        self._release(log)
        self._pipe.begin(log)

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._release(log)
        if self._watcher.ident is None:
            self._watcher.start()
        while self._shipper.seconds_to_store and self._is_queue_full():
            self._pipe.stream.check()
            self._lifetime.sleep(TICK / 5)
            self.review()
        self._writing_since = self._clock.monotonic()
        self._pipe.write(log, events)  # If this fails, it counts as a stall from here on.
        with self._lock:
            now, self._writing_since = self._clock.monotonic(), None
            self._lines += len(events)
            number = self._checkpoints[log].provisional.add(events, now)
            self._pending.append(_WrittenBatch(log, number, now, self._lines))
        self.review()

    def close(self) -> None:
        """Wait until the last batch is final, unless the shipper ends first."""
        while self._pending and self._writing_since is None and self._is_reader_storing():
            self._clock.sleep(TICK, lambda: False)
            self.review()
        self._closed.set()
        with self._lock:
            for mark in self._marks.values():
                mark.close()

    def review(self) -> None:
        """Mark as final what the shipper has outlived, or undo that if it has stalled."""
        with self._lock, suppress(OSError):
            now = self._clock.monotonic()  # It is taken first, so that the check below covers it.
            if self._closed.is_set() or not self._is_reader_storing():
                return
            if self._writing_since is not None and now - self._writing_since > STALLED_AFTER:
                self._reopen(now)
                return
            while self._pending and self._is_stored(self._pending[0], now):
                self._stored.append(batch := self._pending.popleft())
                self._mark(batch.log, batch.number)
            while self._stored and now - self._stored[0].written > SYNCED_AFTER:
                self._stored.popleft()

    def _release(self, log: str) -> None:
        synced = self._clock.monotonic() - SYNCED_AFTER
        self._checkpoints[log].provisional.release(self._final[log], synced)

    def _watch(self) -> None:
        while not self._closed.wait(2 * TICK):
            self.review()

    def _is_stored(self, batch: _WrittenBatch, now: float) -> bool:
        age = now - max(batch.written, self._flowing_since)
        pushed_out = self._lines - batch.lines >= QUEUE
        return age >= (self._shipper.seconds_to_store if pushed_out else STORED_AFTER)

    def _is_queue_full(self) -> bool:
        with self._lock:
            return bool(self._pending) and self._lines - self._pending[0].lines >= QUEUE

    def _reopen(self, now: float) -> None:
        """Make recent batches provisional again, since a stalled shipper may still queue them."""
        self._flowing_since = now
        while self._stored and (
            self._shipper.seconds_to_store or self._lines - self._stored[-1].lines < QUEUE
        ):
            self._pending.appendleft(batch := self._stored.pop())
            self._mark(batch.log, batch.number - 1)

    def _mark(self, log: str, number: int) -> None:
        self._marks[log].write(number)
        self._final[log] = number

    def _is_reader_storing(self) -> bool:
        if orphaned() or (self._lifetime.stopped() and not self._shipper.stores_while_stopping):
            return False
        try:
            self._pipe.stream.check()
        except OutputError:
            return False
        return True


def for_shipper(output: Output, shipper: Shipper, lifetime: Lifetime) -> Output:
    """Wrap an output that is a pipe. A file or a Forward receiver confirms by itself."""
    if isinstance(output, LineOutput) and output.stream.is_pipe:
        return ShipperPipe(output, shipper, lifetime)
    return output
