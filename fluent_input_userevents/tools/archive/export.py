"""`userevents export --from-archive`: the events of a range of time, with no request to RSA."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE
from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...outputs import Output
from ...outputs.route import Route
from ...rsa.events import Event
from ...run.export import Selection
from ...times import BEGINNING, YEAR_9999, Moment, span_between
from .reader import EventReader


def export_archive(
    directory: Path,
    selection: Selection,
    output: Output,
    lifetime: Lifetime,
    on_idle: Callable[[str], None],
    *,
    verbatim: bool,
) -> bool:
    """Write the selected events, and say whether every file was sound.

    `on_idle` is given the name of a file that is being searched without result. `verbatim` says
    that the output only encodes each record, and never looks inside.
    """
    span = span_between(selection.since, selection.until, lifetime.clock.now())

    def is_wanted(event: Event) -> bool:
        return selection.includes(event.record)

    with closing(output):
        readers = {log.name: EventReader(directory, log, span) for log in selection.log}
        wanted = is_wanted if selection.user or selection.code else None
        for log, reader in readers.items():
            output.write(log, [])  # A table without rows still gets its header.
            for name, batch in reader.batches(wanted, lifetime.check, verbatim=verbatim):
                output.write(log, batch)
                if not batch:
                    on_idle(name)
    return not any(reader.is_damaged for reader in readers.values())


def run_export(
    directory: Path, arguments: Arguments, output: ProgressBar, lifetime: Lifetime
) -> int:
    # An answer that silently left out all but the last day would mislead an auditor. An
    # --env-file is the service's, and its --since says where collecting began.
    selection = arguments.read(Selection)
    if arguments.settings["since"].origin in ("default", "env-file"):
        selection = selection._replace(since=BEGINNING)
    if arguments.settings["until"].origin in ("default", "env-file"):
        selection = selection._replace(until=Moment(YEAR_9999, relative=False))

    def show_file(name: str) -> None:
        output.say(f"searching {name}, {output.count:,} events so far")

    route = arguments.read(Route)
    verbatim = route.format == "raw" and route.is_stdout() and not route.line_limit
    is_sound = export_archive(directory, selection, output, lifetime, show_file, verbatim=verbatim)
    return 0 if is_sound else INCOMPLETE
