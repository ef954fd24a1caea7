"""`userevents verify --archive DIR --offline`: compare every file with the manifest."""

import json
import os
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from ...auth.credentials import Access
from ...checkpoint.files import checkpoint_paths, read_checkpoint
from ...checkpoint.storage import Storage
from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE, show
from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...errors import Error, OutputError, UsageError
from ...outputs import Output
from ...rsa.logs import LOGS
from ...text import printable
from ...times import Span, format_time
from .damage import Damage, describe_loss, find_damage, offline_command, remedy
from .folder import Folder, RequestKind
from .manifest import (
    DamagedManifest,
    Manifest,
    is_copy_of,
    load_manifest,
    logs_archived_in,
    place_of,
    read_copy,
)

LOST = "lost"  # With this in place of a file, --accept accepts the lost ranges.


class LogReport(NamedTuple):
    folder: Folder
    manifest: Manifest
    damages: list[Damage]

    @property
    def present(self) -> list[str]:
        return self.folder.names()

    @property
    def unrecorded(self) -> list[str]:
        names = self.present if self.manifest.id else []  # A damaged manifest has no id.
        return [name for name in names if not self.manifest.day(name).sha256]

    @property
    def accepted(self) -> list[str]:
        files = self.manifest.files
        recorded = [name for name in files if files[name].accepted or files[name].absent == "moved"]
        return sorted({*recorded, *self.folder.having("accept")})

    @property
    def open_losses(self) -> list[Span]:
        """The lost ranges that nobody has accepted yet."""
        if self.folder.beside(self.folder.losses, "accept").exists():
            return []
        return [span for span in self.manifest.losses if span.end > self.manifest.lost_accepted]

    @property
    def events(self) -> int:
        return sum(self.manifest.day(name).events for name in self.present)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    directory = _directory(arguments)
    patterns, refills = arguments.get("accept") or [], arguments.typed("resend")
    try:
        reports = _check(directory, patterns, arguments, lifetime)
    except OSError as error:
        raise UsageError(
            f"Cannot read the archive at {error.filename or directory}: {error.strerror}. "
            "Check the path, and that this user may read it."
        ) from None
    if patterns:
        reports = [_accept(report, patterns) for report in reports]
    for report in reports if refills else ():
        _ask(report.folder, [damage.file for damage in report.damages if damage.span], "refill")
    if arguments.get("json"):
        show(_json(reports))
    else:
        checkpoints = arguments.get("checkpoint_dir")
        show("\n".join(map(printable, _lines(reports, refills, checkpoints))))
    return INCOMPLETE if any(report.damages or report.open_losses for report in reports) else 0


def chosen_logs(directory: Path, arguments: Arguments) -> list[str]:
    """Return the logs that --log names. For an archive, `all` means all that it has."""
    logs = [log.name for log in arguments.get("log") or ()]
    if logs and "all" in str(arguments.settings["log"].text).lower():
        with suppress(OSError):  # Reading the archive reports this.
            return logs_archived_in(directory) or logs
    return logs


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
) -> list[LogReport]:
    reports, chosen = [], chosen_logs(directory, arguments)
    progress = ProgressBar(Output(), lifetime.clock, 0, events_on_stdout=False)

    def tick() -> None:
        lifetime.check()
        progress.say(f"reading the {folder.log} log's files")

    for folder in (Folder(directory, log) for log in chosen or LOGS):
        try:
            manifest = load_manifest(folder, _copy_in_checkpoint(folder, arguments))
        except DamagedManifest:
            damages = [Damage(folder.manifest.name, "is damaged")]
            reports.append(LogReport(folder, Manifest(), damages))
            continue
        if folder.manifest.exists() or manifest.id:
            damages = find_damage(folder, manifest, tick, deep=True)
            reports.append(LogReport(folder, manifest, damages))
        elif folder.names():
            raise UsageError(
                f"{directory} has no record of its {folder.log} log, so nothing can be checked. "
                f"If this is a copy, it lacks the hidden file {folder.manifest.name}. If an "
                "earlier release wrote it, run collect with this --archive once."
            )
        elif chosen:
            raise UsageError(f"{directory} holds no archive of the {folder.log} log.")
    progress.close()
    if not reports:
        raise UsageError(f"{directory} holds no archive. Give the folder of collect's --archive.")
    names = [name for report in reports for name in (*report.manifest.files, *report.present)]
    for pattern in patterns:
        if pattern != LOST and not any(_matches(name, pattern) for name in names):
            raise UsageError(f"--accept: the archive's record has no file like {pattern}.")
    return reports


def _copy_in_checkpoint(folder: Folder, arguments: Arguments) -> Manifest | None:
    """Return the manifest's copy, if a checkpoint is at hand that feeds this very folder."""
    with suppress(Error):
        for directory in arguments.read(Storage).known_directories(arguments.read(Access)):
            for path in checkpoint_paths(directory, folder.log):
                with read_checkpoint(path) as checkpoint:
                    copy = read_copy(checkpoint)
                is_here = copy.directory == place_of(folder.directory)
                if is_here and is_copy_of(copy, load_manifest(folder), folder):
                    return copy
    return None


def _matches(name: str, pattern: str) -> bool:
    return any(fnmatchcase(each, os.path.basename(pattern)) for each in (name, f"{name}.gz"))


def _accept(report: LogReport, patterns: list[str]) -> LogReport:
    meant = [d for d in report.damages if d.span and any(_matches(d.file, p) for p in patterns)]
    _ask(report.folder, [damage.file for damage in meant], "accept")
    if LOST in patterns and report.open_losses:
        _ask(report.folder, [report.folder.losses], "accept")
    return report._replace(damages=[damage for damage in report.damages if damage not in meant])


def _ask(folder: Folder, names: list[str], request: RequestKind) -> None:
    try:
        for name in names:
            folder.ask(name, request)
    except OSError as error:
        raise OutputError(
            f"Cannot leave a request in {folder.directory}: {error.strerror}. "
            "Run this as the collector's user."
        ) from None


def _lines(reports: list[LogReport], refills: bool, checkpoints: str | None) -> list[str]:
    lines = []
    for report in reports:
        manifest, start = report.manifest, report.manifest.complete_from
        owner = f" of {manifest.tenant.name}" if manifest.tenant and manifest.tenant.name else ""
        since = "" if start is None else f", complete from {format_time(start)}"
        size = f"{_count(len(report.present), 'file')}, {_count(report.events, 'event')}"
        lines.append(f"{report.folder.log} log{owner}: {size}{since}")
        if report.accepted:
            lines.append(f"  Moved or changed on purpose: {_count(len(report.accepted), 'file')}.")
        lines += [f"  Readable, but not in the record yet: {name}" for name in report.unrecorded]
        lines += [f"  {damage}" for damage in report.damages]
        lines += [f"  Incomplete: {describe_loss(span)}" for span in manifest.losses]
    if not (damages := [damage for report in reports for damage in report.damages]):
        if not any(report.open_losses for report in reports):
            return [*lines, "Intact: every file holds what the record says."]
        command = offline_command(reports[0].folder.directory)
        advice = f"To stop this report, run `{command} --accept {LOST}`."
        return [*lines, f"No file is damaged, but events are lost for good. {advice}"]
    if refills and any(damage.span for damage in damages):
        advice = "Within two polls, the collector fetches again what RSA still holds of them."
    else:
        advice = remedy(reports[0].folder.directory, damages, checkpoints)
    return [*lines, f"Damaged files: {len(damages)}. {advice}"]


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number} {thing}s"


def _json(reports: list[LogReport]) -> str:
    damaged = sum(len(report.damages) for report in reports)
    return json.dumps({"damaged": damaged, "logs": list(map(_fields, reports))}, indent=2)


def _fields(report: LogReport) -> dict[str, Any]:
    manifest, start = report.manifest, report.manifest.complete_from
    return {
        "log": report.folder.log,
        "tenant": manifest.tenant.name if manifest.tenant else None,
        "complete_from": None if start is None else format_time(start),
        "files": len(report.present),
        "events": report.events,
        "accepted": report.accepted,
        "unrecorded": report.unrecorded,
        "lost": [span.as_json() for span in manifest.losses],
        "damage": [damage.as_json() for damage in report.damages],
    }
