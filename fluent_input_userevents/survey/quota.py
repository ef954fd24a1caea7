"""What a reply's headers say of the rate limit. RSA's are unknown, so the usual forms are read."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

from ..net.replies import Reply
from ..times import SECOND, read_instant

RESERVE = 2  # requests that are left to the tenant's other clients

# Only a name of this form is published: any other could be the tenant's own.
_NAME = re.compile(
    r"(?:x-)?rate-?limit(?:-(limit|remaining|reset|reset-after|used|policy))?"
    r"(?:-(second|minute|hour|day))?"
)
_PARAMETER = re.compile(r"\b(limit|remaining|reset|q|r|t)=([0-9.]+)")
_MEANINGS = {"q": "limit", "r": "remaining", "t": "reset", "reset-after": "reset"}
_WINDOWS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


class Quota(NamedTuple):
    headers: list[str]
    limits: list[int]
    wait: float  # seconds before the next request; infinite if none should follow


def read_quota(reply: Reply, now: int) -> Quota:
    names = []
    windows: dict[str, dict[str, str]] = defaultdict(dict)  # there may be several limits
    for header, value in reply.headers.items():
        if not (match := _NAME.fullmatch(header.lower())):
            continue
        names.append(match[0])
        part, window = match.groups("")
        if part not in ("", "policy"):
            windows[window][_MEANINGS.get(part, part)] = value
            continue
        for policy in re.split(r',\s*(?=")', value):  # as in "burst";r=5;t=1, "daily";r=90;t=600
            name = "".join(re.findall(r'^"[^"]*"', policy))
            for key, number in _PARAMETER.findall(policy):
                windows[window + name][_MEANINGS.get(key, key)] = number
    if "Retry-After" in reply.headers:
        names.append("retry-after")
    waits = [_wait(parts, window, reply.date() or now) for window, parts in windows.items()]
    limits = [_number(parts.get("limit", "")) for parts in windows.values()]
    return Quota(
        names,
        [int(limit) for limit in limits if limit and limit < 10**6],
        max([reply.retry_after(), *waits]),
    )


def _wait(parts: dict[str, str], window: str, now: int) -> float:
    remaining = _number(parts.get("remaining", ""))
    if remaining is None or remaining > RESERVE:
        return 0
    seconds = _seconds_until(parts.get("reset", ""), now)
    if seconds is None:
        return _WINDOWS.get(window, math.inf)
    return max(seconds, 0) + 1  # it may have been rounded down


def _seconds_until(reset: str, now: int) -> float | None:
    if (instant := read_instant(reset)) is not None:
        return (instant - now) / SECOND
    number = _number(reset)
    if number is None or number < 10**9:
        return number
    epoch_seconds = number if number < 10**12 else number / SECOND
    return epoch_seconds - now / SECOND


def _number(text: str) -> float | None:
    match = re.match(r"\s*(-?[0-9]{1,15}(?:\.[0-9]+)?)\s*(?:$|[,;]|s$)", text)
    return float(match[1]) if match else None
