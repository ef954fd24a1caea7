"""Reading the dates of a whole page."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec

from ..times import epoch_ms, read_instant

_USUAL = re.compile(r"(?:2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z\n)+", re.ASCII)


def read_instants(dates: list[Any]) -> tuple[list[int | None], list[str] | None]:
    """The time of each date, or None for one that cannot be read.

    If all are spelt as RSA usually spells them, they are also returned as RFC 3339 text.
    """
    with suppress(TypeError, msgspec.ValidationError):
        text = "\n".join(dates).replace(" UTC", "Z")
        if _USUAL.fullmatch(text + "\n") and len(texts := text.split("\n")) == len(dates):
            moments = msgspec.convert(texts, list[datetime])
            return list(map(epoch_ms, moments)), texts
    return [read_instant(date) if type(date) is str else None for date in dates], None
