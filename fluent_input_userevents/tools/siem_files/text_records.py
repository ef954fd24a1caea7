"""Finding the events in a text: JSON behind any prefix, CEF lines, and `eventId=` in prose."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

# Fluent Bit's stdout prints {"eventId"=>"1"}, which only looks like JSON.
RECORD_START = re.compile(r'(?P<cef>CEF: ?[01]\|)|\{\s*(?:"(?![^"\n]*"=>)|$)')
_CEF_HEADER = re.compile(r"CEF: ?[01]\|(?:[^|\\]*(?:\\.[^|\\]*)*\|){6}")
_NAMED_ID = re.compile(r'\beventId"?\s*(?:=>|[:=])\s*"?([0-9][0-9.eE+]*)')
_END_OF_JSON = re.compile(r'":.*\}\s*$')
_JSON = json.JSONDecoder(strict=False)


class TextRecord(NamedTuple):
    """One event that was found in a text: a JSON record, or else the spelling of its id."""

    record: dict[str, Any] | None = None
    id: str | None = None
    is_broken: bool = False  # It is cut short or damaged.
    facility: str = ""  # In a CEF line, this is the name of the event's log.


def records_in(text: str, id_field: str | None) -> Iterator[TextRecord]:
    """Yield each event in a text. `id_field` is in lower case.

    Each line is cut out once and parsed alone. Otherwise the time would grow with the square of
    the records on a line, or of the broken lines in a text.
    """
    at = 0
    while at < len(text):
        line_start, line_end = at, text.find("\n", at)
        line = text[at:] if line_end < 0 else text[at:line_end]
        goes_on = line.rstrip().endswith(("{", "[", ","))  # Indented JSON takes several lines.
        json_text, offset = (text, 0) if goes_on else (line, line_start)
        while (column := at - line_start) <= len(line):
            start = RECORD_START.search(line, column)
            if start and not start["cef"]:
                with suppress(ValueError):
                    record, end = _JSON.raw_decode(json_text, line_start + start.start() - offset)
                    at = offset + end
                    yield TextRecord(record)
                    continue
            if start and start["cef"]:
                yield _in_cef(line[start.start() :], id_field or "externalid")
            elif (id_ := _named_id(line[column:], id_field)) or start:
                yield TextRecord(id=id_, is_broken=bool(start))
            elif _END_OF_JSON.search(line[column:][-200:]):
                yield TextRecord(is_broken=True)
            at = line_start + len(line) + 1


def _in_cef(line: str, key: str) -> TextRecord:
    """Find the value of a key in a CEF line.

    The header is skipped, since it may hold a bare `=`. In a value that sign is escaped, so no
    text there can be taken for the key.
    """
    if not (header := _CEF_HEADER.match(line)):
        return TextRecord(is_broken=True)
    extension = f" {line[header.end() :]}".lower()
    _, *after_key = extension.split(f" {key}=")
    if len(after_key) > 1:  # Lines have run together, or their writer does not escape.
        return TextRecord(is_broken=True)
    value = after_key[0].partition(" ")[0].strip() if after_key else ""
    facility = extension.partition(" devicefacility=")[2].partition(" ")[0]
    return TextRecord(id=value if value.isdigit() else None, facility=facility)


def _named_id(line: str, id_field: str | None) -> str | None:
    match = None if id_field else _NAMED_ID.search(line)
    return match[1] if match else None
