"""An HTTP reply, and the error that each kind of failed reply becomes."""

import json
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import urlsplit

from ..errors import Error, ServiceError, UsageError
from ..text import printable
from ..times import SECOND

LONGEST_WAIT = 15 * 60  # seconds; a mistaken Retry-After must not park the collector


class Transient(ServiceError):
    """A failure that may pass, so the request is worth repeating."""

    def __init__(self, message: str, wait: float = 0, *, rate_limited: bool = False) -> None:
        super().__init__(message)
        self.wait = min(wait, LONGEST_WAIT)
        self.rate_limited = rate_limited


class TimedOut(Transient):
    pass


class BadRequest(ServiceError):
    pass


class NotFound(UsageError):
    pass


class Reply(NamedTuple):
    url: str
    status: int
    headers: Mapping[str, str]
    body: bytes
    token: str = ""  # The token that was sent is kept, so that an echo of it can be hidden.

    def date(self) -> int | None:
        return _http_date(self.headers.get("Date", ""))

    def retry_after(self) -> float:
        """Return the seconds to wait. A date is measured against the server's own clock."""
        value = self.headers.get("Retry-After", "").strip()
        if value.isascii() and value.replace(".", "", 1).isdigit():
            return float(value)
        until = _http_date(value)
        return (
            max(until / SECOND - (self.date() or time.time() * SECOND) / SECOND, 0) if until else 0
        )

    def is_from_a_gateway(self) -> bool:
        """Say whether something other than RSA answered. RSA's own errors are JSON."""
        return self.body.lstrip()[:1] not in (b"{", b"")

    def failure(self) -> Error:
        said = f"{urlsplit(self.url).netloc} answered {self.summary()}"
        if self.status == 400:
            return BadRequest(f"{said}. Run `userevents check`; -v shows the request.")
        if self.status in (404, 405, 410):
            return NotFound(
                f"{said} for {self.url.partition('?')[0]}. Compare the URL with RSA's console: "
                "events come from the access host, and tokens from the auth host."
            )
        return Transient(said, self.retry_after(), rate_limited=self.status == 429)

    def summary(self) -> str:
        return f"HTTP {self.status}" + (f" ({message})" if (message := self.message()) else "")

    def message(self) -> str:
        try:
            body = json.loads(self.body[:65536])
        except (ValueError, RecursionError):
            return ""
        if not isinstance(body, dict):
            return ""
        names = ("message",) if "message" in body else ("error", "error_description")
        parts = [body.get(name) for name in (*names, "description")]
        text = ": ".join(part for part in parts if part and isinstance(part, str))
        return printable(text.replace(self.token, "[secret]") if self.token else text)[:200]


@lru_cache(maxsize=4)
def _http_date(text: str) -> int | None:
    try:
        parts = parsedate_tz(text)
        return mktime_tz(parts) * SECOND if parts else None
    except (ValueError, OverflowError):
        return None
