"""`userevents export --from-archive`: the events of a range of time, with no request to RSA."""

from contextlib import closing
from pathlib import Path

from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE
from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...outputs.route import Route
from ...rsa.logs import LOGS
from ...run.export import Matcher, Selection
from ...times import BEGINNING, Span, span_between
from .command import chosen_logs
from .reader import EventReader


def run_export(
    directory: Path, arguments: Arguments, output: ProgressBar, lifetime: Lifetime
) -> int:
    selection, route = arguments.read(Selection), arguments.read(Route)
    span, matcher = _span(selection, arguments, lifetime.clock.now()), Matcher(selection)
    # If the output only encodes each record, the stored lines can be passed on undecoded.
    is_changed = route.line_limit or route.omit_field or route.exclude_code
    verbatim = route.format == "raw" and route.is_stdout() and not is_changed
    with closing(output):
        logs = chosen_logs(directory, arguments)
        readers = {log: EventReader(directory, LOGS[log], span) for log in logs}
        for log, reader in readers.items():
            output.write(log, [])  # A table without rows still gets its header.
            is_wanted = matcher.test_for(log)
            for name, batch in reader.batches(is_wanted, lifetime.check, verbatim=verbatim):
                output.write(log, batch)
                if not batch:
                    output.say(f"searching {name}, {output.count:,} events so far")
    if any(reader.is_damaged for reader in readers.values()):
        return INCOMPLETE
    if not output.count:
        matcher.explain_empty_export()
    return 0


def _span(selection: Selection, arguments: Arguments, now: int) -> Span:
    """Return the range to export, which is everything unless it was limited for this command.

    An answer that silently left out all but the last day would mislead an auditor. An --env-file
    is the service's, and its --since only says where collecting began.
    """
    unasked = "default", "env-file"
    since = BEGINNING if arguments.settings["since"].origin in unasked else selection.since
    until = None if arguments.settings["until"].origin in unasked else selection.until
    return span_between(since, until, now)
