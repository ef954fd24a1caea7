"""Finding the id in a record, under whatever name the record's last keeper gave it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from ..errors import UsageError
from .ids import parse_id

Path = tuple[str, ...]

# Also event_id, EventId_s, rsa.eventId, event.id.keyword and the like.
_USUAL = re.compile(
    r"(?:^|[._ -])(?:event[._ -]?id|metadata[._ -]?uid)(?:_[sdl]|\.keyword)?$", re.I
)
_HOLDS_THE_RECORD = re.compile(r"(?:^|\.)(?:_raw|message|log|rawdata|original)$", re.I)
_IN_TEXT = re.compile(r'\beventId"?\s*[:=]\s*"?([0-9][0-9.eE+]*)')
DEEPEST = 6


class IdFinder:
    def __init__(self, chosen: str | None) -> None:
        """`chosen` is --id-field."""
        self.path: Path | None = None  # where the id was last found
        self.names: dict[str, None] = {}  # a sample, for the message if none is found
        self._chosen = chosen and chosen.strip().lower()

    def may_hold_the_id(self, name: str) -> bool:
        return self._is_id(name) or name == "_id" or bool(_HOLDS_THE_RECORD.search(name))

    def find(self, record: dict[str, Any]) -> int | None:
        if self.path:
            value: Any = record
            for step in self.path:
                value = value.get(step) if isinstance(value, dict) else None
            if (id_ := parse_id(value)) is not None:
                return id_
        flat = list(members(record))
        if len(self.names) < 30:
            self.names |= {".".join(path): None for path, _ in flat[:30]}
        found = {
            path: id_
            for path, value in flat
            if self._is_id(".".join(path)) and (id_ := parse_id(value)) is not None
        }
        if len(set(found.values())) > 1:
            names = ", ".join(".".join(path) for path in found)
            raise UsageError(
                f"Several fields could be the id: {names}. Choose one with --id-field."
            )
        if found:
            self.path, id_ = next(iter(found.items()))
            return id_
        return self._inside_text(flat) or (None if self._chosen else parse_id(record.get("_id")))

    def _is_id(self, name: str) -> bool:
        if self._chosen:
            return f".{name.lower()}".endswith(f".{self._chosen}")
        return bool(_USUAL.search(name))

    def _inside_text(self, flat: list[tuple[Path, Any]]) -> int | None:
        """Splunk's `_raw` and the like hold the whole record as text."""
        for path, text in flat:
            name = ".".join(path)
            if isinstance(text, str) and (_HOLDS_THE_RECORD.search(name) or self._is_id(name)):
                with suppress(msgspec.DecodeError, ValueError, RecursionError):
                    inner = msgspec.json.decode(text, type=dict)
                    return IdFinder(None if self._is_id(name) else self._chosen).find(inner)
                if not self._chosen and (match := _IN_TEXT.search(text)):
                    return parse_id(match[1])
        return None


def members(record: dict[str, Any], above: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in record.items():
        if not isinstance(value, dict):
            yield (*above, name), value
        elif len(above) < DEEPEST:
            yield from members(value, (*above, name))
