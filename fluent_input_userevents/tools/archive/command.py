"""`userevents verify --archive DIR --offline`"""

import json
import os
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from ...auth.credentials import Access
from ...checkpoint.files import checkpoint_path, read_checkpoint
from ...checkpoint.storage import Storage
from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE, show
from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...errors import Error, OutputError, UsageError
from ...outputs import Output
from ...rsa.logs import LOGS
from ...text import printable
from ...times import format_time
from .damage import Damage, find_damage, remedy
from .folder import Folder, Request
from .manifest import (
    DamagedManifest,
    Manifest,
    is_copy_of,
    load_manifest,
    merge,
    place_of,
    read_copy,
)


class Result(NamedTuple):
    folder: Folder
    record: Manifest
    damages: list[Damage]

    @property
    def present(self) -> list[str]:
        return [name for name in self.folder.names() if name in self.record.files]

    @property
    def unrecorded(self) -> list[str]:
        return [name for name in self.present if not self.record.files[name].sha256]

    @property
    def accepted(self) -> list[str]:
        files = self.record.files
        recorded = [name for name in files if files[name].accepted or files[name].absent == "moved"]
        return sorted({*recorded, *self.folder.having("accept")})

    @property
    def events(self) -> int:
        return sum(self.record.files[name].events for name in self.present)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    directory = _directory(arguments)
    patterns, refills = arguments.get("accept") or [], arguments.typed("resend")
    try:
        results = _check(directory, patterns, arguments, lifetime)
    except OSError as error:
        raise UsageError(
            f"Cannot read the archive at {error.filename or directory}: {error.strerror}. "
            "Check the path, and that this user may read it."
        ) from None
    if patterns:
        results = [_accept(result, patterns) for result in results]
    for result in results if refills else ():
        _ask(result.folder, result.damages, "refill")
    if arguments.get("json"):
        show(_json(results))
    else:
        checkpoints = arguments.get("checkpoint_dir")
        show("\n".join(map(printable, _lines(results, refills, checkpoints))))
    return INCOMPLETE if any(result.damages for result in results) else 0


def _directory(arguments: Arguments) -> Path:
    if not (arguments.get("offline") and arguments.get("archive")):
        raise UsageError("To check an archive against its record, give --archive DIR --offline.")
    for name in ("against", "repair", "since", "until"):
        if arguments.typed(name):
            raise UsageError(
                f"--offline checks every file and asks nobody, so it takes no --{name}."
            )
    return Path(arguments.get("archive"))


def _check(
    directory: Path, patterns: list[str], arguments: Arguments, lifetime: Lifetime
) -> list[Result]:
    results, chosen = [], [log.name for log in arguments.get("log") or ()]
    progress = ProgressBar(Output(), lifetime.clock, 0, events_on_stdout=False)

    def tick() -> None:
        lifetime.check()
        progress.say(f"reading the {folder.log} log's files")

    for folder in (Folder(directory, log) for log in chosen or LOGS):
        try:
            record = _record(folder, arguments)
        except DamagedManifest:
            results.append(Result(folder, Manifest(), [Damage(folder.record.name, "is damaged")]))
            continue
        if record:
            results.append(Result(folder, record, find_damage(folder, record, tick, deep=True)))
        elif folder.names():
            raise UsageError(
                f"{directory} has no record of its {folder.log} log, so nothing can be checked. "
                f"If this is a copy, it lacks the hidden file {folder.record.name}. If an earlier "
                "release wrote it, run collect with this --archive once."
            )
        elif chosen:
            raise UsageError(f"{directory} holds no archive of the {folder.log} log.")
    progress.close()
    if not results:
        raise UsageError(f"{directory} holds no archive. Give the folder of collect's --archive.")
    names = [name for result in results for name in result.record.files]
    for pattern in patterns:
        if not any(_matches(name, pattern) for name in names):
            raise UsageError(f"--accept: the archive's record has no file like {pattern}.")
    return results


def _record(folder: Folder, arguments: Arguments) -> Manifest | None:
    """With what a checkpoint knows, if one is at hand that feeds this very folder."""
    record = load_manifest(folder)
    with suppress(Error):
        for directory in arguments.read(Storage).known_directories(arguments.read(Access)):
            if not os.path.exists(path := checkpoint_path(directory, folder.log)):
                continue
            with read_checkpoint(path) as checkpoint:
                copy = read_copy(checkpoint)
            if copy.directory == place_of(folder.directory):
                record = record or Manifest()
                if is_copy_of(copy, record, folder):
                    merge(record, copy)
    return record


def _matches(name: str, pattern: str) -> bool:
    return any(fnmatchcase(each, os.path.basename(pattern)) for each in (name, f"{name}.gz"))


def _accept(result: Result, patterns: list[str]) -> Result:
    meant = [d for d in result.damages if d.span and any(_matches(d.file, p) for p in patterns)]
    _ask(result.folder, meant, "accept")
    return result._replace(damages=[damage for damage in result.damages if damage not in meant])


def _ask(folder: Folder, damages: list[Damage], request: Request) -> None:
    try:
        for damage in damages:
            if damage.span:
                folder.ask(damage.file, request)
    except OSError as error:
        raise OutputError(
            f"Cannot leave a request in {folder.directory}: {error.strerror}. "
            "Run this as the collector's user."
        ) from None


def _lines(results: list[Result], refills: bool, checkpoints: str | None) -> list[str]:
    lines = []
    for result in results:
        record, start = result.record, result.record.complete_from
        owner = f" of {record.tenant.name}" if record.tenant and record.tenant.name else ""
        since = "" if start is None else f", complete from {format_time(start)}"
        size = f"{_count(len(result.present), 'file')}, {_count(result.events, 'event')}"
        lines.append(f"{result.folder.log} log{owner}: {size}{since}")
        if result.accepted:
            lines.append(f"  Moved or changed on purpose: {_count(len(result.accepted), 'file')}.")
        lines += [f"  Readable, but not in the record yet: {name}" for name in result.unrecorded]
        lines += [f"  {damage}" for damage in result.damages]
    if not (damages := [damage for result in results for damage in result.damages]):
        return [*lines, "Intact: every file holds what the record says."]
    if refills and any(damage.span for damage in damages):
        advice = "Within two polls, the collector fetches again what RSA still holds of them."
    else:
        advice = remedy(results[0].folder.directory, damages, checkpoints)
    return [*lines, f"Damaged files: {len(damages)}. {advice}"]


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number} {thing}s"


def _json(results: list[Result]) -> str:
    damaged = sum(len(result.damages) for result in results)
    return json.dumps({"damaged": damaged, "logs": list(map(_members, results))}, indent=2)


def _members(result: Result) -> dict[str, Any]:
    record, start = result.record, result.record.complete_from
    return {
        "log": result.folder.log,
        "tenant": record.tenant.name if record.tenant else None,
        "complete_from": None if start is None else format_time(start),
        "files": len(result.present),
        "events": result.events,
        "accepted": result.accepted,
        "unrecorded": result.unrecorded,
        "damage": [damage.as_json() for damage in result.damages],
    }
