"""Ids from JSON: lines, an array, Splunk's export, or search hits."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from ..errors import UsageError
from ..text import CODE_PAGES
from .fields import IdFinder
from .ids import parse_id
from .text_blocks import LONGEST_RECORD, TooLong, whole_lines

Ids = Iterator[list[int | None]]  # None stands for a record that has no id

_BETWEEN_VALUES = re.compile(r"[\s,\[\]\ufeff\x1a]*")


class _Raw(msgspec.Struct, gc=False):
    id: str | int = msgspec.field(name="eventId")


class _EcsEvent(msgspec.Struct, gc=False):
    id: str


class _Ecs(msgspec.Struct, gc=False):
    event: _EcsEvent


class _OcsfMetadata(msgspec.Struct, gc=False):
    uid: str


class _Ocsf(msgspec.Struct, gc=False):
    metadata: _OcsfMetadata


def from_lines(blocks: Iterator[bytes], finder: IdFinder) -> Ids:
    for block in whole_lines(blocks):
        if (quick := _in_one_of_our_formats(block, finder)) is not None:
            yield quick
        else:
            lines = filter(None, map(bytes.strip, block.splitlines()))
            yield [id_ for line in lines for id_ in ids_in(_decode(line), finder)]


def from_values(blocks: Iterator[bytes], finder: IdFinder) -> Ids:
    """An array or a series of values, laid out in any way, without holding all of it."""
    decode, text, at = json.JSONDecoder(strict=False).raw_decode, "", 0
    pieces = codecs.iterdecode(blocks, "utf-8", "replace")
    while True:
        # A long value gets ever more text, so that it is not parsed again for every block.
        text, wanted, piece = text[at:], 2 * (len(text) - at), None
        while (piece := next(pieces, None)) and len(text := text + piece) < wanted:
            pass
        ids: list[int | None] = []
        at = 0
        with suppress(ValueError):
            while (at := _skip(text, at)) < len(text):
                value, end = decode(text, at)
                if end == len(text) and piece and not isinstance(value, dict):
                    break  # a number may go on in the next block
                ids += ids_in(value, finder)
                at = end
        yield ids
        if len(text) - at > LONGEST_RECORD:
            raise TooLong
        if piece is None:
            if at < len(text):
                raise UsageError("Its JSON is cut short, damaged or not Unicode. Export it again.")
            return


def ids_in(value: Any, finder: IdFinder) -> Iterator[int | None]:
    if isinstance(value, list):
        for item in value:
            yield from ids_in(item, finder)
    elif not isinstance(value, dict):
        yield parse_id(value)
    elif value.get("preview") is True:
        return  # Splunk sends these rows again when its search is done
    elif isinstance(hits := value.get("hits"), dict):
        refuse_partial_answer(value, UsageError)
        yield from ids_in(hits.get("hits", []), finder)
    else:
        lists = "results", "hits", "userEventLogExportEntries", "elements"
        rows = next((value[name] for name in lists if isinstance(value.get(name), list)), None)
        yield from [finder.find(value)] if rows is None else ids_in(rows, finder)


def refuse_partial_answer(answer: dict[str, Any], error: type[Exception]) -> None:
    shards, clusters = answer.get("_shards") or {}, answer.get("_clusters") or {}
    failed = shards.get("failed") or shards.get("successful", 0) < shards.get("total", 0)
    if (
        failed
        or clusters.get("skipped")
        or answer.get("timed_out")
        or answer.get("terminated_early")
    ):
        raise error(
            "The search gave a partial answer (failed shards or a time-out), so nothing can be "
            "called missing. Try again when the cluster is healthy."
        )


def _in_one_of_our_formats(block: bytes, finder: IdFinder) -> list[int | None] | None:
    """Several times quicker than looking at each record. None if any line is different."""
    values: list[Any]
    try:
        if finder.path == ("eventId",):
            values = [raw.id for raw in msgspec.json.Decoder(_Raw).decode_lines(block)]
        elif finder.path == ("event", "id"):
            values = [ecs.event.id for ecs in msgspec.json.Decoder(_Ecs).decode_lines(block)]
        elif finder.path == ("metadata", "uid"):
            values = [each.metadata.uid for each in msgspec.json.Decoder(_Ocsf).decode_lines(block)]
        else:
            return None
        ids: list[Any] = list(map(int, values))
        return ids if ids and min(ids) >= 0 and max(ids) < 2**63 else None
    except (msgspec.DecodeError, ValueError):
        return None


def _decode(line: bytes) -> Any:
    with suppress(msgspec.DecodeError, ValueError):
        return msgspec.json.decode(line)
    for code_page in CODE_PAGES:  # in a legacy one, or with something around it
        with suppress(ValueError):
            text = line.decode(code_page, "replace")
            return json.JSONDecoder(strict=False).raw_decode(text, text.index("{"))[0]
    return None


def _skip(text: str, at: int) -> int:
    match = _BETWEEN_VALUES.match(text, at)
    return match.end() if match else at
