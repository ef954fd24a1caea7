"""Records inside text: JSON behind a prefix, a CEF line, or `eventId=` among other words."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

# Fluent Bit's stdout prints {"eventId"=>"1"}, which only looks like JSON.
RECORD_START = re.compile(r'(?P<cef>CEF: ?[01]\|)|\{\s*(?:"(?![^"\n]*"=>)|$)')
_CEF_HEADER = re.compile(r"CEF: ?[01]\|(?:[^|\\]*(?:\\.[^|\\]*)*\|){6}")
_NAMED_ID = re.compile(r'\beventId"?\s*(?:=>|[:=])\s*"?([0-9][0-9.eE+]*)')
_END_OF_JSON = re.compile(r'":.*\}\s*$')
_JSON = json.JSONDecoder(strict=False)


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
