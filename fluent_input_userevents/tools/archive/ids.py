"""The ids of a day's events, kept beside its file for as long as RSA could send them again.

They outlast the day's file. So a new ledger still learns of a day that was moved or deleted, and a
refill asks for exactly what is missing.
"""

import os
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from operator import attrgetter

from ...checkpoint.ledger import Ledger
from ...disk import private, sync
from ...rsa.events import Event
from ...times import HOUR, Span
from .folder import Folder, create

_ROW = struct.Struct("<qq?")  # An event's key, its time, and whether its date is untrusted.


class IdFile:
    def __init__(self, folder: Folder, name: str) -> None:
        self.path = folder.beside(name, "ids")

    def count(self) -> int:
        return self.path.stat().st_size // _ROW.size if self.path.exists() else 0

    def batches(self) -> Iterator[list[Event]]:
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            while len(block := file.read(500 * _ROW.size)) >= _ROW.size:
                rows = _ROW.iter_unpack(block[: len(block) - len(block) % _ROW.size])
                yield [Event(key, at, {}, stray=stray) for key, at, stray in rows]

    @contextmanager
    def adding(self) -> Iterator[Callable[[Sequence[Event]], None]]:
        """Keep the file open, and yield a function that adds events to it."""

        def add(events: Sequence[Event]) -> None:
            file.write(b"".join([_ROW.pack(event.key, event.at, event.stray) for event in events]))
            file.flush()

        with open(create(self.path, os.O_APPEND), "ab") as file:
            if torn := file.tell() % _ROW.size:
                file.truncate(file.tell() - torn)
            yield add

    def keep_only(self, count: int) -> None:
        if not count:
            self.path.unlink(missing_ok=True)
        elif self.count() > count:
            with open(self.path, "r+b", opener=private) as file:
                file.truncate(count * _ROW.size)

    def discard_if_damaged(self, span: Span) -> None:
        """Delete the file if it has a time outside its day's span, as zeroed rows do."""
        if not all(span.start < e.at <= span.end for events in self.batches() for e in events):
            self.path.unlink()

    def sync(self) -> None:
        with suppress(FileNotFoundError), open(self.path, "r+b", opener=private) as file:
            sync(file.fileno())


def add_ids(ledger: Ledger, folder: Folder, names: Iterable[str]) -> None:
    """Add the ids of some days to a temporary ledger."""
    for name in names:
        for events in IdFile(folder, name).batches():
            ledger.add(events)


def only_in(ledger: Ledger, other: Ledger, span: Span) -> Iterator[list[Event]]:
    """Yield a ledger's events in a span that another lacks. The caller may forget them at once."""
    for hour in span.cut(*span.grid(HOUR)):
        yield from unknown_to(other, [Event(key, at, {}) for at, key in ledger.entries(hour)])


def unknown_to(
    ledger: Ledger, events: Sequence[Event], *, by_content: bool = False
) -> Iterator[list[Event]]:
    """Yield the events that a ledger lacks, in time order.

    It asks about a few hours at a time, because the ledger reads all that lies between the events
    in a question, and in a file a late event can be weeks from its neighbours. `by_content` does
    not apply to an event that was cut to a line limit.
    """
    newest, in_order = ledger.newest, sorted(events, key=attrgetter("at"))
    if in_order and in_order[0].at > newest:  # This usual case needs no grouping.
        if fresh := ledger.unknown(in_order):
            yield fresh
        return

    def group(event: Event) -> tuple[int | None, bool]:
        hours = None if event.at > newest else event.at // (4 * HOUR)
        is_cut = type(event.record) is dict and "truncated" in event.record
        return hours, by_content and not is_cut

    for (_, is_whole), near in groupby(in_order, group):
        if fresh := ledger.unknown(list(near), by_content=is_whole):
            yield fresh
