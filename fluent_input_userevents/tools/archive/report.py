"""What `verify --offline` found, as text and as JSON."""

from collections import Counter
from typing import Any, NamedTuple

from ...times import DAY, Span, format_time
from .coverage import Coverage, Hole
from .damage import Damage
from .folder import Folder
from .manifest import Manifest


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
        notes = {note for span, note in flaws if midnight in midnights(span)}
        day = format_time(midnight)[:10]
        return {"day": day, "events": self.days[midnight], "notes": sorted(notes)}


def midnights(span: Span) -> range:
    """Return the start of each UTC day in a span. One that ends at midnight has no further day."""
    return range((span.start + 1) // DAY * DAY, span.end, DAY)


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number} {thing}s"
