"""Requests run on worker threads.

That is how pages are fetched ahead. It also lets the caller walk away from a name lookup that is
stuck or from headers that only trickle, which no socket timeout would catch.
"""

import math
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

from .pacing import Throttle
from .replies import Transient

LONGEST_JOIN = 1.0  # seconds
HEAD_START = 0.005


class Request:
    """One try. `fetch` is given its deadline, on `time.monotonic`."""

    def __init__(self, fetch: Callable[[float], bytes], throttle: Throttle, timeout: float) -> None:
        self.timeout = timeout
        self.outcome: bytes | Exception = b""
        self.done = threading.Event()
        self._fetch = fetch
        self._throttle = throttle
        self._sent_at = math.inf
        self._abandoned = False

    def age(self) -> float:
        """Seconds since it was sent; negative while it waits for its turn."""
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
    """Unlike an executor's, a thread that is stuck holds up neither other work nor the exit."""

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
            del task  # or an idle thread would keep its last reply in memory
            self._idle.release()
        self._tasks.put(None)  # passes the word on to the next thread
