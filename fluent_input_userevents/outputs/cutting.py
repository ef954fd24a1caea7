"""Shortens an event that is over a size limit, and lists the cut fields in `truncated`."""

import logging
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from ..rsa.events import Record

logger = logging.getLogger(__name__)

SHORTEST_CUT = 40  # Ids and times have fewer characters than this, so they always stay whole.
_IDENTITY = ("eventId", "eventLogDate", "timestamp")
_CODES = ("eventCode", "activityCode")


def fit(
    record: Record,
    encode: Callable[[Record], bytes],
    limit: int,
    size: Callable[[bytes], int] = len,
) -> bytes:
    """Return the record's encoding, with as little cut from it as the limit on its size allows."""
    logger.warning(
        "Event %s is over the limit of %d bytes, so its longest strings are cut.",
        str(record.get("eventId"))[:SHORTEST_CUT],
        limit,
    )
    form, named = next(
        (form, named)
        for form, named in _simpler_forms(record)
        if size(encode(_cut(form, named, SHORTEST_CUT))) <= limit
    )
    lengths = range(SHORTEST_CUT, limit)
    too_long = bisect_left(lengths, True, key=lambda n: size(encode(_cut(form, named, n))) > limit)
    return encode(_cut(form, named, lengths[max(too_long - 1, 0)]))


def _simpler_forms(record: Record) -> Iterator[tuple[Record, list[str]]]:
    """Yield ever simpler forms of a record, each with the fields that it turned into text.

    Cutting strings alone does not shrink a huge array, or a record with thousands of fields.
    """
    yield record, []
    nested = [name for name, value in record.items() if isinstance(value, dict | list)]
    yield {**record, **{name: _json(record[name]) for name in nested}}, nested
    identity = {name: _text(record[name]) for name in _IDENTITY if name in record}
    # With its code, the formats can still say what happened.
    codes = {name: record[name] for name in _CODES if _is_a_code(record.get(name))}
    yield {**identity, **codes, "record": _json(record)}, ["record"]


def _cut(record: Record, named: list[str], length: int) -> Record:
    """Cut every string to `length`, and list those fields and `named` under `truncated`."""
    paths = list(named)

    def shorten(value: Any, path: str) -> Any:
        if isinstance(value, dict):
            return {key: shorten(item, f"{path}.{key}") for key, item in value.items()}
        if isinstance(value, list):
            return [shorten(item, f"{path}.{index}") for index, item in enumerate(value)]
        if isinstance(value, str) and len(value) > length:
            paths.append(path)
            return value[:length]
        return value

    cut = {name: shorten(value, name) for name, value in record.items()}
    if "truncated" in cut:
        cut["original_truncated"] = cut["truncated"]
    return {**cut, "truncated": list(dict.fromkeys(paths))}


def _is_a_code(value: Any) -> bool:
    return bool(re.fullmatch("[0-9]{1,10}", _text(value)))


def _text(value: Any) -> str:
    return value if isinstance(value, str) else _json(value)


def _json(value: Any) -> str:
    return msgspec.json.encode(value).decode()
