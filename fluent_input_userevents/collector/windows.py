"""Where ranges are cut.

Cuts fall on a fixed grid of seconds in powers of two, so that successive polls ask about the same
ranges, and what was learnt about one still applies.
"""

from ..times import DAY, SECOND, Span

WINDOW = 2**19 * SECOND  # a little over six days; RSA allows seven
_RECENT_STEP = 2**12 * SECOND  # about an hour


def window_cuts(span: Span) -> range:
    return span.grid(WINDOW) if span.length > WINDOW else range(0)


def recent_start(end: int) -> int:
    """At least 24 hours before `end`."""
    return ((end - DAY) // _RECENT_STEP - 1) * _RECENT_STEP - 1


def halfway(span: Span) -> int | None:
    """The coarsest grid point inside. A range within one second has none."""
    step = WINDOW
    while step >= SECOND:
        if points := span.grid(step):
            return points[0]
        step //= 2
    return None
