"""Which of a log's checkpoints goes with an archive, and which with an export or an index."""

from pathlib import Path

from ...checkpoint.destinations import Destination
from ...checkpoint.files import read_checkpoint
from ..archive.folder import Folder
from ..archive.manifest import has_fed
from .scope import USUAL_MAX_LAG


def feeding_archive(archive: Path, log: str, destinations: list[Destination]) -> Destination | None:
    """Return the destination that an archive, or a copy of it, is."""
    for destination in sorted(destinations, key=lambda each: not each.is_current):
        if destination.kind == "archive":
            with read_checkpoint(destination.path) as checkpoint:
                if has_fed(checkpoint, Folder(archive, log)):
                    return destination
    # An earlier release did not note where its events went.
    return next((each for each in destinations if not each.target), None)


def feeding_siem(destinations: list[Destination]) -> Destination | None:
    """Return the destination through which a SIEM most likely gets its events.

    That is the pipeline, even just after a stray run with another output. If the pipeline was
    left days ago, or there never was one, a shipper is taken to read what the collector writes.
    """
    latest = max((each.state.last_active for each in destinations), default=0)

    def likelihood(each: Destination) -> tuple[bool, ...]:
        is_in_use = each.is_current or latest - each.state.last_active < USUAL_MAX_LAG
        return each.kind == "pipeline" and is_in_use, each.is_current, each.kind != "archive"

    return max(destinations, key=likelihood, default=None)
