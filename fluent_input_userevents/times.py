"""Times in epoch milliseconds: ranges, parsing and formatting."""

import logging
import math
import re
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from typing import NamedTuple

from .errors import UsageError

logger = logging.getLogger(__name__)

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_MILLISECOND = timedelta(milliseconds=1)
YEAR_9999 = 253_370_764_800_000
_UNITS = {
    # The longest year and month are used, so that a file kept for one is never deleted early.
    "y": 366 * DAY,
    "mo": 31 * DAY,
    "w": 7 * DAY,
    "d": DAY,
    "h": HOUR,
    "m": MINUTE,
    "s": SECOND,
    "ms": 1,
}
_AMOUNT = r"([0-9]{1,9}(?:\.[0-9]+)?)\s*(mo|ms|[ywdhms])\s*"
_INSTANT = r"""(?ixa)
    (\d{4})-(\d\d)-(\d\d)
    (?: (?:T|\s+) (\d\d?):(\d\d) (?: :(\d\d) (?:[.,](\d+))? )? )?
    \s* (?: Z | UTC | GMT | ([+-])([01]\d|2[0-3]) (?: :?([0-5]\d) )? )?
"""


class Span(NamedTuple):
    """A range as RSA takes it: after `start`, up to and including `end`."""

    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start

    def cut(self, *points: int) -> list["Span"]:
        """Split the span at each point that lies inside it. An empty span gives no pieces."""
        inside = sorted({point for point in points if self.start < point < self.end})
        bounds = [self.start, *inside, self.end] if self.length > 0 else []
        return [Span(*pair) for pair in pairwise(bounds)]

    def grid(self, step: int) -> range:
        """Return the last millisecond of each whole `step` (a day, say) that ends in the span."""
        return range(self.start + step - (self.start + 1) % step, self.end, step)

    def as_json(self) -> dict[str, str]:
        return {"from": format_time(self.start), "to": format_time(self.end)}

    def __str__(self) -> str:
        return f"{format_time(self.start)} to {format_time(self.end)}"


ALL_TIME = Span(-(2**62), 2**62)


class Moment(NamedTuple):
    """A time that the user gave: a fixed time, or an age that counts back from RSA's clock."""

    value: int
    relative: bool

    def at(self, now: int) -> int:
        return max(now - self.value if self.relative else self.value, 0)


BEGINNING = Moment(0, relative=False)


def span_between(since: Moment | None, until: Moment | None, now: int) -> Span:
    """Return the range that --since and --until select. A bound that is None leaves it open."""
    start = since.at(now) if since else ALL_TIME.start
    end = until.at(now) if until else ALL_TIME.end
    if end < start:
        raise UsageError(
            f"The range ends ({format_time(end)}) before it starts ({format_time(start)}). "
            "Make --since the earlier time."
        )
    return Span(start, end)


def warn_if_empty(since: Moment | None, until: Moment | None) -> None:
    """Warn of a range that ends where it starts. People write that to ask for one day."""
    if not since or since != until:
        return
    remedy = "Make --since the earlier time."
    if not since.relative and since.value % DAY == 0:
        day, next_day = (format_time(since.value + days * DAY)[:10] for days in (0, 1))
        remedy = (
            f"A date means its midnight, so for that day write --since {day} --until {next_day}"
        )
    logger.warning("The range is empty, since it ends where it starts. %s", remedy)


def epoch_ms(moment: datetime) -> int:
    """Convert to epoch milliseconds. Unlike `datetime.timestamp`, this does not round."""
    return (moment - _EPOCH) // _MILLISECOND


def format_time(ms: int) -> str:
    return (_EPOCH + timedelta(milliseconds=ms)).isoformat(timespec="milliseconds")[:-6] + "Z"


def format_duration(ms: float) -> str:
    for unit in "dhm":
        if ms >= 2 * _UNITS[unit]:
            return f"{round(ms / _UNITS[unit])}{unit}"
    return f"{round(ms / SECOND)}s"


def read_instant(text: str) -> int | None:
    """Parse RFC 3339, its common variants, or RSA's ` UTC` form. No zone means UTC."""
    match = re.fullmatch(_INSTANT, text.strip())
    if not match:
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = match.groups("0")[6:]
    try:
        base = datetime(year, month, day, hour, minute, tzinfo=timezone.utc)
    except ValueError:
        return None
    ms = epoch_ms(base) + second * SECOND
    ms += int(fraction[:3].ljust(3, "0"))
    offset = int(zone_hours) * HOUR + int(zone_minutes) * MINUTE
    ms += offset if sign == "-" else -offset
    return ms if second <= 60 and -DAY <= ms < YEAR_9999 else None


def _read_duration(text: str) -> int | None:
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        return None
    return round(sum(float(count) * _UNITS[unit] for count, unit in re.findall(_AMOUNT, text)))


def parse_duration(text: str) -> float:
    """Return the seconds in `30s`, `15m`, `1h30m` or a bare number."""
    typed = text.strip().lower()
    ms = _read_duration(typed) or _read_duration(typed + "s")
    if not ms:
        raise UsageError(f"{text!r} is not a length of time above zero. Write 30s, 15m or 2h.")
    return ms / SECOND


def parse_age(text: str) -> float:
    """Return the seconds in a duration that must have a unit, or infinity for `never`."""
    typed = text.strip().lower()
    if typed == "never":
        return math.inf
    # Read as seconds, a limit of 365 would delete a year of files.
    if not typed[-1:].isalpha():
        raise UsageError(f"{text!r} needs a unit. Write 7d, 52w, 12mo, 1y or never.")
    if not (ms := _read_duration(typed)):
        raise UsageError(f"{text!r} is not an age above zero. Write 7d, 52w, 12mo, 1y or never.")
    return ms / SECOND


def may_mean_months(text: str) -> bool:
    """Say whether a duration has an `m` or `ms` with no hours before it, as in 12M or 1y6m."""
    units = {unit for _, unit in re.findall(_AMOUNT, text.lower())}
    return bool(units & {"m", "ms"}) and "h" not in units


def warn_if_months_were_meant(text: str, where: str) -> None:
    """Warn of 3M or 1y6m. Other programs read those as months, and this one as minutes."""
    minutes = re.search(r"(?i)([0-9.]+)\s*m(?![os])", text)
    is_doubtful = "M" in text or "y" in text.lower()
    if minutes and is_doubtful and may_mean_months(text):
        message = "%s: %s is read as %s minutes, not months. For months, write %smo."
        logger.warning(message, where, minutes[0], minutes[1], minutes[1])


def parse_since(text: str) -> Moment:
    """Parse the start of a range, which may also be `all`."""
    return BEGINNING if text.strip().lower() == "all" else parse_moment(text)


def parse_moment(text: str) -> Moment:
    typed = text.strip().lower()
    if (ago := 0 if typed == "now" else _read_duration(typed)) is not None:
        return Moment(ago, relative=True)
    if (instant := read_instant(typed)) is not None:
        return Moment(instant, relative=False)
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", typed):
        return Moment(round(float(typed) * SECOND), relative=False)
    if re.fullmatch(r"[0-9]{12,13}", typed):
        return Moment(int(typed), relative=False)
    if re.match(r"\d\d?[/.-]\d\d?[/.-]\d{2,4}", typed):
        raise UsageError(
            f"{text!r} is ambiguous: the day or the month could come first. Write YYYY-MM-DD."
        )
    raise UsageError(
        f"{text!r} is not a time. Write 2026-05-01, '2026-05-01 11:22' (UTC), "
        "2026-05-01T11:22:00+02:00, epoch seconds or milliseconds, or an age such as 90m or 7d."
    )
