"""Finding events to test with, in a tenant that may be nearly empty or very busy."""

from ...rsa.pager import MOST_PAGES
from ...times import DAY, HOUR, MINUTE, Span
from .recorder import Answer, Client, Failed
from .table import TOO_FEW, Undecided

SETTLED_AFTER = 10 * MINUTE  # newer events may still be on their way to a replica
LONGEST_RANGE = 6 * DAY + 3 * HOUR  # a little more than the collector ever asks for
ENOUGH = 20  # events
SEARCH_REQUESTS = 24
READING_REQUESTS = 52  # so that a few are left for the last tests
FURTHER_PAGES = 8
NARROWINGS = 4


def latest(client: Client, length: int) -> Span:
    end = client.time.estimate() - SETTLED_AFTER
    return Span(end - length, end)


def find_sample(client: Client) -> Answer:
    """The first page of the fullest range. Short ranges go first, to spare a busy tenant."""
    recent = [latest(client, length) for length in (HOUR, DAY, LONGEST_RANGE)]
    unsettled = Span(recent[0].start, recent[0].end + SETTLED_AFTER)
    spans = [*recent, *_weeks(client)[1:], unsettled]
    answers: list[Answer] = []
    while spans and (client.wire.requests < SEARCH_REQUESTS or not answers):
        span = spans.pop(0)
        wanted = client.log.page_size if span in recent else ENOUGH
        if any(len(answer.rows) >= wanted for answer in answers):
            break
        try:
            answers.append(client.page(span, tries=2))
        except Failed:
            # It may hold too much. Try its newest sixteenth, and then the rest in two.
            parts = span.cut(span.start + span.length // 2, span.end - span.length // 16)
            spans[:0] = reversed(parts)
    return max(answers[::-1], key=lambda answer: len(answer.rows))


def read_further(client: Client, sample: Answer, *, in_long_ranges: bool) -> None:
    """More events for the tests that look at all: the sample's later pages, and other weeks."""
    last = min(-(-sample.total // max(len(sample.rows), 1)), MOST_PAGES) - 1
    step = max(-(-last // FURTHER_PAGES), 1)
    places = [(sample.query.span, number) for number in range(last, 0, -step)]
    if in_long_ranges and len(client.events) >= ENOUGH:  # or else the search has read them
        places += [(week, 0) for week in _weeks(client)]
    for span, number in places:
        if client.wire.requests < READING_REQUESTS:
            client.page(span, number, tries=1)


def _weeks(client: Client) -> list[Span]:
    """The last 40 days in the longest ranges, newest first."""
    held = latest(client, 40 * DAY - HOUR)
    return held.cut(*range(held.end, held.start, -LONGEST_RANGE))[::-1]


def narrow(client: Client, sample: Answer, granted: int, shift: int) -> Answer:
    """A part of the sample that fits on one page, with room to spare."""
    answer = sample
    for _ in range(NARROWINGS):
        if len(answer.rows) < granted or not answer.times:
            break
        times = sorted(time + shift for time in answer.times)
        kept = len(times) * 3 // 4
        if answer.times not in (sorted(answer.times), sorted(answer.times, reverse=True)):
            kept = kept * len(times) // max(answer.total, len(times))  # they lie far apart
        first = (len(times) - kept) // 2
        span = answer.query.span
        span = Span(max(times[first] - 1, span.start), min(times[first + kept], span.end))
        if span.length <= 0 or span == answer.query.span:
            break
        answer = client.page(span)
    if len(answer.rows) >= granted:
        raise Undecided("No range was found that fits on one page.")
    return answer


def require(answer: Answer, events: int) -> None:
    if len(answer.rows) < events:
        raise Undecided(TOO_FEW)
