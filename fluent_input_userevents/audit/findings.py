"""What `verify --against` has found, in all logs together."""

from collections.abc import Iterator
from typing import NamedTuple

from ..rsa.events import Event
from .backlog import Backlog
from .comparison import Comparison


class Beyond(NamedTuple):
    """What lies after a log's range."""

    waiting: Backlog  # for the collector
    newer: Backlog  # than the export, and not waiting
    is_unreached: bool  # the collector has not even reached the range's start


class Findings(NamedTuple):
    logs: dict[str, Comparison]
    beyond: dict[str, Beyond]
    ids: int  # in the destination

    @property
    def missing(self) -> int:
        return sum(comparison.total.missing for comparison in self.logs.values())

    @property
    def is_overdue(self) -> bool:
        return any(b.waiting.is_overdue or b.newer.is_overdue for b in self.beyond.values())

    @property
    def not_at_rsa(self) -> int:
        """Ids that RSA does not hold in the range."""
        totals = [(each.total, each.without_id_count) for each in self.logs.values()]
        return self.ids - sum(t.at_rsa - t.missing - without + t.repeated for t, without in totals)

    def missing_events(self) -> Iterator[Event]:
        return (event for each in self.logs.values() for batch in each.missing for event in batch)
