"""Matching each event of one log, from RSA or an archive, with the ids that a store holds."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import msgspec

from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.ledger import Ledger
from ...collector.delivery import Batches
from ...errors import CheckpointError
from ...outputs.filtering import has_code_in
from ...rsa.events import Event
from ...rsa.source import Source
from ...run.export import read_span
from ...times import ALL_TIME, DAY, Span, format_time
from ..siem_files.event_ids import EXACT_UP_TO, IdSet, RoundedIds, parse_id, roundings
from ..siem_files.id_finder import label_of
from .held_ids import HeldIds
from .report import LISTED, LogResult, StoreDay


class RsaEvent(msgspec.Struct, array_like=True, gc=False):
    """What the comparison needs to know of an event. It holds nothing about a user."""

    key: int
    at: int
    stray: bool
    claimed: int | None
    id: int | None  # A store has this, whereas an odd event's key may be a hash.
    label: str  # A store that keeps the event's `eventType` has this label on it.
    has_excluded_code: bool

    @classmethod
    def of(cls, event: Event, excluded_codes: Sequence[range]) -> "RsaEvent":
        id_ = _own_id(event) if event.oddity else event.key
        label = label_of(event.get("eventType"))
        is_excluded = bool(excluded_codes) and has_code_in(event, excluded_codes)
        return cls(event.key, event.at, event.stray, event.claimed, id_, label, is_excluded)

    def for_ledger(self, excluded: bool = False) -> Event:
        return Event(self.key, self.at, {}, "", self.stray, self.claimed, excluded=excluded)


class Spool:
    """Keeps batches of events in a temporary file, since there may be millions."""

    _decoder = msgspec.json.Decoder(list[RsaEvent])

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115

    def add(self, events: list[RsaEvent]) -> None:
        self.count += len(events)
        try:
            self._file.write(msgspec.json.encode(events) + b"\n" if events else b"")
        except OSError as error:
            message = f"Cannot keep a temporary file: {error.strerror}. Point TMPDIR elsewhere."
            raise CheckpointError(message) from None

    def batches(self) -> Iterator[list[RsaEvent]]:
        self._file.seek(0)
        return map(self._decoder.decode, iter(self._file.readline, b""))

    def __iter__(self) -> Iterator[RsaEvent]:
        return chain.from_iterable(self.batches())

    def for_ledger(self, *, excluded: bool = False) -> Iterator[list[Event]]:
        return ([event.for_ledger(excluded) for event in batch] for batch in self.batches())


class Comparison:
    """Reads a span of one log, and then sorts its events by whether a store holds them.

    The events that are held or excluded are kept only up to the time `keeps_held_until`, for a
    ledger that must learn of them.
    """

    def __init__(
        self,
        result: LogResult,
        ids: HeldIds,
        excluded_codes: Sequence[range],
        keeps_held_until: int = ALL_TIME.start,
    ) -> None:
        self.span = span = result.span
        self.at_rsa = Spool()
        self.labels: set[str] = set()
        self.missing, self.without_id = Spool(), Spool()
        self.held, self.excluded = Spool(), Spool()
        self.matched = 0  # This many of the store's ids are those of events in the span.
        self.result = result
        self._ids = ids
        self._keeps_held_until = keeps_held_until
        self._excluded_codes = excluded_codes
        self._later = Spool()
        days = range((span.start + 1) // DAY, span.end // DAY + 1)
        self._days: dict[int, Counter[str]] = {day: Counter() for day in days}

    def add(self, batch: Sequence[Event]) -> None:
        """Add events that the store should hold."""
        self.at_rsa.add(events := [RsaEvent.of(each, self._excluded_codes) for each in batch])
        self.labels.update(event.label for event in events if event.label)

    def read(self, source: Source) -> Batches:
        """Read RSA's events. Each batch is yielded, for a progress bar."""
        with scratch_checkpoint() as scratch:
            for batch in read_span(source, scratch, self.span, source.now()):
                self.add(batch)
                yield batch
            self.result.gaps = [gap.span for gap in scratch.gaps.overlapping(self.span)]
            differences = scratch.differences.overlapping(self.span)
            self.result.unexplained = sum(max(each.unserved, 0) for each in differences)
            if self._keeps_held_until > self.span.end:  # The store may hold later events.
                later = Span(self.span.end, ALL_TIME.end)
                for batch in read_span(source, scratch, later, source.now()):
                    self._later.add([RsaEvent.of(each, self._excluded_codes) for each in batch])
                    yield batch

    def match(self, excluded: Ledger | None) -> None:
        """Match the events that were read with the store's ids, which must be settled.

        `excluded` has the events that the collector left out on purpose.
        """
        for batch in self.at_rsa.batches():
            self._match(batch, excluded)
        for batch in self._later.batches():
            self.held.add([event for event in batch if self.holds(event.key, event.label)])
        total: Counter[str] = Counter()
        for counts in self._days.values():
            total.update(counts)
        self.result.total = StoreDay("total", **total)
        self.result.days = [
            StoreDay(format_time(day * DAY)[:10], **counts) for day, counts in self._days.items()
        ]
        self.result.first_missing = [event.for_ledger() for event in islice(self.missing, LISTED)]
        self.result.without_id = self.without_id.count

    def to_adopt(self) -> Iterator[list[Event]]:
        """Return the events that a ledger must learn of, so that they are not sent."""
        return chain(self.held.for_ledger(), self.excluded.for_ledger(excluded=True))

    def holds(self, id_: int, label: str, *, unclaimed: bool = False) -> bool:
        sets = self._ids.sets_for(self.result.log, label)
        return any(ids.holds(id_, unclaimed=unclaimed) for ids in sets)

    def refuse_rounded_ids(self) -> None:
        """Raise `RoundedIds` if the store has a missing id in a rounded form.

        A value does not count if it is another event's own id, or one of a series of ids.
        """
        for event in islice(self.missing, 10_000):
            for rounded in roundings(event.key) - {event.key} if event.key >= EXACT_UP_TO else ():
                is_in_a_series = any(self.holds(rounded + step, event.label) for step in (-1, 1))
                if self.holds(rounded, event.label, unclaimed=True) and not is_in_a_series:
                    raise RoundedIds(f"{rounded} for {event.key}")

    def _match(self, batch: list[RsaEvent], excluded: Ledger | None) -> None:
        held, absent = [], []
        labels = {event.label for event in batch}
        sets = {label: self._ids.sets_for(self.result.log, label) for label in labels}
        for event in batch:
            day = self._day_of(event)
            day["at_rsa"] += 1
            if event.id is None or (surplus := _claim(event.id, sets[event.label])) is None:
                absent.append(event)
            else:
                day["repeated"] += surplus
                self.matched += 1 + surplus
                held.append(event)
        wanted, unwanted = _split_off_excluded(absent, excluded)
        missing = [event for event in wanted if event.id is not None]
        for event in missing:
            self._day_of(event)["missing"] += 1
        self.result.excluded += len(unwanted)
        self.missing.add(missing)
        self.without_id.add([event for event in wanted if event.id is None])
        self.held.add([event for event in held if event.at <= self._keeps_held_until])
        self.excluded.add([event for event in unwanted if event.at <= self._keeps_held_until])

    def _day_of(self, event: RsaEvent) -> Counter[str]:
        return self._days[min(max(event.at, self.span.start + 1), self.span.end) // DAY]


def _claim(id_: int, sets: list[IdSet]) -> int | None:
    for ids in sets:
        if (surplus := ids.claim(id_)) is not None:
            return surplus
    return None


def _split_off_excluded(
    events: list[RsaEvent], excluded: Ledger | None
) -> tuple[list[RsaEvent], list[RsaEvent]]:
    """Return the events that should have been delivered, and those that were left out."""
    others = [event.for_ledger() for event in events if not event.has_excluded_code]
    keys = {(event.key, event.at) for event in (excluded.unknown(others) if excluded else others)}
    wanted = [event for event in events if (event.key, event.at) in keys]
    return wanted, [event for event in events if (event.key, event.at) not in keys]


def _own_id(event: Event) -> int | None:
    id_ = event.record.get("eventId")
    return parse_id(id_) if isinstance(id_, str) and id_.isdigit() else None
