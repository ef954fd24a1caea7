"""What a test finds, and when a difference is believed."""

from collections.abc import Callable
from typing import NamedTuple

from .assumptions import DIFFERENCES, Difference

ATTEMPTS = 3
TOO_FEW = "Too few events."


class Finding(NamedTuple):
    """A detail is published. It holds our own words, counts, and what `Discretion` lets pass."""

    verdict: str
    detail: str = ""
    difference: Difference | None = None


class Undecided(Exception):
    """A test cannot tell. The message says why, and is published."""


class Moved(Undecided):
    def __init__(self) -> None:
        super().__init__("The events kept changing while they were read.")


def as_assumed(detail: str = "") -> Finding:
    return Finding("as assumed", detail)


def differs(name: str, detail: str = "") -> Finding:
    return Finding("differs", detail, DIFFERENCES[name])


def could_not_tell(why: str) -> Finding:
    return Finding("could not tell", why)


def confirmed(test: Callable[[], Finding]) -> Finding:
    """A difference must show twice. Once may be a stale reply, a late event or a purge."""
    seen, has_moved = set(), False
    for _ in range(ATTEMPTS):
        try:
            finding = test()
        except Moved:
            if has_moved:
                raise
            has_moved = True
            continue
        if finding.difference is None or finding.difference in seen:
            return finding
        seen.add(finding.difference)
    raise Moved
