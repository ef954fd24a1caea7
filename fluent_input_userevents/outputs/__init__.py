"""Where events go, and what "confirmed" means for each place."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..checkpoint.state import Target
from ..rsa.events import Event
from ..rsa.logs import Log

if TYPE_CHECKING:
    from ..checkpoint.checkpoint import Checkpoint
    from ..rsa.source import Source

GRACE = 2.0  # seconds that a batch under way may still take once the run is over


class Output:
    """The base of all outputs. By itself it discards events, which suits a run that only looks."""

    target = Target("stdout")
    is_for_looking = False  # If so, its reader may leave early, as `head` does, with no message.

    def is_fed_by(self, log: str, checkpoint: "Checkpoint") -> bool:
        """Say whether a checkpoint of this kind of destination is this very output's."""
        return self.target.kind != "archive"

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        """Prepare for a log, once its checkpoint is open for writing and before its first batch."""

    def write(self, log: str, events: Sequence[Event]) -> None:
        """Return only once the batch is confirmed. An empty batch checks that the output works."""

    def after_poll(self, log: Log) -> None:
        """Do any housekeeping. This runs in the log's own thread."""

    def close(self) -> None:
        """Finish, after every log has ended."""


class Relay(Output):
    """An output that passes everything on to another."""

    def __init__(self, output: Output) -> None:
        self.target = output.target
        self._output = output

    def is_fed_by(self, log: str, checkpoint: "Checkpoint") -> bool:
        return self._output.is_fed_by(log, checkpoint)

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        self._output.attach(source, checkpoint)

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._output.write(log, events)

    def after_poll(self, log: Log) -> None:
        self._output.after_poll(log)

    def close(self) -> None:
        self._output.close()
