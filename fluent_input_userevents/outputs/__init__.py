"""Where events go. `write` returns only once the output has confirmed the batch."""

from collections.abc import Sequence
from typing import Protocol

from ..rsa.events import Event

GRACE = 2.0  # seconds that a batch under way may still take once the run is over


class Output(Protocol):
    def write(self, log: str, events: Sequence[Event]) -> None: ...

    def close(self) -> None: ...


class Nowhere:
    """For a run that only looks."""

    def write(self, log: str, events: Sequence[Event]) -> None:
        """Confirms at once."""

    def close(self) -> None:
        """Holds nothing open."""
