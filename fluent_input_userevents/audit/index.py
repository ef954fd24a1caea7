"""Ids from an OpenSearch or Elasticsearch index, by scrolling through a time range."""

import base64
import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

import msgspec

from ..auth.urls import is_loopback
from ..clock import Lifetime
from ..errors import Error, ServiceError, UsageError
from ..net.backoff import Backoff
from ..net.replies import Reply, Transient
from ..net.transport import Transport
from ..text import printable, read_text
from ..times import SECOND, read_instant
from .fields import IdFinder, members
from .files import no_ids
from .ids import refuse_if_mostly_rounded
from .json_exports import refuse_partial_answer

CREDENTIALS_VARIABLE = "USEREVENTS_AGAINST_CREDENTIALS"
HITS_PER_PAGE = 5000
TIMEOUT = 120.0  # seconds
TRIES = 4
_TIME_FIELDS = ("eventLogDate", "time_dt", "timestamp", "@timestamp")  # the surest first
_ID_FIELDS = ("*eventId", "*event_id", "event.id", "metadata.uid")


class Index:
    saved_at = None

    def __init__(
        self,
        url: str,
        id_field: str | None,
        credentials_file: str | None,
        ca_file: str | None,
        lifetime: Lifetime,
    ) -> None:
        self._base, self._name = _split(url)
        self._headers = {"Content-Type": "application/json"}
        self._headers |= _authorization(credentials_file, self._base)
        self._finder = IdFinder(id_field)
        self._transport = Transport([self._base], ca_file, 1)
        self._lifetime = lifetime

    def ids(self, start: int, end: int) -> Iterator[list[int]]:
        sample = self._search(f"{self._name}/_search", {"size": 20})["hits"]["hits"]
        known = [hit for hit in sample if self._finder.find(hit) is not None]
        # Whole documents are fetched only if the id is not in a field of its own.
        path = self._finder.path
        fields = [*_ID_FIELDS, ".".join(path[1:])] if path else True
        query = self._within(start, end, [hit.get("_source", {}) for hit in known])
        body = {"size": HITS_PER_PAGE, "sort": ["_doc"], "_source": fields, "query": query}
        page = self._search(f"{self._name}/_search?scroll=5m", body)
        total, seen, found = page["hits"].get("total"), 0, 0
        try:
            while hits := page["hits"]["hits"]:
                ids = [id_ for hit in hits if (id_ := self._finder.find(hit)) is not None]
                if not found:
                    refuse_if_mostly_rounded(ids)
                seen, found = seen + len(hits), found + len(ids)
                yield ids
                # Never sent twice: if its reply were lost, a second would skip that page.
                body = {"scroll": "5m", "scroll_id": page.get("_scroll_id")}
                page = self._search("_search/scroll", body, tries=1)
        finally:
            with suppress(Error):
                self._send("_search/scroll", {"scroll_id": [page.get("_scroll_id")]}, "DELETE")
            self._transport.close()
        if seen < (total.get("value", 0) if isinstance(total, dict) else total or 0):
            raise ServiceError("The index gave a partial answer: fewer hits than it counts.")
        if (seen or sample) and not (found or known):
            raise no_ids(f"The index {self._name}", self._finder)

    def _within(self, start: int, end: int, samples: list[dict[str, Any]]) -> dict[str, Any]:
        """A filter for the range. Where it is in doubt, it lets too much through."""
        reply = self._send(f"{self._name}/_field_caps?fields={','.join(_TIME_FIELDS)}", None)
        types = _json(reply).get("fields", {}) if reply.status == 200 else {}
        dated = (name for name in _TIME_FIELDS if set(types.get(name, ())) & {"date", "date_nanos"})
        usable = (name for name in dated if not set(types[name]) - {"date", "date_nanos"})
        if not (field := next(usable, None)):
            return {"match_all": {}}
        bounds = {"gt": start - SECOND, "lte": end, "format": "epoch_millis"}
        if not (samples and all(_is_own_time(sample, field) for sample in samples)):
            del bounds["lte"]  # it may be the time of arrival, which can be any time later
        without = {"bool": {"must_not": {"exists": {"field": field}}}}
        return {"bool": {"should": [{"range": {field: bounds}}, without]}}

    def _search(self, path: str, body: dict[str, Any], tries: int = TRIES) -> dict[str, Any]:
        backoff = Backoff(self._lifetime)
        while True:
            self._lifetime.check()
            try:
                answer = self._answer(self._send(path, body))
                break
            except Transient as error:
                if backoff.failures + 1 >= tries or not backoff.wait():
                    raise ServiceError(f"Cannot search the index. {error}. Try again.") from None
        refuse_partial_answer(answer, ServiceError)
        if answer.get("_shards", {}).get("total") == 0:
            raise UsageError(f"No index at {self._base} matches {self._name}. Check the URL.")
        return answer

    def _answer(self, reply: Reply) -> dict[str, Any]:
        answer = _json(reply)
        if reply.status == 200 and isinstance(answer.get("hits"), dict):
            answer["hits"].setdefault("hits", [])
            return answer
        error = answer.get("error")
        reason = (
            f" ({printable(str(error.get('reason')))[:200]})" if isinstance(error, dict) else ""
        )
        said = f"{self._base} answered HTTP {reply.status}{reason}"
        if reply.status in (401, 403):
            raise UsageError(
                f"{said}. Put USER:PASSWORD or an API key that may read the index in "
                f"--against-credentials-file, or in {CREDENTIALS_VARIABLE}."
            )
        if reply.status == 429 or reply.status >= 500 or "/_search/scroll" in reply.url:
            raise Transient(said)
        raise UsageError(f"{said}, and no search result. Give the URL of an index or pattern.")

    def _send(self, path: str, body: dict[str, Any] | None, method: str = "") -> Reply:
        text, deadline = body and json.dumps(body), time.monotonic() + TIMEOUT
        url = f"{self._base}/{path}"
        return self._transport.request(url, deadline, self._headers, text or None, method)


def _split(url: str) -> tuple[str, str]:
    if "@" in url:
        raise UsageError(
            "The index's URL must not hold a password, which other users could see. Put "
            f"USER:PASSWORD in --against-credentials-file, or in {CREDENTIALS_VARIABLE}."
        )
    with suppress(ValueError):
        parts = urlsplit(url)
        above, _, name = parts.path.rstrip("/").removesuffix("/_search").rpartition("/")
        if parts.hostname and parts.port != 0 and name and not parts.query:
            return f"{parts.scheme}://{parts.netloc}{above}", quote(name, safe="*,:%")
    raise UsageError("Give the URL of an index or pattern, as in https://HOST:9200/rsa-*")


def _authorization(file: str | None, base: str) -> dict[str, str]:
    text = read_text(file, "credentials file") if file else os.environ.get(CREDENTIALS_VARIABLE, "")
    if not (secret := text.strip()):
        return {}
    if base.startswith("http:") and not is_loopback(urlsplit(base).hostname or ""):
        raise UsageError(f"{base} is plain http, which would expose the credentials. Use https.")
    if not secret.isprintable() or not (":" in secret or secret.isascii()):
        raise UsageError("The index's credentials must be one line: USER:PASSWORD, or an API key.")
    if ":" in secret:
        return {"Authorization": f"Basic {base64.b64encode(secret.encode()).decode()}"}
    return {"Authorization": f"ApiKey {secret.removeprefix('ApiKey ')}"}


def _is_own_time(document: dict[str, Any], field: str) -> bool:
    dates = (value for path, value in members(document) if path[-1].endswith("eventLogDate"))
    own, indexed = read_instant(str(next(dates, ""))), read_instant(str(document.get(field)))
    return own is not None and indexed is not None and abs(own - indexed) < SECOND


def _json(reply: Reply) -> dict[str, Any]:
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        return msgspec.json.decode(reply.body, type=dict[str, Any])
    return {}
