"""Getting one page of one log, through expired tokens and a failing service."""

import logging
import math
import random
from collections.abc import Callable
from functools import lru_cache, partial
from urllib.parse import urlencode

from ..backoff import Backoff
from ..clock import TICK, Lifetime
from ..errors import ServiceError, Stopped
from ..times import DAY, MINUTE, SECOND, Span, format_duration, format_time
from . import failures
from .attempt import Attempt
from .credentials import Credentials
from .failures import RangeFailed, TimedOut, Transient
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
TRIES_BEFORE_HALVING = 3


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
        self.has_worked = False
        self.latest_date = 0  # the latest Date that was believed
        self.dated_at = -math.inf
        self._failing = Span(0, 0)  # the range that is being narrowed down
        self.on_wait: Callable[[float], None] = lambda seconds: None
        self._credentials = credentials
        self._decoder = PageDecoder(log)
        self._tokens = tokens
        self._workers = workers
        self._transport = transport

    def start(self, span: Span | None, number: int, size: int, *, ahead: bool = False) -> Attempt:
        """Begin to fetch a page. No span means any request that costs RSA next to nothing."""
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
                if span and self._is_the_ranges_fault(error, span, backoff):
                    raise RangeFailed(f"{error}, for the events from {span}") from None
                if isinstance(error, TimedOut):
                    self.timeout = min(attempt.timeout * 2, LONGEST_TIMEOUT)
                level = logging.WARNING if backoff.failures == 3 else logging.DEBUG
                logger.log(level, "%s log: %s. Trying again.", self.log.name, error)
                if not backoff.wait(at_least=self._imposed_wait(backoff)):
                    if self.has_worked and backoff.failures == 1 and self.lifetime.remaining() < 1:
                        raise Stopped from None  # one slip as the time runs out is no outage
                    raise _unavailable(str(error)) from None
            attempt = self.start(span, number, size)

    def paused_for(self) -> float:
        return self.throttle.paused_for(self.log.name)

    def _is_the_ranges_fault(self, error: Transient, span: Span, backoff: Backoff) -> bool:
        """Tell a range that RSA cannot serve from an outage, by asking for a tiny one."""
        narrowing = self._failing.start <= span.start and span.end <= self._failing.end
        tried_enough = backoff.failures + 1 >= TRIES_BEFORE_HALVING
        if error.wait or error.rate_limited:
            return False
        if not (tried_enough or narrowing or isinstance(error, TimedOut)):
            return False
        try:
            self._decoder.decode(self._body(self.start(None, 0, 1), backoff), None)
        except Transient:
            return False
        self._failing = self._failing if narrowing else span
        return True

    def _body(self, attempt: Attempt, backoff: Backoff) -> bytes:
        try:
            while not attempt.done.wait(TICK):
                if attempt.age() > attempt.timeout:
                    raise TimedOut("RSA did not answer in time")
                if attempt.age() < 0:
                    self._imposed_wait(backoff)
                self.lifetime.check()
        except Stopped:
            silent = not self.has_worked or attempt.age() > STALLED_AFTER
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
        token = ""
        for _ in range(2):  # RSA answers 403 to an expired token, so a refusal earns one renewal
            token = self._tokens.get(deadline, refused=token)
            reply = self._transport.send(url + _bounds(span or self._tiny()), deadline, token=token)
            # A wrong clock can put the tiny range in the future, which RSA may refuse with 400.
            if reply.status not in ((401, 403) if span else (400, 401, 403)):
                break
            self.time.note(reply.date())
        if reply.status in (401, 403):
            if self.has_worked and not reply.body.lstrip().startswith(b"{"):
                raise failures.failure(reply)  # the key has worked, and this is not RSA speaking
            raise failures.refused_token(reply, self._credentials, self.log)
        if reply.status != 200:
            raise failures.failure(reply)

        # Only a real page tells the time: a proxy's error page may carry any Date.
        if b'"totalElements"' in reply.body:
            self.has_worked = True
            if self.time.believes(date := reply.date() or self.time.estimate()):
                self.latest_date, self.dated_at = date, self.lifetime.clock.monotonic()
        return reply.body

    def _tiny(self) -> Span:
        """A millisecond of the last days. It varies, in case RSA fails on some of them."""
        end = self.time.guess() - random.randint(10 * MINUTE, 5 * DAY)
        return Span(end - 1, end)


@lru_cache(maxsize=16)
def _bounds(span: Span) -> str:
    start, end = map(format_time, span)
    return "&" + urlencode({"startTimeAfter": start, "endTimeOnOrBefore": end})


def _unavailable(reason: str) -> ServiceError:
    return ServiceError(
        f"RSA is unavailable. {reason}. Try again later, or run `userevents check`."
    )
