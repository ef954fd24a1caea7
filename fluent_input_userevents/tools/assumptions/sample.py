"""Finding events to test with, in a tenant that may be nearly empty or very busy."""

from ...rsa.pager import MOST_PAGES
from ...times import DAY, HOUR, MINUTE, Span
from .recorder import RecordedPage, Recorder, RequestFailed, Row
from .table import TOO_FEW, Undecided

SETTLED_AFTER = 10 * MINUTE  # Newer events may still be on their way to a replica.
LONGEST_RANGE = 6 * DAY + 3 * HOUR  # The collector never asks for quite this much.
ENOUGH = 20  # A sample of this many events is enough.
SEARCH_REQUESTS = 24
READING_REQUESTS = 52  # This leaves a few requests for the last tests.
FURTHER_PAGES = 8
NARROWINGS = 4


def latest(recorder: Recorder, length: int) -> Span:
    end = recorder.time.estimate() - SETTLED_AFTER
    return Span(end - length, end)


def find_sample(recorder: Recorder) -> RecordedPage:
    """Return the first page of the fullest range. Short ones go first, to spare a busy tenant."""
    recent = [latest(recorder, length) for length in (HOUR, DAY, LONGEST_RANGE)]
    unsettled = Span(recent[0].start, recent[0].end + SETTLED_AFTER)
    spans = [*recent, *_weeks(recorder)[1:], unsettled]
    answers: list[RecordedPage] = []
    while spans and (recorder.transport.requests < SEARCH_REQUESTS or not answers):
        span = spans.pop(0)
        wanted = recorder.log.page_size if span in recent else ENOUGH
        if any(len(answer.rows) >= wanted for answer in answers):
            break
        try:
            answers.append(recorder.page(span, tries=2))
        except RequestFailed:
            # It may hold too much. Try its newest sixteenth, and then the rest in two.
            parts = span.cut(span.start + span.length // 2, span.end - span.length // 16)
            spans[:0] = reversed(parts)
    return max(answers[::-1], key=lambda answer: len(answer.rows))


def read_further(recorder: Recorder, sample: RecordedPage, *, in_long_ranges: bool) -> None:
    """Read the sample's later pages and other weeks, for the tests that look at every event."""
    last = min(-(-sample.total // max(len(sample.rows), 1)), MOST_PAGES) - 1
    step = max(-(-last // FURTHER_PAGES), 1)
    places = [(sample.query.span, number) for number in range(last, 0, -step)]
    if in_long_ranges and len(recorder.events) >= ENOUGH:  # With fewer, `find_sample` read them.
        places += [(week, 0) for week in _weeks(recorder)]
    for span, number in places:
        if recorder.transport.requests < READING_REQUESTS:
            recorder.page(span, number, tries=1)


def _weeks(recorder: Recorder) -> list[Span]:
    """Return the last 40 days in the longest ranges, newest first."""
    held = latest(recorder, 40 * DAY - HOUR)
    return held.cut(*range(held.end, held.start, -LONGEST_RANGE))[::-1]


def narrow(recorder: Recorder, sample: RecordedPage, granted: int, shift: int) -> RecordedPage:
    """Return a part of the sample that fits on one page, with room to spare."""
    answer = sample
    for _ in range(NARROWINGS):
        if len(answer.rows) < granted or not answer.times:
            break
        times = sorted(time + shift for time in answer.times)
        kept = len(times) * 3 // 4
        if answer.times not in (sorted(answer.times), sorted(answer.times, reverse=True)):
            kept = kept * len(times) // max(answer.total, len(times))  # They lie far apart.
        first = (len(times) - kept) // 2
        span = answer.query.span
        span = Span(max(times[first] - 1, span.start), min(times[first + kept], span.end))
        if span.length <= 0 or span == answer.query.span:
            break
        answer = recorder.page(span)
    if len(answer.rows) >= granted:
        raise Undecided("No range was found that fits on one page.")
    return answer


def require(rows: list[Row], fewest: int) -> list[Row]:
    if len(rows) < fewest:
        raise Undecided(TOO_FEW)
    return rows
