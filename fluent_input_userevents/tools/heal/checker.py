"""One check of one log's ledger against the index.

The check is a generator: it yields each query, and is sent the answer. It saves every answer before
the next query, so it can be dropped at any point and resumed by a later run.
"""

import logging
from collections.abc import Callable, Generator, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import MISSES_TO_LACK, Check, Counts, Entry
from ...clock import Clock
from ...rsa.events import span_of
from ...rsa.logs import Log
from ...times import DAY, HOUR, MINUTE, Moment, Span

if TYPE_CHECKING:
    from ..index.lookup import IndexLookup

logger = logging.getLogger(__name__)

Query = Callable[["IndexLookup"], Any]
Steps = Generator[Query, Any, None]

IDS_AT_ONCE = 5000
# Forgetting events holds up the log's own thread, so one step covers only this much event time.
RECHECKED_AT_ONCE = 3 * HOUR


class Checker:
    def __init__(self, checkpoint: Checkpoint, log: Log, since: Moment, clock: Clock) -> None:
        self._checkpoint = checkpoint
        self._ledger = checkpoint.ledger
        self._healing = checkpoint.healing
        self._record = checkpoint.healing.record
        self._log = log
        self._since = since
        self._clock = clock

    def steps(self) -> Steps:
        check = self._record.check or (yield from self._begin())
        if not check.is_planned:
            yield from self._plan(check)
        while check.rechecked_to:
            yield from self._recheck(check, check.rechecked_to)
        yield from self._compare_queued(check)
        if any(fall > 0 for fall in check.falls.values()):
            # The index may be dated by arrival, and then the lost events are of other hours.
            check.falls = {}
            self._queue(check, list(_hours(check.span)))
            self._save()
            yield from self._compare_queued(check)
        self._end(check)

    def _begin(self) -> Generator[Query, Any, Check]:
        record, now = self._record, self._position
        start = max(self._since.at(now), now - self._log.retention - DAY)
        span = Span(min(start, now), now)
        must_match = not record.has_matched and self._ledger.count(span) > 0
        matches = yield lambda index: index.holds_events(span.start, must_match=must_match)
        record.has_matched = record.has_matched or matches
        record.check = Check(span)
        self._save()
        return record.check

    def _plan(self, check: Check) -> Steps:
        """Queue the hours in which either count has changed, and once a day all of them."""
        in_index = yield lambda index: index.count_by_hour(check.span)
        counts = {
            hour: Counts(self._ledger.count(_hour_from(hour)), in_index.get(hour, 0))
            for hour in _hours(check.span)
        }
        before, now = self._record.counts, self._clock.now()
        changed = [hour for hour in counts if counts[hour] != before.get(hour)]
        check.falls = {
            hour: before[hour].in_index - counts[hour].in_index
            for hour in changed
            if hour in before and before[hour].in_index > counts[hour].in_index
        }
        if abs(now - self._record.all_by_id_at) >= DAY:  # A gain can hide a loss from the counts.
            self._record.all_by_id_at, changed = now, list(counts)
        self._queue(check, changed)
        self._record.counts, check.is_planned = counts, True
        self._save()

    def _recheck(self, check: Check, after: Entry) -> Steps:
        """Ask for events that the check before missed, and forget those whose turn has come."""
        misses = self._healing.absent_after(after, IDS_AT_ONCE, RECHECKED_AT_ONCE)
        absent = yield from self._find_absent(check, list(misses))
        self._healing.note_present(misses.keys() - set(absent))
        self._healing.note_further_miss(absent)
        due = [entry for entry in absent if self._is_due(check, entry, misses[entry] + 1)]
        check.rechecked_to = max(misses, default=None)
        check.forgotten += len(due)
        self._healing.store()
        self._checkpoint.forget(_by_minute(due))
        self._save()

    def _is_due(self, check: Check, entry: Entry, misses: int) -> bool:
        at = entry[0]
        if at <= self._position - self._log.retention:
            return False  # RSA has purged it.
        # An event that has since left the range still gets its first resend.
        return misses == MISSES_TO_LACK or (at > check.span.start and _earns_a_resend(misses))

    def _compare_queued(self, check: Check) -> Steps:
        while check.queue:
            piece = queued = check.queue[0]
            while piece.length > 1 and self._ledger.count(piece) > IDS_AT_ONCE:
                piece = Span(piece.start, piece.start + piece.length // 2)
            absent = yield from self._find_absent(check, list(self._ledger.entries(piece)))
            news = self._healing.note_first_miss(absent)
            if (hour := piece.end - piece.end % HOUR) in check.falls:
                check.falls[hour] -= news
            if piece == queued:
                del check.queue[0]
            else:
                check.queue[0] = Span(piece.end, queued.end)
            self._save()

    def _find_absent(
        self, check: Check, entries: list[Entry]
    ) -> Generator[Query, Any, list[Entry]]:
        ids = self._healing.matchable(entries)
        if not ids:
            return []
        earliest = min(entries)[0]
        absent = yield lambda index: index.prove_absent(ids, earliest, check.span.start)
        return [(at, id_) for at, id_ in entries if id_ in absent]

    def _queue(self, check: Check, hours: list[int]) -> None:
        for start, end in map(_hour_from, hours):
            span = Span(max(start, check.span.start), end)
            if self._ledger.count(span):
                check.queue.append(span)

    def _end(self, check: Check) -> None:
        # The ledger cannot vouch for what RSA has failed to serve, or has yet to serve again.
        holes = [each.span for each in self._checkpoint.gaps.overlapping(check.span)]
        holes += [each.span for each in self._checkpoint.resends.overlapping(check.span)]
        end = min((hole.start for hole in holes), default=check.span.end)
        self._record.compared = Span(check.span.start, end)
        self._record.check, self._record.checked_at = None, self._clock.now()
        self._save()
        if check.forgotten:
            message = "%s log: sending %d events again that %s lacks."
            logger.warning(message, self._log.name, check.forgotten, self._record.url)

    @property
    def _position(self) -> int:
        """A check follows a successful poll, so this is RSA's time, and costs no request."""
        return self._checkpoint.state.progress.position

    def _save(self) -> None:
        self._healing.store()
        self._checkpoint.save()


def _hours(span: Span) -> range:
    """Return the first millisecond of each hour that the span touches."""
    return range((span.start + 1) // HOUR * HOUR, span.end + 1, HOUR)


def _hour_from(hour: int) -> Span:
    return Span(hour - 1, hour + HOUR - 1)


def _earns_a_resend(misses: int) -> bool:
    """An event is sent again at its 2nd miss, and then its 4th, 7th, 11th, 17th, 26th and so on."""
    turn = MISSES_TO_LACK
    while turn < misses:
        turn += turn // 2 + 1
    return turn == misses


def _by_minute(entries: list[Entry]) -> Iterator[tuple[Span, set[int]]]:
    for _, group in groupby(entries, lambda entry: entry[0] // MINUTE):
        times, ids = zip(*group, strict=True)
        yield span_of(times), set(ids)
