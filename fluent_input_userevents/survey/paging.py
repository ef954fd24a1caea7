"""Pages: their size, whether they add up, and what comes past the last one and past retention."""

from collections import Counter

from ..times import DAY, HOUR, MINUTE, Span
from .client import Answer, Client, Failed, Row
from .findings import Finding, Moved, Undecided, as_assumed, differs
from .sample import require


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
