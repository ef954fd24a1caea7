"""Counting and pacing every request of the check, and reading each reply's rate limit."""

import logging
import math
import re
import time
from collections import defaultdict
from functools import partial
from typing import NamedTuple

from ...auth.credentials import Credentials
from ...clock import Lifetime
from ...net.replies import Reply
from ...net.transport import Transport
from ...net.workers import BackgroundCall
from ...times import SECOND, read_instant

logger = logging.getLogger(__name__)

RESERVE = 2  # This many requests of a quota are left to the tenant's other clients.

# Only a name of this form is published: any other could be the tenant's own.
_NAME = re.compile(
    r"(?:x-)?rate-?limit(?:-(limit|remaining|reset|reset-after|used|policy))?"
    r"(?:-(second|minute|hour|day))?"
)
_PARAMETER = re.compile(r"\b(limit|remaining|reset|q|r|t)=([0-9.]+)")
_MEANINGS = {"q": "limit", "r": "remaining", "t": "reset", "reset-after": "reset"}
_WINDOWS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}

MOST_REQUESTS = 60  # The limit is for each log, and counts tokens, retries and redirects.
PAUSE = 0.5  # This many seconds pass between a reply and the next request.
TIMEOUT = 30.0
MOST_WAITING = 150  # The check waits this many seconds in all for a quota to be renewed.


class Quota(NamedTuple):
    """What a reply's headers say about the rate limit."""

    headers: list[str]
    limits: list[int]
    wait: float  # Seconds before the next request. It is infinite if none should follow.


def read_quota(reply: Reply, now: int) -> Quota:
    names = []
    windows: dict[str, dict[str, str]] = defaultdict(dict)  # There may be several limits.
    for header, value in reply.headers.items():
        if not (match := _NAME.fullmatch(header.lower())):
            continue
        names.append(match[0])
        part, window = match.groups("")
        if part not in ("", "policy"):
            windows[window][_MEANINGS.get(part, part)] = value
            continue
        # A header can hold several policies, as in "burst";r=5;t=1, "daily";r=90;t=600
        for policy in re.split(r',\s*(?=")', value):
            name = "".join(re.findall(r'^"[^"]*"', policy))
            for key, number in _PARAMETER.findall(policy):
                windows[window + name][_MEANINGS.get(key, key)] = number
    if "Retry-After" in reply.headers:
        names.append("retry-after")
    waits = [_wait(parts, window, reply.date() or now) for window, parts in windows.items()]
    limits = [_number(parts.get("limit", "")) for parts in windows.values()]
    return Quota(
        names,
        [int(limit) for limit in limits if limit and limit < 10**6],
        max([reply.retry_after(), *waits]),
    )


def _wait(parts: dict[str, str], window: str, now: int) -> float:
    remaining = _number(parts.get("remaining", ""))
    if remaining is None or remaining > RESERVE:
        return 0
    seconds = _seconds_until(parts.get("reset", ""), now)
    if seconds is None:
        return _WINDOWS.get(window, math.inf)
    return max(seconds, 0) + 1  # The time may have been rounded down.


def _seconds_until(reset: str, now: int) -> float | None:
    if (instant := read_instant(reset)) is not None:
        return (instant - now) / SECOND
    number = _number(reset)
    if number is None or number < 10**9:
        return number
    epoch_seconds = number if number < 10**12 else number / SECOND
    return epoch_seconds - now / SECOND


def _number(text: str) -> float | None:
    match = re.match(r"\s*(-?[0-9]{1,15}(?:\.[0-9]+)?)\s*(?:$|[,;]|s$)", text)
    return float(match[1]) if match else None


class Halted(Exception):
    """No further request may be made. The message is published."""

    def __init__(self, why: str, exit_code: int = 0) -> None:
        super().__init__(why)
        self.exit_code = exit_code


class Exchange(NamedTuple):
    status: int
    seconds: float
    skew: int | None  # The reply's Date is this far ahead of this host's clock.
    quota: Quota


class PacedTransport(Transport):
    """Sends one request at a time, with pauses, and raises `Halted` before a quota runs out."""

    def __init__(self, credentials: Credentials, ca_file: str | None, lifetime: Lifetime) -> None:
        super().__init__(credentials.urls, ca_file, 1)
        self._lifetime = lifetime
        self._wait = self._waited = 0.0
        self._halted: Halted | None = None  # It stops all logs, since they share the quota.
        self.begin_log()

    def begin_log(self) -> None:
        self.requests = 0
        self.exchanges: list[Exchange] = []
        self.status = 0  # The latest request got this HTTP status, or 0 if it got no reply.

    def exchange(
        self, url: str, deadline: float, token: str = "", form: dict[str, str] | None = None
    ) -> Reply:
        """Send a request in its turn. `deadline` is ignored, since the wait would use it up."""
        self._await_turn()
        clock = self._lifetime.clock
        self.requests, self.status, self._wait = self.requests + 1, 0, PAUSE
        started = clock.monotonic()
        reply = self._in_background(url, token, form)
        seconds, date = clock.monotonic() - started, reply.date()
        quota = read_quota(reply, clock.now())
        skew = None if date is None else date - clock.now()
        self.exchanges.append(Exchange(reply.status, seconds, skew, quota))
        self.status, self._wait = reply.status, max(quota.wait, PAUSE)
        logger.debug("Request %d: HTTP %d, %d ms", self.requests, reply.status, seconds * SECOND)
        if reply.status == 429:
            self._halted = Halted(
                "RSA answered HTTP 429, so nothing more was asked. Run this again later, "
                "while the tenant's other clients are quiet.",
                exit_code=4,
            )
            raise self._halted
        return reply

    def _await_turn(self) -> None:
        if self._halted:
            raise self._halted
        if self.requests >= MOST_REQUESTS:
            raise Halted(f"All {MOST_REQUESTS} requests were used.")
        if self._wait > PAUSE:
            if self._waited + self._wait > MOST_WAITING:
                raise Halted(
                    "RSA's headers ask for a long pause, so nothing more was asked. "
                    "Run this again later."
                )
            self._waited += self._wait
            logger.info("Waiting %.0f seconds, as RSA's headers ask.", self._wait)
        self._lifetime.sleep(self._wait)

    def _in_background(self, url: str, token: str, form: dict[str, str] | None) -> Reply:
        """Send on another thread, so that a stuck name lookup holds up neither Ctrl-C nor us."""
        deadline = time.monotonic() + TIMEOUT

        def give_up_if_stuck() -> None:
            if time.monotonic() > deadline + TIMEOUT:
                self._halted = Halted("A request never ended. Check any proxy.", exit_code=4)
                raise self._halted

        send = partial(super().exchange, url, deadline, token, form)
        return BackgroundCall(send, self.interrupt).wait(self._lifetime, give_up_if_stuck)
