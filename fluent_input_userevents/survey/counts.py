"""Counts: against the rows served, and against the counts of a range's two parts."""

from ..times import Span
from .client import Answer, Client, Failed
from .findings import Finding, Moved, Undecided, as_assumed, differs
from .paging import goes_on
from .sample import LONGEST_RANGE, latest, require


def count_equals_rows(client: Client, small: Answer, granted: int) -> Finding:
    span = small.query.span
    before, count = client.page(span), client.count(span)
    require(before, 2)
    rows = len(before.rows)
    if before.total == count == rows:
        return as_assumed(f"{rows} events.")
    after = client.page(span)
    if before.total == rows <= count <= after.total == len(after.rows):  # late events came
        return as_assumed(f"{rows} events.")
    if rows >= granted or after.marks != before.marks:
        raise Moved
    if goes_on(client, before):
        raise Undecided("No range was found that fits on one page.")
    wrong = count if count != rows else before.total
    name = "count-high" if wrong > rows else "count-low"
    return differs(name, f"{wrong} counted, {rows} served.")


def longest_range(client: Client, sample: Answer) -> Finding:
    try:
        client.count(_around(client, sample))
    except Failed as failure:
        if failure.status != 400:
            raise
        client.count(sample.query.span)  # fails if everything does
        return differs("range-refused")
    return as_assumed()


def sum_of_halves(client: Client, sample: Answer, shift: int, *, is_long: bool) -> Finding:
    """A long range, since that is where a count would be capped or estimated."""
    require(sample, 2)
    span = _around(client, sample) if is_long else sample.query.span
    halves = span.cut(_middle(sample, shift))
    parts = [client.page(half, size=1) for half in halves]
    whole, counts = client.count(span), [part.total for part in parts]
    if whole == sum(counts):
        return as_assumed(f"{whole} events.")
    for part in parts:
        again = client.page(*part.query)
        # By the first event's date too, since a purge and a late event can cancel.
        if (again.total, again.times[:1]) != (part.total, part.times[:1]):
            raise Moved
    return differs("halves-differ", f"{whole} in all, but {' and '.join(map(str, counts))}.")


def _around(client: Client, sample: Answer) -> Span:
    """The longest range that the collector asks for, with the sample in it."""
    oldest = latest(client, client.log.retention).start + LONGEST_RANGE // 24
    start = min(max(sample.query.span.end - LONGEST_RANGE, oldest), sample.query.span.start)
    return Span(start, start + LONGEST_RANGE)


def _middle(sample: Answer, shift: int) -> int:
    """With events on both sides, and in the longest pause, to keep clear of the bounds' faults."""
    span = sample.query.span
    times = sorted(at + shift for at in sample.times if span.start < at + shift < span.end)
    pauses = span.cut(*times)[1:-1] or [span]
    pause = max(pauses[len(pauses) // 4 :], key=lambda each: each.length)
    return pause.start + pause.length // 2
