"""One range, read and compared like a poll's, against a ledger that ends with the run."""

from ..api.source import Source
from ..checkpoint.files import scratch_checkpoint
from ..errors import UsageError
from ..times import Moment, Span, format_time
from .delivery import Batches
from .reading import begin, read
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
        begin(checkpoint.state, source, since.at(now), now)
        span = Span(checkpoint.state.origin, min(until.at(now), now))
        yield from read(span, source, checkpoint, Reconciler(source, checkpoint))
