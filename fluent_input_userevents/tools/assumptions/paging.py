"""Tests of pages: their size, their counts, their order, and what comes past the last one."""

from collections import Counter, defaultdict
from itertools import pairwise

from ...times import DAY, HOUR, MINUTE, Span
from .recorder import Answer, Client, Failed, Mark, Row
from .sample import ENOUGH, LONGEST_RANGE, latest, require
from .table import TOO_FEW, Finding, Moved, Undecided, as_assumed, differs

FEWEST_COMPARISONS = 6  # of two tied events; shuffled, they pass that one time in 64


class PageSize:
    def __init__(self, client: Client, span: Span) -> None:
        self.granted = client.log.page_size
        self._client = client
        self._span = span

    def test(self) -> Finding:
        asked = self.granted = self._client.log.page_size
        first = self._client.page(self._span)
        served, stated = len(first.rows), first.envelope.get("pageSize")
        if served > asked:
            return differs("larger-pages", f"{served} came when {asked} were asked for.")
        if served == asked:
            return as_assumed(f"{asked}.")
        if goes_on(self._client, first):
            self.granted = max(served, 1)
        elif type(stated) is int and served < stated < asked:
            self.granted = stated  # not `served`, which a short last page may state
        else:
            raise Undecided("Too few events to fill a page.")
        return differs("smaller-pages", f"{self.granted} of the {asked} asked for.")


def goes_on(client: Client, first: Answer) -> bool:
    """Whether a second page has further events. The count alone may be wrong."""
    if first.total <= len(first.rows):
        return False
    return any(row.mark not in first.marks for row in _rows(client, first.query.span, 1))


def pages_add_up(client: Client, small: Answer) -> Finding:
    """A range that fits on one page, read again in three."""
    span = small.query.span
    whole = client.page(span)
    require(whole, 5)
    size = -(-len(whole.rows) // 3)
    pages = [_rows(client, span, number, size) for number in range(3)]
    if len(pages[0]) > size:
        return differs("size-ignored")
    marks = [[row.mark for row in page] for page in pages]
    if Counter(marks[0] + marks[1] + marks[2]) == Counter(row.mark for row in whole.rows):
        return as_assumed()
    again = client.page(span)
    if again.marks != whole.marks:
        raise Moved
    missed = whole.marks.difference(*marks)
    ties = Counter(row.date for row in whole.rows)
    if marks[0] == marks[1] == marks[2]:
        return differs("number-ignored")
    is_shuffled = again.rows != whole.rows or all(ties[date] > 1 for _, date in missed)
    if is_shuffled and marks[0] != marks[1]:
        return differs("pages-overlap")
    return differs("pages-skip")


def page_past_the_end(client: Client, small: Answer, granted: int) -> Finding:
    span = small.query.span
    try:
        past = client.page(span, number=1)
    except Failed as failure:
        name = "past-end-fails" if failure.may_pass else "past-end-refused"
        name = "past-end-not-found" if failure.status == 404 else name
        return _refusal(client, failure, span, name)
    if not past.rows:
        return as_assumed("It was empty.")
    if past.total > granted or not past.marks <= small.marks:
        raise Moved
    return differs("past-end-repeats")


def start_past_retention(client: Client) -> Finding:
    edge = client.time.estimate() - client.log.retention
    held = Span(edge + 5 * MINUTE, edge + DAY)
    try:
        across = client.page(Span(edge - HOUR, held.end), size=1)
    except Failed as failure:
        name = "past-retention-fails" if failure.may_pass else "past-retention-refused"
        return _refusal(client, failure, held, name)
    if across.rows:
        return as_assumed("It got events.")
    if client.page(held, size=1).rows:
        return differs("past-retention-empty")
    return as_assumed("It got an empty page, since no event is that old.")


def _rows(client: Client, span: Span, number: int, size: int = 0) -> list[Row]:
    """No rows, if it is refused as past the end."""
    try:
        return client.page(span, number, size).rows
    except Failed as failure:
        if number and failure.status in (400, 404):
            return []
        raise


def _refusal(client: Client, failure: Failed, ordinary: Span, difference: str) -> Finding:
    if failure.status in (0, 502, 503, 504):  # that is load, and no rule
        raise failure
    client.page(ordinary, size=1)  # fails if everything does
    if failure.status == 400:
        return as_assumed("It got HTTP 400.")
    return differs(difference, str(failure))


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


Pair = tuple[Mark, Mark]


def order(client: Client) -> Finding:
    runs = [answer.times for answer in client.answers] + _across_pages(client.answers)
    steps = [later - earlier for run in runs for earlier, later in pairwise(run)]
    rising, falling = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if len({row.at for row in client.events} - {None}) < 3 or not rising + falling:
        raise Undecided(TOO_FEW)
    if not falling:
        return as_assumed()
    if not rising:
        return differs("newest-first")
    marks = ([row.mark for row in answer.rows] for answer in client.answers)
    untied = {(a, b) for each in marks for a, b in pairwise(each) if a[1] != b[1]}
    _, reversals = _compare(client.answers, untied)
    return differs("no-order" if reversals else "other-order")


def ties(client: Client) -> Finding:
    richest = max(client.answers, key=lambda answer: len(_tied(answer)))
    if not _tied(richest):
        raise Undecided("No two events that were seen share a time.")
    for _ in range(FEWEST_COMPARISONS + 1):
        pairs = {pair for answer in client.answers for pair in _tied(answer)}
        comparisons, reversals = _compare(client.answers, pairs)
        if reversals:
            return differs("ties-shuffled")
        if comparisons >= FEWEST_COMPARISONS:
            return as_assumed(f"{comparisons} comparisons.")
        client.page(*richest.query)
    raise Undecided(TOO_FEW)


def _across_pages(answers: list[Answer]) -> list[list[int]]:
    """Pages may each be in order, and yet come in another. Distant ends allow for shifted rows."""
    runs, firsts = [], {}
    for answer in answers:
        if answer.query.number == 0:
            firsts[answer.query] = answer
            continue
        first = firsts.get(answer.query._replace(number=0))
        if first and first.total == answer.total and len(first.times) >= ENOUGH and answer.times:
            runs.append([first.times[0], answer.times[-1]])
    return runs


def _tied(answer: Answer) -> list[Pair]:
    by_time = defaultdict(list)
    for row in answer.rows:
        if row.at is not None:
            by_time[row.at].append(row.mark)
    return [pair for marks in by_time.values() for pair in pairwise(dict.fromkeys(marks))]


def _compare(answers: list[Answer], pairs: set[Pair]) -> tuple[int, int]:
    """How often those pairs were seen again, and how often the other way round."""
    sightings = reversals = 0
    for answer in answers:
        marks = dict.fromkeys(row.mark for row in answer.rows)
        place = {mark: index for index, mark in enumerate(marks)}
        in_order = [place[a] < place[b] for a, b in pairs if a in place and b in place]
        sightings += len(in_order)
        reversals += in_order.count(False)
    return sightings - len(pairs), reversals
