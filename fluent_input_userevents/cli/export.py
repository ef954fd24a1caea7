"""`userevents export` prints a range of events, from RSA or from an archive."""

import logging
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..auth.credentials import Access
from ..checkpoint.destinations import destinations_of
from ..checkpoint.storage import Storage
from ..clock import Lifetime
from ..errors import Error, UsageError
from ..outputs import Output
from ..outputs.route import Route, filtered, open_output
from ..outputs.streams import Stream, open_stream
from ..rsa.events import Event
from ..rsa.session import Session
from ..run.export import Selection, export_logs
from ..times import MINUTE
from .arguments import Arguments
from .options import CHECKPOINT
from .progress_bar import ProgressBar

logger = logging.getLogger(__name__)

# What a service's variables do to an export, which is said since nobody typed them.
_SURPRISING = {
    "forward": "sends these events, in place of printing them, to",
    "exclude_code": "leaves out the events with the codes",
    "omit_field": "leaves out the fields",
}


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
    for name, effect in _SURPRISING.items():
        option, value, text, origin = arguments.settings[name]
        if value and origin != "argument":
            message = "%s %s %s. To turn that off, add --%s ''"
            logger.warning(message, option.variable, effect, text, option.name)
    if directory := arguments.get("from_archive"):
        from ..tools.archive.export import run_export

        return output.finish(run_export(Path(directory), arguments, output, lifetime))
    code = export_logs(Session(arguments.read(Access), lifetime), selection, output)
    age = clock.now() - selection.since.at(clock.now())
    purged = [log.name for log in selection.log if age > log.retention + MINUTE]
    if purged and (archive := _configured_archive(arguments, purged)):
        message = "For the events that RSA has purged, add --from-archive %s"
        logger.warning(message, shlex.quote(archive))
    return output.finish(code)


def _configured_archive(arguments: Arguments, logs: list[str]) -> str | None:
    """Return the archive that the variables name, or else one that a collector feeds."""
    if archive := os.environ.get("USEREVENTS_ARCHIVE"):
        return archive
    with suppress(Error):
        arguments.read_shared(*CHECKPOINT)
        (directory,) = arguments.read(Storage).known_directories(arguments.read(Access))
        for destination in (each for log in logs for each in destinations_of(directory, log)):
            if destination.target and destination.target.kind == "archive":
                return destination.target.place
    return None


def _open_csv(selection: Selection, route: Route, lifetime: Lifetime) -> Output:
    if len(selection.log) > 1 or route.forward:
        raise UsageError(
            "--format csv writes one log to standard output. Give one --log, and no --forward. "
            "To turn off USEREVENTS_FORWARD, add --forward ''"
        )
    return CsvOutput(open_stream(1, lifetime), selection.log[0].name)
