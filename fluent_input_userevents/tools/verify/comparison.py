"""Reading each log by id, and matching every event with the ids that the destination holds."""

import tempfile
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import msgspec

from ...checkpoint.files import scratch_checkpoint
from ...collector.delivery import Batches
from ...collector.position import start_at
from ...collector.reconciler import Reconciler
from ...errors import CheckpointError
from ...rsa.events import Event
from ...rsa.source import Source
from ...times import DAY, Span, format_time
from ..siem_files.event_ids import EXACT_UP_TO, IdSet, RoundedIds, parse_id, roundings
from .backlog import Backlog


class Day(msgspec.Struct):
    day: str
    at_rsa: int = 0
    missing: int = 0
    repeated: int = 0  # surplus copies


class Spool:
    """Batches of events without their records, in a temporary file: there may be millions."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115

    def add(self, events: list[Event]) -> None:
        bare = [(event.key, event.at, event.stray, event.claimed) for event in events]
        try:
            self._file.write(msgspec.json.encode(bare) + b"\n" if bare else b"")
        except OSError as error:
            message = f"Cannot keep a temporary file: {error.strerror}. Point TMPDIR elsewhere."
            raise CheckpointError(message) from None

    def __iter__(self) -> Iterator[list[Event]]:
        self._file.seek(0)
        for line in iter(self._file.readline, b""):
            yield [Event(key, at, {}, "", *rest) for key, at, *rest in msgspec.json.decode(line)]


class Comparison:
    def __init__(self, span: Span, ids: IdSet, keeps_held_until: int) -> None:
        self.span = span
        self.missing = Spool()
        self.held = Spool()  # what the destination has, up to `keeps_held_until`
        self.without_id = Spool()  # events that nothing can be matched with
        self.without_id_count = 0
        self.gaps: list[Span] = []
        self.unexplained = 0
        self.unrepaired = 0  # of `missing`, those that RSA did not serve to a repair
        self._ids = ids
        self._keeps_held_until = keeps_held_until
        days = range((span.start + 1) // DAY, span.end // DAY + 1)
        self._days = {day: Day(format_time(day * DAY)[:10]) for day in days}

    @property
    def days(self) -> list[Day]:
        return list(self._days.values())

    @property
    def total(self) -> Day:
        counts = [(day.at_rsa, day.missing, day.repeated) for day in self.days]
        return Day("total", *map(sum, zip((0, 0, 0), *counts, strict=True)))

    def first_missing(self, count: int) -> list[Event]:
        return list(islice((event for batch in self.missing for event in batch), count))

    def batches(self, source: Source) -> Batches:
        """Yields every batch that it reads, for a progress bar."""
        with scratch_checkpoint() as scratch:
            start_at(scratch.state, source.log, self.span.start, source.now())
            reconciler = Reconciler(source, scratch)
            for batch in reconciler.read(Span(scratch.state.progress.origin, self.span.end)):
                self._match(batch)
                yield batch
            self.gaps = [gap.span for gap in scratch.gaps.overlapping(self.span)]
            differences = scratch.differences.overlapping(self.span)
            self.unexplained = sum(max(each.unserved, 0) for each in differences)
            if self._keeps_held_until > self.span.end:  # the destination may hold later events too
                for batch in reconciler.read(Span(self.span.end, source.now())):
                    self.held.add([event for event in batch if self._ids.holds(event.key)])
                    yield batch

    def refuse_rounded_ids(self) -> None:
        """A missing id whose rounded form is there, and is nobody's own, was rounded."""
        ids = self._ids
        for event in self.first_missing(10_000):
            for rounded in roundings(event.key) - {event.key} if event.key >= EXACT_UP_TO else ():
                is_in_a_series = ids.holds(rounded - 1) or ids.holds(rounded + 1)
                if ids.holds(rounded, unclaimed=True) and not is_in_a_series:
                    raise RoundedIds(f"{rounded} for {event.key}")

    def _match(self, batch: list[Event]) -> None:
        missing, held, without_id = [], [], []
        claim, first, last = self._ids.claim, self.span.start + 1, self.span.end
        for event in batch:
            # An odd event's key may be a hash of its content.
            id_ = _own_id(event) if event.oddity else event.key
            day = (
                self._days.get(event.at // DAY)
                or self._days[min(max(event.at, first), last) // DAY]
            )
            day.at_rsa += 1
            if id_ is None:
                without_id.append(event)
            elif (surplus := claim(id_)) is None:
                day.missing += 1
                missing.append(event)
            else:
                day.repeated += surplus
                if event.at <= self._keeps_held_until:
                    held.append(event)
        self.missing.add(missing)
        self.held.add(held)
        self.without_id.add(without_id)
        self.without_id_count += len(without_id)


def _own_id(event: Event) -> int | None:
    id_ = event.record.get("eventId")
    return parse_id(id_) if isinstance(id_, str) and id_.isdigit() else None


class Beyond(NamedTuple):
    """What lies after a log's range."""

    waiting: Backlog  # for the collector
    newer: Backlog  # than the export, and not waiting
    is_unreached: bool  # the collector has not even reached the range's start


class Findings(NamedTuple):
    logs: dict[str, Comparison]
    beyond: dict[str, Beyond]
    ids: int  # in the destination

    @property
    def missing(self) -> int:
        return sum(comparison.total.missing for comparison in self.logs.values())

    @property
    def is_overdue(self) -> bool:
        return any(b.waiting.is_overdue or b.newer.is_overdue for b in self.beyond.values())

    @property
    def not_at_rsa(self) -> int:
        """Ids that RSA does not hold in the range."""
        totals = [(each.total, each.without_id_count) for each in self.logs.values()]
        return self.ids - sum(t.at_rsa - t.missing - without + t.repeated for t, without in totals)

    def missing_events(self) -> Iterator[Event]:
        return (event for each in self.logs.values() for batch in each.missing for event in batch)
