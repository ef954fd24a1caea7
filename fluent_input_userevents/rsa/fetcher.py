"""Fetches one page of one log. It renews expired tokens and retries failed requests."""

import logging
import math
import random
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any
from urllib.parse import urlencode

from ..auth.tokens import Tokens, refused_token
from ..errors import ServiceError, Stopped
from ..net.pacing import Backoff, Traffic
from ..net.replies import Reply, TimedOut, Transient
from ..net.workers import Request
from ..times import DAY, MINUTE, SECOND, Span, format_duration, format_time
from .logs import Log
from .pages import Page, decode_page
from .session import Session
from .usual_pages import PageDecoder

logger = logging.getLogger(__name__)

FIRST_TIMEOUT = 15.0  # A reply may take this many seconds. The limit doubles if it is too short.
LONGEST_TIMEOUT = 120.0
STALLED_AFTER = 5.0  # A request without a reply after this many seconds counts as slow.
TRIES_BEFORE_HALVING = 3


class RangeFailed(ServiceError):
    """RSA fails on this range while it answers for another, so a smaller range may work."""


class Fetcher:
    def __init__(self, session: Session, log: Log) -> None:
        # Each log has its own token, so that a scope which the client lacks fails that log alone.
        self.tokens = Tokens(session.credentials, log.scope, self._send, session.time)
        self.traffic = Traffic()
        self.timeout = FIRST_TIMEOUT
        self.has_worked = False
        self.latest_date = 0  # This is the latest Date header that was believed.
        self.dated_at = -math.inf
        self.on_wait: Callable[[float], None] = lambda seconds: None
        self._session = session
        self._lifetime = session.lifetime
        self._log = log
        self._decoder = PageDecoder(log)
        self._failing = Span(0, 0)  # This range failed, and is being halved.

    def use_current_key(self) -> bool:
        """Switch to the session's key, and return whether it differs from the one in use."""
        session = self._session
        session.reload_key_if_changed()
        if is_new := session.credentials != self.tokens.credentials:
            self.tokens = Tokens(session.credentials, self._log.scope, self._send, session.time)
        return is_new

    def start(self, span: Span | None, number: int, size: int, *, ahead: bool = False) -> Request:
        """Start to fetch a page. Without a span, it asks for one millisecond, which is cheap."""
        fetch = partial(self._fetch, span, number, size)
        return self._session.workers.start(fetch, self._log.name, self.timeout, urgent=not ahead)

    def get(self, span: Span | None, number: int, size: int, begun: Request | None = None) -> Page:
        """Return a page, with retries. `begun` is a request for it that `start` already made."""
        backoff = Backoff(self._lifetime)
        self._lifetime.check()
        if begun is None:
            self._imposed_wait(backoff)
        request = begun or self.start(span, number, size)
        while True:
            try:
                # The worker does not decode the page, because events that then wait drop out of
                # the CPU's cache, which doubles their cost.
                return self._decoder.decode(self._body(request, backoff), span)
            except Transient as error:
                if span and self._is_the_ranges_fault(error, span, request, backoff):
                    raise RangeFailed(f"{error}, for the events from {span}") from None
                if isinstance(error, TimedOut):
                    self.timeout = min(request.timeout * 2, LONGEST_TIMEOUT)
                level = logging.WARNING if backoff.failures == 3 else logging.DEBUG
                logger.log(level, "%s log: %s. Trying again.", self._log.name, error)
                if not backoff.wait(at_least=self._imposed_wait(backoff)):
                    if self.has_worked and backoff.failures == 1 and self._lifetime.remaining() < 1:
                        raise Stopped from None  # One failure at the time limit is not an outage.
                    raise _unavailable(str(error)) from None
            request = self.start(span, number, size)

    def paused_for(self) -> float:
        return self._session.throttle.paused_for(self._log.name)

    def _is_the_ranges_fault(
        self, error: Transient, span: Span, request: Request, backoff: Backoff
    ) -> bool:
        """Return whether only this range fails. If a tiny range fails too, it is an outage."""
        narrowing = self._failing.start <= span.start and span.end <= self._failing.end
        tried_enough = backoff.failures + 1 >= TRIES_BEFORE_HALVING
        if error.wait or error.rate_limited:
            return False
        was_slow = isinstance(error, TimedOut) or request.age() > STALLED_AFTER
        if not (tried_enough or narrowing or was_slow):
            return False
        try:
            decode_page(self._body(self.start(None, 0, 1), backoff), self._log, None)
        except Transient:
            return False
        self._failing = self._failing if narrowing else span
        return True

    def _body(self, request: Request, backoff: Backoff) -> bytes:
        def check_age() -> None:
            if request.age() > request.timeout:
                raise TimedOut("RSA did not answer in time")
            if request.age() < 0:  # It is not sent yet, perhaps because RSA asked for a pause.
                self._imposed_wait(backoff)

        try:
            return request.wait(self._lifetime, check_age)
        except Stopped:
            silent = not self.has_worked or request.age() > STALLED_AFTER
            if not self._lifetime.stopped() and (silent or backoff.failures > 1):
                raise _unavailable("RSA did not answer within the time limit") from None
            raise

    def _imposed_wait(self, backoff: Backoff) -> float:
        """Return the seconds left of a pause that RSA asked for. Raise if the run cannot wait."""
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
        session, credentials = self._session, self.tokens.credentials
        url = f"{credentials.api_url}/{self._log.path}?pageNumber={number}&pageSize={size}"
        token = ""
        for _ in range(2):  # RSA answers 403 to an expired token, so it is renewed once.
            token = self.tokens.get(deadline, refused=token)
            reply = self._send(url + _bounds(span or self._tiny()), deadline, token=token)
            # A wrong clock can put the tiny range in the future, which RSA may refuse with 400.
            if reply.status not in ((401, 403) if span else (400, 401, 403)):
                break
            self._session.time.note(reply.date())
        if reply.status in (401, 403):
            if self.has_worked and not reply.body.lstrip().startswith(b"{"):
                raise reply.failure()  # The key has worked, so this is probably a proxy's refusal.
            raise refused_token(reply, credentials, self._log.scope)
        if reply.status != 200:
            raise reply.failure()

        # Only a real page tells the time: a proxy's error page may carry any Date.
        if b'"totalElements"' in reply.body:
            self.has_worked = True
            if session.time.believes(date := reply.date() or session.time.estimate()):
                self.latest_date, self.dated_at = date, self._lifetime.clock.monotonic()
        return reply.body

    def _send(self, url: str, deadline: float, **what: Any) -> Reply:
        status, started = "none", time.monotonic()
        try:
            reply = self._session.transport.send(url, deadline, **what)
            status = str(reply.status)
            return reply
        finally:
            self.traffic.add(status, time.monotonic() - started)

    def _tiny(self) -> Span:
        """Return a recent millisecond, chosen at random in case RSA fails on some of them."""
        end = self._session.time.guess() - random.randint(10 * MINUTE, 5 * DAY)
        return Span(end - 1, end)


@lru_cache(maxsize=16)
def _bounds(span: Span) -> str:
    start, end = map(format_time, span)
    return "&" + urlencode({"startTimeAfter": start, "endTimeOnOrBefore": end})


def _unavailable(reason: str) -> ServiceError:
    return ServiceError(
        f"RSA is unavailable. {reason}. Try again later, or run `userevents check`."
    )
