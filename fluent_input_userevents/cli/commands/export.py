"""`userevents export`"""

from pathlib import Path

from ...auth.credentials import Access
from ...clock import Lifetime
from ...errors import UsageError
from ...outputs import Output
from ...outputs.route import Route, open_output
from ...outputs.streams import open_stream
from ...outputs.table import TableOutput
from ...pipeline.export import Selection, export_archive, export_logs
from ...rsa.session import Session
from ...times import YEAR_9999, Moment
from ..arguments import Arguments
from ..options import SINCE, UNTIL
from ..process import INCOMPLETE
from ..progress import Progress


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    selection, route, clock = arguments.read(Selection), arguments.read(Route), lifetime.clock
    output = Progress(
        _table(selection, route, lifetime)
        if route.format == "csv"
        else open_output(route, lifetime),
        clock,
        selection.until.at(clock.now()),
        events_on_stdout=route.is_stdout(),
    )
    if directory := arguments.get("from_archive"):
        return output.finish(_from_archive(Path(directory), arguments, output, lifetime))
    return output.finish(export_logs(Session(arguments.read(Access), lifetime), selection, output))


def _from_archive(
    directory: Path, arguments: Arguments, output: Progress, lifetime: Lifetime
) -> int:
    # An answer that silently left out all but the last day would mislead an auditor.
    selection = arguments.read(Selection)
    if SINCE not in arguments.given:
        selection = selection._replace(since=Moment(0, relative=False))
    if UNTIL not in arguments.given:
        selection = selection._replace(until=Moment(YEAR_9999, relative=False))

    def show_file(name: str) -> None:
        output.say(f"searching {name}, {output.count:,} events so far")

    route = arguments.read(Route)
    verbatim = route.format == "raw" and route.is_stdout() and not route.line_limit
    is_sound = export_archive(directory, selection, output, lifetime, show_file, verbatim=verbatim)
    return 0 if is_sound else INCOMPLETE


def _table(selection: Selection, route: Route, lifetime: Lifetime) -> Output:
    if len(selection.log) > 1 or route.forward:
        raise UsageError(
            "--format csv writes one log to standard output. Give one --log, and no --forward."
        )
    return TableOutput(open_stream(1, lifetime), selection.log[0].name)
