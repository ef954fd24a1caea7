"""Asking one log for pages, and recording each as it came, without the collector's repairs."""

import json
import math
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlencode

from ...auth.credentials import Credentials
from ...auth.tokens import Tokens
from ...clock import Lifetime
from ...errors import CredentialsError, Error, UsageError
from ...net.proxies import ProxyRefused
from ...net.replies import Reply, TimedOut, Transient
from ...net.server_clock import WITNESSES, ServerClock
from ...rsa.logs import Log
from ...rsa.pages import decode_page
from ...rsa.repairs import decode_leniently
from ...times import HOUR, Span, format_time, read_instant
from .paced_transport import Halted, PacedTransport
from .table import Undecided

TRIES = 3
# The check stops after this many failures in a row, or after failing for this long.
OUTAGE_REQUESTS, OUTAGE_SECONDS = 12, 90

SEE_CHECK = "`userevents check` without --deep says more, in lines that are not safe to publish."

Mark = tuple[str, str]
_sorted_json = json.JSONEncoder(sort_keys=True).encode


class Row(NamedTuple):
    """One event as RSA sent it. `id`, `date` and `rest` are its parts as text, for comparing."""

    fields: dict[str, Any]
    at: int | None  # This is the date that it shows, if that can be read.
    id: str  # It is empty if the event has none.
    date: str
    rest: str

    @classmethod
    def of(cls, entry: Any) -> "Row":
        fields = entry if isinstance(entry, dict) else {}
        rest = dict(fields)
        id_, date = rest.pop("eventId", None), rest.pop("eventLogDate", None)
        return cls(
            fields,
            read_instant(date) if isinstance(date, str) else None,
            "" if id_ is None else repr(id_),
            repr(date),
            _sorted_json(rest),
        )

    @property
    def mark(self) -> Mark:
        """What the event is recognised by in another reply."""
        return self.id or self.rest, self.date


class PageQuery(NamedTuple):
    span: Span
    number: int
    size: int


class RecordedPage(NamedTuple):
    query: PageQuery
    envelope: dict[str, Any]
    array: str  # This field of the envelope holds the rows.
    total: int
    rows: list[Row]

    @property
    def marks(self) -> set[Mark]:
        return {row.mark for row in self.rows}

    @property
    def times(self) -> list[int]:
        return [row.at for row in self.rows if row.at is not None]


class RequestFailed(Undecided):
    """A request that got no page."""

    def __init__(self, error: Error, status: int, envelope: dict[str, Any]) -> None:
        super().__init__(describe(error, status))
        self.exit_code = error.exit_code
        self.status = status
        self.envelope = envelope  # This JSON object came in place of a page, if any did.
        self.is_transient = isinstance(error, Transient) and not isinstance(error, TimedOut)

    def halt(self) -> Halted:
        return Halted(f"{self} {SEE_CHECK}", self.exit_code)


class Recorder:
    """Requests the pages of one log, and keeps them all in `answers`."""

    def __init__(
        self, transport: PacedTransport, credentials: Credentials, log: Log, lifetime: Lifetime
    ) -> None:
        self.transport = transport
        self.credentials = credentials
        self.log = log
        self.answers: list[RecordedPage] = []
        self.time = ServerClock(lifetime.clock)
        self._lifetime = lifetime
        self._tokens = Tokens(credentials, log.scope, transport.send, self.time)
        self._is_dated = False  # The last reply had a Date header that can be believed.
        self._failures = 0
        self._outage: Halted | None = None
        self._worked_at = lifetime.clock.monotonic()

    @property
    def events(self) -> list[Row]:
        """Each event that has been seen, once."""
        return list({row.mark: row for answer in self.answers for row in answer.rows}.values())

    def learn_time(self) -> None:
        """Learn RSA's time from the replies to a few requests for an empty range."""
        for _ in range(WITNESSES + 1):
            guess = self.time.guess()
            try:
                self.page(Span(guess - HOUR - 1, guess - HOUR), size=1)
            except RequestFailed as failure:
                # A wrong clock can put that range in the future, which RSA may refuse.
                if failure.status != 400 or abs(self.time.guess() - guess) < HOUR:
                    raise
            if self._is_dated:
                return

    def page(self, span: Span, number: int = 0, size: int = 0, tries: int = TRIES) -> RecordedPage:
        query = PageQuery(span, number, size or self.log.page_size)
        for pause in range(1, tries):
            try:
                return self._ask(query)
            except RequestFailed as failure:
                if not failure.is_transient:
                    raise
            self._lifetime.sleep(pause)
        return self._ask(query)

    def count(self, span: Span) -> int:
        """Ask for a range's count in the way that the collector does."""
        return self.page(span, size=1).total

    def _ask(self, query: PageQuery) -> RecordedPage:
        if self._outage:
            raise self._outage
        clock = self._lifetime.clock
        envelope: dict[str, Any] = {}
        try:
            reply = self._send(query)
            envelope = _envelope(reply.body)
            page = decode_page(reply.body, self.log, None)  # The collector must accept it too.
        except Error as error:
            failure = RequestFailed(error, self.transport.status, envelope)
            self._failures += 1
            failing_for = clock.monotonic() - self._worked_at
            most_failures = 2 if isinstance(error, CredentialsError) else OUTAGE_REQUESTS
            if self._failures >= most_failures or failing_for > OUTAGE_SECONDS:
                self._outage = failure.halt()
            raise self._outage or failure from None
        self._failures, self._worked_at = 0, clock.monotonic()
        self._is_dated = self.time.believes(reply.date() or self.time.estimate())
        arrays = [n for n in self.log.arrays or envelope if isinstance(envelope.get(n), list)]
        rows = [Row.of(entry) for entry in envelope[arrays[0]]] if arrays else []
        array = arrays[0] if arrays else ""
        self.answers.append(RecordedPage(query, envelope, array, page.total, rows))
        return self.answers[-1]

    def _send(self, query: PageQuery) -> Reply:
        values = {
            "pageNumber": query.number,
            "pageSize": query.size,
            "startTimeAfter": format_time(query.span.start),
            "endTimeOnOrBefore": format_time(query.span.end),
        }
        url, token = f"{self.credentials.api_url}/{self.log.path}?{urlencode(values)}", ""
        for _ in range(2):  # A token is renewed once, since a wrong clock may have dated it.
            token = self._tokens.get(math.inf, refused=token)
            reply = self.transport.send(url, math.inf, token=token)
            if reply.status == 200:
                return reply
            if reply.status in (400, 401, 403):
                self.time.note(reply.date())
            if reply.status not in (401, 403):
                raise reply.failure()
        raise CredentialsError


def _envelope(body: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(decoded := decode_leniently(body), dict):
            return decoded
    raise Transient("not a JSON object")


def describe(error: Error, status: int) -> str:
    """Describe a failure in words that can be published. `status` is 0 if no reply came."""
    if isinstance(error, CredentialsError):
        return f"RSA refused the key, or its permission for this log (HTTP {status})."
    if isinstance(error, ProxyRefused):
        return "The proxy refused the user name or password (HTTP 407)."
    if isinstance(error, TimedOut):
        return "RSA did not answer in time."
    if not status and isinstance(error, UsageError):
        return "The TLS certificate is not trusted. A private CA goes in --ca-file."
    if not status:
        return "The connection failed, or the reply could not be read."
    if status == 200:
        return "The reply was not what RSA's API sends."
    if 300 <= status < 400:
        return f"The reply was a redirect that cannot be followed (HTTP {status})."
    return f"RSA answered HTTP {status}."
