"""`userevents retire`"""

import logging
import os

from ..auth.credentials import Access
from ..checkpoint.destinations import Destination, editing, survey
from ..checkpoint.files import log_of
from ..checkpoint.storage import Storage, kept_logs
from ..cli.arguments import Arguments
from ..clock import Lifetime
from ..errors import CheckpointError, UsageError

logger = logging.getLogger(__name__)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    name, folder = arguments.get("destination"), arguments.get("archive")
    if folder and name != "archive":
        raise UsageError(f"Only an archive has a folder. Run: userevents retire {name}")
    directory = arguments.read(Storage).one_directory(arguments.read(Access))
    logs = kept_logs(directory, arguments.get("log"))
    with editing(directory) as register:
        known = [survey(directory, log.name, register) for log in logs]
        chosen = _choose([each for of_log in known for each in _named(name, of_log)], folder)
        if not chosen:
            names = sorted({str(each) for of_log in known for each in of_log})
            raise UsageError(
                f"{directory} has no such destination. It has {', '.join(names)}. "
                "`userevents status` lists them."
            )
        if running := next((each for each in chosen if each.is_running), None):
            raise CheckpointError(
                f"A collector is delivering the {log_of(running.path)} log to {running}, so "
                "nothing was retired. Stop it first, or name another log with --log."
            )
        for each in chosen:
            register[each.path.name].retired = True
    for each in chosen:
        logger.info(
            "%s log: %s is retired. If it runs again, it is sent what it missed.",
            *(log_of(each.path), each),
        )
    return 0


def _named(name: str, known: list[Destination]) -> list[Destination]:
    """Return a log's destinations of this kind, or else those whose kind cannot be told."""
    named = [each for each in known if name in (each.kind, each.path.name)]
    return named or [each for each in known if not each.kind and "." not in name]


def _choose(candidates: list[Destination], folder: str | None) -> list[Destination]:
    if folder:
        places = os.path.abspath(folder), os.path.realpath(folder)
        return [each for each in candidates if each.folder in places]
    kept = [each for each in candidates if not each.is_retired]
    if len(folders := sorted({each.folder for each in kept} - {""})) > 1:
        raise UsageError(
            f"There are several archives: {', '.join(folders)}. Name one with --archive DIR."
        )
    return kept or candidates
