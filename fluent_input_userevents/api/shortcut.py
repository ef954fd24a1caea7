"""A quicker way through a page that looks like the one before it.

It gives the same events as `pages.decode_page`, from structs in place of dicts, which take half
the time to build and to write. On any surprise it gives up, and the page takes the long way.
"""

import re
from datetime import datetime
from typing import Annotated, Any

import msgspec

from ..times import Span, epoch_ms
from .events import LARGEST_KEY, Event, belongs, documented_types
from .logs import Log
from .pages import LARGE_EVENT, Counts, Page, decode_page

MOST_MEMBERS = 100
_USUAL_TIMES = re.compile(r"(?:\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z\n)+", re.ASCII)
_FLAT = str | int | float | bool | None


class PageDecoder:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._members: dict[str, None] = {}
        self._decoder: msgspec.json.Decoder[Any] | None = None

    def decode(self, body: bytes, span: Span | None) -> Page:
        if page := self._quickly(body, span):
            return page
        page = decode_page(body, self._log, span)
        if page.pages > 1 and len(page.events) > 1 and self._log.arrays:
            self._learn(page.events)
        return page

    def _learn(self, events: list[Event]) -> None:
        names = [name for event in events for name in event.record]
        usable = (name for name in names if re.fullmatch("[a-z][A-Za-z0-9]*", name))
        members = self._members | dict.fromkeys(usable)
        members.pop("timestamp", None)
        if members == self._members or len(members) > MOST_MEMBERS:
            return
        self._members = members
        types = documented_types(self._log)
        fields: dict[str, Any] = {
            name: (name, types.get(name, _FLAT), msgspec.UNSET) for name in members
        }
        fields |= {
            "eventId": ("eventId", Annotated[int, msgspec.Meta(ge=0, le=LARGEST_KEY)]),
            "eventLogDate": ("eventLogDate", str),
            "timestamp": ("timestamp", msgspec.UnsetType, msgspec.UNSET),
        }
        strict: Any = {"kw_only": True, "forbid_unknown_fields": True, "gc": False}
        try:
            entry: Any = msgspec.defstruct("Entry", fields.values(), **strict)
        except TypeError:
            return
        rows = "rows", list[entry], msgspec.field(name=self._log.arrays[0])
        envelope = msgspec.defstruct("Envelope", [rows], bases=(Counts,), kw_only=True)
        self._decoder = msgspec.json.Decoder(envelope)

    def _quickly(self, body: bytes, span: Span | None) -> Page | None:
        if self._decoder is None or len(body) > LARGE_EVENT:
            return None
        try:
            envelope = self._decoder.decode(body)
            entries = envelope.rows
            text = "\n".join([entry.eventLogDate for entry in entries]).replace(" UTC", "Z")
            stamps = text.split("\n")
            moments = msgspec.convert(stamps, list[datetime])
        except (msgspec.DecodeError, ValueError, RecursionError):
            return None
        if len(stamps) != len(entries) or not _USUAL_TIMES.fullmatch(text + "\n"):
            return None
        times = list(map(epoch_ms, moments))
        if not (belongs(min(times), span) and belongs(max(times), span)):
            return None
        keys = [entry.eventId for entry in entries]
        if len(set(keys)) < len(keys):
            return None
        for entry, stamp in zip(entries, stamps, strict=True):
            entry.eventId = str(entry.eventId)
            entry.timestamp = stamp
        page: Page = envelope.page(list(map(Event, keys, times, entries)))
        return page
