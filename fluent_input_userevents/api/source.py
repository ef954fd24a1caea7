"""One log, as the collector sees it: RSA's time, and a page of any range."""

from ..errors import ServiceError
from ..times import DAY, HOUR, SECOND, Span
from .attempt import Attempt
from .client import Client
from .failures import BadRequest
from .pages import Page
from .service_clock import WITNESSES

EDGE_MARGIN = 10 * SECOND
FRESH_FOR = 1.0  # seconds that a reply's Date may stand for "now"


class Source:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.log = client.log
        self.clock = client.lifetime.clock

    def now(self) -> int:
        """RSA's time: never later than the real one, and seldom a second earlier."""
        asked_at = self.clock.monotonic()
        for _ in range(3 * WITNESSES):
            if self.client.dated_at >= asked_at - FRESH_FOR:
                return self.client.latest_date
            self.client.get(None, 0, 1)
        raise ServiceError("RSA's replies disagree about the time (Date). Check any proxy.")

    def held(self, span: Span) -> Span:
        """The part of a span that RSA still holds. Far from the edges, that costs no request."""
        guess = self.client.time.estimate()
        if guess - self.log.retention + DAY < span.start and span.end < guess + HOUR:
            return span
        now = self.now()
        return Span(max(span.start, now - self.log.retention), min(span.end, now))

    def probe(self, span: Span) -> Page:
        """How many events a span holds, and the first of them."""
        return self.page(span, 0, 1)

    def page(self, span: Span, number: int, size: int, begun: Attempt | None = None) -> Page:
        """RSA does not document two refusals, which are harmless: counts are compared later."""
        try:
            return self.client.get(span, number, size, begun)
        except BadRequest:
            edge = self.client.time.estimate() - self.log.retention + EDGE_MARGIN
            if span.start < edge < span.end:  # the start aged out of retention meanwhile
                return self.client.get(Span(edge, span.end), number, size)
            if number > 0 or span.end <= edge:  # a purge took the page
                return Page([], total=0, pages=0, size=size)
            raise
