"""Requests to OpenSearch or Elasticsearch. An answer is either whole, or an error that says why."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from ...clock import Lifetime
from ...errors import Error, ServiceError, Stopped, UsageError
from ...net.pacing import Backoff
from ...net.replies import Reply, Transient
from ...net.transport import Transport
from ...net.workers import BackgroundCall
from ...text import printable
from ..siem_files.caveats import refuse_partial_answer
from .access import WHERE_CREDENTIALS_GO, IndexAddress, IndexCredentials

logger = logging.getLogger(__name__)

Json = dict[str, Any]

HITS_PER_PAGE = 5000
TRIES = 4
CLEAN_UP_WITHIN = 2  # seconds
_WINDOW = re.compile(r"less than or equal to: \[([1-9][0-9]*)\].*max_result_window")


class NoIndex(UsageError):
    pass


class ClosedIndex(UsageError):
    def __init__(self, names: list[str]) -> None:
        self.names = names
        listed = printable(", ".join(names[:5])) + (" and others" if names[5:] else "")
        super().__init__(
            f"The index {listed} is closed, so it cannot be searched and nothing can be called "
            f"missing. Open it, or leave it out of the URL, as in rsa-*,-{printable(names[0])}"
        )


class _PageTooLarge(UsageError):
    def __init__(self, reason: str, largest: int) -> None:
        super().__init__(f"The index says: {reason} Raise that setting to {HITS_PER_PAGE}.")
        self.largest = largest


class IndexClient:
    def __init__(
        self,
        address: IndexAddress,
        credentials_file: str | None,
        ca_file: str | None,
        lifetime: Lifetime,
        timeout: float = 120,
    ) -> None:
        self.address = address
        self._credentials = IndexCredentials(credentials_file, address.server)
        self._transport = Transport([address.server], ca_file, 1)
        self._lifetime = lifetime
        self._timeout = timeout
        self._page_size = HITS_PER_PAGE

    def close(self) -> None:
        self._transport.close()

    def search(self, body: Json, parameters: str = "") -> Json:
        """Search. The answer has fewer hits than the body's `size` if the index allows no more."""
        path = f"{self.address.path}/_search?{parameters}".rstrip("?")
        while True:
            size = min(body["size"], self._page_size)
            try:
                return self.ask(path, {**body, "size": size}, expected="hits")
            except _PageTooLarge as error:
                if error.largest >= size:
                    raise
                logger.warning("%s Until then it is read in smaller pages.", error)
                self._page_size = error.largest

    def scroll(self, body: Json) -> Iterator[list[Json]]:
        """Yield every hit, a page at a time."""
        page = self.search({**body, "sort": ["_doc"]}, "scroll=5m")
        total, seen = page["hits"].get("total"), 0
        try:
            while hits := hits_of(page):
                seen += len(hits)
                yield hits
                # Never sent twice: if its reply were lost, a second would skip that page.
                following = {"scroll": "5m", "scroll_id": page.get("_scroll_id")}
                page = self.ask("_search/scroll", following, expected="hits", tries=1)
        finally:
            self._end_scroll(page.get("_scroll_id"))
        if seen < (total.get("value", 0) if isinstance(total, dict) else total or 0):
            raise ServiceError("The index gave a partial answer: fewer hits than it counts.")

    def ask(
        self, path: str, body: Json | None, *, expected: str, method: str = "", tries: int = TRIES
    ) -> Json:
        """Send a request. The answer must have the field `expected`: a login page is a 200 too."""
        backoff = Backoff(self._lifetime)
        while True:
            self._lifetime.check()
            try:
                return self._answer(self._send(path, body, method, self._lifetime), expected)
            except Transient as error:
                self._lifetime.check()
                if backoff.failures + 1 >= tries or not backoff.wait():
                    raise ServiceError(f"Cannot search the index. {error}. Try again.") from None

    def no_index(self, said: str = "") -> NoIndex:
        pattern = printable(self.address.pattern)
        return NoIndex(f"No index at {self.address.server} matches {pattern}{said}. Check the URL.")

    def _end_scroll(self, scroll_id: str | None) -> None:
        """Free the scroll on the server, even if the run has been told to stop."""
        briefly = Lifetime(self._lifetime.clock, CLEAN_UP_WITHIN)
        with suppress(Error, Stopped):
            self._send("_search/scroll", {"scroll_id": [scroll_id]}, "DELETE", briefly)

    def _send(self, path: str, body: Json | None, method: str, lifetime: Lifetime) -> Reply:
        url = f"{self.address.server}/{path}"
        text = msgspec.json.encode(body).decode() if body else None
        deadline = time.monotonic() + min(self._timeout, lifetime.remaining())
        while True:
            headers = {"Content-Type": "application/json", **self._credentials.headers}
            request = partial(self._transport.request, url, deadline, headers, text, method)
            reply = BackgroundCall(request, self._transport.interrupt).wait(lifetime)
            if reply.status != 401 or not self._credentials.try_next_header():
                return reply

    def _answer(self, reply: Reply, expected: str) -> Json:
        answer = _json(reply)
        cause = _cause(answer)
        reason = printable(self._credentials.removed_from(str(cause.get("reason") or "")))[:400]
        why = f" ({reason})" if reason else ""
        if window := _WINDOW.search(reason):
            raise _PageTooLarge(reason, int(window[1]))
        if reply.status == 200 and isinstance(answer.get(expected), dict | list):
            try:
                refuse_partial_answer(answer, ServiceError)
            except ServiceError as error:
                raise ServiceError(f"{error}{why}") from None
            return answer
        if cause.get("type") == "index_closed_exception":
            raise ClosedIndex([str(cause.get("index"))])
        if cause.get("type") == "index_not_found_exception":
            raise self.no_index(why)
        raise self._refusal(reply, f"{self.address.server} answered HTTP {reply.status}{why}")

    def _refusal(self, reply: Reply, said: str) -> Error:
        if reply.status == 401 or (reply.status == 403 and not self._credentials.headers):
            return UsageError(f"{said}. {self._credentials.remedy}")
        if reply.status == 403:
            return UsageError(
                f"{said}. Grant the privilege `read` on {printable(self.address.pattern)} "
                f"to the user or API key {WHERE_CREDENTIALS_GO}."
            )
        if reply.status == 429 or reply.status >= 500 or "/_search/scroll" in reply.url:
            return Transient(said)
        return UsageError(f"{said}, and no search result. Give the URL of an index or pattern.")


def hits_of(answer: Json) -> list[Json]:
    hits: list[Json] = answer["hits"].get("hits", [])
    return hits


def buckets_of(answer: Json, aggregation: str) -> list[Json]:
    """Return an aggregation's buckets. There are none if the pattern matches no index."""
    buckets: list[Json] = answer.get("aggregations", {}).get(aggregation, {}).get("buckets", [])
    return buckets


def _json(reply: Reply) -> Json:
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        return msgspec.json.decode(reply.body, type=Json)
    return {}


def _cause(answer: Json) -> Json:
    """Return the server's innermost reason, since the outermost says only "all shards failed"."""
    match answer:
        case {"error": {"root_cause": [dict(cause), *_]}} | {"error": dict(cause)}:
            return cause
        case {"_shards": {"failures": [{"reason": dict(cause)}, *_]}}:
            return cause
        case {"error": str(reason)} | {"message": str(reason)}:  # Gateways use these.
            return {"reason": reason}
    return {}
