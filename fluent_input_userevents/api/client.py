"""Getting one page of one log, through expired tokens and a failing service."""

import logging
import math
from collections.abc import Callable
from functools import lru_cache, partial
from urllib.parse import urlencode

from ..backoff import Backoff
from ..clock import TICK, Lifetime
from ..errors import ServiceError, Stopped
from ..times import SECOND, Span, format_duration, format_time
from . import failures
from .attempt import Attempt
from .credentials import Credentials
from .failures import TimedOut, Transient
from .logs import Log
from .pages import Page
from .service_clock import ServiceClock
from .shortcut import PageDecoder
from .throttle import Throttle
from .tokens import Tokens
from .transport import Transport
from .workers import Workers

logger = logging.getLogger(__name__)

FIRST_TIMEOUT = 15.0  # seconds for a whole reply; doubled each time that it proves too short
LONGEST_TIMEOUT = 120.0
STALLED_AFTER = 5.0


class Client:
    def __init__(
        self,
        log: Log,
        credentials: Credentials,
        tokens: Tokens,
        transport: Transport,
        workers: Workers,
        throttle: Throttle,
        time: ServiceClock,
        lifetime: Lifetime,
    ) -> None:
        self.log = log
        self.time = time
        self.throttle = throttle
        self.lifetime = lifetime
        self.timeout = FIRST_TIMEOUT
        self.latest_date = 0  # of the latest good reply
        self.answered_at = -math.inf
        self.on_wait: Callable[[float], None] = lambda seconds: None
        self._credentials = credentials
        self._decoder = PageDecoder(log)
        self._tokens = tokens
        self._workers = workers
        self._transport = transport

    def start(self, span: Span | None, number: int, size: int, *, ahead: bool = False) -> Attempt:
        """Begin to fetch a page. No span means RSA's default, the last day."""
        fetch = partial(self._fetch, span, number, size)
        attempt = Attempt(fetch, self.throttle, self.log.name, self.timeout)
        self.throttle.join(attempt, self.log.name, first=not ahead)
        self._workers.run(attempt.run)
        return attempt

    def get(self, span: Span | None, number: int, size: int, begun: Attempt | None = None) -> Page:
        """Wait for a page, and try again for as long as that makes sense."""
        backoff = Backoff(self.lifetime)
        self.lifetime.check()
        if begun is None:
            self._imposed_wait(backoff)
        attempt = begun or self.start(span, number, size)
        while True:
            try:
                # Decoded here and not by the worker: events that wait go cold in the CPU's cache,
                # which doubles the cost of a page.
                return self._decoder.decode(self._body(attempt, backoff), span)
            except Transient as error:
                if isinstance(error, TimedOut):
                    self.timeout = min(attempt.timeout * 2, LONGEST_TIMEOUT)
                level = logging.WARNING if backoff.failures == 3 else logging.DEBUG
                logger.log(level, "%s log: %s. Trying again.", self.log.name, error)
                if not backoff.wait(at_least=self._imposed_wait(backoff)):
                    if self.latest_date and backoff.failures == 1 and self.lifetime.remaining() < 1:
                        raise Stopped from None  # one slip as the time runs out is no outage
                    raise _unavailable(str(error)) from None
            attempt = self.start(span, number, size)

    def paused_for(self) -> float:
        return self.throttle.paused_for(self.log.name)

    def _body(self, attempt: Attempt, backoff: Backoff) -> bytes:
        try:
            while not attempt.done.wait(TICK):
                if attempt.age() > attempt.timeout:
                    raise TimedOut("RSA did not answer in time")
                if attempt.age() < 0:
                    self._imposed_wait(backoff)
                self.lifetime.check()
        except Stopped:
            silent = not self.latest_date or attempt.age() > STALLED_AFTER
            if not self.lifetime.stopped() and (silent or backoff.failures > 1):
                raise _unavailable("RSA did not answer within the time limit") from None
            raise
        finally:
            attempt.abandon()
        if isinstance(attempt.outcome, Exception):
            raise attempt.outcome
        return attempt.outcome

    def _imposed_wait(self, backoff: Backoff) -> float:
        """What is left of a pause that RSA asked for, if this run can sit it out."""
        seconds = self.paused_for()
        if seconds > 0.5:
            self.on_wait(seconds)
            if not backoff.can_wait(seconds):
                raise ServiceError(
                    f"RSA asked for a wait (Retry-After), of which "
                    f"{format_duration(seconds * SECOND)} is left. Nothing is lost; run again then."
                )
        return seconds

    def _fetch(self, span: Span | None, number: int, size: int, deadline: float) -> bytes:
        url = f"{self._credentials.api_url}/{self.log.path}?pageNumber={number}&pageSize={size}"
        url += _bounds(span) if span else ""

        token = ""
        for _ in range(2):  # RSA answers 403 to an expired token, so a refusal earns one renewal
            token = self._tokens.get(deadline, refused=token)
            reply = self._transport.send(url, deadline, token=token)
            if reply.status not in (401, 403):
                break
            self.time.observe(reply.date())
        else:
            if self.latest_date and not reply.body.lstrip().startswith(b"{"):
                raise failures.failure(reply)  # the key has worked, and this is not RSA speaking
            raise failures.refused_token(reply, self._credentials, self.log)
        if reply.status != 200:
            raise failures.failure(reply)

        # Only a real page dates a range: a proxy's error page may carry any time.
        if b'"totalElements"' in reply.body:
            date = reply.date()
            self.time.observe(date)
            self.latest_date = date or self.time.estimate()
            self.answered_at = self.lifetime.clock.monotonic()
        return reply.body


@lru_cache(maxsize=16)
def _bounds(span: Span) -> str:
    start, end = map(format_time, span)
    return "&" + urlencode({"startTimeAfter": start, "endTimeOnOrBefore": end})


def _unavailable(reason: str) -> ServiceError:
    return ServiceError(
        f"RSA is unavailable. {reason}. Try again later, or run `userevents check`."
    )
