"""Making sure that a key is for the tenant whose events the ledger holds."""

from msgspec.structs import replace

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.storage import other_tenant
from ..checkpoint.tenant import Tenant, tenant_id
from ..collector.windows import allowed_ranges
from ..errors import CheckpointError
from ..rsa.events import Event
from ..rsa.fetcher import RangeFailed
from ..rsa.source import Source
from ..times import Span


def claim(checkpoint: Checkpoint, tenant: Tenant, source: Source) -> None:
    """Tie the checkpoint to this key, or refuse. It asks RSA only when the key or URL is new."""
    known, directory = checkpoint.state.tenant, checkpoint.path.parent
    if known is None or not checkpoint.state.progress.begun:
        # A checkpoint that has not begun knows an id only from an archive, which checked it.
        checkpoint.state.tenant = replace(
            tenant, aliases=sorted(tenant.names), id=known.id if known else ""
        )
        return
    same = tenant.is_same(known)
    if same is not False and known.id and not tenant.has_same_key(known):
        seen = id_at_service(source)
        if seen and seen != known.id:
            raise CheckpointError(
                f"The checkpoint in {directory} belongs to the tenant {known} with the id "
                f"{known.id}, but this key reads events of {tenant} with the id {seen}. "
                "Give each tenant its own --checkpoint-dir."
            )
        same = same or bool(seen)
    if not same:
        raise other_tenant(directory, known, tenant)
    checkpoint.state.tenant = tenant.succeeding(known)


def id_at_service(source: Source) -> str:
    """Return the tenant id in the events that this key reads, or "" if there are none."""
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
