"""Makes an odd event valid JSON for every reader downstream, changing as little as possible."""

import json
import math
import re
from typing import Any

DEEPEST_EVENT = 16  # The shippers' msgpack readers give up at 32 levels of nesting.


def decode_leniently(body: bytes) -> Any:
    """Decode almost-JSON. Invalid bytes become lone surrogates, and numbers like NaN text."""
    text = body.decode("utf-8-sig", "surrogateescape")
    # A backslash that starts no escape stands for itself.
    text = re.sub(r'(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\', lambda m: m[1] or r"\\", text)
    return json.loads(
        text,
        strict=False,
        parse_constant=_Unrepresentable,
        parse_float=lambda digits: (
            float(digits) if math.isfinite(float(digits)) else _Unrepresentable(digits)
        ),
        parse_int=lambda digits: int(digits) if len(digits) < 1000 else _Unrepresentable(digits),
    )


class _Unrepresentable(str):
    """The text of a number that JSON cannot hold."""


def depth(value: Any) -> int:
    """Return how many levels deep a value is nested."""
    levels, level = 0, [value]
    while level := [each for each in level if isinstance(each, dict | list)]:
        levels += 1
        level = [item for each in level for item in _items(each)]
    return levels


def _items(container: dict[str, Any] | list[Any]) -> Any:
    return container.values() if isinstance(container, dict) else container


def repair_rows(rows: list[Any]) -> dict[int, str]:
    """Repair the rows in place, and return what was wrong with each, by row number."""
    oddities = {}
    for index, row in enumerate(rows):
        notes: set[str] = set()
        rows[index] = _repair(row, DEEPEST_EVENT, notes)
        if notes:
            oddities[index] = " and ".join(sorted(notes))
    return oddities


def _repair(value: Any, levels: int, notes: set[str]) -> Any:
    if isinstance(value, _Unrepresentable):
        notes.add("has a number that JSON cannot hold (kept as text)")
        return str(value)
    if isinstance(value, str):
        text, replaced = re.subn("[\ud800-\udfff]", "\ufffd", value)
        if replaced:
            notes.add("has invalid Unicode (replaced with U+FFFD)")
        return text
    if not isinstance(value, dict | list):
        return value
    if levels == 0:
        notes.add("is nested too deeply (the rest is kept as JSON text)")
        return json.dumps(value)
    if isinstance(value, list):
        return [_repair(item, levels - 1, notes) for item in value]
    return {_repair(k, 0, notes): _repair(v, levels - 1, notes) for k, v in value.items()}
