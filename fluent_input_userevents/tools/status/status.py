"""What a checkpoint says about its collector's health."""

from pathlib import Path
from typing import NamedTuple

from ...checkpoint.files import checkpoint_path, read_checkpoint
from ...checkpoint.healing import Proof
from ...checkpoint.state import State
from ...rsa.logs import Log
from ...times import ALL_TIME, SECOND, Span
from ..archive.damage import Damage, damage_in, remedy


class Status(NamedTuple):
    log: Log
    path: Path
    state: State
    gaps: list[Span]
    proof: Proof | None  # of the index, with --heal
    now: int

    @classmethod
    def read(cls, directory: Path, log: Log, now: int) -> "Status":
        with read_checkpoint(path := checkpoint_path(directory, log.name)) as checkpoint:
            gaps = [gap.span for gap in checkpoint.gaps.overlapping(ALL_TIME)]
            proof = checkpoint.healing.proof(checkpoint.state.progress.position)
            return cls(log, path, checkpoint.state, gaps, proof, now)

    @property
    def tenant(self) -> str:
        return self.state.tenant.name if self.state.tenant else ""

    @property
    def lag(self) -> float | None:
        """Seconds since the last successful poll. A tenant without new events is not behind."""
        last = self.state.health.last_success
        return None if last is None else max(self.now - last, 0) / SECOND

    @property
    def failing_with(self) -> int:
        """The exit code of the last error if no poll has succeeded since, and otherwise 0."""
        error = self.state.health.last_error
        return error.code if error and error.at >= (self.state.health.last_success or 0) else 0

    @property
    def position(self) -> int | None:
        return self.state.progress.position if self.state.progress.begun else None

    @property
    def wait_until(self) -> int | None:
        return self.state.service.wait_until if self.state.service.wait_until > self.now else None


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
