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

# Also event_id, EventId_s, rsa.eventId, event.id.keyword and the like.
_USUAL = re.compile(
    r"(?:^|[._ -])(?:event[._ -]?id|metadata[._ -]?uid)(?:_[sdl]|\.keyword)?$", re.I
)
_HOLDS_THE_RECORD = re.compile(
    r"(?:\S*\.)?(?:_raw|message|msg|syslogmessage|log|rawdata|original)", re.I
)
# A SIEM's name for CEF's id, and a document's key. Either may be a stranger's, so they come last.
_LAST_RESORT = re.compile(r"(?:\S*\.)?externalid|_id", re.I)
_SEVERAL = re.compile(r"\n|\}[\s,]*\{")
DEEPEST = 6


class Found(NamedTuple):
    record: dict[str, Any] | None = None
    id: str | None = None  # as it is spelt, where there is no record to look in
    is_broken: bool = False  # cut or damaged


def records_in(text: str, id_field: str | None) -> Iterator[Found]:
    """Several events may have been merged into one text. `id_field` is in lower case."""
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
                yield Found(id=_named_id(text[at:line_end], id_field), is_broken=True)
            else:
                yield Found(record)
                continue
        else:
            line = text[at:line_end]
            id_, is_broken = _named_id(line, id_field), bool(_END_OF_JSON.search(line[-200:]))
            if id_ or is_broken:
                yield Found(id=id_, is_broken=not id_)
        at = line_end + 1


def _in_cef(line: str, key: str) -> Found:
    """The header may hold a bare `=`. In a value it is escaped, so none passes for a key."""
    if not (header := _CEF_HEADER.match(line)):
        return Found(is_broken=True)
    _, *after_key = f" {line[header.end() :]}".lower().split(f" {key}=")
    if len(after_key) > 1:  # lines that have run together, or a writer that does not escape
        return Found(is_broken=True)
    value = after_key[0].partition(" ")[0].strip() if after_key else ""
    return Found(id=value if value.isdigit() else None)


def _named_id(line: str, id_field: str | None) -> str | None:
    match = None if id_field else _NAMED_ID.search(line)
    return match[1] if match else None


Path = tuple[str, ...]


class IdFinder:
    def __init__(self, chosen: str | None) -> None:
        """`chosen` is --id-field."""
        self.path: Path | None = None  # where the id was last found
        self.names: dict[str, None] = {}  # a sample, for the message if none is found
        self.chosen = chosen and chosen.strip().lower()

    def may_hold_the_id(self, name: str) -> bool:
        return self._is_id(name) or any(
            pattern.fullmatch(name) for pattern in (_HOLDS_THE_RECORD, _LAST_RESORT)
        )

    def find_all(self, record: dict[str, Any]) -> list[int]:
        """Each id once. There are several where a SIEM has merged events into one row."""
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
        """The quick way: look only where the last record had its id."""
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
        """For the records inside text, which have their ids in a place of their own."""
        return IdFinder(self.chosen)

    def _is_id(self, name: str) -> bool:
        if self.chosen:
            return f".{name.lower()}".endswith(f".{self.chosen}")
        return bool(_USUAL.search(name))

    def _in_text(self, text: Any) -> list[int]:
        """Splunk's `_raw` and the like hold whole records as text."""
        if isinstance(text, list):  # as in a search hit's `fields`
            text = "\n".join(each for each in text if isinstance(each, str))
        if not isinstance(text, str):
            return []
        ids = []
        for found in records_in(text, self.chosen):
            ids += self._inner.find_all(found.record) if found.record else parse_ids(found.id)
        return list(dict.fromkeys(ids))


def _fullest(found: dict[Path, set[int]]) -> Path:
    """Of the fields that could be the id, the one that holds what all the others do."""
    fullest = max(found, key=lambda path: len(found[path]))
    if not all(ids <= found[fullest] for ids in found.values()):
        names = ", ".join(".".join(path) for path in found)
        raise UsageError(f"Several fields could be the id: {names}. Choose one with --id-field.")
    return fullest


def fields_of(record: dict[str, Any], above: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in record.items():
        if not isinstance(value, dict):
            yield (*above, name), value
        elif len(above) < DEEPEST:
            yield from fields_of(value, (*above, name))


members = fields_of
