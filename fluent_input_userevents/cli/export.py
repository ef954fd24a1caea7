"""`userevents export` prints a range of events, from RSA or from an archive."""

from collections.abc import Sequence
from pathlib import Path

from ..auth.credentials import Access
from ..clock import Lifetime
from ..errors import UsageError
from ..outputs import Output
from ..outputs.route import Route, filtered, open_output
from ..outputs.streams import Stream, open_stream
from ..rsa.events import Event
from ..rsa.session import Session
from ..run.export import Selection, export_logs
from .arguments import Arguments
from .progress_bar import ProgressBar


class CsvOutput(Output):
    """Writes a header, and then a row for each event."""

    def __init__(self, stream: Stream, log: str) -> None:
        from ..formats.spreadsheet import Spreadsheet

        self._stream = stream
        self._spreadsheet = Spreadsheet(log, shown=stream.is_terminal)

    def begin(self, log: str) -> None:
        self._stream.write(self._spreadsheet.header())

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._stream.write(self._spreadsheet.rows(event.record for event in events))


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    selection, route, clock = arguments.read(Selection), arguments.read(Route), lifetime.clock
    output = ProgressBar(
        filtered(_open_csv(selection, route, lifetime), route)
        if route.format == "csv"
        else open_output(route, lifetime),
        clock,
        selection.until.at(clock.now()),
        events_on_stdout=route.is_stdout(),
    )
    output.is_for_looking = True
    if directory := arguments.get("from_archive"):
        from ..tools.archive.export import run_export

        return output.finish(run_export(Path(directory), arguments, output, lifetime))
    return output.finish(export_logs(Session(arguments.read(Access), lifetime), selection, output))


def _open_csv(selection: Selection, route: Route, lifetime: Lifetime) -> Output:
    if len(selection.log) > 1 or route.forward:
        raise UsageError(
            "--format csv writes one log to standard output. Give one --log, and no --forward."
        )
    return CsvOutput(open_stream(1, lifetime), selection.log[0].name)
