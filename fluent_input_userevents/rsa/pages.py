"""Decodes the body of a reply into a page of events. Anything else counts as a failed request."""

import re
from typing import Annotated, Any, NamedTuple

import msgspec

from ..errors import ServiceError
from ..net.replies import Transient
from ..times import Span
from . import repairs
from .events import Event, make_events
from .logs import Log

DEEPEST_REPLY = 256  # A real page has three levels of nesting.
ABSURD_COUNT = 2**40
LARGE_EVENT = 256 << 10


class Page(NamedTuple):
    events: list[Event]
    total: int  # RSA counts this many events in the whole range.
    pages: int
    size: int


class PageCounts(msgspec.Struct, rename="camel"):
    total_elements: Annotated[int, msgspec.Meta(ge=-ABSURD_COUNT, le=ABSURD_COUNT)]
    total_pages: int | None = None
    page_size: int | None = None

    def page(self, events: list[Event]) -> Page:
        size = max(self.page_size or len(events), 1)
        pages = self.total_pages or -(-self.total_elements // size)
        return Page(events, self.total_elements, pages, size)


def decode_page(body: bytes, log: Log, span: Span | None) -> Page:
    envelope, valid = _decode(body)
    rows = _rows(envelope, log)
    try:
        counts = msgspec.convert(envelope, PageCounts, strict=False)
    except (msgspec.ValidationError, UnicodeError):
        raise Transient("The reply has no usable count of its events") from None

    oddities: dict[int, str] = {}
    # Flat rows have one bracket each. Two replacements count them faster than `bytes.count`.
    openings = len(body) - len(body.replace(b"{", b"").replace(b"[", b""))
    nested = openings - len(rows) > repairs.DEEPEST_EVENT
    if nested and repairs.depth(envelope) > DEEPEST_REPLY:
        raise _too_deep()
    if nested or not valid:
        oddities = repairs.repair_rows(rows)
    if len(body) > LARGE_EVENT:
        for index, row in enumerate(rows):
            if (length := len(msgspec.json.encode(row))) > LARGE_EVENT:
                oddities[index] = f"is very large ({length:,} bytes)"
    return counts.page(make_events(rows, oddities, log, span))


def promised_pages(body: bytes | Exception) -> int:
    """Return `totalPages` without decoding the reply, or 0. It only guides fetching ahead."""
    match = isinstance(body, bytes) and re.search(rb'"totalPages"\s*:\s*(\d{1,7})', body)
    return int(match[1]) if match else 0


def _decode(body: bytes) -> tuple[Any, bool]:
    """Return the decoded body, and whether it was valid JSON."""
    try:
        try:
            return msgspec.json.decode(body), True
        except (msgspec.DecodeError, ValueError):
            return repairs.decode_leniently(body), False
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        html = body.lstrip().startswith(b"<")
        raise Transient(
            "The reply is a web page, not JSON; is the URL that of the access host?"
            if html
            else "The reply is not valid JSON"
        ) from None


def _rows(envelope: Any, log: Log) -> list[Any]:
    fields = envelope if isinstance(envelope, dict) else {}
    arrays = [value for name in log.arrays or fields if isinstance(value := fields.get(name), list)]
    if not arrays:
        if any(fields.get(name, ...) is None for name in log.arrays or fields):
            return []  # Some serialisers write an empty array as null.
        raise Transient("The reply has no array of events")
    if len(arrays) > 1 and not log.arrays:
        raise Transient("The reply has several arrays, and which holds the events is not known")
    return arrays[0]


def _too_deep() -> ServiceError:
    return ServiceError(
        f"A reply is nested deeper than the limit of {DEEPEST_REPLY} levels, far above any real "
        "page. Check the URL and any proxy."
    )
