"""Finding the event's id in a record or in a text, under whatever name a SIEM gave it."""

import json
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from ...errors import UsageError
from .event_ids import parse_ids

# Fluent Bit's stdout prints {"eventId"=>"1"}, which only looks like JSON.
RECORD_START = re.compile(r'(?P<cef>CEF: ?[01]\|)|\{\s*(?:"(?![^"\n]*"=>)|$)')
_CEF_HEADER = re.compile(r"CEF: ?[01]\|(?:[^|\\]*(?:\\.[^|\\]*)*\|){6}")
_NAMED_ID = re.compile(r'\beventId"?\s*(?:=>|[:=])\s*"?([0-9][0-9.eE+]*)')
_END_OF_JSON = re.compile(r'":.*\}\s*$')
_JSON = json.JSONDecoder(strict=False)

# This also matches event_id, EventId_s, rsa.eventId, event.id.keyword and the like.
_USUAL = re.compile(
    r"(?:^|[._ -])(?:event[._ -]?id|metadata[._ -]?uid)(?:_[sdl]|\.keyword)?$", re.I
)
_HOLDS_THE_RECORD = re.compile(
    r"(?:\S*\.)?(?:_raw|message|msg|syslogmessage|log|rawdata|original)", re.I
)
# These are CEF's id and a document's key. Another product may have set them, so they come last.
_LAST_RESORT = re.compile(r"(?:\S*\.)?externalid|_id", re.I)
_SEVERAL = re.compile(r"\n|\}[\s,]*\{")
DEEPEST = 6


class TextRecord(NamedTuple):
    """One event that was found in a text: a JSON record, or else the spelling of its id."""

    record: dict[str, Any] | None = None
    id: str | None = None
    is_broken: bool = False  # It is cut short or damaged.


def records_in(text: str, id_field: str | None) -> Iterator[TextRecord]:
    """Yield each event in a text, as JSON, CEF or `eventId=`. `id_field` is in lower case."""
    at = 0
    while at < len(text):
        line_end = text.find("\n", at)
        if line_end < 0:
            line_end = len(text)
        start = RECORD_START.search(text, at, line_end)
        if start and start["cef"]:
            yield _in_cef(text[start.start() : line_end], id_field or "externalid")
        elif start:
            try:
                record, at = _JSON.raw_decode(text, start.start())
            except ValueError:
                yield TextRecord(id=_named_id(text[at:line_end], id_field), is_broken=True)
            else:
                yield TextRecord(record)
                continue
        else:
            line = text[at:line_end]
            id_, is_broken = _named_id(line, id_field), bool(_END_OF_JSON.search(line[-200:]))
            if id_ or is_broken:
                yield TextRecord(id=id_, is_broken=not id_)
        at = line_end + 1


def _in_cef(line: str, key: str) -> TextRecord:
    """Find the value of a key in a CEF line.

    The header is skipped, since it may hold a bare `=`. In a value that sign is escaped, so no
    text there can be taken for the key.
    """
    if not (header := _CEF_HEADER.match(line)):
        return TextRecord(is_broken=True)
    _, *after_key = f" {line[header.end() :]}".lower().split(f" {key}=")
    if len(after_key) > 1:  # Lines have run together, or their writer does not escape.
        return TextRecord(is_broken=True)
    value = after_key[0].partition(" ")[0].strip() if after_key else ""
    return TextRecord(id=value if value.isdigit() else None)


def _named_id(line: str, id_field: str | None) -> str | None:
    match = None if id_field else _NAMED_ID.search(line)
    return match[1] if match else None


FieldPath = tuple[str, ...]


class IdFinder:
    """Finds the ids in the records of one source. `chosen` is the value of --id-field."""

    def __init__(self, chosen: str | None) -> None:
        self.path: FieldPath | None = None  # The id was last found here.
        self.names: dict[str, None] = {}  # An error lists these fields if no id is found.
        self.chosen = chosen and chosen.strip().lower()

    def may_hold_the_id(self, name: str) -> bool:
        return self._is_id(name) or any(
            pattern.fullmatch(name) for pattern in (_HOLDS_THE_RECORD, _LAST_RESORT)
        )

    def find_all(self, record: dict[str, Any]) -> list[int]:
        """Return a record's distinct ids. It has several if a SIEM merged events into one row."""
        if ids := self._at_known_path(record):
            return ids
        flat = {path: (".".join(path), value) for path, value in fields_of(record)}
        if len(self.names) < 30:
            self.names |= dict.fromkeys([name for name, _ in flat.values()][:30])
        named = {
            path: parse_ids(value) for path, (name, value) in flat.items() if self._is_id(name)
        }
        if found := {path: set(ids) for path, ids in named.items() if ids}:
            self.path = _fullest(found)
            return self._at_known_path(record)
        for name, value in flat.values():
            if self._is_id(name) and (ids := IdFinder(None)._in_text(value)):
                return ids
            if _HOLDS_THE_RECORD.fullmatch(name) and (ids := self._in_text(value)):
                return ids
        for name, value in flat.values():
            if not self.chosen and _LAST_RESORT.fullmatch(name) and (ids := parse_ids(value)):
                return ids
        return []

    def _at_known_path(self, record: dict[str, Any]) -> list[int]:
        """Look only where the last record had its id, which is much quicker than a search."""
        if not self.path:
            return []
        holder: Any = record
        for step in self.path[:-1]:
            if not isinstance(holder := holder.get(step), dict):
                return []
        ids = parse_ids(holder.get(self.path[-1]))
        # Splunk extracts the fields of only the first of the events that it has merged.
        raw = holder.get("_raw")
        if ids and isinstance(raw, str) and _SEVERAL.search(raw):
            return list(dict.fromkeys(ids + self._in_text(raw)))
        return ids

    @cached_property
    def _inner(self) -> "IdFinder":
        """The finder for records inside a text field, whose ids are at a path of their own."""
        return IdFinder(self.chosen)

    def _is_id(self, name: str) -> bool:
        if self.chosen:
            return f".{name.lower()}".endswith(f".{self.chosen}")
        return bool(_USUAL.search(name))

    def _in_text(self, text: Any) -> list[int]:
        """Return the ids in a field that holds whole records as text, such as Splunk's `_raw`."""
        if isinstance(text, list):  # A search hit's `fields` wraps each value in a list.
            text = "\n".join(each for each in text if isinstance(each, str))
        if not isinstance(text, str):
            return []
        ids = []
        for found in records_in(text, self.chosen):
            ids += self._inner.find_all(found.record) if found.record else parse_ids(found.id)
        return list(dict.fromkeys(ids))


def _fullest(found: dict[FieldPath, set[int]]) -> FieldPath:
    """Return the candidate field that has all the ids which the other candidates have."""
    fullest = max(found, key=lambda path: len(found[path]))
    if not all(ids <= found[fullest] for ids in found.values()):
        names = ", ".join(".".join(path) for path in found)
        raise UsageError(f"Several fields could be the id: {names}. Choose one with --id-field.")
    return fullest


def fields_of(record: dict[str, Any], above: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Yield the path and value of each field, also of those in nested objects."""
    for name, value in record.items():
        if not isinstance(value, dict):
            yield (*above, name), value
        elif len(above) < DEEPEST:
            yield from fields_of(value, (*above, name))
