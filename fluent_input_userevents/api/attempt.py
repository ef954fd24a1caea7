"""One try at one request, run by another thread.

That is how pages are fetched ahead, and how a stuck name lookup or a trickle of headers is left
behind: whoever waits can always walk away.
"""

import math
import threading
import time
from collections.abc import Callable

from .failures import Transient
from .throttle import Throttle


class Attempt:
    def __init__(
        self, fetch: Callable[[float], bytes], throttle: Throttle, log: str, timeout: float
    ) -> None:
        self._fetch = fetch
        self.timeout = timeout
        self.outcome: bytes | Exception = b""
        self.done = threading.Event()
        self._throttle = throttle
        self._log = log
        self._sent_at = math.inf
        self._abandoned = False

    def age(self) -> float:
        """Seconds since it was sent; negative while it waits for its turn."""
        return time.monotonic() - self._sent_at

    def abandon(self) -> None:
        if not self.done.is_set():
            self._abandoned = True
            self._throttle.leave(self)

    def run(self) -> None:
        if not self._throttle.enter(self, self._log, lambda: self._abandoned):
            return
        self._sent_at = time.monotonic()
        try:
            self.outcome = self._fetch(self._sent_at + self.timeout)
            self._throttle.succeeded()
        except Exception as error:
            self.outcome = error
            if isinstance(error, Transient):
                # The quota is the tenant's, but a 503 may be one log's alone.
                self._throttle.pause(error.wait, None if error.rate_limited else self._log)
                if error.rate_limited:
                    self._throttle.rate_limited(self)
        finally:
            self._throttle.leave(self)
            self.done.set()
