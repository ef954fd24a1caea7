"""Requests on threads of their own.

That is how pages are fetched ahead. It also lets a signal or the time limit end the wait for a name
lookup that is stuck, or for headers that only trickle, which no socket timeout would catch.
"""

import math
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Generic, TypeVar

from ..clock import TICK, Lifetime
from .pacing import Throttle
from .replies import Transient

LONGEST_JOIN = 1.0  # seconds
HEAD_START = 0.005  # seconds

Result = TypeVar("Result")


class Pending(Generic[Result]):
    """Work that another thread is doing."""

    outcome: Result | Exception

    def __init__(self) -> None:
        self.done = threading.Event()

    def wait(self, lifetime: Lifetime, meanwhile: Callable[[], object] = lambda: None) -> Result:
        """Return the work's result or raise its error. Raise `Stopped` if the run ends first.

        `meanwhile` is called many times a second, and can end the wait by raising an error.
        """
        try:
            while not self.done.wait(TICK):
                meanwhile()
                lifetime.check()
        finally:
            self.abandon()
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome

    def abandon(self) -> None:
        """Give the work up, unless it is done."""


class BackgroundCall(Pending[Result]):
    """Calls a function on a new thread. `interrupt` must make that function fail at once."""

    def __init__(self, function: Callable[[], Result], interrupt: Callable[[], None]) -> None:
        super().__init__()
        self._interrupt = interrupt
        threading.Thread(target=self._run, args=[function], daemon=True).start()

    def abandon(self) -> None:
        if not self.done.is_set():
            # A thread that is still inside OpenSSL when the process exits would crash it.
            self._interrupt()
            self.done.wait(LONGEST_JOIN)

    def _run(self, function: Callable[[], Result]) -> None:
        try:
            self.outcome = function()
        except Exception as error:
            self.outcome = error
        finally:
            self.done.set()


class Request(Pending[bytes]):
    """One attempt at a paced request. `fetch` is given its deadline, on `time.monotonic`."""

    def __init__(self, fetch: Callable[[float], bytes], throttle: Throttle, timeout: float) -> None:
        super().__init__()
        self.outcome = b""
        self.timeout = timeout
        self._fetch = fetch
        self._throttle = throttle
        self._sent_at = math.inf
        self._abandoned = False

    def age(self) -> float:
        """Return the seconds since it was sent, or a negative number if it is still queued."""
        return time.monotonic() - self._sent_at

    def abandon(self) -> None:
        if not self.done.is_set():
            self._abandoned = True
            self._throttle.leave(self)

    def run(self, log: str) -> None:
        if not self._throttle.enter(self, log, lambda: self._abandoned):
            return
        self._sent_at = time.monotonic()
        try:
            self.outcome = self._fetch(self._sent_at + self.timeout)
            self._throttle.succeeded()
        except Exception as error:
            self.outcome = error
            if isinstance(error, Transient):
                # The quota is the tenant's, but a 503 may be one log's alone.
                self._throttle.pause(error.wait, None if error.rate_limited else log)
                if error.rate_limited:
                    self._throttle.rate_limited(self)
        finally:
            self._throttle.leave(self)
            # Python runs one thread at a time. If RSA is what we wait for, let the next request
            # get onto the wire before the caller starts to decode this reply.
            if self._throttle.has_waiters() and self.age() > 4 * HEAD_START:
                time.sleep(HEAD_START)
            self.done.set()


class Workers:
    """A pool of threads. Unlike in an executor, a stuck one delays neither others nor the exit."""

    def __init__(self, throttle: Throttle) -> None:
        self._throttle = throttle
        self._tasks: SimpleQueue[tuple[Request, str] | None] = SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._threads: list[threading.Thread] = []
        self._unfinished: set[Request] = set()

    def start(
        self, fetch: Callable[[float], bytes], log: str, timeout: float, *, urgent: bool
    ) -> Request:
        request = Request(fetch, self._throttle, timeout)
        self._unfinished.add(request)
        self._throttle.join(request, log, first=urgent)
        if not self._idle.acquire(blocking=False):
            (thread := threading.Thread(target=self._work, daemon=True)).start()
            self._threads.append(thread)
        self._tasks.put((request, log))
        return request

    def close(self, interrupt: Callable[[], None]) -> None:
        """End the threads. One that outlasts this is in a name lookup or a connect, not in TLS."""
        for request in self._unfinished.copy():
            request.abandon()
        interrupt()
        self._tasks.put(None)
        deadline = time.monotonic() + LONGEST_JOIN
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _work(self) -> None:
        while task := self._tasks.get():
            Request.run(*task)
            self._unfinished.discard(task[0])
            del task  # An idle thread would otherwise keep its last reply in memory.
            self._idle.release()
        self._tasks.put(None)  # This tells the next thread to end too.
