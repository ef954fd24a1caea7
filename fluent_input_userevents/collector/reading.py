"""Reading a range for the first time."""

import logging

from ..api.source import Source
from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import State
from ..times import DAY, MINUTE, Span, format_time
from .delivery import Batches, deliver
from .reconciler import Reconciler
from .windows import recent_start, window_cuts

logger = logging.getLogger(__name__)


def begin(state: State, source: Source, since: int, now: int) -> None:
    oldest = now - source.log.retention
    if since < oldest - MINUTE:
        logger.warning(
            "%s log: RSA's retention is %d days, so it starts at %s and not at %s.",
            source.log.name,
            source.log.retention // DAY,
            format_time(oldest),
            format_time(since),
        )
    state.origin = state.position = state.settled = max(since, oldest)
    state.begun, state.swept = True, now


def read(span: Span, source: Source, checkpoint: Checkpoint, reconciler: Reconciler) -> Batches:
    """Deliver a span window by window. Pages can shift, so each window's count is compared."""
    recent = recent_start(span.end)
    windows = [window for part in span.cut(recent) for window in part.cut(*window_cuts(part))]
    first = True
    for window, page, last in source.pages(windows, source.log.page_size):
        # More events may share the last one's millisecond.
        reached = page.events[-1].at - 1 if page.events else window.start
        position = window.end if last else min(reached, window.end)
        yield from deliver(page.events, checkpoint, position=position)
        if last:
            # A single page cannot have shifted: it is its own count.
            if not (first and len(page.events) == page.total):
                yield from reconciler.compare(Span(min(window.start, recent), window.end))
            if not reconciler.gave_up:
                checkpoint.state.settled = window.end
        first = last
