"""The time for which an archive is complete, and the parts of a range for which it is not."""

from typing import Literal, NamedTuple

from ...times import Span, format_time
from .folder import Folder
from .manifest import Manifest

Reason = Literal[
    "unknown", "before-start", "after-end", "deleted", "lost", "unserved", "moved", "changed"
]
_SENTENCES: dict[Reason, str] = {
    "unknown": "the archive does not say what time it covers. Run collect with this --archive.",
    "before-start": "the archive is complete only from {end}.",
    "after-end": "the archive ends at {start}. It is complete only up to there.",
    "deleted": "--archive-keep has deleted the events from {start} to {end}.",
    "lost": "the events from {start} to {end} are lost. "
    "RSA purged them before they were collected.",
    "unserved": "RSA has so far failed to serve events from {start} to {end}.",
    "moved": "{file} was moved or deleted on purpose. It held events from {start} to {end}.",
    "changed": "{file} was changed on purpose, and may lack events from {start} to {end}.",
}


class Hole(NamedTuple):
    """A range whose events the archive may lack, although none of its files is damaged."""

    span: Span
    reason: Reason
    file: str | None = None

    def as_json(self) -> dict[str, str | None]:
        return {**self.span.as_json(), "reason": self.reason, "file": self.file}

    def __str__(self) -> str:
        start, end = map(format_time, self.span)
        return _SENTENCES[self.reason].format(start=start, end=end, file=self.file)


class Coverage:
    """What one log's manifest says is complete. Only reading the files can find damage."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        start, end = manifest.complete_from, manifest.position
        self.span = Span(start, max(start, end)) if start is not None and end else None

    def holes(self, since: int | None, until: int | None) -> list[Hole]:
        """Return the holes in a range, oldest first. A bound that is None is the archive's own."""
        if not (covered := self.span):
            return [Hole(Span(since or 0, until or since or 0), "unknown")]
        manifest, holes = self._manifest, self._absent_days()
        holes += [Hole(span, "lost") for span in manifest.losses]
        holes += [Hole(Span(*gap), "unserved") for gap in manifest.gaps]
        if (began := manifest.start or 0) < covered.start:
            holes.append(Hole(Span(began, covered.start), "deleted"))
        # With one bound that is outside the archive, the range is the moment next to that bound.
        start = since or min(covered.start, until - 1 if until else covered.start)
        end = until or max(covered.end, since + 1 if since else 0)
        holes = [hole for hole in holes if hole.span.start < end and hole.span.end > start]
        if start < began:
            holes.append(Hole(Span(start, covered.start), "before-start"))
        if end > covered.end:
            holes.append(Hole(Span(covered.end, end), "after-end"))
        return sorted(holes, key=lambda hole: hole.span)

    def _absent_days(self) -> list[Hole]:
        holes, accepted = [], self._folder.having("accept")
        for name, day in self._manifest.files.items():
            is_there = self._folder.copies(name)
            if day.accepted or name in accepted or (day.absent == "moved" and not is_there):
                holes.append(
                    Hole(self._manifest.span(name), "changed" if is_there else "moved", name)
                )
        return holes
