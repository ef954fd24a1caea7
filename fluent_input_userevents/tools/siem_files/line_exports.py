"""Finding the ids in a file with a record on each line: JSON, CEF or a bare id, in any mixture."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from ...text import CODE_PAGES
from .event_ids import Ids, parse_id, parse_ids
from .id_finder import FieldPath, TextRecord, records_in
from .json_exports import JsonExport
from .table_exports import cells_of
from .text_blocks import whole_lines

_JSON_LINE = re.compile(rb"\{[^\r\n]+\}(?=[ \t]*[\r\n])")


class _Raw(msgspec.Struct, gc=False):
    id: str | int = msgspec.field(name="eventId")
    merged: None = msgspec.field(name="_raw", default=None)  # Text here may hold more events.


class _EcsEvent(msgspec.Struct, gc=False):
    id: str


class _Ecs(msgspec.Struct, gc=False):
    event: _EcsEvent


class _OcsfMetadata(msgspec.Struct, gc=False):
    uid: str


class _Ocsf(msgspec.Struct, gc=False):
    metadata: _OcsfMetadata


def starts_with_a_json_line(top: bytes) -> bool:
    line = _JSON_LINE.match(top)
    return line is not None and not any(found.is_broken for found in _records(line[0], None))


def from_lines(blocks: Iterator[bytes], export: JsonExport) -> Ids:
    """Yield the ids of each block of lines. A broken line is noted as a doubt."""
    caveats = export.caveats
    for block in whole_lines(blocks):
        if (quick := _in_one_of_our_formats(block, export.finder.path)) is not None:
            yield quick
            continue
        ids: list[int | None] = []
        for line in block.splitlines():
            if not (line := line.strip(b" \t\0\x1a")):
                continue
            some, is_broken = _in_line(line, export)
            ids += some
            if is_broken:
                caveats.doubt(
                    f"{caveats.file} has a line that is cut short or damaged: "
                    f"{line[:80].decode(errors='replace')}... Export it again, or remove that line."
                )
        if b"CEF:" in block and not block.endswith((b"\n", b"\r")):
            caveats.warn(f"{caveats.file} may be cut off: its last line has no line break.")
        yield ids


def _in_line(line: bytes, export: JsonExport) -> tuple[list[int | None], bool]:
    """Return a line's ids, and whether it is cut short or damaged."""
    if line.isdigit():
        return [parse_id(line.decode())], False
    if line.startswith(b"{"):
        try:
            value = msgspec.json.decode(line)
        except (msgspec.DecodeError, ValueError):
            pass
        else:
            return export.ids_in(value), False
    if not (records := _records(line, export.finder.chosen)):
        text = line.decode(errors="replace")
        if not (bare := parse_ids(text)):
            export.caveats.note_numbers(cells_of(text)[1])
        return [*bare] or [None], False
    ids: list[int | None] = []
    for found in records:
        if found.record:
            ids += export.ids_in(found.record)
        elif found.is_broken:
            ids.append(None)
        else:
            ids += parse_ids(found.id) or [None]
    return ids, any(found.is_broken for found in records)


def _records(line: bytes, id_field: str | None) -> list[TextRecord]:
    """Return a line's records, in the first encoding in which none of them is broken."""
    for code_page in ("utf-8", *CODE_PAGES):
        records = list(records_in(line.decode(code_page, "replace"), id_field))
        if line.isascii() or not any(found.is_broken for found in records):
            break
    return records


def _in_one_of_our_formats(block: bytes, path: FieldPath | None) -> list[int | None] | None:
    """Decode a block of raw, ECS or OCSF lines at once. Return None if any line is different.

    This is several times quicker than searching each record.
    """
    values: list[Any]
    with suppress(msgspec.DecodeError, ValueError):
        if path == ("eventId",):
            values = [raw.id for raw in msgspec.json.Decoder(_Raw).decode_lines(block)]
        elif path == ("event", "id"):
            values = [ecs.event.id for ecs in msgspec.json.Decoder(_Ecs).decode_lines(block)]
        elif path == ("metadata", "uid"):
            values = [each.metadata.uid for each in msgspec.json.Decoder(_Ocsf).decode_lines(block)]
        else:
            return None
        ids: list[Any] = list(map(int, values))
        if ids and min(ids) >= 0 and max(ids) < 2**63:
            return ids
    return None
