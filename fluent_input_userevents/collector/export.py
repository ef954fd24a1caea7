"""One range, read and compared like a poll's, against a ledger that ends with the run."""

from ..checkpoint.files import scratch_checkpoint
from ..errors import ServiceError, UsageError
from ..rsa.source import Source
from ..times import Moment, Span, format_time
from .delivery import Batches
from .position import start_at
from .reconciler import Reconciler


def export(source: Source, since: Moment, until: Moment) -> Batches:
    # Which of a fixed time and an age comes first can depend on the service's clock.
    now = source.clock.now() if since.relative == until.relative else source.now()
    if until.at(now) < since.at(now):
        raise UsageError(
            f"The range ends ({format_time(until.at(now))}) before it starts "
            f"({format_time(since.at(now))}). Make --since the earlier time."
        )
    now = source.now()
    with scratch_checkpoint() as checkpoint:
        start_at(checkpoint.state, source.log, since.at(now), now)
        span = Span(checkpoint.state.progress.origin, min(until.at(now), now))
        yield from Reconciler(source, checkpoint).read(span)
        if gaps := checkpoint.gaps.overlapping(span):
            more = f", and {len(gaps) - 1} more such ranges" if len(gaps) > 1 else ""
            raise ServiceError(
                f"RSA failed to serve what it holds from {gaps[0].span}{more}. "
                "All other events were delivered. Try again later, or tell RSA's support."
            )
