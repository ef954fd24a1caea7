"""CSV on standard output, for one log."""

from collections.abc import Sequence

from ..formats.spreadsheet import Spreadsheet
from ..rsa.events import Event
from . import Output
from .streams import Stream


class TableOutput(Output):
    def __init__(self, stream: Stream, log: str) -> None:
        self._stream = stream
        self._spreadsheet = Spreadsheet(log, shown=stream.is_terminal)
        self._header = self._spreadsheet.header()

    def write(self, log: str, events: Sequence[Event]) -> None:
        header, self._header = self._header, b""
        self._stream.write(header + self._spreadsheet.rows(event.record for event in events))
