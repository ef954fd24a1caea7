"""`userevents export --from-archive`: the events of a range of time, with no request to RSA."""

import logging
from contextlib import closing
from pathlib import Path

from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE
from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...outputs.route import Route
from ...rsa.logs import LOGS
from ...run.export import Matcher, Selection
from ...times import ALL_TIME, BEGINNING, DAY, MINUTE, Span, span_between
from .command import chosen_logs
from .coverage import Coverage
from .reader import EventReader

logger = logging.getLogger(__name__)

USUAL_LAG = 5 * MINUTE


def run_export(
    directory: Path, arguments: Arguments, output: ProgressBar, lifetime: Lifetime
) -> int:
    selection, route = arguments.read(Selection), arguments.read(Route)
    now, matcher = lifetime.clock.now(), Matcher(selection)
    span = _span(selection, arguments, now)
    # If the output only encodes each record, the stored lines can be passed on undecoded.
    is_changed = route.line_limit or route.omit_field or route.exclude_code
    verbatim = route.format == "raw" and route.is_stdout() and not is_changed
    with closing(output):
        logs = chosen_logs(directory, arguments)
        readers = {log: EventReader(directory, LOGS[log], span) for log in logs}
        for log, reader in readers.items():
            output.begin(log)
            is_wanted = matcher.test_for(log)
            for name, batch in reader.batches(is_wanted, lifetime.check, verbatim=verbatim):
                output.write(log, batch)
                if not batch:
                    output.say(f"searching {name}, {output.count:,} events so far")
    for log, reader in readers.items():
        _warn_of_holes(log, reader.coverage, span, now)
    if any(reader.damages for reader in readers.values()):
        return INCOMPLETE
    if not output.count:
        matcher.explain_empty_export()
    return 0


def _warn_of_holes(log: str, coverage: Coverage, span: Span, now: int) -> None:
    until = span.end if span.end < ALL_TIME.end else None
    # A range without an end goes up to now, which even a running collector is a little behind.
    if not until and coverage.span and now - coverage.span.end > (USUAL_LAG if span.start else DAY):
        until = now
    holes = coverage.holes(span.start or None, until)
    moved = [hole.file or "" for hole in holes if hole.reason == "moved"]
    if moved:
        message = "Days that were moved elsewhere are left out: %d, from %s to %s."
        logger.warning(message, len(moved), min(moved), max(moved))
    for hole in holes:
        if hole.reason != "moved" and (hole.reason != "unknown" or span.start or until):
            logger.warning("%s log: %s", log, hole)


def _span(selection: Selection, arguments: Arguments, now: int) -> Span:
    """Return the range to export, which is everything unless it was limited for this command.

    An answer that silently left out all but the last day would mislead an auditor. An --env-file
    is the service's, and its --since only says where collecting began.
    """
    unasked = "default", "env-file"
    since = BEGINNING if arguments.settings["since"].origin in unasked else selection.since
    until = None if arguments.settings["until"].origin in unasked else selection.until
    return span_between(since, until, now)
