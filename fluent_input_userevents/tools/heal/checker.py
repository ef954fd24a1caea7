"""One check of one log's ledger against the index.

The check is a generator: it yields each query, and is sent the answer. It saves every answer before
the next query, so it can be dropped at any point and resumed by a later run.
"""

import logging
import sys
from collections.abc import Generator, Iterable, Iterator
from itertools import groupby, islice
from typing import Any

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import NO_CODE, Check, Counts, Entry
from ...clock import Clock
from ...errors import UsageError
from ...rsa.events import span_of
from ...rsa.logs import Log
from ...times import ALL_TIME, BEGINNING, DAY, HOUR, MINUTE, SECOND, Span
from .connection import HealOptions, Query
from .findings import MISSES_TO_LACK, Findings, Misses

logger = logging.getLogger(__name__)

Steps = Generator[Query, Any, None]

IDS_AT_ONCE = 5000
MINUTES_AT_ONCE = 180  # Forgetting each minute's events holds up the log's own thread a little.
# These last days are compared by id once a day, and no loss in them is put down to retention.
RECENT = 7 * DAY
PROBE = 5  # events
RESENT_DAILY = 1000  # This many of the oldest lacking events are tried every day, turn or not.
FEW_CODES, ENOUGH_EVENTS = 5, 3  # These limit the advice to use --exclude-code.


class Checker:
    def __init__(
        self, checkpoint: Checkpoint, log: Log, options: HealOptions, clock: Clock
    ) -> None:
        self._checkpoint = checkpoint
        self._ledger = checkpoint.ledger
        self._findings = Findings(checkpoint)
        self._record = checkpoint.healing.record
        self._log = log
        self._options = options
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
            self._queue(check, set(self._record.counts))
            self._save()
            yield from self._compare_queued(check)
        self._end(check)

    def _begin(self) -> Generator[Query, Any, Check]:
        record, now = self._record, self._position
        start = max(self._options.heal_since.at(now), record.expired_to or 0, self._purged_to - DAY)
        check = Check(Span(min(start, now), now))
        doubt = yield lambda index: index.doubt(check.span.start)
        if not record.has_found:
            yield from self._find_one_of_ours(check, doubt)
        if record.resends_all:
            record.resends_all, check.extra_resends = False, sys.maxsize
        record.check = check
        self._save()
        return check

    def _find_one_of_ours(self, check: Check, doubt: str) -> Steps:
        """Look up some events of every hour. If none is found, send a probe and end the check.

        The URL may name the wrong index, and then everything that is sent again is a duplicate.
        """
        probe, now = self._record.probe, self._clock.now()
        sample = self._sample(check.span)
        if not sample:
            return
        wanted = self._expected([*sample, *probe.entries])
        if len((yield from self._find_absent(check, wanted))) < len(wanted):
            self._record.has_found = True
            return
        if abs(now - probe.missed_at) >= self._options.heal_interval * SECOND:
            probe.misses, probe.missed_at = probe.misses + 1, now
            if _is_a_turn(probe.misses) or (probe.sent_at and abs(now - probe.sent_at) >= DAY):
                # Each probe has other events, in case the pipeline rejects some for their content.
                held = [entry for entry in sample if entry[0] > self._purged_to]
                step = len(held) // PROBE or 1
                chosen = held[probe.misses % step :: step][:PROBE]
                # The last probe may still be on its way, so it is looked up too.
                probe.entries, probe.sent_at = probe.entries[-PROBE:] + chosen, now
                self._forget(chosen)
        raise UsageError(
            f"{doubt} None of the delivered events has been found there so far. They may "
            "still be on their way, the pipeline may drop them, or the URL may be wrong. Until one "
            f"is found, only {PROBE} are sent again as a probe, ever more rarely.".lstrip()
        )

    def _sample(self, span: Span) -> list[Entry]:
        """Return some of the expected events of each hour, oldest first."""
        delivered = self._ledger.count_by_hour()
        hours = [hour for hour in _hours(span) if delivered[hour]]
        sample = []
        for hour in hours:
            entries = self._ledger.entries(_part_of(hour, span.start))
            while some := list(islice(entries, IDS_AT_ONCE // len(hours) or 1)):
                if expected := self._expected(some):
                    sample += expected
                    break
        return sorted(sample)

    def _plan(self, check: Check) -> Steps:
        """Queue the hours in which either count has changed, and once a day all recent ones."""
        record = self._record
        in_index = yield lambda index: index.count_by_hour(check.span)
        delivered = self._ledger.count_by_hour()
        hours = _hours(check.span)
        before = {hour: record.counts.get(hour, Counts()) for hour in hours}
        after = {hour: Counts(delivered[hour], in_index.by_hour[hour]) for hour in hours}
        changed = {hour for hour in hours if after[hour] != before[hour]}
        unproved = {hour for hour in changed if after[hour].delivered > before[hour].delivered}
        falls = {hour: before[hour].in_index - after[hour].in_index for hour in changed}
        check.falls = {hour: fall for hour, fall in falls.items() if fall > 0}

        has_expired = yield from self._has_expired(check, in_index.oldest)
        record.counts = {hour: counts for hour, counts in after.items() if any(counts)}
        record.oldest = in_index.oldest
        if has_expired:
            self._stop_watching_before(in_index.oldest, check, unproved)
        record.expired_to = record.expired_to or 0

        if abs(self._clock.now() - record.all_by_id_at) >= DAY:
            record.all_by_id_at = self._clock.now()
            # A gain can hide a loss from the counts, and an index without dates has no counts.
            start = check.span.end - RECENT if in_index.by_hour else 0
            changed.update(hour for hour in hours if hour + HOUR > start)
            check.extra_resends = max(check.extra_resends, RESENT_DAILY)
        self._queue(check, changed)
        check.is_planned = True
        self._save()

    def _has_expired(self, check: Check, oldest: int | None) -> Generator[Query, Any, bool]:
        """Say whether the index's own retention has deleted all that came before its oldest event.

        Retention takes the oldest documents and leaves the others. Any other loss is healed.
        """
        record, origin = self._record, self._checkpoint.state.progress.origin
        if oldest is None or not record.compared or origin >= check.span.end - RECENT:
            return False
        if oldest > record.compared.end:  # Nothing is left of what the last check saw.
            return False
        if record.expired_to is None:  # An earlier release watched only the last seven days.
            return record.since == BEGINNING
        if not check.falls or min(check.falls) > check.span.end - RECENT:
            return False
        if oldest == record.oldest or max(check.falls) > oldest:
            return False
        earlier = Span(max(record.expired_to, origin), check.span.start - HOUR)
        if earlier.length <= 0:
            return True
        return not (yield lambda index: index.count_by_hour(earlier)).by_hour

    def _stop_watching_before(self, oldest: int, check: Check, unproved: set[int]) -> None:
        """Cut the expired hours off the check. Those with new deliveries get a last lookup."""
        expired_to = max(min(oldest - 1, check.span.end - RECENT), check.span.start)
        if self._record.expired_to is not None:  # Format 3 kept no counts of the older hours.
            self._queue(check, {hour for hour in unproved if hour <= expired_to})
        self._record.expired_to, check.span = expired_to, Span(expired_to, check.span.end)
        check.falls = {hour: fall for hour, fall in check.falls.items() if hour > expired_to}

    def _recheck(self, check: Check, after: Entry) -> Steps:
        """Ask for events that the check before missed, and forget those that are due."""
        record = self._record
        misses = self._findings.absent_after(after, IDS_AT_ONCE, MINUTES_AT_ONCE)
        absent = yield from self._find_absent(check, self._expected(misses))
        if healed_codes := self._findings.note_present(misses.keys() - set(absent)):
            # The pipeline works again, so the other lacking events need not wait for their turns.
            record.resends_all = True
            record.healed_codes |= healed_codes
        self._findings.note_further_miss(absent)
        due = [entry for entry in absent if self._is_due(check, entry[0], misses[entry])]
        self._findings.note_resent(due)
        check.rechecked_to = max(misses, default=None)
        check.forgotten += len(due)
        self._forget(due)

    def _is_due(self, check: Check, at: int, before: Misses) -> bool:
        """Say whether to resend an event that this check has missed too."""
        misses = before.in_all + 1
        if at <= self._purged_to or before.since_sent + 1 < MISSES_TO_LACK:
            return False
        if at <= self._options.heal_since.at(self._position):
            return misses == MISSES_TO_LACK  # It was in range at its first miss, so it has one try.
        if _is_a_turn(misses):
            return True
        check.extra_resends -= 1
        return check.extra_resends >= 0

    def _compare_queued(self, check: Check) -> Steps:
        while check.queue:
            piece = queued = check.queue[0]
            while piece.length > 1 and self._ledger.count(piece) > IDS_AT_ONCE:
                piece = Span(piece.start, piece.start + piece.length // 2)
            expected = self._expected(self._ledger.entries(piece))
            absent = yield from self._find_absent(check, expected)
            for hour, entries in groupby(sorted(absent), lambda entry: entry[0] // HOUR * HOUR):
                newly_absent = self._findings.note_first_miss(entries)
                if hour in check.falls:
                    check.falls[hour] -= newly_absent
            if piece == queued:
                del check.queue[0]
            else:
                check.queue[0] = Span(piece.end, queued.end)
            self._save()

    def _expected(self, entries: Iterable[Entry]) -> list[Entry]:
        """Return the events that the index should hold, and that it can be asked for."""
        matchable = self._findings.matchable(entries)
        if not matchable:
            return []
        span = Span(min(matchable)[0] - 1, max(matchable)[0])
        expected = set(matchable)
        expected.difference_update(self._checkpoint.excluded.entries(span))
        return [entry for entry in matchable if entry in expected]

    def _find_absent(
        self, check: Check, entries: list[Entry]
    ) -> Generator[Query, Any, list[Entry]]:
        if not entries:
            return []
        times = {id_: at for at, id_ in entries}
        absent = yield lambda index: index.prove_absent(times, check.span.start)
        return [(at, id_) for at, id_ in entries if id_ in absent]

    def _queue(self, check: Check, hours: set[int]) -> None:
        """Queue hours to be compared by id. Neighbours with few events share one query."""
        room = 0
        for hour, (delivered, _) in self._record.counts.items():
            span = _part_of(hour, check.span.start)
            if not delivered:
                continue
            if hour not in hours or span.length <= 0:
                room = 0
            elif delivered <= room:
                check.queue[-1] = Span(check.queue[-1].start, span.end)
                room -= delivered
            else:
                check.queue.append(span)
                room = IDS_AT_ONCE - delivered

    def _end(self, check: Check) -> None:
        checkpoint, record = self._checkpoint, self._record
        # The ledger cannot vouch for what RSA has failed to serve, or has yet to serve again.
        holes = [each.span for each in checkpoint.gaps.overlapping(check.span)]
        holes += [each.span for each in checkpoint.resends.overlapping(check.span)]
        end = min((hole.start for hole in holes), default=check.span.end)
        record.compared = Span(max(check.span.start, checkpoint.state.progress.origin), end)
        record.check, record.checked_at = None, self._clock.now()
        if check.forgotten:
            self._warn("sending %d events again that %s lacks.", check.forgotten, record.url)
        self._report_lost()
        self._report_dropped_codes(check)
        self._save()

    def _report_lost(self) -> None:
        purged = Span(ALL_TIME.start, self._purged_to)
        lost, span = self._findings.count_absent(purged, MISSES_TO_LACK)
        if lost > self._record.lost:
            message = "%d events from %s are lost: %s lacks them, and RSA has now purged them."
            self._warn(message, lost, span, self._record.url)
        self._record.lost = lost

    def _report_dropped_codes(self, check: Check) -> None:
        """Suggest --exclude-code if events of a few codes never arrive, while others do."""
        record, counts = self._record, self._findings.codes_resent_in_vain()
        absent, span = self._findings.count_absent(ALL_TIME)
        if not absent:
            record.healed_codes = set()
        since_first, excluded = Span(span.start, check.span.end), self._checkpoint.excluded
        looks_like_a_filter = (
            len(counts) <= FEW_CODES
            and sum(counts.values()) >= ENOUGH_EVENTS
            and counts.keys().isdisjoint({NO_CODE, *record.healed_codes})
            and self._ledger.count(since_first) - excluded.count(since_first) > absent
        )
        codes = sorted(counts) if looks_like_a_filter else []
        if codes and codes != record.dropped_codes:
            listed = ",".join(map(str, codes))
            self._warn(
                "every event that %s still lacks has the code %s. If the pipeline drops these on "
                "purpose, add --exclude-code %s so that they are not sent again.",
                record.url,
                " or ".join(map(str, codes)),
                listed,
            )
        record.dropped_codes = codes

    @property
    def _position(self) -> int:
        """A check follows a successful poll, so this is RSA's time, and costs no request."""
        return self._checkpoint.state.progress.position

    @property
    def _purged_to(self) -> int:
        return self._position - self._log.retention

    def _forget(self, entries: list[Entry]) -> None:
        """Have the next poll send events again, and save."""
        self._checkpoint.healing.store()
        self._checkpoint.forget(_by_minute(entries))

    def _save(self) -> None:
        self._checkpoint.healing.store()
        self._checkpoint.save()

    def _warn(self, message: str, *values: object) -> None:
        logger.warning(f"%s log: {message}", self._log.name, *values)


def _hours(span: Span) -> range:
    """Return the first millisecond of each hour that the span touches."""
    return range((span.start + 1) // HOUR * HOUR, span.end + 1, HOUR)


def _part_of(hour: int, after: int) -> Span:
    return Span(max(hour - 1, after), hour + HOUR - 1)


def _is_a_turn(misses: int) -> bool:
    """An event is sent again at its 2nd miss, and then its 4th, 7th, 11th, 17th, 26th and so on."""
    turn = MISSES_TO_LACK
    while turn < misses:
        turn += turn // 2 + 1
    return turn == misses


def _by_minute(entries: list[Entry]) -> Iterator[tuple[Span, set[int]]]:
    for _, group in groupby(entries, lambda entry: entry[0] // MINUTE):
        times, ids = zip(*group, strict=True)
        yield span_of(times), set(ids)
