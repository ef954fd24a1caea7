"""`userevents verify --archive DIR --offline`: check the files, and say what they cover."""

import json
import os
from collections import Counter
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from ... import __version__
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
from ...times import ALL_TIME, DAY, Span, format_time, span_between
from .coverage import Coverage, Hole
from .damage import Damage, Tick, find_damage, offline_command, remedy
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
from .readback import read_verbatim, salvage
from .reader import days_for, distinct_events, unreadable

LOST = "lost"  # With this in place of a file, --accept accepts the lost ranges.


class LogReport(NamedTuple):
    folder: Folder
    manifest: Manifest
    damages: list[Damage]
    holes: list[Hole]
    days: Counter[int]  # distinct events, by the UTC midnight before their own time

    @property
    def tenant(self) -> str | None:
        return self.manifest.tenant.name if self.manifest.tenant else None

    @property
    def is_complete(self) -> bool:
        return not (self.damages or self.holes)

    @property
    def open_losses(self) -> list[Span]:
        """The lost ranges that nobody has accepted yet."""
        if self.folder.beside(self.folder.losses, "accept").exists():
            return []
        return [span for span in self.manifest.losses if span.end > self.manifest.lost_accepted]

    def as_json(self) -> dict[str, Any]:
        folder, manifest, present = self.folder, self.manifest, self.folder.names()
        start, covered = manifest.complete_from, Coverage(folder, manifest).span
        files = sorted(manifest.files.items())
        accepted = [name for name, day in files if day.accepted or day.absent == "moved"]
        return {
            "log": folder.log,
            "tenant": self.tenant,
            "complete_from": None if start is None else format_time(start),
            "complete_to": format_time(covered.end) if covered else None,
            "files": len(present),
            "events": sum(manifest.day(name).events for name in present),
            "days": [self._day(midnight) for midnight in sorted(self.days)],
            "not_covered": [hole.as_json() for hole in self.holes],
            "accepted": sorted({*accepted, *folder.having("accept")}),
            "deleted": [name for name, day in files if day.absent == "expired"],
            # A damaged manifest has no id.
            "unrecorded": [n for n in present if manifest.id and not manifest.day(n).sha256],
            "lost": [span.as_json() for span in manifest.losses],
            "damage": [damage.as_json() for damage in self.damages],
        }

    def lines(self) -> list[str]:
        found = self.as_json()
        title = f"{self.folder.log} log" + (f" of {self.tenant}" if self.tenant else "")
        title += f": {_count(found['files'], 'file')}, {_count(found['events'], 'event')}"
        if found["complete_to"]:
            title += f", complete from {found['complete_from']} to {found['complete_to']}"
            title += "" if self.is_complete else ", except as below"
        rows = found["days"] + [{"day": "total", "events": self.days.total(), "notes": []}]
        lines = [f"{row['day']:10}{row['events']:>11,}  {', '.join(row['notes'])}" for row in rows]
        if deleted := found["deleted"]:
            files = f"{_count(len(deleted), 'file')}, from {deleted[0]} to {deleted[-1]}"
            lines.append(f"Deleted by --archive-keep: {files}.")
        if found["accepted"]:
            lines.append(f"Moved or changed on purpose: {_count(len(found['accepted']), 'file')}.")
        lines += [f"Readable, but not in the manifest yet: {name}" for name in found["unrecorded"]]
        lines += [*map(str, self.damages), *(f"Incomplete: {hole}" for hole in self.holes)]
        return [title, *(f"  {line}".rstrip() for line in lines)]

    def _day(self, midnight: int) -> dict[str, Any]:
        flaws: list[tuple[Span, str]] = [(hole.span, hole.reason) for hole in self.holes]
        flaws += [(damage.span, "damaged") for damage in self.damages if damage.span]
        notes = {note for span, note in flaws if midnight in _midnights(span)}
        day = format_time(midnight)[:10]
        return {"day": day, "events": self.days[midnight], "notes": sorted(notes)}


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    directory, now = _directory(arguments), lifetime.clock.now()
    arguments.ignore_variables("since", "until")  # They are usually set for `collect`.
    span = span_between(arguments.get("since"), arguments.get("until"), now)
    if not span.length:
        raise UsageError("An empty range has no verdict. Make --since earlier than --until.")
    try:
        reports = _check(directory, span, arguments, lifetime)
    except OSError as error:
        raise unreadable(directory, error) from None
    for report in reports if arguments.typed("resend") else ():
        _ask(report.folder, [damage.file for damage in report.damages if damage.span], "refill")
    if arguments.get("json"):
        show(json.dumps(_json(reports, span, now), indent=2))
    else:
        lines = [line for report in reports for line in report.lines()]
        show("\n".join(map(printable, [*lines, _verdict(reports, span, arguments)])))
    if span != ALL_TIME:
        return 0 if all(report.is_complete for report in reports) else INCOMPLETE
    # Without a range this is an alarm, which ends once a person has accepted the cause.
    is_unserved = any(report.manifest.gaps for report in reports)
    is_open = any(report.damages or report.open_losses for report in reports)
    return INCOMPLETE if is_unserved or is_open else 0


def chosen_logs(directory: Path, arguments: Arguments) -> list[str]:
    """Return the logs that --log names. For an archive, `all` means all that it has."""
    logs = [log.name for log in arguments.get("log") or ()]
    if logs and "all" in str(arguments.settings["log"].text).lower():
        with suppress(OSError):  # Reading the archive reports this.
            return logs_archived_in(directory) or logs
    return logs


def _directory(arguments: Arguments) -> Path:
    if not (arguments.get("offline") and arguments.get("archive")):
        raise UsageError("To check an archive against its manifest, give --archive DIR --offline.")
    for flag in ("against", "repair", "from-archive"):
        if arguments.typed(flag.replace("-", "_")):
            raise UsageError(f"--offline checks --archive by itself, so it takes no --{flag}.")
    return Path(arguments.get("archive"))


def _check(
    directory: Path, span: Span, arguments: Arguments, lifetime: Lifetime
) -> list[LogReport]:
    reports, chosen = [], chosen_logs(directory, arguments)
    patterns = arguments.get("accept") or []
    progress = ProgressBar(Output(), lifetime.clock, 0, events_on_stdout=False)

    def tick() -> None:
        lifetime.check()
        progress.say(f"reading the {folder.log} log's files")

    for folder in (Folder(directory, log) for log in chosen or LOGS):
        try:
            manifest = load_manifest(folder, _copy_in_checkpoint(folder, arguments))
        except DamagedManifest:
            damages = [Damage(folder.manifest.name, "is damaged")]
            reports.append(LogReport(folder, Manifest(), damages, [], Counter()))
            continue
        if folder.manifest.exists() or manifest.id:
            names = days_for(folder, manifest, span)
            damages = find_damage(folder, manifest, names, tick, deep=True)
            days = _count_days(folder, names, span, tick)
            reports.append(LogReport(folder, manifest, damages, [], days))
        elif folder.names():
            raise UsageError(
                f"{directory} has no manifest of its {folder.log} log, so nothing can be checked. "
                f"If this is a copy, it lacks the hidden file {folder.manifest.name}. If an "
                "earlier release wrote it, run collect with this --archive once."
            )
        elif chosen:
            raise UsageError(f"{directory} holds no archive of the {folder.log} log.")
    progress.close()
    if not reports:
        raise UsageError(f"{directory} holds no archive. Give the folder of collect's --archive.")
    names = [name for each in reports for name in (*each.manifest.files, *each.folder.names())]
    for pattern in patterns:
        if pattern != LOST and not any(_matches(name, pattern) for name in names):
            raise UsageError(f"--accept: the archive's manifest has no file like {pattern}.")
    return [_with_coverage(_accept(report, patterns), span) for report in reports]


def _count_days(folder: Folder, names: list[str], span: Span, tick: Tick) -> Counter[int]:
    """Count by the events' own times, since a file holds what was delivered on its day."""
    files = (
        (name, read_verbatim(salvage(path), LOGS[folder.log], lambda _: None))
        for name in names
        for path in folder.copies(name)
    )
    batches = distinct_events(files, span, None, tick)
    return Counter(event.at - event.at % DAY for _, batch in batches for event in batch)


def _with_coverage(report: LogReport, span: Span) -> LogReport:
    """Add the holes, and a row for each day without events."""
    coverage = Coverage(report.folder, report.manifest)
    if covered := coverage.span:
        start = max(span.start, report.manifest.start or 0) if span.start > 0 else covered.start
        report.days.update(dict.fromkeys(_midnights(Span(start, min(span.end, covered.end))), 0))
    until = span.end if span.end < ALL_TIME.end else None
    return report._replace(holes=coverage.holes(max(span.start, 0) or None, until))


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
            "Run this as root, with sudo."
        ) from None


def _verdict(reports: list[LogReport], span: Span, arguments: Arguments) -> str:
    directory = reports[0].folder.directory
    if damages := [damage for report in reports for damage in report.damages]:
        advice = remedy(directory, damages, arguments.get("checkpoint_dir"))
        if arguments.typed("resend") and any(damage.span for damage in damages):
            advice = "Within two polls, the collector fetches again what RSA still holds of them."
        return f"Damaged files: {len(damages)}. {advice}"
    if all(report.is_complete for report in reports):
        if span == ALL_TIME:
            return "Intact: every file holds what the manifest says."
        start = format_time(span.start) if span.start > 0 else "its start"
        end = format_time(span.end) if span.end < ALL_TIME.end else "its end"
        return f"Complete: the archive holds every event from {start} to {end}."
    if span == ALL_TIME and any(report.open_losses for report in reports):
        advice = f"To stop this report, run `{offline_command(directory)} --accept {LOST}`."
        return f"No file is damaged, but events are lost for good. {advice}"
    if span == ALL_TIME and all(hole.reason == "changed" for r in reports for hole in r.holes):
        return "Intact, but for the files that were changed on purpose."
    return "No file is damaged, but the archive is incomplete, as named above."


def _json(reports: list[LogReport], span: Span, now: int) -> dict[str, Any]:
    return {
        "tenant": next(filter(None, (report.tenant for report in reports)), None),
        "release": __version__,
        "ran_at": format_time(now),
        "asked": {
            "from": format_time(span.start) if span.start > ALL_TIME.start else None,
            "to": format_time(span.end) if span.end < ALL_TIME.end else None,
        },
        "verdict": "complete" if all(report.is_complete for report in reports) else "incomplete",
        "damaged": sum(len(report.damages) for report in reports),
        "logs": [report.as_json() for report in reports],
    }


def _midnights(span: Span) -> range:
    """Return the start of each UTC day in a span. One that ends at midnight has no further day."""
    return range((span.start + 1) // DAY * DAY, span.end, DAY)


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number} {thing}s"
