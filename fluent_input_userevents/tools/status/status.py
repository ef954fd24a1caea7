"""What a checkpoint says about its collector's health."""

from pathlib import Path
from typing import NamedTuple

from ...checkpoint.destinations import Destination, destinations_of
from ...checkpoint.files import read_checkpoint
from ...checkpoint.healing import Proof
from ...checkpoint.state import State
from ...rsa.logs import Log
from ...times import ALL_TIME, SECOND, Span, format_duration, format_time
from ..archive.damage import Damage, damage_in


class Status(NamedTuple):
    """The health of one log at one destination."""

    log: Log
    destination: Destination
    others: list[Destination]  # the log's other destinations, in use or left
    gaps: list[Span]
    proof: Proof | None  # of the index, with --heal
    damage: list[Damage]  # of the archive
    now: int

    @property
    def state(self) -> State:
        return self.destination.state

    @property
    def tenant(self) -> str:
        states = (each.state for each in (self.destination, *self.others))
        return next((state.tenant.name for state in states if state.tenant), "")

    @property
    def is_one_of_several(self) -> bool:
        return any(other.is_current for other in self.others)

    @property
    def name(self) -> str:
        where = f" ({self.destination.kind})" if self.is_one_of_several else ""
        return f"{self.log.name} log{where}"

    @property
    def lag(self) -> float | None:
        """Seconds since the last successful poll. A tenant without new events is not behind."""
        last = self.state.health.last_success
        return None if last is None else max(self.now - last, 0) / SECOND

    @property
    def wait_until(self) -> int | None:
        return self.state.service.wait_until if self.state.service.wait_until > self.now else None


def read_statuses(directory: Path, log: Log, now: int) -> list[Status]:
    """Return a log's status at each destination that is in use."""
    destinations, statuses = destinations_of(directory, log.name), []
    for each in (each for each in destinations if each.is_current):
        with read_checkpoint(each.path) as checkpoint:
            gaps = [gap.span for gap in checkpoint.gaps.overlapping(ALL_TIME)]
            proof = checkpoint.healing.proof(checkpoint.state.progress.position)
            archive = each.target.place if each.target and each.kind == "archive" else ""
            damage = damage_in(Path(archive), log.name, checkpoint) if archive else []
        others = [other for other in destinations if other is not each]
        statuses.append(Status(log, each, others, gaps, proof, damage, now))
    return statuses


def verdict(statuses: list[Status]) -> str:
    """Say whether collection works, and if it does not, the most urgent thing to do."""
    for find in (_stopped_or_failing, _incomplete, _behind, _lost):
        if problem := next(filter(None, map(find, statuses)), None):
            return problem
    lag = max((status.lag or 0 for status in statuses), default=0)
    return f"Working: the last poll succeeded {format_duration(lag * SECOND)} ago."


def _stopped_or_failing(status: Status) -> str | None:
    state, silence = status.state, status.now - status.state.last_active
    if not status.destination.is_running and silence > state.health.longest_usual_pause:
        purge = state.progress.position + status.log.retention
        deadline = f" before {format_time(purge)}, when RSA begins to purge what it has not read"
        return (
            f"Stopped: the {status.name} has not been polled for {format_duration(silence)}. "
            f"Start the collector or its shipper{deadline if purge > status.now else ''}."
        )
    if failure := state.health.failure:
        return f"Failing: the last poll of the {status.name} failed. {failure.message}"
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
