"""One log as the collector uses it: RSA's time, a page of any range, and a budget of requests."""

from ..auth.credentials import Credentials
from ..errors import ServiceError
from ..net.replies import BadRequest, NotFound
from ..net.server_clock import WITNESSES
from ..net.workers import Request
from ..times import DAY, HOUR, SECOND, Span
from .fetcher import Fetcher, RangeFailed
from .logs import Log
from .pages import Page
from .session import Session

# Several times the requests that it takes to narrow seven days down to one row.
MOST_WITHOUT_PROGRESS = 240

EDGE_MARGIN = 10 * SECOND
FRESH_FOR = 1.0  # For this many seconds, a reply's Date header may be taken for "now".


class Stalled(ServiceError):
    """RSA answers, but its answers neither give an event nor let the reading advance."""


class RequestBudget:
    """Counts requests that achieve nothing, so that no loop can spin against RSA."""

    def __init__(self) -> None:
        self.since_delivery = 0
        self._without_progress = 0

    def spend(self, span: Span) -> None:
        if self._without_progress >= MOST_WITHOUT_PROGRESS:
            self.renew()
            raise Stalled(
                f"{MOST_WITHOUT_PROGRESS} requests in a row neither gave a new event nor got past "
                f"{span}: RSA's replies do not fit the ranges asked for. Nothing was skipped. "
                "Run `userevents check --deep` to see how they differ."
            )
        self.since_delivery += 1
        self._without_progress += 1

    def note_progress(self) -> None:
        self._without_progress = 0

    def renew(self) -> None:
        """Start counting afresh, after a delivery or when a new step begins."""
        self.since_delivery = self._without_progress = 0


class Source:
    def __init__(self, session: Session, log: Log) -> None:
        self.session = session
        self.log = log
        self.fetcher = Fetcher(session, log)
        self.budget = RequestBudget()
        self.has_caught_up = False  # A poll of this run has read up to now.
        self.is_followed = False  # The run polls until it is stopped.
        self.batch_size = 0  # events that the caller wants in one batch, if more than a page
        self.time = session.time
        self.lifetime = session.lifetime
        self.clock = session.lifetime.clock

    @property
    def credentials(self) -> Credentials:
        return self.fetcher.tokens.credentials

    def now(self) -> int:
        """Return RSA's time. It is never ahead of the real one, and seldom a second behind."""
        asked_at = self.clock.monotonic()
        for _ in range(3 * WITNESSES):
            if self.fetcher.dated_at >= asked_at - FRESH_FOR:
                return self.fetcher.latest_date
            self.fetcher.get(None, 0, 1)
        raise ServiceError("RSA's replies disagree about the time (Date). Check any proxy.")

    def held(self, span: Span) -> Span:
        """Return the part of a span that RSA still holds. Only near its edges is RSA asked."""
        guess = self.time.estimate()
        if guess - self.log.retention + DAY < span.start and span.end < guess + HOUR:
            return span
        now = self.now()
        return Span(max(span.start, now - self.log.retention), min(span.end, now))

    def probe(self, span: Span) -> Page:
        """Return a page with only the span's first event. It also gives the span's count."""
        return self.page(span, 0, 1)

    def page(self, span: Span, number: int, size: int, begun: Request | None = None) -> Page:
        """Return one page of a span, or of the part of it that is within retention.

        RSA does not document its answer to a start before retention. It may refuse the range, fail
        on it or call it empty, so in each of those cases the part that it still holds is asked for.
        """
        self.budget.spend(span)
        try:
            page = self._get(span, number, size, begun)
            if page.events or page.total or span.start >= self._edge():
                return page
        except RangeFailed:
            if span.start >= self._edge():
                raise
        if span.end <= (edge := self._edge()):
            return _empty(size)
        return self._get(Span(edge, span.end), number, size)

    def _get(self, span: Span, number: int, size: int, begun: Request | None = None) -> Page:
        try:
            return self.fetcher.get(span, number, size, begun)
        except NotFound:
            if number == 0:
                raise
        except BadRequest as error:
            if number == 0:
                self.fetcher.get(None, 0, size)  # This raises if RSA refuses every range.
                self.now()  # A wrong idea of RSA's time may have caused the refusal.
                raise RangeFailed(f"{error}") from None
        # A page past the end may be refused. If this one was not past it, the count shows that.
        return _empty(size)

    def _edge(self) -> int:
        """Return the earliest start that is safely within retention."""
        return self.time.estimate() - self.log.retention + EDGE_MARGIN


def _empty(size: int) -> Page:
    return Page([], total=0, pages=0, size=size)
