"""One range, read and compared like a poll's, against a ledger that ends with the run."""

from ..checkpoint.files import scratch_checkpoint
from ..errors import ServiceError
from ..rsa.source import Source
from ..times import Span
from .delivery import Batches
from .position import start_at
from .reconciler import Reconciler


def export(source: Source, start: int, end: int, now: int) -> Batches:
    with scratch_checkpoint() as checkpoint:
        start_at(checkpoint.state, source.log, start, now)
        span = Span(checkpoint.state.progress.origin, min(end, now))
        yield from Reconciler(source, checkpoint).read(span)
        if gaps := checkpoint.gaps.overlapping(span):
            more = f", and {len(gaps) - 1} more such ranges" if len(gaps) > 1 else ""
            raise ServiceError(
                f"RSA failed to serve what it holds from {gaps[0].span}{more}. "
                "All other events were delivered. Try again later, or tell RSA's support."
            )
