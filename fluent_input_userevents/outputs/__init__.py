"""Where events go, and what "confirmed" means for each place."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..rsa.events import Event
from ..rsa.logs import Log

if TYPE_CHECKING:
    from ..checkpoint.checkpoint import Checkpoint
    from ..checkpoint.state import Target
    from ..rsa.source import Source

GRACE = 2.0  # seconds that a batch under way may still take once the run is over


class Output:
    """By itself it takes everything and keeps nothing, which suits a run that only looks."""

    target: "Target | None" = None

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        """Called once a log's checkpoint is open for writing, before its first batch."""

    def write(self, log: str, events: Sequence[Event]) -> None:
        """Returns only once the batch is confirmed. An empty one checks that the output works."""

    def after_poll(self, log: Log) -> None:
        """A chance for housekeeping, in the log's own thread."""

    def close(self) -> None:
        """Called when every log has ended."""
