"""The damage in the archive that a checkpoint feeds, for `status` and the metrics."""

from pathlib import Path

from ..checkpoint.files import read_checkpoint
from ..checkpoint.status import Status
from ..outputs.archive.survey import Damage, damage_in, remedy


def archive_damage(status: Status) -> list[Damage]:
    if not (directory := _archive_of(status)):
        return []
    with read_checkpoint(status.path) as checkpoint:
        return damage_in(directory, status.log.name, checkpoint)


def describe_archive_damage(status: Status) -> list[str]:
    """A line for each file, and one for what to do."""
    directory, damages = _archive_of(status), archive_damage(status)
    if not (directory and damages):
        return []
    return [*map(str, damages), remedy(directory, damages, status.path.parent)]


def _archive_of(status: Status) -> Path | None:
    target = status.state.route.feeds
    return Path(target.place) if target and target.kind == "archive" and target.place else None
