"""Finding events to test with, in a tenant that may be nearly empty or very busy."""

from ..times import DAY, HOUR, MINUTE, Span
from .client import Answer, Client, Failed
from .findings import TOO_FEW, Undecided

SETTLED_AFTER = 10 * MINUTE  # newer events may still be on their way to a replica
LONGEST_RANGE = 6 * DAY + 3 * HOUR  # a little more than the collector ever asks for
ENOUGH = 20  # events
MOST_REQUESTS = 24  # by the end of the search
NARROWINGS = 4


def latest(client: Client, length: int) -> Span:
    end = client.time.estimate() - SETTLED_AFTER
    return Span(end - length, end)


def find_sample(client: Client) -> Answer:
    """The first page of the fullest range. Short ranges go first, to spare a busy tenant."""
    recent = [latest(client, length) for length in (HOUR, DAY, LONGEST_RANGE)]
    held = latest(client, min(client.log.retention, 40 * DAY) - HOUR)
    older = held.cut(*range(recent[-1].start, held.start, -LONGEST_RANGE))[:-1]
    unsettled = Span(held.end - HOUR, held.end + SETTLED_AFTER)
    spans = [*recent, *reversed(older), unsettled]
    answers: list[Answer] = []
    while spans and (client.wire.requests < MOST_REQUESTS or not answers):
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
