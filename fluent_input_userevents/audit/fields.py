"""Finding the id in a record, under whatever name the record's last keeper gave it."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ..errors import UsageError
from .embedded import records_in
from .ids import parse_ids

Path = tuple[str, ...]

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
        flat = {path: (".".join(path), value) for path, value in members(record)}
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


def members(record: dict[str, Any], above: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in record.items():
        if not isinstance(value, dict):
            yield (*above, name), value
        elif len(above) < DEEPEST:
            yield from members(value, (*above, name))
