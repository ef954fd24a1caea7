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
    """The base of all outputs. By itself it discards events, which suits a run that only looks."""

    target: "Target | None" = None

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        """Prepare for a log, once its checkpoint is open for writing and before its first batch."""

    def write(self, log: str, events: Sequence[Event]) -> None:
        """Return only once the batch is confirmed. An empty batch checks that the output works."""

    def after_poll(self, log: Log) -> None:
        """Do any housekeeping. This runs in the log's own thread."""

    def close(self) -> None:
        """Finish, after every log has ended."""
