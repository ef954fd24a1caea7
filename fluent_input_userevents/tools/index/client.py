"""Requests to OpenSearch or Elasticsearch. An answer is either whole, or an error that says why."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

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
Answer = TypeVar("Answer")

HITS_PER_PAGE = 5000
MOST_INDICES = 10_000
TRIES = 4
CLEAN_UP_WITHIN = 2  # seconds
_WINDOW = re.compile(r"less than or equal to: \[([1-9][0-9]*)\].*max_result_window")


class _Total(msgspec.Struct):
    value: int = 0


class _Hits(msgspec.Struct):
    hits: list[Json] = []
    total: _Total | int = 0


class _Bucket(msgspec.Struct):
    key: int | float | str
    doc_count: int


class _Aggregation(msgspec.Struct):
    buckets: list[_Bucket] = []
    sum_other_doc_count: int = 0  # This many documents are in no bucket.
    value: float | None = None


class SearchAnswer(msgspec.Struct):
    found: _Hits = msgspec.field(name="hits")
    shards: Json = msgspec.field(name="_shards", default={})
    scroll_id: str | None = msgspec.field(name="_scroll_id", default=None)
    aggregations: dict[str, _Aggregation] = {}

    @property
    def hits(self) -> list[Json]:
        return self.found.hits

    @property
    def total(self) -> int:
        total = self.found.total
        return total if isinstance(total, int) else total.value

    def aggregation(self, name: str) -> _Aggregation:
        """Return an aggregation. It is empty if the pattern matches no index."""
        return self.aggregations.get(name, _Aggregation())


class Forbidden(UsageError):
    """The user lacks a privilege."""


class NoEvents(UsageError):
    """The pattern matches no index that holds events."""


class NoIndex(NoEvents):
    """The pattern matches no index at all."""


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

    def search(self, body: Json, parameters: str = "") -> SearchAnswer:
        """Search. The answer has fewer hits than the body's `size` if the index allows no more."""
        path = f"{self.address.path}/_search?{parameters}".rstrip("?")
        while True:
            size = min(body["size"], self._page_size)
            try:
                return self.ask(path, {**body, "size": size}, SearchAnswer)
            except _PageTooLarge as error:
                if error.largest >= size:
                    raise
                logger.warning("%s Until then it is read in smaller pages.", error)
                self._page_size = error.largest

    def scroll(self, body: Json) -> Iterator[list[Json]]:
        """Yield every hit, a page at a time.

        A scroll holds a context on each shard that it searches, and a node allows only 500. So each
        index is scrolled alone, through the same pattern, which keeps an alias's filter and rights.
        """
        names = {"terms": {"field": "_index", "size": MOST_INDICES}}
        answer = self.search({"size": 0, "query": body["query"], "aggs": {"names": names}})
        indices = answer.aggregation("names")
        if indices.sum_other_doc_count:
            raise UsageError(f"The pattern matches over {MOST_INDICES:,} indices. Narrow the URL.")
        if "names" not in answer.aggregations and answer.shards.get("total") != 0:
            # A server that only imitates these two may not aggregate, and is not empty for that.
            yield from self._scroll({**body, "sort": ["_doc"]})
        for index in indices.buckets:
            query = {"bool": {"filter": [{"terms": {"_index": [index.key]}}, body["query"]]}}
            yield from self._scroll({**body, "query": query, "sort": ["_doc"]})

    def _scroll(self, body: Json) -> Iterator[list[Json]]:
        # With this parameter, the server skips the other indices' shards before it opens contexts.
        page = self.search(body, "scroll=5m&pre_filter_shard_size=1")
        total, seen = page.total, 0
        try:
            while page.hits:
                seen += len(page.hits)
                yield page.hits
                # Never sent twice: if its reply were lost, a second would skip that page.
                following = {"scroll": "5m", "scroll_id": page.scroll_id}
                page = self.ask("_search/scroll", following, SearchAnswer, tries=1)
        finally:
            self._end_scroll(page.scroll_id)
        if seen < total:
            raise ServiceError("The index gave a partial answer: fewer hits than it counts.")

    def ask(
        self,
        path: str,
        body: Json | None,
        shape: type[Answer],
        *,
        method: str = "",
        tries: int = TRIES,
    ) -> Answer:
        """Send a request. The answer must have the given shape, since a login page is a 200 too."""
        backoff = Backoff(self._lifetime)
        while True:
            self._lifetime.check()
            try:
                return self._answer(self._send(path, body, method, self._lifetime), shape)
            except Transient as error:
                self._lifetime.check()
                if backoff.failures + 1 >= tries or not backoff.wait():
                    raise ServiceError(f"Cannot search the index. {error}. Try again.") from None

    def no_index(self, said: str = "") -> NoIndex:
        pattern = printable(self.address.pattern)
        return NoIndex(f"No index at {self.address.server} matches {pattern}{said}. Check the URL.")

    def _end_scroll(self, scroll_id: str | None) -> None:
        """Free the scroll on the server, even if the run has been told to stop."""
        if not scroll_id:
            return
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

    def _answer(self, reply: Reply, shape: type[Answer]) -> Answer:
        answer = _json(reply)
        cause = _cause(answer)
        reason = printable(self._credentials.removed_from(str(cause.get("reason") or "")))[:400]
        why = f" ({reason})" if reason else ""
        if window := _WINDOW.search(reason):
            raise _PageTooLarge(reason, int(window[1]))
        if reply.status == 200:
            try:
                # OpenSearch 3 sets this flag on whole answers. We never ask a search to end early.
                refuse_partial_answer({**answer, "terminated_early": False}, ServiceError)
            except ServiceError as error:
                self._end_scroll(answer.get("_scroll_id"))
                raise ServiceError(f"{error}{why}") from None
            with suppress(msgspec.ValidationError):
                return msgspec.convert(answer, shape)
        if cause.get("type") == "index_closed_exception":
            raise ClosedIndex([str(cause.get("index"))])
        if cause.get("type") == "index_not_found_exception":
            raise self.no_index(why)
        raise self._refusal(reply, f"{self.address.server} answered HTTP {reply.status}{why}")

    def _refusal(self, reply: Reply, said: str) -> Error:
        if reply.status == 401 or (reply.status == 403 and not self._credentials.headers):
            return UsageError(f"{said}. {self._credentials.remedy}")
        if reply.status == 403:
            privilege = f"the privilege `read` on {printable(self.address.pattern)}"
            if "/_search/scroll" in reply.url:
                privilege = "the cluster permission `indices:data/read/scroll*`"
            return Forbidden(
                f"{said}. Grant {privilege} to the user or API key {WHERE_CREDENTIALS_GO}."
            )
        if reply.status == 429 or reply.status >= 500 or "/_search/scroll" in reply.url:
            return Transient(said)
        return UsageError(
            f"{said}, and no search result. Give the URL of an index or pattern in OpenSearch or "
            "Elasticsearch."
        )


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
