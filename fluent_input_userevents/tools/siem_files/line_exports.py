"""Finding the ids in a file with a record on each line: JSON, CEF or a bare id, in any mixture."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from ...rsa.events import LARGEST_KEY
from ...text import CODE_PAGES
from .id_finder import FoundIds, IdFinder, bare_ids, label_of
from .json_exports import JsonExport
from .table_exports import cells_of, check_row_length
from .text_blocks import whole_lines
from .text_records import TextRecord, records_in

_JSON_LINE = re.compile(rb"\{[^\r\n]+\}(?=[ \t]*[\r\n])")
# logcli's time and labels, in colour or not. After `| json`, a label may hold any text of an event.
_LOGCLI_PREFIX = re.compile(
    rb'(?m)^\S+ (?:\x1b\[[\d;]+m)?\{(?:\w+="(?:[^"\\\n]|\\.)*"(?:, )?)*\} *(?:\x1b\[0m)? (?=\{")'
)


class _Rsa(msgspec.Struct, rename="camel", gc=False):
    event_id: str | int
    event_log_date: str
    event_type: str = ""


class _Raw(_Rsa):
    merged: None = msgspec.field(name="_raw", default=None)  # Text here may hold more events.


class _Wrapped(msgspec.Struct, gc=False):
    """ECS and CEF have RSA's record in `rsa`, and OCSF has it in `unmapped`."""

    rsa: _Rsa | None = None
    unmapped: _Rsa | None = None


def starts_with_a_json_line(top: bytes) -> bool:
    line = _JSON_LINE.match(top)
    return line is not None and not any(found.is_broken for found in _records(line[0], None))


def from_lines(blocks: Iterator[bytes], export: JsonExport) -> Iterator[FoundIds]:
    """Yield the ids of each block of lines. A broken line is noted as a doubt."""
    caveats = export.caveats
    for block in whole_lines(blocks):
        if _LOGCLI_PREFIX.match(block):
            block = _LOGCLI_PREFIX.sub(b"", block)
        if (quick := _in_one_of_our_formats(block, export.finder)) is not None:
            yield quick
            continue
        ids: FoundIds = []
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


def _in_line(line: bytes, export: JsonExport) -> tuple[FoundIds, bool]:
    """Return a line's ids, and whether it is cut short or damaged."""
    if line.isdigit():
        return [*bare_ids(line.decode())] or [None], False
    if line.startswith(b"{"):
        try:
            value = msgspec.json.decode(line)
        except (msgspec.DecodeError, ValueError):
            pass
        else:
            return export.ids_in(value), False
    if not (records := _records(line, export.finder.chosen)):
        check_row_length(len(line))
        text = line.decode(errors="replace")
        if not (bare := bare_ids(text)):
            export.caveats.note_numbers(cells_of(text)[1])
        return [*bare] or [None], False
    ids: FoundIds = []
    for found in records:
        if found.record:
            ids += export.ids_in(found.record)
        elif found.is_broken:
            ids.append(None)
        else:
            ids += bare_ids(found.id, found.facility) or [None]
    return ids, any(found.is_broken for found in records)


def _records(line: bytes, id_field: str | None) -> list[TextRecord]:
    """Return a line's records, in the first encoding in which none of them is broken."""
    for code_page in ("utf-8", *CODE_PAGES):
        records = list(records_in(line.decode(code_page, "replace"), id_field))
        if line.isascii() or not any(found.is_broken for found in records):
            break
    return records


def _in_one_of_our_formats(block: bytes, finder: IdFinder) -> FoundIds | None:
    """Decode a block of lines in our own formats at once. Return None if any line is different.

    This is several times quicker than searching each record. The first record is searched, to
    learn which fields hold the id, and that they agree.
    """
    records: list[Any]
    with suppress(msgspec.DecodeError, ValueError):
        first = msgspec.json.decode(block.partition(b"\n")[0], type=dict)
        ((place, first_id),) = finder.find(first)
        if "eventLogDate" in first:
            records = msgspec.json.Decoder(_Raw).decode_lines(block)
        else:
            lines = msgspec.json.Decoder(_Wrapped).decode_lines(block)
            records = [line.rsa or line.unmapped for line in lines]
        if not all(records):
            return None
        ids, types = [int(each.event_id) for each in records], [each.event_type for each in records]
        places = {each: place._replace(label=label_of(each)) for each in set(types)}
        found: FoundIds = list(zip(map(places.__getitem__, types), ids, strict=True))
        if found[0] == (place, first_id) and min(ids) >= 0 and max(ids) <= LARGEST_KEY:
            return found
    return None
