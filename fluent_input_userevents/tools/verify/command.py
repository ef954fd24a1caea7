"""`userevents verify`: choosing the comparison, and printing its report."""

import json
import re
import shlex
import sys
from pathlib import Path

from ...auth.credentials import Access
from ...checkpoint.storage import Storage
from ...cli.arguments import Arguments
from ...cli.commands import COMMANDS
from ...cli.process import INCOMPLETE, show
from ...cli.progress_bar import ProgressBar, watched_output
from ...clock import Lifetime
from ...errors import UsageError
from ...outputs import Output
from ...outputs.route import Route
from ...rsa.session import Session
from ..archive import command as archive_command
from ..index.scroll import Index
from ..siem_files.reader import Files
from .archive_check import compare_archive
from .ledger_check import compare_ledgers
from .report import Report
from .scope import Scope
from .store_check import StoreCheck

FROM_ARCHIVE = (
    "To send the archive's events, run `userevents export --from-archive DIR` with --since, "
    "--until and --forward."
)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    if arguments.get("offline") or arguments.get("accept"):
        return archive_command.run(arguments, lifetime)
    if arguments.get("from_archive"):
        _check_from_archive(arguments)
    if not (arguments.get("deep") or arguments.get("against")):
        arguments.ignore_variables("since", "until")  # They are usually set for `collect`.
    scope = arguments.read(Scope)
    if scope.resend and scope.repair:
        raise UsageError(
            "--resend has the collector send what is missing, and --repair has this command send "
            "it. Choose one."
        )
    compare = _compare_with_store if arguments.get("against") else _compare_with_ledger
    report, remedy = compare(arguments, scope, lifetime)
    report.is_since_typed = arguments.typed("since")
    if report.results:
        if arguments.get("json"):
            text = json.dumps(report.as_json(), indent=2)
        else:
            text = report.as_text(remedy, _command(arguments, "rewind", without=["log"]))
        if scope.repair:  # Stdout may be carrying events.
            print(text, file=sys.stderr)
        else:
            show(text)
    return report.failure or (0 if report.is_complete else INCOMPLETE)


def _check_from_archive(arguments: Arguments) -> None:
    if not arguments.get("against"):
        raise UsageError(
            "--from-archive compares an archive with the SOURCE of --against, so give that. To "
            "check the archive by itself, give --archive DIR --offline instead."
        )
    if arguments.get("resend") or arguments.get("repair"):
        raise UsageError(
            f"--resend and --repair fetch events from RSA, and not from an archive. {FROM_ARCHIVE}"
        )
    # The file is the service's, and its --since only says where collecting began.
    if arguments.settings["since"].origin == "env-file":
        arguments.ignore_variables("since")


def _compare_with_ledger(
    arguments: Arguments, scope: Scope, lifetime: Lifetime
) -> tuple[Report, str]:
    """Return the report, and the advice to give if events are missing."""
    # The archive goes first, so that it is repaired even if the receiver is down.
    routes = arguments.read(Route).each()[::-1] if scope.repair else []
    outputs = [watched_output(route, lifetime) for route in routes]
    session = Session(arguments.read(Access), lifetime)
    report = compare_ledgers(session, arguments.read(Storage), scope, *outputs)
    return report, f"To have the collector send just those: `{_verify_with(arguments, '--resend')}`"


def _compare_with_store(
    arguments: Arguments, scope: Scope, lifetime: Lifetime
) -> tuple[Report, str]:
    """Return the report, and the advice to give if events are missing."""
    access, clock = arguments.read(Access), lifetime.clock
    source, id_field = arguments.get("against"), arguments.get("id_field")
    store: Files | Index
    if re.match("https?://", source, re.IGNORECASE):
        credentials = arguments.get("against_credentials_file")
        store = Index(source, id_field, credentials, access.ca_file, lifetime)
    else:
        store = Files(source, id_field)
    progress = ProgressBar(Output(), clock, clock.now(), events_on_stdout=False)
    if archive := arguments.get("from_archive"):
        logs = archive_command.chosen_logs(Path(archive), arguments)
        return compare_archive(Path(archive), logs, store, scope, progress, lifetime), FROM_ARCHIVE
    output = Output()
    if scope.repair:  # Of an archive and a receiver, only the one that was compared is repaired.
        routes = arguments.read(Route).each()
        is_archive = isinstance(store, Files) and store.archive
        output = watched_output(routes[-1 if is_archive else 0], lifetime)
    with Session(access, lifetime) as session:
        check = StoreCheck(session, arguments.read(Storage), scope, store, output)
        report = check.run(progress)
    if not check.archive:
        return report, "--resend has the collector send them; --repair, this command."
    how = ["--resend"] if check.has_checkpoints else ["--repair", "--archive", str(check.archive)]
    return report, f"To refill the archive: `{_verify_with(arguments, *how)}`"


def _verify_with(arguments: Arguments, *more: str) -> str:
    deep = ["--deep"] if arguments.get("deep") else []
    without = ["deep", "json", "repair", "resend", *(word.removeprefix("--") for word in more)]
    return _command(arguments, "verify", *deep, *more, without=without)


def _command(arguments: Arguments, name: str, *more: str, without: list[str]) -> str:
    """Return a command with `more`, and the typed options that it takes, ready to be pasted."""
    taken = {option.name for each in COMMANDS if each.name == name for option in each.options}
    words = ["userevents", name, *more]
    for option, _, text, origin in arguments.settings.values():
        if origin == "argument" and text is not None and option.name in taken - {*without}:
            for value in text.split("\n") if option.repeats else [text]:
                words += [f"--{option.name}", value] if option.metavar else [f"--{option.name}"]
    return shlex.join(words)
