"""Tests of pages: their size, their counts, their order, and what comes past the last one."""

from collections import Counter, defaultdict
from itertools import pairwise

from ...times import DAY, HOUR, MINUTE, Span
from .recorder import Mark, RecordedPage, Recorder, RequestFailed, Row
from .sample import ENOUGH, LONGEST_RANGE, latest, require
from .table import TOO_FEW, EventsChanged, Finding, Undecided, as_assumed, differs

# Two events with the same time that are shuffled pass this many comparisons one time in 64.
FEWEST_COMPARISONS = 6


class PageSize:
    """Tests that RSA grants the page size that is asked for, and keeps the size that it got."""

    def __init__(self, recorder: Recorder, span: Span) -> None:
        self.granted = recorder.log.page_size
        self._recorder = recorder
        self._span = span

    def test(self) -> Finding:
        asked = self.granted = self._recorder.log.page_size
        first = self._recorder.page(self._span)
        served, stated = len(first.rows), first.envelope.get("pageSize")
        if served > asked:
            return differs("larger-pages", f"{served} came when {asked} were asked for.")
        if served == asked:
            return as_assumed(f"{asked}.")
        if goes_on(self._recorder, first):
            self.granted = max(served, 1)
        elif type(stated) is int and served < stated < asked:
            # A size equal to `served` would prove nothing, since a short last page may state it.
            self.granted = stated
        else:
            raise Undecided("Too few events to fill a page.")
        return differs("smaller-pages", f"{self.granted} of the {asked} asked for.")


def goes_on(recorder: Recorder, first: RecordedPage) -> bool:
    """Say whether a second page has further events. The count alone may be wrong."""
    if first.total <= len(first.rows):
        return False
    return any(row.mark not in first.marks for row in _rows(recorder, first.query.span, 1))


def pages_add_up(recorder: Recorder, small: RecordedPage) -> Finding:
    """Test that a range which fits on one page gives the same events when read as three."""
    span = small.query.span
    whole = recorder.page(span)
    require(whole.rows, 5)
    size = -(-len(whole.rows) // 3)
    pages = [_rows(recorder, span, number, size) for number in range(3)]
    if len(pages[0]) > size:
        return differs("size-ignored")
    marks = [[row.mark for row in page] for page in pages]
    if Counter(marks[0] + marks[1] + marks[2]) == Counter(row.mark for row in whole.rows):
        return as_assumed()
    again = recorder.page(span)
    if again.marks != whole.marks:
        raise EventsChanged
    missed = whole.marks.difference(*marks)
    ties = Counter(row.date for row in whole.rows)
    if marks[0] == marks[1] == marks[2]:
        return differs("number-ignored")
    is_shuffled = again.rows != whole.rows or all(ties[date] > 1 for _, date in missed)
    if is_shuffled and marks[0] != marks[1]:
        return differs("pages-overlap")
    return differs("pages-skip")


def page_past_the_end(recorder: Recorder, small: RecordedPage, granted: int) -> Finding:
    span = small.query.span
    try:
        past = recorder.page(span, number=1)
    except RequestFailed as failure:
        name = "past-end-fails" if failure.is_transient else "past-end-refused"
        name = "past-end-not-found" if failure.status == 404 else name
        return _refusal(recorder, failure, span, name)
    if not past.rows:
        return as_assumed("It was empty.")
    if past.total > granted or not past.marks <= small.marks:
        raise EventsChanged
    return differs("past-end-repeats")


def start_past_retention(recorder: Recorder) -> Finding:
    edge = recorder.time.estimate() - recorder.log.retention
    held = Span(edge + 5 * MINUTE, edge + DAY)
    try:
        across = recorder.page(Span(edge - HOUR, held.end), size=1)
    except RequestFailed as failure:
        name = "past-retention-fails" if failure.is_transient else "past-retention-refused"
        return _refusal(recorder, failure, held, name)
    if across.rows:
        return as_assumed("It got events.")
    if recorder.page(held, size=1).rows:
        return differs("past-retention-empty")
    return as_assumed("It got an empty page, since no event is that old.")


def _rows(recorder: Recorder, span: Span, number: int, size: int = 0) -> list[Row]:
    """Return a page's rows, or none if RSA refuses the page as past the end."""
    try:
        return recorder.page(span, number, size).rows
    except RequestFailed as failure:
        if number and failure.status in (400, 404):
            return []
        raise


def _refusal(recorder: Recorder, failure: RequestFailed, ordinary: Span, name: str) -> Finding:
    """Judge the refusal of an unusual request, once an `ordinary` range has shown to work."""
    if failure.status in (0, 502, 503, 504):  # These come from load, and show no rule.
        raise failure
    recorder.page(ordinary, size=1)  # This raises if RSA refuses every request.
    if failure.status == 400:
        return as_assumed("It got HTTP 400.")
    return differs(name, str(failure))


def count_equals_rows(recorder: Recorder, small: RecordedPage, granted: int) -> Finding:
    span = small.query.span
    before, count = recorder.page(span), recorder.count(span)
    require(before.rows, 2)
    rows = len(before.rows)
    if before.total == count == rows:
        return as_assumed(f"{rows} events.")
    after = recorder.page(span)
    if before.total == rows <= count <= after.total == len(after.rows):  # Late events came.
        return as_assumed(f"{rows} events.")
    if rows >= granted or after.marks != before.marks:
        raise EventsChanged
    if goes_on(recorder, before):
        raise Undecided("No range was found that fits on one page.")
    wrong = count if count != rows else before.total
    name = "count-high" if wrong > rows else "count-low"
    return differs(name, f"{wrong} counted, {rows} served.")


def longest_range(recorder: Recorder, sample: RecordedPage) -> Finding:
    try:
        recorder.count(_around(recorder, sample))
    except RequestFailed as failure:
        if failure.status != 400:
            raise
        recorder.count(sample.query.span)  # This raises if RSA refuses every request.
        return differs("range-refused")
    return as_assumed()


def sum_of_halves(
    recorder: Recorder, sample: RecordedPage, shift: int, *, is_long: bool
) -> Finding:
    """Test a count against its halves, on a long range, where it might be capped or estimated."""
    require(sample.rows, 2)
    span = _around(recorder, sample) if is_long else sample.query.span
    halves = span.cut(_middle(sample, shift))
    parts = [recorder.page(half, size=1) for half in halves]
    whole, counts = recorder.count(span), [part.total for part in parts]
    if whole == sum(counts):
        return as_assumed(f"{whole} events.")
    for part in parts:
        again = recorder.page(*part.query)
        # The first event's date is compared too, since a purge and a late event can cancel.
        if (again.total, again.times[:1]) != (part.total, part.times[:1]):
            raise EventsChanged
    return differs("halves-differ", f"{whole} in all, but {' and '.join(map(str, counts))}.")


def _around(recorder: Recorder, sample: RecordedPage) -> Span:
    """Return the longest range that the collector asks for, with the sample in it."""
    oldest = latest(recorder, recorder.log.retention).start + LONGEST_RANGE // 24
    start = min(max(sample.query.span.end - LONGEST_RANGE, oldest), sample.query.span.start)
    return Span(start, start + LONGEST_RANGE)


def _middle(sample: RecordedPage, shift: int) -> int:
    """Return a time to cut at. It is far from any event, so that inexact bounds do not matter."""
    span = sample.query.span
    times = sorted(at + shift for at in sample.times if span.start < at + shift < span.end)
    pauses = span.cut(*times)[1:-1] or [span]
    pause = max(pauses[len(pauses) // 4 :], key=lambda each: each.length)
    return pause.start + pause.length // 2


Pair = tuple[Mark, Mark]


def order(recorder: Recorder) -> Finding:
    runs = [answer.times for answer in recorder.answers] + _across_pages(recorder.answers)
    steps = [later - earlier for run in runs for earlier, later in pairwise(run)]
    rising, falling = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if len({row.at for row in recorder.events} - {None}) < 3 or not rising + falling:
        raise Undecided(TOO_FEW)
    if not falling:
        return as_assumed()
    if not rising:
        return differs("newest-first")
    marks = ([row.mark for row in answer.rows] for answer in recorder.answers)
    untied = {(a, b) for each in marks for a, b in pairwise(each) if a[1] != b[1]}
    _, reversals = _compare(recorder.answers, untied)
    return differs("no-order" if reversals else "other-order")


def ties(recorder: Recorder) -> Finding:
    richest = max(recorder.answers, key=lambda answer: len(_tied(answer)))
    if not _tied(richest):
        raise Undecided("No two events that were seen share a time.")
    for _ in range(FEWEST_COMPARISONS + 1):
        pairs = {pair for answer in recorder.answers for pair in _tied(answer)}
        comparisons, reversals = _compare(recorder.answers, pairs)
        if reversals:
            return differs("ties-shuffled")
        if comparisons >= FEWEST_COMPARISONS:
            return as_assumed(f"{comparisons} comparisons.")
        recorder.page(*richest.query)
    raise Undecided(TOO_FEW)


def _across_pages(answers: list[RecordedPage]) -> list[list[int]]:
    """Pair the first time of a range's first page with the last time of each later page.

    Pages may each be in order, and yet follow each other in another order. The two times are far
    apart, so that a few shifted rows cannot reverse them.
    """
    runs, firsts = [], {}
    for answer in answers:
        if answer.query.number == 0:
            firsts[answer.query] = answer
            continue
        first = firsts.get(answer.query._replace(number=0))
        if first and first.total == answer.total and len(first.times) >= ENOUGH and answer.times:
            runs.append([first.times[0], answer.times[-1]])
    return runs


def _tied(answer: RecordedPage) -> list[Pair]:
    by_time = defaultdict(list)
    for row in answer.rows:
        if row.at is not None:
            by_time[row.at].append(row.mark)
    return [pair for marks in by_time.values() for pair in pairwise(dict.fromkeys(marks))]


def _compare(answers: list[RecordedPage], pairs: set[Pair]) -> tuple[int, int]:
    """Count how often those pairs were seen again, and how often the other way round."""
    sightings = reversals = 0
    for answer in answers:
        marks = dict.fromkeys(row.mark for row in answer.rows)
        place = {mark: index for index, mark in enumerate(marks)}
        in_order = [place[a] < place[b] for a, b in pairs if a in place and b in place]
        sightings += len(in_order)
        reversals += in_order.count(False)
    return sightings - len(pairs), reversals
