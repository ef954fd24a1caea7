"""Finding out from its events which tenant a key reads."""

from ..checkpoint.tenant import tenant_id
from ..rsa.events import Event
from ..rsa.fetcher import RangeFailed
from ..rsa.source import Source
from ..times import Span
from .windows import allowed_ranges


def id_at_service(source: Source) -> str:
    now = source.now()
    held = Span(now - source.log.retention, now)
    for window in reversed(allowed_ranges(held)):
        for event in _first_event(source, window):
            if not event.oddity and (found := tenant_id(event.record)):
                return found
    return ""


def _first_event(source: Source, span: Span) -> list[Event]:
    try:
        return source.probe(span).events
    except RangeFailed:
        halves = span.cut(span.start + span.length // 2) if span.length > 1 else []
        return next(filter(None, (_first_event(source, half) for half in halves)), [])
