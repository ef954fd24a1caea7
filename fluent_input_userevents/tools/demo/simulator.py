"""Answers requests by the rules that RSA documents for its API."""

import json
import re
from datetime import datetime
from typing import Any, NamedTuple

from ...clock import Clock
from ...times import DAY, SECOND
from .activity import Store, StoredEvent
from .authority import Authority, Refused

API_PATH = "/AdminInterface/restapi"
_PAGE = b'{"totalPages":%d,"totalElements":%d,"pageSize":%d,"currentPage":%d,"%b":[%b]}'


class Endpoint(NamedTuple):
    log: str
    array: str  # The field of the reply that holds the events.
    largest_page: int
    retention: int


# This does not use the collector's table of logs, so that a mistake there shows up in tests.
ENDPOINTS = {
    f"{API_PATH}/v1/usereventlog/exportlogs": Endpoint(
        "user", "userEventLogExportEntries", 200, 40 * DAY
    ),
    f"{API_PATH}/v1/adminlog/exportlogs": Endpoint("admin", "elements", 100, 90 * DAY),
    f"{API_PATH}/v1/systemlog/exportlogs": Endpoint("system", "systemEvents", 100, 90 * DAY),
}


class ApiRequest(NamedTuple):
    origin: str
    path: str
    values: dict[str, str]  # The parameters of the query string or the form.
    token: str


class PageQuery(NamedTuple):
    """A valid request for one page of a range."""

    endpoint: Endpoint
    start: float
    end: float
    number: int
    size: int


class SimulatedTenant:
    """Holds the three logs, and the keys that may read them."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.authority = Authority(lambda: self.clock.now() / SECOND)
        self.logs = {endpoint.log: Store() for endpoint in ENDPOINTS.values()}

    def answer(self, request: ApiRequest) -> tuple[int, bytes]:
        """Return the status and the body of the reply."""
        try:
            if request.path == "/oauth/token":
                grant = self.authority.grant(request.values, request.origin + request.path)
                return _json(200, grant)
            if not (endpoint := ENDPOINTS.get(request.path)):
                return _json(404, {"code": "404 NOT_FOUND", "description": "No such resource"})
            self.authority.admit(request.token, f"rsa.audit.{endpoint.log}")
            query = self.parse(endpoint, request.values)
        except Refused as refusal:
            return _json(403, {"status": 403, "error": "Forbidden", "message": str(refusal)})
        except ValueError as error:
            return _json(400, {"code": "400 BAD_REQUEST", "description": str(error)})
        total, entries = self.select(query)
        counts = -(-total // query.size), total, query.size, query.number
        events = b",".join([body for _, body in entries])
        return 200, _PAGE % (*counts, endpoint.array.encode(), events)

    def parse(self, endpoint: Endpoint, values: dict[str, str]) -> PageQuery:
        now = self.clock.now()
        start = _time(values.get("startTimeAfter"), now - DAY)
        end = _time(values.get("endTimeOnOrBefore"), now)
        number, size = int(values.get("pageNumber", 0)), int(values.get("pageSize", 0))
        if not 0 <= end - start <= 7 * DAY:
            raise ValueError("The duration must be from 0 to 7 days")
        if not 0 <= number <= 10_737_417:
            raise ValueError("pageNumber is out of range")
        size = size if 1 <= size <= endpoint.largest_page else endpoint.largest_page
        return PageQuery(endpoint, start, end, number, size)

    def select(self, query: PageQuery) -> tuple[int, list[StoredEvent]]:
        now = self.clock.now()
        start, end = max(query.start, now - query.endpoint.retention), min(query.end, now)
        store = self.logs[query.endpoint.log]
        return store.select(start, end, query.number * query.size, query.size)


def _time(text: str | None, default: int) -> int:
    if text is None:
        return default
    # An unencoded "+" arrives as a space, and is refused here as RSA refuses it.
    if not re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{3})?(Z|[+-]\d\d:\d\d)", text):
        raise ValueError("A time is not ISO 8601")
    return round(datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp() * SECOND)


def _json(status: int, fields: dict[str, Any]) -> tuple[int, bytes]:
    return status, json.dumps(fields).encode()
