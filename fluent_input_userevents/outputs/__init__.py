"""Where events go, and what "confirmed" means for each place."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..checkpoint.state import Target
from ..rsa.events import Event
from ..rsa.logs import Log

if TYPE_CHECKING:
    from ..checkpoint.checkpoint import Checkpoint
    from ..collector.delivery import Batches
    from ..rsa.source import Source

GRACE = 2.0  # seconds that a batch under way may still take once the run is over


class Output:
    """The base of all outputs. By itself it discards events, which suits a run that only looks."""

    target = Target("stdout")
    options: dict[str, str] | None = None  # the options that shape its records, by name
    is_for_looking = False  # If so, its reader may leave early, as `head` does, with no message.
    may_recover = True  # A closed pipe does not, so its failure ends the other outputs too.

    def is_fed_by(self, log: str, checkpoint: "Checkpoint") -> bool:
        """Say whether a checkpoint of this kind of destination is this very output's."""
        return True

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        """Prepare for a log, once its checkpoint is open for writing and before its first batch."""

    def begin(self, log: str) -> None:
        """Get ready for the batches of a poll or an export, of which there may be none."""

    def screen(self, log: str, poll: Callable[[], "Batches"]) -> "Batches":
        """Run a poll, and return those of its batches that the destination does not hold yet."""
        return poll()

    def write(self, log: str, events: Sequence[Event]) -> None:
        """Return only once the batch is confirmed."""

    def after_poll(self, log: Log) -> None:
        """Do any housekeeping. This runs in the log's own thread."""

    def use_pause(self, log: str, seconds: float) -> None:
        """Do longer work between two polls, for so many seconds at most."""

    def close(self) -> None:
        """Finish, after every log has ended."""


class Relay(Output):
    """An output that passes everything on to another."""

    def __init__(self, output: Output) -> None:
        self.target, self.options = output.target, output.options
        self.may_recover = output.may_recover
        self._output = output

    def is_fed_by(self, log: str, checkpoint: "Checkpoint") -> bool:
        return self._output.is_fed_by(log, checkpoint)

    def attach(self, source: "Source", checkpoint: "Checkpoint") -> None:
        self._output.attach(source, checkpoint)

    def begin(self, log: str) -> None:
        self._output.begin(log)

    def screen(self, log: str, poll: Callable[[], "Batches"]) -> "Batches":
        return self._output.screen(log, poll)

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._output.write(log, events)

    def after_poll(self, log: Log) -> None:
        self._output.after_poll(log)

    def use_pause(self, log: str, seconds: float) -> None:
        self._output.use_pause(log, seconds)

    def close(self) -> None:
        self._output.close()
