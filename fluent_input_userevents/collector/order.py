"""Whether RSA serves the oldest event first. That saves requests, but nothing depends on it."""

from ..checkpoint.service import Service
from ..rsa.events import Event
from ..rsa.source import Source
from ..times import DAY


class Order:
    def __init__(self, source: Source, service: Service) -> None:
        self._time = source.time
        self._service = service

    @property
    def is_oldest_first(self) -> bool:
        """Unless a page of the last day has shown otherwise."""
        return not 0 < self._service.unordered_until - self._time.estimate() <= 2 * DAY

    def observe(self, events: list[Event]) -> None:
        times = [event.at for event in events if not event.stray]
        if times != sorted(times):
            self.note_disorder()

    def note_disorder(self) -> None:
        self._service.unordered_until = self._time.estimate() + DAY
