"""Every exchange of a survey passes here, so each is counted, paced and noted."""

import logging
import time
from typing import NamedTuple

from ..auth.credentials import Credentials
from ..clock import TICK, Lifetime
from ..net.replies import Reply
from ..net.throttle import Throttle
from ..net.transport import Transport
from ..net.workers import Workers
from ..times import SECOND
from .quota import Quota, read_quota

logger = logging.getLogger(__name__)

MOST_REQUESTS = 60  # for each log, with tokens, retries and redirects
PAUSE = 0.5  # seconds from a reply to the next request
TIMEOUT = 30.0
MOST_WAITING = 150  # seconds in all, for a quota to be renewed


class Halted(Exception):
    """No further request may be made. The message is published."""

    def __init__(self, why: str, exit_code: int = 0) -> None:
        super().__init__(why)
        self.exit_code = exit_code


class Exchange(NamedTuple):
    status: int
    seconds: float
    skew: int | None  # how far its Date is ahead of this host
    quota: Quota


class Wire(Transport):
    def __init__(self, credentials: Credentials, ca_file: str | None, lifetime: Lifetime) -> None:
        super().__init__(credentials.urls, ca_file, 1)
        self._lifetime = lifetime
        self._workers = Workers(Throttle(1, lifetime.clock))
        self._wait = self._waited = 0.0
        self._halted: Halted | None = None  # for all logs, since the quota is the tenant's
        self.begin_log()

    def begin_log(self) -> None:
        self.requests = 0
        self.exchanges: list[Exchange] = []
        self.status = 0  # of the latest exchange; 0 if it got no reply

    def close(self) -> None:
        self._workers.close(self.interrupt)
        super().close()

    def exchange(
        self, url: str, deadline: float, token: str = "", form: dict[str, str] | None = None
    ) -> Reply:
        """The caller's deadline is set aside, since waiting for a turn would use it up."""
        self._await_turn()
        clock = self._lifetime.clock
        self.requests, self.status, self._wait = self.requests + 1, 0, PAUSE
        started = clock.monotonic()
        reply = self._in_a_worker(url, token, form)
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

    def _in_a_worker(self, url: str, token: str, form: dict[str, str] | None) -> Reply:
        """So that neither Ctrl-C nor the timeout has to wait for a name lookup that is stuck."""
        replies = []

        def fetch(deadline: float) -> bytes:
            replies.append(Transport.exchange(self, url, deadline, token, form))
            return b""

        request = self._workers.start(fetch, "", TIMEOUT, urgent=True)
        give_up_at = time.monotonic() + 2 * TIMEOUT
        while not request.done.wait(TICK):
            self._lifetime.check()
            if time.monotonic() > give_up_at:
                self._halted = Halted("A request never ended. Check any proxy.", exit_code=4)
                raise self._halted
        if isinstance(request.outcome, Exception):
            raise request.outcome
        return replies[0]
