"""Reading one log from RSA, and matching each event with the ids that a destination holds."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice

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
from .report import LISTED, DestinationDay, LogResult


class Spool:
    """Keeps batches of events, without their records, in a temporary file.

    There may be millions of them, which is too many for memory.
    """

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115

    def add(self, events: list[Event]) -> None:
        self.count += len(events)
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

    def events(self) -> Iterator[Event]:
        return (event for batch in self for event in batch)


class Comparison:
    """Sorts one log's events into those that a destination holds and those that it lacks.

    `id_sets` has the ids that are known to be this log's, and then those of no known log.
    Events that are present are remembered only up to the time `keeps_held_until`.
    """

    def __init__(self, span: Span, id_sets: list[IdSet], keeps_held_until: int) -> None:
        self.span = span
        self.missing = Spool()
        self.held = Spool()
        self.without_id = Spool()
        self.matched = 0  # This many of the destination's ids are those of events in the span.
        self.gaps: list[Span] = []
        self._unexplained = 0
        self._id_sets = id_sets
        self._keeps_held_until = keeps_held_until
        days = range((span.start + 1) // DAY, span.end // DAY + 1)
        self._days: dict[int, Counter[str]] = {day: Counter() for day in days}

    def batches(self, source: Source) -> Batches:
        """Do the comparison. Each batch that is read is yielded, for a progress bar."""
        with scratch_checkpoint() as scratch:
            start_at(scratch.state, source.log, self.span.start, source.now())
            reconciler = Reconciler(source, scratch)
            for batch in reconciler.read(Span(scratch.state.progress.origin, self.span.end)):
                self._match(batch)
                yield batch
            self.gaps = [gap.span for gap in scratch.gaps.overlapping(self.span)]
            differences = scratch.differences.overlapping(self.span)
            self._unexplained = sum(max(each.unserved, 0) for each in differences)
            if self._keeps_held_until > self.span.end:  # The destination may hold later events.
                for batch in reconciler.read(Span(self.span.end, source.now())):
                    self.held.add([event for event in batch if self._holds(event.key)])
                    yield batch

    def result(self, log: str) -> LogResult:
        total: Counter[str] = Counter()
        days = []
        for day, counts in self._days.items():
            total.update(counts)
            days.append(DestinationDay(format_time(day * DAY)[:10], **counts))
        return LogResult(
            log,
            self.span,
            days,
            DestinationDay("total", **total),
            gaps=self.gaps,
            unexplained=self._unexplained,
            first_missing=list(islice(self.missing.events(), LISTED)),
            without_id=self.without_id.count,
        )

    def refuse_rounded_ids(self) -> None:
        """Raise `RoundedIds` if the destination has a missing id in a rounded form.

        A value does not count if it is another event's own id, or one of a series of ids.
        """
        for event in islice(self.missing.events(), 10_000):
            for rounded in roundings(event.key) - {event.key} if event.key >= EXACT_UP_TO else ():
                is_in_a_series = self._holds(rounded - 1) or self._holds(rounded + 1)
                if self._holds(rounded, unclaimed=True) and not is_in_a_series:
                    raise RoundedIds(f"{rounded} for {event.key}")

    def _holds(self, id_: int, *, unclaimed: bool = False) -> bool:
        return any(ids.holds(id_, unclaimed=unclaimed) for ids in self._id_sets)

    def _claim(self, id_: int) -> int | None:
        for ids in self._id_sets:
            if (surplus := ids.claim(id_)) is not None:
                return surplus
        return None

    def _match(self, batch: list[Event]) -> None:
        missing, held, without_id = [], [], []
        first, last = self.span.start + 1, self.span.end
        for event in batch:
            # The key of an odd event may be a hash of its content, which no destination has.
            id_ = _own_id(event) if event.oddity else event.key
            day = self._days[min(max(event.at, first), last) // DAY]
            day["at_rsa"] += 1
            if id_ is None:
                without_id.append(event)
            elif (surplus := self._claim(id_)) is None:
                day["missing"] += 1
                missing.append(event)
            else:
                day["repeated"] += surplus
                self.matched += 1 + surplus
                if event.at <= self._keeps_held_until:
                    held.append(event)
        self.missing.add(missing)
        self.held.add(held)
        self.without_id.add(without_id)


def _own_id(event: Event) -> int | None:
    id_ = event.record.get("eventId")
    return parse_id(id_) if isinstance(id_, str) and id_.isdigit() else None
