"""One log, as the collector sees it: RSA's time, a page of any range, and a budget of requests."""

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

MOST_WITHOUT_PROGRESS = 240  # several times what narrowing seven days down to one row takes

EDGE_MARGIN = 10 * SECOND
FRESH_FOR = 1.0  # seconds that a reply's Date may stand for "now"


class Stalled(ServiceError):
    """RSA answers, but its answers lead nowhere."""


class Budget:
    def __init__(self) -> None:
        self.fruitless = 0  # requests since an event was delivered
        self._without_progress = 0  # and since the reading last moved on

    def spend(self, span: Span) -> None:
        if self._without_progress >= MOST_WITHOUT_PROGRESS:
            self.renew()
            raise Stalled(
                f"{MOST_WITHOUT_PROGRESS} requests in a row neither gave a new event nor got past "
                f"{span}: RSA's replies do not fit the ranges asked for. Nothing was skipped. "
                "Run `userevents check --deep` to see how they differ."
            )
        self.fruitless += 1
        self._without_progress += 1

    def note_progress(self) -> None:
        self._without_progress = 0

    def renew(self) -> None:
        """After a delivery, and when a new task begins."""
        self.fruitless = self._without_progress = 0


class Source:
    def __init__(self, session: Session, log: Log) -> None:
        self.session = session
        self.log = log
        self.fetcher = Fetcher(session, log)
        self.budget = Budget()
        self.time = session.time
        self.lifetime = session.lifetime
        self.clock = session.lifetime.clock

    @property
    def credentials(self) -> Credentials:
        return self.fetcher.tokens.credentials

    def now(self) -> int:
        """RSA's time: never later than the real one, and seldom a second earlier."""
        asked_at = self.clock.monotonic()
        for _ in range(3 * WITNESSES):
            if self.fetcher.dated_at >= asked_at - FRESH_FOR:
                return self.fetcher.latest_date
            self.fetcher.get(None, 0, 1)
        raise ServiceError("RSA's replies disagree about the time (Date). Check any proxy.")

    def held(self, span: Span) -> Span:
        """The part of a span that RSA still holds. Far from the edges, that costs no request."""
        guess = self.time.estimate()
        if guess - self.log.retention + DAY < span.start and span.end < guess + HOUR:
            return span
        now = self.now()
        return Span(max(span.start, now - self.log.retention), min(span.end, now))

    def probe(self, span: Span) -> Page:
        """How many events a span holds, and the first of them."""
        return self.page(span, 0, 1)

    def page(self, span: Span, number: int, size: int, begun: Request | None = None) -> Page:
        """RSA does not say how it answers a start past retention. It may refuse the range, fail
        on it or call it empty, so in each case the part that it still holds is asked for.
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
                self.fetcher.get(None, 0, size)  # raises if every range is refused
                self.now()  # a wrong idea of RSA's time may be why this one was
                raise RangeFailed(f"{error}") from None
        # A page past the end may be refused. If this one was not past it, the count shows that.
        return _empty(size)

    def _edge(self) -> int:
        """A start that is safely within retention."""
        return self.time.estimate() - self.log.retention + EDGE_MARGIN


def _empty(size: int) -> Page:
    return Page([], total=0, pages=0, size=size)
