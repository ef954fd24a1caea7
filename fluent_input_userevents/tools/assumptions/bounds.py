"""Tests of which events a range selects: by what time, and what happens at its two ends.

The tests follow a witness, an event on the sample's first page. In any stable order it is also on
the first page of each smaller range that selects it, so one request says whether a range does.
"""

from bisect import bisect_left
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from ...times import HOUR, MINUTE, SECOND, Span
from .recorder import RecordedPage, Recorder, RequestFailed, Row
from .table import TOO_FEW, EventsChanged, Finding, Undecided, as_assumed, confirmed, differs

ZONE_STEP = 15 * MINUTE
ZONES = range(-14 * HOUR, 14 * HOUR + 1, ZONE_STEP)
_NEAR = [sign * seconds * SECOND for sign in (-1, 1) for seconds in (2, 5, 10, 30, 60, 300)]
_OFFSETS = sorted([*_NEAR, *(zone + side for zone in ZONES for side in (-SECOND, SECOND))])
NO_OFFSET = Span(-SECOND, SECOND)


class Witness(NamedTuple):
    row: Row
    shown: int


class Bounds:
    """Tests a range's ends. `selecting_time` must run first, since the others need its result."""

    def __init__(self, recorder: Recorder, sample: RecordedPage) -> None:
        self._recorder = recorder
        self._span = sample.query.span
        self._witnesses = _choose(sample)
        # The time by which a range selects an event lies this far from the date that it shows.
        self._offset: Span | None = None

    @property
    def shift(self) -> int:
        return sum(self._offset or NO_OFFSET) // 2

    def selecting_time(self) -> Finding:
        """Test that a range selects by the date that an event shows."""
        if not self._witnesses:
            raise Undecided(TOO_FEW)
        for witness in self._witnesses:
            offset = self._locate(witness)
            if offset != NO_OFFSET:
                break
        ignored = confirmed(lambda: self._far_ranges(witness, offset))
        if ignored.difference:
            return ignored
        self._offset = offset
        if offset == NO_OFFSET:
            return as_assumed()
        is_near = offset.start >= -MINUTE and offset.end <= MINUTE
        return differs("seconds-off" if is_near else "hours-off", _describe(offset))

    def milliseconds(self) -> Finding:
        witness, at = self._exact()
        early = self._holds(witness, Span(at - 2 * SECOND, at - 1))
        late = self._holds(witness, Span(at + 1, at + 2 * SECOND))
        if early or late:
            return differs("coarse")
        self._expect(witness, Span(at - 1, at + 1))
        if at % SECOND == 0:
            raise Undecided("The dates are all whole seconds.")
        return as_assumed()

    def start(self) -> Finding:
        witness, at = self._exact()
        if not self._holds(witness, Span(at, at + 1)):
            self._expect(witness, Span(at - 1, at + 1))
            return as_assumed()
        if not self._holds(witness, Span(at - 1, at)):
            raise Undecided("See the line on the end.")
        return differs("start-included")

    def end(self) -> Finding:
        witness, at = self._exact()
        if self._holds(witness, Span(at - 1, at)):
            return as_assumed()
        if self._holds(witness, Span(at, at + 1)):
            return differs("finer")
        self._expect(witness, Span(at - 1, at + 1))
        return differs("end-excluded")

    def _exact(self) -> tuple[Witness, int]:
        if not self._witnesses:
            raise Undecided(TOO_FEW)
        if self._offset is None or not _is_zone(self._offset):
            raise Undecided("The time that a range selects by is not known to the millisecond.")
        return self._witnesses[0], self._witnesses[0].shown + self.shift

    def _locate(self, witness: Witness) -> Span:
        """Return the offsets from its date between which a range selects the witness."""
        shown, span = witness.shown, self._span
        for _ in range(2):  # The first reply may be stale.
            if self._holds(witness, Span(shown - SECOND, shown + SECOND)):
                return NO_OFFSET
        parts = span.cut(*(shown + offset for offset in _OFFSETS))
        index = bisect_left(
            parts[:-1], True, key=lambda part: self._holds(witness, Span(span.start, part.end))
        )
        self._expect(witness, parts[index])
        return Span(parts[index].start - shown, parts[index].end - shown)

    def _far_ranges(self, witness: Witness, offset: Span) -> Finding:
        before = witness.shown + offset.start - 2 * MINUTE
        after = witness.shown + offset.end + 2 * MINUTE
        for name, span in (
            ("start-ignored", Span(after, after + SECOND)),
            ("end-ignored", Span(before - SECOND, before)),
        ):
            with suppress(RequestFailed):  # RSA may refuse a range in the future.
                if witness.row.mark in self._recorder.page(span).marks:
                    return differs(name)
        return as_assumed()

    def _holds(self, witness: Witness, span: Span) -> bool:
        span = Span(max(span.start, self._span.start), min(span.end, self._span.end))
        return span.length > 0 and witness.row.mark in self._recorder.page(span).marks

    def _expect(self, witness: Witness, span: Span) -> None:
        """Check that the witness is still there. If it was purged, its absence proved nothing."""
        if not self._holds(witness, span):
            raise EventsChanged


def dates_inside(recorder: Recorder) -> Finding:
    """Test the dates in every reply so far, with a second's slack: each end has its own test."""
    for answer in recorder.answers.copy():
        if _outside(answer) and (count := _outside(recorder.page(*answer.query))):
            return differs("dates-outside", f"{count} of {len(answer.rows)} on one page.")
    return as_assumed()


def _outside(answer: RecordedPage) -> int:
    start, end = answer.query.span
    return sum(not start - SECOND <= time <= end + SECOND for time in answer.times)


def _choose(sample: RecordedPage) -> list[Witness]:
    """Choose three witnesses from the middle of a page.

    Purges take events from one end of it, and late events push them out at the other.
    """
    witnesses = [Witness(row, row.at) for row in sample.rows if row.at is not None]
    if witnesses and sample.total > len(sample.rows):  # The last time may go on past the page.
        witnesses = [each for each in witnesses if each.shown != witnesses[-1].shown]
    ties = Counter(each.shown for each in witnesses)
    telling = [each for each in witnesses if each.shown % SECOND and ties[each.shown] == 1]
    witnesses = telling or witnesses
    places = dict.fromkeys(len(witnesses) * sixths // 6 for sixths in (3, 2, 4))
    return [witnesses[place] for place in places if witnesses]


def _is_zone(offset: Span) -> bool:
    return offset.length == NO_OFFSET.length and offset.start + SECOND in ZONES


def _describe(offset: Span) -> str:
    side = "earlier" if sum(offset) > 0 else "later"
    if _is_zone(offset):
        return f"A date shown is {_length(abs(offset.start + SECOND))} {side}."
    least, most = sorted(map(abs, offset))
    return f"A date shown is {_length(least)} to {_length(most)} {side}."


def _length(ms: int) -> str:
    amounts = {"h": ms // HOUR, "m": ms % HOUR // MINUTE, "s": ms % MINUTE // SECOND}
    return "".join(f"{amount}{unit}" for unit, amount in amounts.items() if amount) or "0s"
