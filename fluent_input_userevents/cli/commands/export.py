"""`userevents export`"""

from ...auth.credentials import Access
from ...clock import Lifetime
from ...errors import UsageError
from ...outputs import Output
from ...outputs.route import Route, open_output
from ...outputs.streams import open_stream
from ...outputs.table import TableOutput
from ...pipeline.export import Selection, export_logs
from ...rsa.session import Session
from ..arguments import Arguments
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
    return output.finish(export_logs(Session(arguments.read(Access), lifetime), selection, output))


def _table(selection: Selection, route: Route, lifetime: Lifetime) -> Output:
    if len(selection.log) > 1 or route.forward:
        raise UsageError(
            "--format csv writes one log to standard output. Give one --log, and no --forward."
        )
    return TableOutput(open_stream(1, lifetime), selection.log[0].name)
