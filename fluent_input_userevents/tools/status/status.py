"""What a checkpoint says about its collector's health."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...checkpoint.checkpoint import ROOM, free_bytes
from ...checkpoint.destinations import Destination, survey
from ...checkpoint.files import read_checkpoint, unwritable
from ...checkpoint.state import State
from ...errors import CheckpointError
from ...rsa.logs import Log
from ...times import ALL_TIME, SECOND, Span, format_duration, format_time
from ..archive.damage import Damage, damage_in
from ..heal.findings import Findings, Proof


class Status(NamedTuple):
    """The health of one log at one destination."""

    log: Log
    destination: Destination
    others: list[Destination]  # the log's other destinations, watched or not
    now: int
    gaps: Sequence[Span] = ()
    proof: Proof | None = None  # of the index, with --heal
    damage: Sequence[Damage] = ()  # of the archive
    fault: CheckpointError | None = None  # what keeps a collector from using its checkpoint

    @property
    def state(self) -> State:
        return self.destination.state

    @property
    def tenant(self) -> str:
        states = (each.state for each in (self.destination, *self.others))
        return next((state.tenant.name for state in states if state.tenant), "")

    @property
    def labels(self) -> dict[str, str]:
        """What tells it from the log's other destinations. A look changes no other's labels."""
        own = self.destination
        kinds = [each.kind for each in self.others if each.is_watched and each.kind != "stdout"]
        labels = {"destination": own.kind or own.path.name} if kinds else {}
        return {**labels, "place": own.folder or own.path.name} if own.kind in kinds else labels

    @property
    def name(self) -> str:
        where = " ".join(self.labels.values())
        return f"{self.log.name} log ({where})" if where else f"{self.log.name} log"

    @property
    def lag(self) -> float | None:
        """Seconds since the last successful poll. A tenant without new events is not behind."""
        last = self.state.health.last_success
        return None if last is None else max(self.now - last, 0) / SECOND

    @property
    def wait_until(self) -> int | None:
        return self.state.service.wait_until if self.state.service.wait_until > self.now else None


def read_statuses(directory: Path, log: Log, now: int) -> list[Status]:
    """Return a log's status at each destination that is watched."""
    known = survey(directory, log.name)
    return [
        _read(Status(log, each, [other for other in known if other is not each], now))
        for each in known
        if each.is_watched
    ]


def _read(status: Status) -> Status:
    destination, log = status.destination, status.log.name
    try:
        with read_checkpoint(destination.path) as checkpoint:
            folder = destination.folder
            # A full disk cannot be stored as the last error, so it is looked for here.
            is_full = free_bytes(destination.path) < ROOM
            return status._replace(
                gaps=[gap.span for gap in checkpoint.gaps.overlapping(ALL_TIME)],
                proof=Findings(checkpoint).proof(),
                damage=damage_in(Path(folder), log, checkpoint) if folder else [],
                fault=unwritable(destination.path, "No space left on device") if is_full else None,
            )
    except CheckpointError as error:
        return status._replace(destination=destination._replace(error=error), fault=error)


def verdict(statuses: list[Status]) -> str:
    """Say whether collection works, and if it does not, the most urgent thing to do."""
    if not statuses:
        return "Stopped: every destination is retired. Running one brings it back."
    for find in (_unusable, _stopped_or_failing, _incomplete, _behind, _lost):
        if problem := next(filter(None, map(find, statuses)), None):
            return problem
    lag = max(status.lag or 0 for status in statuses)
    return f"Working: the last poll succeeded {format_duration(lag * SECOND)} ago."


def _unusable(status: Status) -> str | None:
    retire = status.destination.how_to_retire if status.destination.error else ""
    return f"Failing: {status.fault} {retire}".rstrip() if status.fault else None


def _stopped_or_failing(status: Status) -> str | None:
    destination, state = status.destination, status.state
    silence, failure = status.now - state.last_active, state.health.failure
    if not destination.is_running and silence > state.health.longest_usual_pause:
        purge = state.progress.position + status.log.retention
        deadline = f" before {format_time(purge)}, when RSA begins to purge what it has not read"
        return (
            f"Stopped: the {status.name} has not been polled for {format_duration(silence)}. "
            f"Start the collector or its shipper{deadline if purge > status.now else ''}. "
            f"{destination.how_to_retire}"
        )
    if failure:
        retire = f" {destination.how_to_retire}" if destination.is_left_behind else ""
        return f"Failing: the last poll of the {status.name} failed. {failure.message}{retire}"
    return None


def _incomplete(status: Status) -> str | None:
    name, proof = status.name, status.proof
    if status.damage:
        return f"Needs attention: the archive of the {name} is damaged. The remedy is below."
    if proof and proof.failure:
        return f"Needs attention: the index of the {name} is not checked. {proof.failure.message}"
    if proof and proof.lacking > proof.lost:
        return (
            f"Needs attention: the index lacks {proof.lacking} events of the {name}. They are "
            "sent again. If the number does not fall, read the shipper's log."
        )
    if status.gaps:
        return (
            f"Needs attention: RSA fails to serve a range of the {name}. It is tried every hour. "
            "If it stays, tell RSA's support."
        )
    return None


def _behind(status: Status) -> str | None:
    if status.lag is not None and status.lag * SECOND <= status.state.health.longest_usual_pause:
        return None
    return (
        f"Behind: the {status.name} has not caught up. If its position does not move, read the "
        "collector's messages."
    )


def _lost(status: Status) -> str | None:
    if status.state.progress.lost or (status.proof and status.proof.lost):
        return f"Working, but RSA has purged events of the {status.name} that never arrived."
    return None
